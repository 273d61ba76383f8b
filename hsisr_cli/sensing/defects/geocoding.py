"""A cube that was put on its grid by nearest neighbour, so that no pixel lies where it was seen.

The sensor sampled the ground on a lattice of its own. Along one axis of that lattice, the pixel p
has the coordinate φ = f·p − b, and was given the value of the sample round(φ). So it shows the
scene further by a sawtooth,

    shift(p) = Σ over the axes of s·(φ − round(φ)),    s = f / ‖f‖²,

where s is the step from one sample to the next. A sawtooth is a peak in the spectrum of the shifts
that the pixels ask for. Pixels that repeat each other are one sample, which lies in their middle if
no lattice is found, as under an aircraft that rolls. Each sample then moves as far as it must.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from hsisr_cli.raster import Array
from hsisr_cli.sensing.alignment.fitting import fit_field, rough_blur
from hsisr_cli.sensing.alignment.matching import Evidence, fit_shifts, linear_basis, weigh
from hsisr_cli.sensing.alignment.moving import onto_grid
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.defects.base import without_faults
from hsisr_cli.sensing.model import FieldPrior, Pair
from hsisr_cli.sensing.regression import Components, least_gain, regress
from hsisr_cli.sensing.resampling import pixel_indices
from hsisr_cli.sensing.screening.faults import MOST_MISSING_SHARE
from hsisr_cli.sensing.view import View, shared_rows

# A cube that was geocoded and then reprojected has two lattices.
MOST_AXES = 4
# In coarse pixels: the least and the most that a sample can measure along an axis. A first
# linear fit finds only about half of a step.
SHORTEST_STEP, WIDEST_STEP = 0.5, 3.3
# A sawtooth must lower the cost by this much. Chance gives up to 20 under independent errors.
LEAST_EVIDENCE = 50
# In coarse pixels: how far a sample may lie from a lattice's place for it, and from its pixels'.
SPREAD_ON_A_LATTICE, SPREAD_OTHERWISE = 0.055, 0.17
# In cycles: how sure the place of a sawtooth's jump may be.
_JUMP_WIDTHS = (0.004, 0.012, 0.035)
# A sample lies anywhere in its pixel, with a variance of 1/12.
_REPEAT_STIFFNESS = 12
_LEAST_REPEATED = 0.005
_DRIFT = FieldPrior(width=5, spread=0.4)
# A power of two.
_PHASES = 64
_ZOOMS, _STEPS = 5, 3
# In coarse pixels. The slopes are learnt on more than the finest detail, which is the least right.
_SLOPES_SCALE = 3


@dataclass(frozen=True, eq=False)
class NearestNeighbour:
    """Tiles find their own lattice, since relief and the orbit bend it.

    Attributes:
        footprint: That of a sample, which may be wider than a pixel.
        slopes: From a change of colour to one of spectrum.
        components: What the slopes leave is moved in these.
    """

    footprint: Blur
    slopes: Array
    components: Components

    @classmethod
    def find(cls, views: Sequence[View]) -> Self | None:
        views = [view.ignoring(None) for view in views]
        evidence, samples = weigh(views)[0], [_Samples(view.hsi) for view in views]
        has_repeats = np.mean([each.repeated.mean() for each in samples]) > _LEAST_REPEATED
        if not (has_repeats or any(map(_strongest_sawtooth, evidence))):
            return None
        for view, each in zip(views, samples, strict=True):
            each.locate(view)
        # Without each sample's own move, which would gain something on any pair.
        moved = [view.moved(each.expected) for view, each in zip(views, samples, strict=True)]
        # A slow sawtooth can also imitate a drift, so it must beat that.
        gain = weigh([fit_field(view, _DRIFT) for view in views])[1] - weigh(moved)[1]
        # Interpolation leaves a periodic shift too, but a far smaller one.
        sizes = [np.std(each.expected - each.affine, axis=(0, 1)).max() for each in samples]
        is_large = has_repeats or max(sizes) > SHORTEST_STEP / np.sqrt(12)
        if not is_large or gain < least_gain(2, sum(int(view.interior.sum()) for view in views)):
            return None
        footprint = rough_blur(moved, by_axis=True)
        moved = [without_faults(view.with_blur(footprint)) for view in moved]
        spectra = shared_rows(moved, lambda view: view.detail(view.hsi, _SLOPES_SCALE))
        colours = shared_rows(moved, lambda view: view.detail(view.colours, _SLOPES_SCALE))
        slopes = regress(colours, spectra, penalty=1e-6).slopes
        return cls(footprint, slopes, Components.of(spectra))

    def undo(self, view: View) -> Pair:
        """The cube that a sensor with the view's blur would have measured on the map's grid."""
        view = view.ignoring(None)
        samples, swath = _Samples(view.hsi), view.with_blur(self.footprint)
        shifts = samples.locate(swath)
        seen = without_faults(swath.moved(shifts), least_side=3)
        known, (to_components, to_bands) = seen.missing < MOST_MISSING_SHARE, self.components
        rest = view.hsi @ to_components - seen.colours @ (self.slopes @ to_components)
        # What the pixels share is for the alignment to undo.
        points = pixel_indices(known.shape) - (shifts - samples.affine)
        changes = view.moved(samples.affine).colours - seen.colours
        changes = np.dstack([changes, onto_grid(rest, known, points) - rest])
        changes[~known] = 0
        spectra = np.vstack([self.slopes, to_bands]).astype(view.hsi.dtype)
        return Pair(view.hsi + changes.astype(view.hsi.dtype) @ spectra, view.msi)

    @property
    def description(self) -> str:
        return "pixels of the coarse image that were placed by nearest neighbour"


class _Sawtooth(NamedTuple):
    """(rows, cols) each: φ − round(φ), and the variance that doubt about the rounding gives it."""

    values: Array
    variance: Array

    @classmethod
    def of(cls, phases: Array, jump_width: float) -> "_Sawtooth":
        """The jumps are at whole ``phases``."""
        from_jump = (phases + 0.5) % 1 - 0.5
        side = np.tanh(from_jump / jump_width / 2)
        return cls(from_jump - side / 2, (1 - side**2) / 4)


class _Samples:
    """The measurements of one window, each of which fills one pixel or a few.

    Attributes:
        expected: Once they are located, the shifts that the lattice and the repeats give alone.
        affine: The part of those that any misalignment would have too.
    """

    def __init__(self, hsi: Array) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        self._pixels = pixel_indices(hsi.shape)
        numbers = np.arange(hsi[..., 0].size).reshape(hsi.shape[:2])
        links = []
        for image, number in (hsi, numbers), (hsi.swapaxes(0, 1), numbers.T):
            same = image[1:, :, 0] == image[:-1, :, 0]
            same[same] = (image[1:][same] == image[:-1][same]).all(axis=1)
            links.append([number[1:][same], number[:-1][same]])
        first, second = np.hstack(links)
        graph = sparse.coo_array((np.ones(len(first)), (first, second)), (numbers.size,) * 2)
        self._labels = connected_components(graph, directed=False)[1]
        # A wider area of one spectrum is flat ground.
        is_far = np.abs(self._pixels - self._mean(self._pixels)).max(axis=2) > WIDEST_STEP / 2
        is_flat = self._mean(is_far * 1.0).ravel() > 0
        self._labels = np.where(is_flat, numbers.size + numbers.ravel(), self._labels)
        self.repeated = np.bincount(self._labels)[self._labels].reshape(numbers.shape) > 1
        self._to_middle = self._pixels - self._mean(self._pixels)
        self.expected, self.affine = self._to_middle, np.zeros_like(self._pixels)

    def locate(self, view: View) -> Array:
        """(rows, cols, 2): each pixel's shift."""
        return fit_shifts([view], self._best_shifts, _STEPS, [self._to_middle]).shifts[0]

    def _best_shifts(self, evidence: Sequence[Evidence]) -> list[Array]:
        (own,), pixels = evidence, self._pixels
        stiffness = _REPEAT_STIFFNESS * self.repeated[..., None]
        both = Evidence(
            own.stiffness + stiffness[..., None] * np.eye(2),
            own.pull + stiffness * self._to_middle,
            own.cost,
        )
        patterns = np.dstack([np.ones(own.cost.shape), pixels - pixels.mean(axis=(0, 1))])
        (lattice,), teeth = linear_basis([patterns])([both]), list[_Sawtooth]()
        while len(teeth) < MOST_AXES and (found := _strongest_sawtooth(both.after(lattice))):
            teeth.append(found)
            patterns = np.dstack([patterns, found.values])
            (lattice,) = linear_basis([patterns])([both])
        steps = regress(patterns.reshape(own.cost.size, -1), lattice.reshape(-1, 2)).slopes
        self.affine = patterns[..., :3] @ steps[:3]
        self.expected = pixels - self._mean(pixels - lattice)

        spread = SPREAD_ON_A_LATTICE if teeth else SPREAD_OTHERWISE
        covariance = spread**2 * np.eye(2) + np.zeros(own.stiffness.shape)
        for tooth, step in zip(teeth, steps[3:], strict=True):
            covariance += tooth.variance[..., None, None] * np.outer(step, step)
        prior = Evidence(_inverses(covariance), np.zeros_like(lattice), own.cost)
        # The pixels of one sample move together.
        pull = own.after(self.expected).pull + prior.pushed(lattice - self.expected)
        stiffness = self._mean(own.stiffness + prior.stiffness)
        return [self.expected + np.einsum("rcij,rcj->rci", _inverses(stiffness), self._mean(pull))]

    def _mean(self, image: Array) -> Array:
        """Over the pixels of each sample."""
        columns, sizes = image.reshape(len(self._labels), -1).T, np.bincount(self._labels)
        sums = [np.bincount(self._labels, column)[self._labels] for column in columns]
        return np.asarray((sums / sizes[self._labels]).T.reshape(image.shape))


def _inverses(matrices: Array) -> Array:
    """Of (rows, cols, 2, 2). LAPACK spends far longer on calling than on each."""
    (a, b), (c, d) = matrices.transpose(2, 3, 0, 1)
    return np.transpose(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (2, 3, 0, 1))


def _strongest_sawtooth(evidence: Evidence) -> _Sawtooth | None:
    """None unless one clearly lowers the cost. Its f is an alias, which has the same values."""
    from scipy import fft

    shape, total = np.array(evidence.cost.shape), evidence.stiffness.sum(axis=(0, 1))
    size = [fft.next_fast_len(2 * side) for side in shape]
    waves = fft.rfft2(np.moveaxis(evidence.pull, 2, 0).astype(np.float32), size)
    weighted = np.tensordot(np.linalg.pinv(total).astype(waves.dtype), waves, 1)
    power = np.sum(weighted * waves.conj(), axis=0).real
    down, across = fft.fftfreq(size[0]), fft.rfftfreq(size[1])
    # Less than a cycle is a matter of alignment.
    power[np.add.outer((down * shape[0]) ** 2, (across * shape[1]) ** 2) < 0.7**2] = 0
    peak = np.unravel_index(np.argmax(power), power.shape)
    if power[peak] < LEAST_EVIDENCE / 4:
        return None
    frequency = np.array([down[peak[0]], across[peak[1]]])
    wave = np.linalg.lstsq(total, waves[:, *peak])[0]
    step = np.linalg.svd(np.column_stack([wave.real, wave.imag]))[0][:, 0]

    rows, cols = (np.arange(side) - (side - 1) / 2 for side in shape)
    stiffness = np.ravel(np.tensordot(evidence.stiffness, np.outer(step, step)))
    pull, (profiles, squares) = np.ravel(np.tensordot(evidence.pull, step, 1)), _profiles()

    @cache
    def gains_at(down: float, across: float) -> Array:
        """(jump widths, phases)."""
        phases = np.add.outer(rows * (down * _PHASES), cols * (across * _PHASES))
        bins = np.rint(phases).astype(np.intp).ravel() & (_PHASES - 1)
        along = np.bincount(bins, pull, _PHASES) @ profiles
        sizes = np.bincount(bins, stiffness, _PHASES) @ squares + 1e-30
        lengths = np.copysign(np.maximum(np.abs(along) / sizes, SHORTEST_STEP), along)
        return np.asarray(lengths * (2 * along - lengths * sizes))

    around = (pixel_indices((3, 3)).reshape(-1, 2) - 1) / shape
    for zoom in range(_ZOOMS):
        frequency = max(frequency + 0.2 / 2**zoom * around, key=lambda each: gains_at(*each).max())
    if (gains := gains_at(*frequency)).max() < LEAST_EVIDENCE:
        return None
    width, phase = np.unravel_index(np.argmax(gains), gains.shape)
    phases = np.add.outer(rows * frequency[0], cols * frequency[1])
    return _Sawtooth.of(phases - phase / _PHASES, _JUMP_WIDTHS[width])


@cache
def _profiles() -> tuple[Array, Array]:
    """(jump widths, bins, phases): each sawtooth over one cycle, and its square."""
    phases = np.subtract.outer(np.arange(_PHASES), np.arange(_PHASES)) / _PHASES
    profiles = np.array([_Sawtooth.of(phases, width).values for width in _JUMP_WIDTHS])
    return profiles, profiles**2
