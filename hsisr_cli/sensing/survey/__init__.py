"""Survey: everything that the tiles of a scene share, estimated once from a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Mask
from hsisr_cli.sensing.model import SensorModel, on_all_bands
from hsisr_cli.sensing.noise import informative_bands
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.excerpts import Reader
from hsisr_cli.sensing.prepare.preparing import Preparation, screen
from hsisr_cli.sensing.regression import LinearMap
from hsisr_cli.sensing.scene import SceneStatistics, survey_scene
from hsisr_cli.sensing.screening.faults import MOST_LEAK, learn_relation
from hsisr_cli.sensing.survey.bands import UsableBands, choose_bands
from hsisr_cli.sensing.survey.known import Corrections, KnownSensors
from hsisr_cli.sensing.survey.registering import register_pair
from hsisr_cli.sensing.survey.sampling import Sample
from hsisr_cli.sensing.survey.sensors import FittedSensors, fit_sensors
from hsisr_cli.sensing.view import View, shared_rows


@dataclass(frozen=True, eq=False)
class Survey:
    """What was learnt about a pair.

    Attributes:
        scene: For the solvers: over the used bands, as they find the pair once it is prepared.
        sensors: For the user: over all bands, with the whole displacement but for the grids' own
            offset, so that it suits other pairs.
        origins: Where the response, the blur and the shift each come from, in words.
        informative: Of all the coarse bands, those that show the ground. The others may still be
            fused, but say nothing of how well that went.
        confirmed: Whether the images bear the displacement out.
        samples: What it was learnt from, without the faults, on the coarse image's blocks.
    """

    hsi_bands: UsableBands
    msi_bands: UsableBands
    reader: Reader
    preparation: Preparation
    scene: SceneStatistics
    sensors: SensorModel
    origins: Mapping[str, str]
    informative: Mask
    confirmed: bool
    samples: list[View]

    @property
    def informative_of_used(self) -> Mask:
        return self.informative[self.hsi_bands.used]


def run_survey(reader: Reader, known: KnownSensors, corrections: Corrections) -> Survey:
    bands = choose_bands(reader, known, corrections)
    registered = register_pair(bands, known, corrections)
    sensors = fit_sensors(registered, known, corrections)
    preparation, samples = _prepare_sample(registered.bands.sample, sensors)
    scene = _gather_statistics(samples, sensors, reader.pairing, bands.hsi.used)
    if geocoding := preparation.cleaning.geocoding:
        averaged = [np.sum(blur.weights**2) for blur in (scene.sensors.blur, geocoding.footprint)]
        scene = replace(scene, sample_area=float(averaged[0] / averaged[1]))

    hsi, msi, informative = bands.hsi, registered.bands.msi, bands.hsi.used.copy()
    coarse = [view.hsi for view in samples]
    informative[hsi.used] = informative_bands(coarse, sensors.model.hsi_noise, scene.wavelengths)
    return Survey(
        hsi,
        msi,
        registered.bands.sample.reader,
        preparation,
        scene,
        on_all_bands(sensors.for_user, hsi.used, msi.used),
        sensors.origins,
        informative,
        sensors.confirmed,
        samples,
    )


def _prepare_sample(sample: Sample, sensors: FittedSensors) -> tuple[Preparation, list[View]]:
    """How far the images may differ before a pixel is a fault, and the sample without those."""
    model, geometry = sensors.model, replace(sensors.geometry, kept_shift=None)
    # Cleaned as the tiles will be, whichever way led to this displacement.
    overlaid, relation = replace(sample, place=None).overlaid(geometry, model.blur), None
    blur = geometry.blur_of_view(model.blur)
    views = [excerpt.view(blur) for excerpt in overlaid]
    unrelated = model.is_unrelated and _have_contrast(views, model)
    if sample.cleaning.screen and not unrelated:
        relation = learn_relation(views, LinearMap(model.weights, model.offset))
        # A sample at the border between two pixels may have been put in either.
        leak = MOST_LEAK if sample.cleaning.geocoding else relation.leak
        relation = replace(relation, leak=leak, ceiling=sample.cleaning.linear_ceiling)
    screened = list(map_in_threads(lambda x: screen(x, geometry, model.blur, relation), overlaid))
    preparation = Preparation(sensors.geometry, sample.cleaning, relation, unrelated)
    return preparation, sample.views(screened, blur)


def _have_contrast(views: list[View], model: SensorModel) -> bool:
    """Two images of one flat ground have only their noise, which they do not share."""
    table = shared_rows(views, lambda view: np.dstack([view.hsi, view.colours]))
    noise = np.append(model.hsi_noise**2, model.msi_noise**2 * np.sum(model.blur.weights**2))
    return bool(len(table) and np.mean(table.var(axis=0) > 4 * noise) > 0.25)


def _gather_statistics(
    samples: list[View], sensors: FittedSensors, pairing: Pairing, used: Mask
) -> SceneStatistics:
    model, geometry, centres = sensors.model, sensors.geometry, pairing.hsi.metadata.wavelengths
    sampled = replace(model, blur=samples[0].blur)
    return replace(
        survey_scene(
            [view.pair for view in samples],
            sampled,
            in_coarse_geometry=geometry.kept_shift is not None,
        ),
        sensors=replace(model, blur=model.blur.shifted(geometry.remainder)),
        wavelengths=np.array(centres)[used] if centres else None,
        name=Path(pairing.hsi.name).stem,
        pixels=pairing.common.pixels,
    )
