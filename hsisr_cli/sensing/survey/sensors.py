"""The survey's third step: the response, the blur and the noise, and the final displacement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.fitting import Displacement
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.blur_fitting import ShiftGuess
from hsisr_cli.sensing.estimation import estimate_sensors
from hsisr_cli.sensing.model import SensorModel, on_used_bands
from hsisr_cli.sensing.prepare.excerpts import Geometry, Shift
from hsisr_cli.sensing.prepare.preparing import screen
from hsisr_cli.sensing.survey.known import Corrections, KnownSensors
from hsisr_cli.sensing.survey.registering import RegisteredPair

# A sensor's nominal response is used unless an estimate fits some band this many times better.
_NOMINAL_SLACK = 1.15


@dataclass(frozen=True, eq=False)
class FittedSensors:
    """Over the used bands. Nothing here shows whether they were estimated or read from a file, so
    saved sensors repeat a run.

    Attributes:
        model: Its blur has no shift.
        for_user: The same with the whole displacement, less the grids' own offset.
        origins: Where the response, the blur and the shift each come from, in words.
        confirmed: Whether the images bear the displacement out.
    """

    model: SensorModel
    geometry: Geometry
    for_user: SensorModel
    origins: Mapping[str, str]
    confirmed: bool


def fit_sensors(
    pair: RegisteredPair, known: KnownSensors, corrections: Corrections
) -> FittedSensors:
    sample, confirmed = pair.bands.sample, pair.confirmed
    pairing = sample.reader.pairing
    coarse_shift = known.kept_shift(pairing, corrections.align_to)
    if known.complete is None:
        model, displacement, origins = _estimate(pair, known, coarse_shift is not None)
    else:
        model = on_used_bands(known.complete, pair.bands.hsi.used, pair.bands.msi.used)
        displacement, origins = pair.found.displacement, known.origins
    if model.is_unrelated and known.model is not None:
        displacement, confirmed = known.least_move(pairing), False
    geometry = Geometry(
        pairing.ratio, pairing.is_lattice, displacement, coarse_shift, known.mirrored
    )
    coarse = geometry.coarse_move
    for_user = replace(
        model,
        blur=model.blur.shifted(coarse.moved(np.negative(pairing.offset)).shift),
        msi_shift=displacement.moved(np.negative(coarse.shift)).shift,
        warp=displacement.warp,
        gamma=sample.cleaning.gamma,
    )
    unshifted = replace(model, blur=model.blur.shifted((0, 0)))
    return FittedSensors(unshifted, geometry, for_user, origins, confirmed)


def _estimate(
    pair: RegisteredPair, known: KnownSensors, in_coarse_geometry: bool
) -> tuple[SensorModel, Displacement, dict[str, str]]:
    """A plain shift is refined along with the blur, since each can pass for a part of the other."""
    sample, found, origins = pair.bands.sample.fewer(), pair.found, known.origins
    reader, pairing = sample.reader, sample.reader.pairing
    geometry = Geometry(
        pairing.ratio, pairing.is_lattice, found.displacement, mirrored=known.mirrored
    )
    if geometry.is_exact or not (seen := found.screened):
        overlaid = sample.overlaid(geometry, found.blur)
        seen = [screen(each, geometry, found.blur, found.relation) for each in overlaid]
    shift: Shift | ShiftGuess = geometry.remainder if geometry.is_exact else (0, 0)
    if refined := geometry.is_exact and pair.confirmed and known.model is not None:
        shift = ShiftGuess(pairing.offset, geometry.remainder)
    pairs = [view.pair for view in sample.views(seen, found.blur)]
    sharp = None if geometry.is_exact else [s.sound.msi for s in seen]
    if sample.cleaning.defects:
        # Resampling a band hides its noise.
        as_given = replace(sample, cleaning=replace(sample.cleaning, defects=()))
        sharp = [excerpt.sound.msi for excerpt in as_given.excerpts(geometry)]

    def estimate(
        response: Array | None, blur: Blur | None, shift: Shift | ShiftGuess
    ) -> SensorModel:
        return estimate_sensors(
            pairs,
            pairing.ratio,
            response=None if response is None else response[reader.msi_used][:, reader.hsi_used],
            blur=blur,
            shift=shift,
            sharp=sharp,
            in_coarse_geometry=in_coarse_geometry,
        )

    model = estimate(known.response, known.blur, shift)
    if known.response is None and known.nominal is not None:
        nominal = estimate(known.nominal, model.blur.shifted((0, 0)), model.blur.shift)
        if (nominal.residual <= _NOMINAL_SLACK * model.residual).all():
            model, origins = nominal, origins | {"response": "that of the product's sensor"}
    if (product := pairing.msi.source.metadata.product) and product.errors:
        # Bands that were sharpened are too smooth to show their own error.
        errors = np.array(product.errors)[reader.msi_used]
        model = replace(model, msi_noise=np.hypot(model.msi_noise, errors))
    if not refined:
        return model, found.displacement, origins
    whole_pixels = np.multiply(geometry.steps, pairing.ratio)
    return model, Displacement(model.blur.shift).moved(whole_pixels), origins
