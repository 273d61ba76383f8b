"""Several sharp images as one, which has all their bands on the finest grid.

The cube is what they have in common. Each is surveyed against it, which gives its place, its units
and its clouds. Coarser images are then sharpened by finer ones, and where one has a gap, its bands
are what the cube predicts of them, sharpened by the others.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsisr_cli.notices import announce, warn
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.pipeline.pair.layers import SAME_SIZE, Layer, rough_ratio
from hsisr_cli.pipeline.pair.pairing import pixel_ratio
from hsisr_cli.pipeline.surveying import check_related, gather_known_sensors
from hsisr_cli.raster import WHOLE, Array, Cutout, Metadata, PixelWindow, Product, Source
from hsisr_cli.raster.derived import BandSubset, ComputedOnce, Derived, amended
from hsisr_cli.reporting import corrected_defects
from hsisr_cli.sensing.gaps import valid_pixels
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.excerpts import Reader
from hsisr_cli.sensing.prepare.preparing import has_data, screened
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.sharpening import Sharpener
from hsisr_cli.sensing.survey import Survey, run_survey
from hsisr_cli.sensing.survey.known import ESTIMATED, Corrections

# In coarse pixels: the ground around a block that the search for faults looks at.
_SURROUNDINGS = 4
_INVERSION_STEPS = 3
_FOUND = (Reason.SHARP_FAULT, Reason.CHANGED)
# In place of a reason, beside a fault: a cloud's rim is too thin to be found.
_SUSPECT = 255

logger = logging.getLogger(__name__)


class SharpInput(NamedTuple):
    """A sharp image, and what the user says about it."""

    source: Source
    options: PairOptions
    sensors: SensorOptions


def join_sharp_images(hsi: Source, images: Sequence[SharpInput]) -> SharpInput:
    """The order of the ``images`` does not matter. One alone is returned as it is."""
    if len(images) == 1:
        return images[0]
    finest, *others = sorted(
        images,
        key=lambda each: (-round(math.log(rough_ratio(hsi, each.source)), 2), each.source.name),
    )
    surveys = [_survey(hsi, finest)]
    for other in others:
        resolution = _resolution(hsi, other.source, surveys[0].reader.pairing.msi)
        options = replace(other.options, resolution=other.options.resolution and resolution)
        sensors = replace(other.sensors, psf=None, shift=None)
        surveys.append(_survey(hsi, SharpInput(other.source, options, sensors)))
    related = _related(surveys)
    if len(related) == 1:
        return [finest, *others][surveys.index(related[0])]
    joined = _join([_Screened(each.reader.pairing.msi.source, each) for each in related])
    bands = joined.shape[2] - 1
    is_known = any(each.origins["response"] != ESTIMATED for each in related)
    response = np.vstack([each.sensors.response[each.msi_bands.used] for each in related])
    mask = amended(BandSubset(joined, [bands]), band_names=None, product=None)
    return SharpInput(
        BandSubset(joined, range(bands)),
        replace(finest.options, hr_bands=None, hr_mask=mask, resolution=None),
        replace(finest.sensors, srf=response if is_known else None),
    )


def _resolution(hsi: Source, image: Source, finest: Source) -> float | None:
    """The size to average an image to, in its own units, if it is finer than the result."""
    grid, ours, wanted = image.metadata.grid, pixel_ratio(hsi, image), pixel_ratio(hsi, finest)
    is_finer = grid and ours and wanted and ours > 1.01 * wanted
    return max(grid.pixel_size) * ours / wanted if grid and ours and wanted and is_finer else None


def _survey(hsi: Source, image: SharpInput) -> Survey:
    logger.info("Comparing %s with %s.", image.source.name, hsi.name)
    options = image.options
    pairing = options.pair(hsi, image.source)
    known = gather_known_sensors(pairing, replace(image.sensors, saved=None), options.align)
    corrections = Corrections(options.align != "none", options.screen, "hr")
    survey = run_survey(Reader(pairing, options.masks_on(pairing)), known, corrections)
    announce(corrected_defects(survey.preparation.cleaning.corrections))
    return survey


def _related(surveys: list[Survey]) -> list[Survey]:
    """The finest image gives the result its pixels, so it can be left out only for its like."""
    related = [each for each in surveys if not each.preparation.unrelated]
    if not related or related[0].reader.pairing.ratio < surveys[0].reader.pairing.ratio:
        check_related(surveys[0].preparation)
    for pairing in (each.reader.pairing for each in surveys if each not in related):
        warn("image-left-out", f"{pairing.msi.name} is left out: it does not match the cube.")
    return related


@dataclass(frozen=True)
class _Screened(ComputedOnce):
    """A sharp image's used bands in the cube's units, and then the `Reason` against each pixel."""

    survey: Survey

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], int(self.survey.msi_bands.used.sum()) + 1

    @property
    def pairing(self) -> Pairing:
        return self.survey.reader.pairing

    @property
    def noise(self) -> Array:
        sensors = self.survey.scene.sensors
        return np.asarray(sensors.msi_noise / sensors.gain)

    def compute(self, block: PixelWindow) -> Array:
        from scipy.ndimage import maximum_filter

        survey, sensors, pairing = self.survey, self.survey.scene.sensors, self.pairing
        wanted, geometry = block.relative_to(pairing.msi.window), survey.preparation.geometry
        blocks = wanted.coarsened(pairing.ratio).grown(_SURROUNDINGS)
        excerpt = survey.reader.read(blocks, geometry)
        if has_data(excerpt, geometry).any():
            excerpt = screened(excerpt, survey.preparation, sensors.blur)
        else:
            excerpt = survey.preparation.cleaning.apply_to_values(excerpt)
        values = (excerpt.images.msi - sensors.offset) / sensors.gain
        values[excerpt.faults.fine == Reason.FILL] = np.nan
        coarse, fine = (np.isin(each, _FOUND) for each in excerpt.faults)
        suspect = maximum_filter(fine, pairing.ratio | 1) | excerpt.overlay.spread(coarse)
        reasons = np.where(suspect & (excerpt.faults.fine == 0), _SUSPECT, excerpt.faults.fine)
        part = wanted.relative_to(blocks.refined(pairing.ratio)).moved(*excerpt.target[:2])
        return np.dstack([values, reasons])[part.slices].astype(np.float32)

    def from_cube(self, points: Array) -> Array:
        """Where the cube's (row, col) points lie on this image."""
        paired = self.pairing.placement.to_frame(points)
        return paired - self._displacement_at(paired) + self.pairing.msi.window[:2]

    def to_cube(self, points: Array) -> Array:
        paired = shown = points - self.pairing.msi.window[:2]
        for _ in range(_INVERSION_STEPS):
            paired = shown + self._displacement_at(paired)
        return self.pairing.placement.to_coarse(paired)

    def _displacement_at(self, paired: Array) -> Array:
        return self.survey.preparation.geometry.displacement.at(paired - 0.5 - self.pairing.middle)


@dataclass(frozen=True)
class _Sound(Derived):
    """A screened image without its faults."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], self.source.shape[2] - 1

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        values = self.source.read(rows, cols)
        return np.where(values[..., -1:] > 0, np.float32(np.nan), values[..., :-1])


@dataclass(frozen=True)
class _Predicted(Derived):
    """The cube in the bands of a sharp image."""

    survey: Survey

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], len(self.survey.scene.sensors.response)

    def read(self, rows: slice = WHOLE, cols: slice = WHOLE) -> Array:
        spectra = self.source.read(rows, cols)[..., self.survey.hsi_bands.used]
        cube_model = self.survey.preparation.cleaning.band_models[0]
        spectra = cube_model.completed(spectra) if cube_model else spectra
        return np.asarray(spectra @ self.survey.scene.sensors.response.T)


@dataclass(frozen=True)
class _Placed(ComputedOnce):
    """A layer on the fine pixels of ``source``, sharpened by the ``guides``."""

    layer: Layer
    guides: Sequence[Source]

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], self.layer.image.shape[2]

    def compute(self, block: PixelWindow) -> Array:
        return self.layer.placed(block, self.guides)


class _Member(NamedTuple):
    """One of the images: as it was screened, on the fine pixels, and as the cube predicts it."""

    screened: _Screened
    placed: _Placed
    predicted: Layer


@dataclass(frozen=True)
class _Joined(ComputedOnce):
    """The bands of all members, and then a mask of the pixels that are masked in all."""

    members: Sequence[_Member]

    @property
    def name(self) -> str:
        return " + ".join(member.screened.name for member in self.members)

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.source.shape[:2], sum(each.placed.shape[2] for each in self.members) + 1

    @property
    def metadata(self) -> Metadata:
        names, centres, errors = [], list[float](), list[float]()
        for image, placed, _ in self.members:
            used = np.flatnonzero(image.survey.msi_bands.used).tolist()
            own = image.metadata.of_bands(used)
            stem, labels = Path(image.name).stem, own.band_names or [band + 1 for band in used]
            names += [f"{stem} {label}" for label in labels]
            centres += own.wavelengths or ()
            before = np.take((own.product and own.product.errors) or np.zeros(used[-1] + 1), used)
            sensors = image.survey.scene.sensors
            errors += np.hypot(before / sensors.gain, placed.layer.errors).tolist()
        return Metadata(
            wavelengths=(*centres, 0) if len(centres) == len(names) else None,
            band_names=(*names, "mask"),
            grid=self.source.metadata.grid,
            product=Product("", errors=tuple(errors)),
        )

    def compute(self, block: PixelWindow) -> Array:
        parts = [member.placed.read(*block.slices) for member in self.members]
        sound = [valid_pixels(part) for part in parts]
        is_served = np.any(sound, axis=0)
        for member, part, valid in zip(self.members, parts, sound, strict=True):
            if (gaps := is_served & ~valid).any():
                others = [other.placed for other in self.members if other is not member]
                part[gaps] = member.predicted.placed(block, others, member.placed)[gaps]
        values = np.dstack([*parts, np.zeros(block.shape, np.float32)])
        if not is_served.all():
            values[~is_served] = self._as_given(block)[~is_served]
        return values

    def _as_given(self, block: PixelWindow) -> Array:
        """For pixels that no image serves. The fusion finds their faults again, and names them.

        An image that is only suspect is the lesser evil, and its bands then stand for all.
        """
        given = [replace(m.placed.layer, image=m.screened).nearest(block) for m in self.members]
        reasons = np.dstack([each[..., -1] for each in given])
        any_suspect = (reasons == _SUSPECT).any(axis=2, keepdims=True)
        masked = (reasons == Reason.SHARP_MASK).any(axis=2, keepdims=True) & ~any_suspect
        parts = (
            np.where(any_suspect & (each[..., -1:] != _SUSPECT), np.nan, each[..., :-1])
            for each in given
        )
        return np.dstack([*parts, masked])


def _join(images: Sequence[_Screened]) -> _Joined:
    """On the pixels of the first image, as far as any image of that pixel size reaches."""
    first = images[0]
    extent = PixelWindow.around(first)
    for image in images[1:]:
        if (layer := _layer(image, first, PixelWindow.around(first))).step < SAME_SIZE:
            corners = layer.to_fine(_common_area(image).corners)
            inward = np.sign(corners.mean(axis=0) - corners) / 2
            extent = extent.hull(PixelWindow.bounding(corners + inward))
    frame, area = Cutout(first.source, extent), _common_area(first).relative_to(extent)
    pairing, blur = first.pairing, first.survey.scene.sensors.blur.shifted((0, 0))
    members: list[_Member] = []
    for image in images:
        layer = _layer(image, first, extent)
        guides = [m.placed for m in members if SAME_SIZE * m.placed.layer.step <= layer.step]
        if members:
            layer = layer.learnt(guides or [members[0].placed], area, align=True)
        noise = np.concatenate([other.noise for other in images if other is not image])
        predicted = Layer(
            _Predicted(pairing.hsi, image.survey),
            lambda points: first.from_cube(points) - extent[:2],
            lambda points: first.to_cube(points + extent[:2]),
            pairing.ratio,
            Sharpener(blur, noise),
        )
        members.append(_Member(image, _Placed(frame, layer, guides), predicted))
    return _Joined(frame, members)


def _layer(image: _Screened, finest: _Screened, extent: PixelWindow) -> Layer:
    """Where the cube puts an image on a window of the finest one."""

    def to_fine(points: Array) -> Array:
        return finest.from_cube(image.to_cube(points)) - extent[:2]

    def to_own(points: Array) -> Array:
        return image.from_cube(finest.to_cube(points + extent[:2]))

    steps = to_fine(_common_area(image).corners.mean(axis=0) + np.eye(3, 2))
    return Layer(_Sound(image), to_fine, to_own, abs(np.linalg.det(steps[:2] - steps[2])) ** 0.5)


def _common_area(image: _Screened) -> PixelWindow:
    return image.pairing.common.moved(*image.pairing.msi.window[:2])
