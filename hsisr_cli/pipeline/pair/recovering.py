"""Recovering the original pixels of a cube that was resampled to a finer grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsisr_cli.notices import warn
from hsisr_cli.pipeline.pair.enlargement import (
    NEAREST,
    REACH,
    Interpolation,
    Lattice,
    apparent_step,
    find_lattice,
    steps_of_bands,
    tidied,
)
from hsisr_cli.pipeline.pair.regridded import Averaged, Coarsened
from hsisr_cli.raster import Array, Indices, PixelWindow, Source
from hsisr_cli.raster.derived import BandSubset
from hsisr_cli.raster.scanning import mostly_present, unmarked_bands
from hsisr_cli.sensing.gaps import fill_gaps, valid_pixels
from hsisr_cli.sensing.resampling import filter_axes

# In pixels: the strip that is examined along each axis, and the least that shows anything.
_STRIP_LENGTH, _STRIP_WIDTH, _SHORTEST = 512, 48, 20
_STRIP_PLACES = (0.5, 0.25, 0.75, 0.05, 0.95)
_LINES_PER_COMPONENT = 12
# The cube's principal components count alike, so that its noise has a say: a pattern on the ground
# can pass for an enlargement, and noise cannot. Much weaker ones would hold rounding alone.
_COMPONENTS, _WEAKEST_COMPONENT = 6, 1e-3


@dataclass(frozen=True, kw_only=True)
class Recovered(Coarsened):
    """The values that, enlarged by these lattices, come nearest to the source in least squares."""

    lattices: tuple[Lattice, Lattice]

    def compute(self, block: PixelWindow) -> Array:
        rows, at_rows, down = self._undoing(block, 0)
        cols, at_cols, across = self._undoing(block, 1)
        values = self.source.read(rows, cols)
        centres = values[np.ix_(at_rows, at_cols)].astype(np.float32)
        live = mostly_present(np.isfinite(values).sum(axis=(0, 1)))
        if down is not None and across is not None and live.any():
            solved = filter_axes(fill_gaps(values[..., live]), down, across)
            centres[..., live] = np.where(np.isfinite(centres[..., live]), solved, np.nan)
        return centres

    def _undoing(self, block: PixelWindow, axis: int) -> tuple[slice, Indices, Array | None]:
        """The pixels to read, the one in each cell's centre, and the cells' weights."""
        lattice, length = self.lattices[axis], self.source.shape[axis]
        cells, is_repeated = np.arange(*block[axis::2], dtype=float), lattice.method == NEAREST
        places, reach = lattice.centres(cells), 1 if is_repeated else (REACH + 1) * lattice.step
        first = min(max(0, int(places[0] - reach)), length - 1)
        last = max(min(length, int(places[-1] + reach) + 1), 1)
        inverse = None if is_repeated else Interpolation(lattice, first, last).inverse(cells)
        return slice(first, last), np.clip(places, first, last - 1).astype(int) - first, inverse

    def carry(self, mask: Source) -> Source:
        return Averaged(mask, self.size, self.grid, self.step, self.corner)


@dataclass(frozen=True, eq=False)
class _Strip:
    """A few lines of the image over ``span`` of an axis, as (length, lines, bands) values."""

    span: range
    values: Array
    bands: tuple[int, ...] = ()

    def of_bands(self, bands: tuple[int, ...]) -> "_Strip":
        return _Strip(self.span, self.values[..., np.isin(self.bands, bands)], bands)

    @cached_property
    def components(self) -> Array:
        """(length, lines, count): the leading principal components, each at unit strength."""
        spectra = self.values.reshape(-1, self.values.shape[2]).astype(np.float64)
        spectra -= spectra.mean(axis=0)
        energies, directions = np.linalg.eigh(spectra.T @ spectra)
        kept = np.flatnonzero(energies > _WEAKEST_COMPONENT**2 * energies[-1])[-_COMPONENTS:]
        components: Array = spectra @ directions[:, kept] / np.sqrt(energies[kept])
        return components.reshape(*self.values.shape[:2], len(kept))


class _Axis(NamedTuple):
    """The lattice from its first cell in the image on, how many cells there are, and the step and
    the corner at which they lie on the image's ground."""

    lattice: Lattice
    cells: int
    step: float
    corner: float


def recovered(image: Source, *, roughly: bool) -> Coarsened | None:
    """The image on the pixels that it was enlarged from, or None if it shows no enlargement.

    After a reprojection those pixels lie askew, and cannot be found along the axes. ``roughly``,
    the image is then averaged to pixels of about their size.
    """
    strips = [_best_strip(image, axis) for axis in (0, 1)]
    if any(len(strip.span) < _SHORTEST or not strip.components.size for strip in strips):
        return None
    step = min(apparent_step(strip.components) for strip in strips) if roughly else 1
    down = _examine(strips[0], image.shape[0])
    if down and (across := _examine(strips[1], image.shape[1])):
        is_alike = (down.lattice.method == NEAREST) == (across.lattice.method == NEAREST)
        # Lines that are smooth enough fit a lattice of two pixels, whatever they came from.
        if is_alike and not (down.step < 2.1 and step > 2 * down.step):
            own = _on_lattices(image, down, across)
            factor = " × ".join(dict.fromkeys(f"{side:.4g}" for side in own.step))
            warn(
                "enlarged",
                f"{image.name} had been enlarged {factor} times, by {down.lattice.method} "
                f"resampling. Its own {down.cells} × {across.cells} pixels are recovered, and "
                "those are fused.",
                is_doubt=False,
            )
            return own
    if (step := round(step)) <= 1:
        return None
    warn(
        "enlarged",
        f"{image.name} looks enlarged, but its own pixels cannot be recovered exactly. It is "
        f"averaged over {step} × {step} pixels instead. Give the original if you have it: its "
        "result will be better.",
        is_doubt=False,
    )
    return _averaged(image, step)


def enlarged_bands(
    image: Source, within: PixelWindow | None = None
) -> dict[tuple[int, ...], Coarsened]:
    """The groups of bands that were enlarged while others were not, each on its own pixels."""
    if image.shape[2] < 2:
        return {}
    strips = [_best_strip(image, axis, within) for axis in (0, 1)]
    if min(len(each.span) for each in strips) < _SHORTEST:
        return {}
    first, second = (np.compress(np.ptp(s.values, axis=(0, 1)) > 0, s.bands) for s in strips)
    if len(varied := np.intersect1d(first, second)) < 2:
        return {}
    strips = [strip.of_bands(tuple(varied.tolist())) for strip in strips]
    steps = np.minimum(*(steps_of_bands(strip.values) for strip in strips))
    found: dict[tuple[int, ...], Coarsened] = {}
    for step in dict.fromkeys(steps[steps > 1].tolist()):
        bands = tuple(varied[steps == step].tolist())
        down, across = (_examine(strips[i].of_bands(bands), image.shape[i]) for i in (0, 1))
        some = BandSubset(image, bands)
        own = _on_lattices(some, down, across) if down and across else _averaged(some, step)
        found[bands] = own
    return found


def _averaged(image: Source, step: int) -> Averaged:
    rows, cols = (math.ceil(side / step) for side in image.shape[:2])
    grid = image.metadata.grid and image.metadata.grid.window(0, 0, step)
    return Averaged(image, (rows, cols), grid, (step, step))


def _on_lattices(image: Source, down: _Axis, across: _Axis) -> Recovered:
    lattices, size = (down.lattice, across.lattice), (down.cells, across.cells)
    step, corner = (down.step, across.step), (down.corner, across.corner)
    grid = image.metadata.grid and image.metadata.grid.under(np.diag(step), np.array(corner))
    return Recovered(image, size, grid, step, corner, lattices=lattices)


def _examine(strip: _Strip, length: int) -> _Axis | None:
    measured = strip.span
    found = find_lattice(strip.values, strip.components)
    if found is None:
        return None
    found = found._replace(corner=found.corner + measured.start)
    lattice, is_stretched = tidied(found, measured, length)
    # The cells that hold the centres of the first and the last pixel.
    first, last = (math.floor(x + 0.5) for x in lattice.cells_at(np.array([0.5, length - 0.5])))
    lattice = lattice._replace(corner=lattice.corner + first * lattice.step)
    count = last + 1 - first
    if is_stretched:
        return _Axis(lattice, count, length / count, 0)
    return _Axis(lattice, count, lattice.step, lattice.corner)


def _best_strip(image: Source, axis: int, within: PixelWindow | None = None) -> _Strip:
    """The longest run of pixels along an axis that has no gap."""
    within = within or PixelWindow.around(image)
    sides = np.array(within.shape)
    shape = np.minimum(np.roll((_STRIP_LENGTH, _STRIP_WIDTH), axis), sides)
    best = _Strip(range(0), np.empty(0))
    places = np.array([(a, b) for a in _STRIP_PLACES for b in _STRIP_PLACES])
    corners = (places * (sides - shape)).astype(int) + within[:2]
    for corner in dict.fromkeys(map(tuple, corners)):
        strip = image.read(*PixelWindow(0, 0, *shape).moved(*corner).slices).swapaxes(0, axis)
        live = mostly_present(np.isfinite(strip).sum(axis=(0, 1)) * unmarked_bands(image))
        if not live.any():
            continue
        strip = strip[:, :: max(1, strip.shape[1] // _LINES_PER_COMPONENT), live]
        valid = valid_pixels(strip)
        whole = mostly_present(valid.sum(axis=0))
        gaps = np.flatnonzero(np.pad(~valid[:, whole].all(axis=1), 1, constant_values=True))
        start, stop = gaps[np.argmax(np.diff(gaps)) :][:2].tolist()
        if stop - 1 - start > len(best.span):
            run = range(corner[axis] + start, corner[axis] + stop - 1)
            best = _Strip(run, strip[start : stop - 1, whole], tuple(np.flatnonzero(live).tolist()))
        if len(best.span) > 0.7 * shape[axis]:
            break
    return best
