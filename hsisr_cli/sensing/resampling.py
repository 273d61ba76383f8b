"""Linear filters and interpolation on the two spatial axes, with mirrored edges."""

from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hsisr_cli.parallel.threads import run_in_threads
from hsisr_cli.raster import Array, Cutout, Indices, Mask, PixelWindow, Source
from hsisr_cli.raster.scanning import VALUES_IN_CACHE

T = TypeVar("T", bound=np.generic)
AxisFilter = Any  # a sparse or dense (output length, input length) matrix

_POINTS_AT_ONCE, _STEPS_PER_THREAD = 2**12, 64
_VALUES_PER_STRIP = 2**22
# `cubic_weight` at four taps, as polynomials in the point's place between the middle two. Then
# their derivatives.
_CUBIC = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
_CUBIC_TAPS = np.vstack([_CUBIC, _CUBIC @ np.diag([1, 2, 3], -1)])
BLOCK_ROWS = 32


def mirror(indices: Indices, length: int) -> Indices:
    """Fold indices into range(length), repeating the edge sample."""
    if not (outside := (indices < 0) | (indices >= length)).any():
        return indices
    indices, folded = indices.copy(), indices[outside] % (2 * length)
    indices[outside] = np.minimum(folded, 2 * length - 1 - folded)
    return indices


def axis_filter(indices: Indices, weights: Array, length: int) -> AxisFilter:
    """The matrix whose row i sums ``weights[i] * signal[indices[i]]``."""
    from scipy import sparse

    values = np.broadcast_to(weights, indices.shape).flatten()
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    matrix = sparse.csr_array(
        (values, mirror(indices, length).ravel(), starts), shape=(len(indices), length)
    )
    matrix.sum_duplicates()
    return matrix


def cubic_weight(distance: Array) -> Array:
    """Keys' cubic convolution kernel, with parameter −1/2."""
    x = np.abs(distance)
    near = (1.5 * x - 2.5) * x * x + 1
    far = ((-0.5 * x + 2.5) * x - 4) * x + 2
    return np.where(x <= 1, near, np.where(x < 2, far, 0.0))


def cubic_filter(positions: Array, length: int) -> AxisFilter:
    """The matrix that interpolates a signal of the given length at fractional positions."""
    indices = np.floor(positions).astype(np.intp)[:, None] + np.arange(-1, 3)
    return axis_filter(indices, cubic_weight(positions[:, None] - indices), length)


def linear_filter(positions: Array, length: int) -> AxisFilter:
    indices = np.floor(positions).astype(np.intp)[:, None] + np.arange(2)
    return axis_filter(indices, 1 - np.abs(positions[:, None] - indices), length)


def filter_axes(image: Array, rows: AxisFilter, cols: AxisFilter) -> Array:
    """Apply one matrix down the rows and one along the columns of a (rows, cols, ...) array."""
    rows, cols = rows.astype(image.dtype, copy=False), cols.astype(image.dtype, copy=False)
    # The columns need a transpose, so they are filtered while the image is at its smaller.
    if rows.shape[0] > rows.shape[1]:
        return _filter_rows(rows, _filter_rows(cols, image.swapaxes(0, 1)).swapaxes(0, 1))
    filtered = _filter_rows(cols, _filter_rows(rows, image).swapaxes(0, 1))
    return np.ascontiguousarray(filtered.swapaxes(0, 1))


def _filter_rows(matrix: AxisFilter, image: Array) -> Array:
    filtered: Array = matrix @ image.reshape(len(image), -1)
    return filtered.reshape(matrix.shape[0], *image.shape[1:])


def mix_channels(cube: Array, matrix: Array) -> Array:
    """``cube @ matrix`` in the cube's precision."""
    pixels, matrix = cube.reshape(-1, cube.shape[-1]), matrix.astype(cube.dtype)
    mixed = np.empty((len(pixels), matrix.shape[1]), cube.dtype)
    # BLAS clears a product before it sums into it, which is quick only within the cache.
    step = max(1, VALUES_IN_CACHE // matrix.shape[1])

    def mix(start: int) -> None:
        for first in range(start, min(start + _STEPS_PER_THREAD * step, len(pixels)), step):
            np.matmul(pixels[first : first + step], matrix, out=mixed[first : first + step])

    run_in_threads(mix, range(0, len(pixels), _STEPS_PER_THREAD * step))
    return mixed.reshape(*cube.shape[:-1], -1)


def block_sums(image: Array | Mask, side: int, dtype: DTypeLike | None = None) -> Array:
    """Of disjoint blocks. Rows first, because NumPy sums whole rows far faster than blocks."""
    _, cols, bands = image.shape
    down = image.reshape(-1, side, cols * bands).sum(axis=1, dtype=dtype)
    return np.asarray(np.einsum("rcsb->rcb", down.reshape(len(down), -1, side, bands)))


def block_means(source: Source, step: int) -> Array:
    """The mean of each block that is at least half measured, read strip by strip."""
    rows, cols = PixelWindow.around(source).coarsened(step).shape
    height = max(1, _VALUES_PER_STRIP // (cols * step**2 * source.shape[2]))
    strips = []
    for top in range(0, rows, height):
        strip = PixelWindow(top, 0, min(top + height, rows), cols)
        values = Cutout(source, strip.refined(step)).read()
        present = ~np.isnan(values)
        counts, sums = (
            block_sums(x, step, np.float64) for x in (present, np.where(present, values, 0))
        )
        strips.append(sums / np.where(2 * counts >= step**2, counts, np.nan))
    return np.concatenate(strips)


def smooth(image: Array, deviation: float) -> Array:
    """A Gaussian blur of the first two axes; ``deviation`` is in pixels."""
    if not (reach := int(3 * deviation + 0.5)):
        return image
    rows, cols = (_gaussian_filter(deviation, reach, side) for side in image.shape[:2])
    return filter_axes(image, rows, cols)


@lru_cache(maxsize=128)
def _gaussian_filter(deviation: float, reach: int, length: int) -> AxisFilter:
    """Cached: for a small window, building the matrix takes longer than applying it."""
    offsets = np.arange(-reach, reach + 1)
    taps = np.exp(-0.5 * (offsets / deviation) ** 2)
    return axis_filter(np.arange(length)[:, None] + offsets, taps / taps.sum(), length)


def gradients(image: Array) -> tuple[Array, Array]:
    """Central differences of (rows, cols, bands): the change for a pixel down, and across."""
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), "edge")
    return (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2, (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2


def extreme_nearby(image: NDArray[T], extreme: np.ufunc) -> NDArray[T]:
    """np.minimum or np.maximum of each 3×3 pixels. SciPy's filters take several times as long."""
    for _ in range(2):
        found = image.copy(order="K")
        extreme(found[1:], image[:-1], out=found[1:])
        extreme(found[:-1], image[1:], out=found[:-1])
        image = found.swapaxes(0, 1)
    return image


def sample(image: Array, points: Array, *, order: int = 3) -> Array:
    """A finite (rows, cols, bands) image at (..., 2) fractional indices, by splines of odd order.

    It is SciPy's `map_coordinates`, but with each point's weights found once for all the bands.
    """
    from scipy.ndimage import spline_filter1d

    rows, cols, bands = image.shape
    whole = np.rint(points).astype(np.intp)
    if np.abs(points - whole).max(initial=0) < 1e-9:
        return image[mirror(whole[..., 0], rows), mirror(whole[..., 1], cols)]
    coefficients = np.array(image, np.float64, order="C")
    for axis in (0, 1) if order > 1 else ():
        spline_filter1d(coefficients, order, axis, coefficients, "reflect")
    flat = points.reshape(-1, 2)
    values = np.empty((len(flat), bands), image.dtype)
    for first in range(0, len(flat), _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        values[some] = spline_matrix(flat[some], order, rows, cols) @ coefficients.reshape(
            -1, bands
        )
    return values.reshape(*points.shape[:-1], bands)


def spline_matrix(points: Array, order: int, rows: int, cols: int) -> AxisFilter:
    """(points, rows · cols): the B-splines of each point."""
    return _point_matrix(points, _splines(order), rows, cols)


def cubic_matrix(points: Array, rows: int, cols: int) -> AxisFilter:
    """(points, rows · cols): cubic convolution."""
    return _point_matrix(points, _CUBIC.T, rows, cols)


def _point_matrix(points: Array, polynomials: Array, rows: int, cols: int) -> AxisFilter:
    from scipy import sparse

    order = len(polynomials) - 1
    powers, taps = _powers_and_taps(np.asarray(points, np.float64), order, rows, cols)
    # Products with these pair each tap down with each tap across, quicker than broadcasting does.
    each = np.eye(order + 1)
    down, across = each.repeat(order + 1, axis=1), np.tile(each, order + 1)
    weights = (powers[0].T @ (polynomials @ down)) * (powers[1].T @ (polynomials @ across))
    pixels = taps.reshape(2 * order + 2, -1).T.astype(float) @ np.vstack([cols * down, across])
    index = sparse.get_index_dtype(maxval=max(rows * cols, pixels.size))
    starts = np.arange(0, pixels.size + 1, (order + 1) ** 2, dtype=index)
    entries = weights.ravel(), pixels.ravel().astype(index), starts
    return sparse.csr_array(entries, (len(points), rows * cols))


@cache
def _splines(order: int) -> Array:
    """(powers, taps): B-splines as polynomials, by the recurrence of Cox and de Boor."""
    splines = np.eye(order + 1, 1)
    for degree in range(1, order + 1):
        rising = (np.roll(splines, 1, axis=0) + splines * np.arange(degree)[::-1]) / degree
        splines = np.hstack([splines - rising, rising[:, -1:]])
        splines[:, 1:-1] += rising[:, :-1]
    return splines


def _powers_and_taps(points: Array, order: int, rows: int, cols: int) -> tuple[Array, Indices]:
    """(2, order + 1, points) each: the powers of a point's fraction, and the rows and the columns
    around it. With the points last, each operation runs along a row of memory."""
    along = np.ascontiguousarray(points.reshape(-1, 2).T)
    whole = np.floor(along)
    powers = np.ones((2, order + 1, along.shape[1]))
    for power in range(order):
        powers[:, power + 1] = powers[:, power] * (along - whole)
    taps = whole.astype(np.intp)[:, None] + np.arange(order + 1)[:, None] - order // 2
    return powers, np.array([mirror(taps[0], rows), mirror(taps[1], cols)])


def sample_with_slopes(planes: Array, points: Array) -> Array:
    """(bands, rows, cols) at (..., 2) indices, by cubic convolution.

    Returns (3, bands, ...): the values, and their changes for a pixel down and across.
    """
    bands, rows, cols = planes.shape
    powers, taps = _powers_and_taps(points, 3, rows, cols)
    down, across = (_CUBIC_TAPS @ powers).astype(planes.dtype).reshape(2, 2, 4, -1)
    pixels = (taps[0] * cols)[:, None] + taps[1]
    lines = np.einsum("bijn,kjn->kbin", planes.reshape(bands, -1).take(pixels, axis=1), across)
    found = [np.einsum("bin,in->bn", lines[k], down[j]) for j, k in ((0, 0), (1, 0), (0, 1))]
    return np.reshape(found, (3, bands, *points.shape[:-1]))


def shift_image(image: Array, step: Array) -> Array:
    """A finite (rows, cols) image, moved ``step`` pixels down and across by quintic splines."""
    from scipy.ndimage import shift

    return np.asarray(shift(image, step, order=5, mode="reflect"))


def nearest(image: NDArray[T], points: Array, outside: float, slack: float = 0) -> NDArray[T]:
    """The pixels that (..., 2) fractional indices fall in, or miss by at most ``slack``."""
    indices, is_outside = [], np.zeros(points.shape[:-1], bool)
    for along, length in zip(np.moveaxis(points, -1, 0), image.shape, strict=False):
        # fmax takes a NaN to zero, and the test below fails for it.
        indices.append(np.minimum(np.fmax(along + 0.5, 0), length - 1).astype(np.intp))
        is_outside |= ~((along >= -0.5 - slack) & (along < length - 0.5 + slack))
    values: NDArray[T] = image[*indices]
    values[is_outside] = outside
    return values


def pixel_indices(shape: tuple[int, ...]) -> Array:
    """(rows, cols, 2): each pixel's own row and column."""
    return np.moveaxis(np.indices(shape[:2], dtype=np.float64), 0, 2)


def local_mean(image: Array, valid: Mask, deviation: float) -> Array:
    """A Gaussian average of the valid pixels of (rows, cols, bands)."""
    if valid.all():
        return smooth(np.asarray(image, np.float64), deviation)
    total = smooth(np.dstack([np.where(valid[..., None], image, 0), valid * 1.0]), deviation)
    return np.asarray(total[..., :-1] / np.maximum(total[..., -1:], 1e-9))


def high_pass(image: Array, valid: Mask, deviation: float = 2) -> Array:
    """What is left without haze and lighting. Pixels that are not valid are zero."""
    detail = image - local_mean(image, valid, deviation)
    detail[~valid] = 0
    return detail


class BandedFilter:
    """down · image · acrossᵀ for each of a stack of finite images, in time linear in the pixels."""

    def __init__(self, down: AxisFilter, across: AxisFilter) -> None:
        self._dtype = down.dtype
        self.shape: tuple[int, int] = down.shape[0], across.shape[0]
        self._down, self._across = _dense_blocks(down), _dense_blocks(across)

    def __call__(self, images: Array | Mask) -> Array:
        count, rows, cols = images.shape
        lines = images.astype(self._dtype, order="C", copy=False).reshape(-1, cols)
        wide = np.empty((count * rows, self.shape[1]), self._dtype)
        for target, source, block in self._across:
            np.matmul(lines[:, source], block.T, out=wide[:, target])
        wide, filtered = wide.reshape(count, rows, -1), np.empty((count, *self.shape), self._dtype)
        for target, source, block in self._down:
            np.matmul(block, wide[:, source], out=filtered[:, target])
        return filtered


def _dense_blocks(matrix: AxisFilter) -> list[tuple[slice, slice, Array]]:
    """Runs of rows, each with the columns that it uses and its values there."""
    blocks, matrix = [], matrix.toarray()
    for start in range(0, len(matrix), BLOCK_ROWS):
        target = slice(start, start + BLOCK_ROWS)
        used = np.flatnonzero(matrix[target].any(axis=0))
        source = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        blocks.append((target, source, matrix[target, source].copy()))
    return blocks
