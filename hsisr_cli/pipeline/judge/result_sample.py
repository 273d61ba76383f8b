"""Keeping just enough of a result, as its blocks go by, to judge it and to show it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hsisr_cli.parallel.workers import Assistant
from hsisr_cli.pipeline.judge.verdict import Checks, Verdict, WaldTest, check_result
from hsisr_cli.pipeline.options import Recipe
from hsisr_cli.pipeline.solve.blocks import FinishedBlock
from hsisr_cli.pipeline.solve.missed import Missed
from hsisr_cli.raster import Array, PixelWindow
from hsisr_cli.raster.colour import (
    BANDS_WITH_COASTAL,
    INFRARED_COLOUR,
    TRUE_COLOUR,
    colour_bands,
    infrared_bands,
    true_colour_of_response,
)
from hsisr_cli.sensing.gaps import fill_gaps
from hsisr_cli.sensing.prepare.excerpts import Excerpt
from hsisr_cli.sensing.prepare.preparing import Prepared, has_data, overlay_images, prepare
from hsisr_cli.sensing.regression import regress
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.sensing.survey.sampling import spread_windows

# In fine pixels.
_CLOSE_UP_SIDE, _OVERVIEW_SIDE = 256, 480
_MOST_CANDIDATES, _WELL_FUSED = 6, 0.7
_FIELD_WINDOWS, _FIELD_SIDE, _ARROWS_PER_SIDE = 12, 48, 12


@dataclass(frozen=True, eq=False)
class CloseUp:
    """A well-covered window of whole blocks, and the pair there.

    Attributes:
        before: The aligned coarse image, with all its bands.
        colours: The three bands to show.
        infrared: Three more for a false colour picture, unless the cube has no others.
    """

    window: PixelWindow
    excerpt: Excerpt
    prepared: Prepared
    before: Array
    colours: list[int]
    infrared: list[int] | None

    @classmethod
    def choose(cls, survey: Survey, area: PixelWindow) -> "CloseUp":
        pairing, geometry = survey.reader.pairing, survey.preparation.geometry
        blocks = area.coarsened(pairing.ratio)
        first, *others = spread_windows(blocks, max(_CLOSE_UP_SIDE // pairing.ratio, 8))
        rows, cols = np.subtract(blocks.shape, first.shape) // 2
        tried = []
        for window in (first.moved(int(rows), int(cols)), *others, first):
            excerpt = survey.reader.read(window, geometry)
            if has_data(excerpt, geometry).any():
                prepared = prepare(excerpt, survey.preparation, survey.scene)
                fused = (prepared.valid & (prepared.reasons == 0)).mean()
                tried.append((fused + prepared.valid.mean() / 100, window, excerpt, prepared))
                if fused > _WELL_FUSED or len(tried) == min(_MOST_CANDIDATES, 1 + len(others)):
                    break
        _, window, excerpt, prepared = max(tried, key=lambda each: each[0])
        before = survey.hsi_bands.restore(prepared.coarse)
        sound = np.where(survey.informative, before, np.nan)
        colours = _colours(survey, sound, prepared)
        infrared = infrared_bands(sound, pairing.hsi.metadata.wavelengths, colours)
        return cls(window.refined(pairing.ratio), excerpt, prepared, before, colours, infrared)

    def enlarged(self, bands: list[int]) -> Array:
        ratio = self.window.shape[0] // len(self.before)
        return self.before[..., bands].repeat(ratio, 0).repeat(ratio, 1)

    def sharp_picture(self, survey: Survey) -> Array:
        """The sharp image's red, green and blue, or its grey, with its faults left in."""
        sharp, used = self.excerpt.images.msi[self.excerpt.target.slices], survey.msi_bands.used
        if sharp.shape[2] < 3:
            return np.asarray(sharp.mean(axis=2, keepdims=True).repeat(3, axis=2))
        # They are put in order by the middles of their responses.
        order = np.argsort(survey.sensors.response[used] @ np.arange(self.before.shape[2]))
        first = int(len(order) >= BANDS_WITH_COASTAL)
        return sharp[..., order[first : first + 3][::-1]]


def _narrowed(response: Array, coarse: Array, sharp: Array) -> Array:
    """An estimated response is broad. This keeps the bands that follow each sharp band's hue."""
    spectra, colours = (np.nan_to_num(x).reshape(-1, x.shape[2]) for x in (coarse, sharp))
    spectra, colours = spectra[spectra.any(axis=1)], colours[spectra.any(axis=1)]
    sizes = np.sqrt(np.sum(colours**2, axis=0))[:, None]
    slopes = regress(colours, spectra, offset=True).slopes * sizes
    shares = np.maximum(slopes, 0) / (np.abs(slopes).sum(axis=0) + 1e-300)
    strong = response >= response.max(axis=1, keepdims=True) / 2
    return np.asarray(response * strong * shares**4)


def _colours(survey: Survey, coarse: Array, prepared: Prepared) -> list[int]:
    """True colour if possible. With no wavelengths, the response shows where the colours are."""
    wavelengths = survey.reader.pairing.hsi.metadata.wavelengths
    response = survey.sensors.response[survey.msi_bands.used] * survey.informative
    from_response = None
    if not wavelengths:
        sharp = survey.scene.sensors.blur.degrade(fill_gaps(prepared.pair.msi))
        from_response = true_colour_of_response(_narrowed(response, coarse, sharp))
    return from_response or colour_bands(coarse, wavelengths, (TRUE_COLOUR, INFRARED_COLOUR))


def _displacement_in(survey: Survey, window: PixelWindow, positions: Array) -> Array:
    """At the window's coarse pixels. Only a field needs their values."""
    geometry = survey.preparation.geometry
    if geometry.displacement.field:
        excerpt = survey.reader.read(window, geometry)
        excerpt = survey.preparation.cleaning.apply(excerpt, geometry.displacement)
        if has_data(excerpt, geometry).any():
            blur = survey.scene.sensors.blur
            return excerpt.paired.centres - overlay_images(excerpt, geometry, blur).overlay.centres
    return geometry.displacement.at(positions)


class WorstPlace(NamedTuple):
    """Where the result misses most of the cube, and the two spectra of `Missed` there."""

    size: float
    place: tuple[int, int]
    spectra: Array


class ResultSample:
    """What is kept of a result.

    Attributes:
        fused: The result on the close-up's window.
        overview: Every ``step``-th pixel of the result, in the close-up's colours.
        reasons: Likewise, why the sharp image was not used.
        counts: The number of pixels for each reason.
        missed: For each of those pixels, the most that is not reproduced of the cube around it.
        worst: The largest of those, if any was measured.
    """

    def __init__(
        self, survey: Survey, area: PixelWindow, recipe: Recipe, assistant: Assistant
    ) -> None:
        self.recipe, self.assistant = recipe, assistant
        self.survey, self.area, self.close_up = survey, area, CloseUp.choose(survey, area)
        self.fused = np.full(
            (*self.close_up.window.shape, self.close_up.before.shape[2]), np.nan, np.float32
        )
        self.step = math.ceil(max(area.shape) / _OVERVIEW_SIDE)
        shape = area.relative_to(area).coarsened(self.step).shape
        self.overview = np.full((*shape, 3), np.nan, np.float32)
        self.reasons = np.zeros(shape, np.uint8)
        self.counts = np.zeros(len(Reason), np.intp)
        self.missed = np.zeros(shape, np.float32)
        self.worst: WorstPlace | None = None
        self._awaited = self.close_up.window.intersection(area).pixels

    @property
    def has_close_up(self) -> bool:
        """Whether all of its blocks have gone by."""
        return not self._awaited

    def see(self, block: FinishedBlock) -> None:
        wanted, step = self.close_up.window.relative_to(self.area), self.step
        window, layers, quality, missed = block
        thinned = np.s_[-window.top % step :: step, -window.left % step :: step]
        place = PixelWindow(*(-(-edge // step) for edge in window)).slices
        reasons = quality[..., 1].astype(np.uint8)
        self.counts += np.bincount(reasons.ravel(), minlength=len(Reason))
        self.reasons[place] = reasons[thinned]
        if missed:
            self._note_missed(window, missed)
        common = window.intersection(wanted)
        self._awaited -= common.pixels
        if layers:
            self.overview[place] = layers[0][thinned][..., self.close_up.colours]
            if common.pixels:
                part = layers[0][common.relative_to(window).slices]
                self.fused[common.relative_to(wanted).slices] = part

    def _note_missed(self, window: PixelWindow, missed: Missed) -> None:
        # Thinning would skip a single pixel, which is what is looked for.
        rows, cols = np.nonzero(missed.sizes >= 1)
        cells = (rows + window.top) // self.step, (cols + window.left) // self.step
        np.maximum.at(self.missed, cells, missed.sizes[rows, cols])
        row, col = np.unravel_index(np.argmax(missed.sizes), missed.sizes.shape)
        if self.worst is None or missed.sizes[row, col] > self.worst.size:
            spectra = self.survey.hsi_bands.restore(missed.spectra[None])[0]
            place = int(row) + window.top, int(col) + window.left
            self.worst = WorstPlace(float(missed.sizes[row, col]), place, spectra)

    @cached_property
    def wald(self) -> tuple[Callable[[], float], int] | None:
        """The gain that the assistant is asked for, and its ratio. It needs none of the result."""
        test = WaldTest.of(self.survey)
        if test is None:
            return None
        gain = self.assistant.ask(test.gain, self.recipe, in_thread=self.recipe.method.quick)
        return gain, test.ratio

    @cached_property
    def checks(self) -> Callable[[], Checks]:
        """They need the close-up."""
        check = partial(check_result, self.survey, self.close_up.prepared)
        return self.assistant.ask(check, self.fused, in_thread=True)

    def verdict(self) -> Verdict:
        gain, ratio = (self.wald[0](), self.wald[1]) if self.wald else (None, None)
        checks = replace(self.checks(), missed=self.worst.size if self.worst else None)
        unrelated, sensors = self.survey.preparation.unrelated, self.survey.scene.sensors
        return Verdict(gain, ratio, checks, unrelated, sensors.agrees_poorly)

    @cached_property
    def displacements(self) -> tuple[Array, Array]:
        """Some (row, col) in the result, and how much further the coarse image showed each."""
        survey, pairing = self.survey, self.survey.reader.pairing
        geometry, blocks = survey.preparation.geometry, self.area.coarsened(pairing.ratio)
        every = max(1, min(max(blocks.shape) // _ARROWS_PER_SIDE, _FIELD_SIDE // 2))
        some, points, shifts = np.s_[every // 2 :: every, every // 2 :: every], [], []
        for window in spread_windows(blocks, _FIELD_SIDE)[:_FIELD_WINDOWS]:
            positions = survey.reader.positions(window, geometry)
            moved = _displacement_in(survey, window, positions)
            points.append((positions - moved)[some].reshape(-1, 2))
            shifts.append(moved[some].reshape(-1, 2) - pairing.offset)
        at = np.concatenate(points) + pairing.middle - self.area[:2]
        inside = ((at >= 0) & (at < self.area.shape)).all(axis=1)
        return at[inside], np.concatenate(shifts)[inside]
