"""The error e that resampling has left in the cube.

A swath is aliased, so an operator's interpolation gives each pixel a slightly different footprint.
On average that softens the cube. The rest looks like the scene's own edges, so no estimate of the
noise sees it. But it grows towards the Nyquist frequency, where the blur leaves least of the scene.
With z for the sharp image's colours on the coarse grid, and B for the slopes from those to spectra,

    hsi = (z + Σ_j α_j·D_j·z)·B + u + c·n.

The D_j are second and fourth differences along each axis, and c is the local contrast. u is what
the colours do not show of the scene, and n the error. In each of a few channels, their powers are

    U(f) = Σ over the aliases of |H(f)|²·a / ‖f‖²,    N(f) = Σ over the axes of g·sin⁴(π·f),

with a and g fitted by maximum likelihood. e is the softening, plus the Wiener estimate of c·n.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.regression import Components, regress, whitener
from hsisr_cli.sensing.resampling import high_pass, local_mean, mix_channels
from hsisr_cli.sensing.view import View, shared_rows

# In coarse pixels: the σ of the Gaussians that bound the detail, and that average the contrast.
DETAIL_SCALE, CONTRAST_SCALE = 3, 1.5
# As a share of the mean variance: what flat ground is taken to have.
LEAST_CONTRAST = 0.5
# A channel has an error only if that raises twice the log likelihood by this much.
LEAST_EVIDENCE = 10
# In standard deviations. What stands out further is something rare on the ground.
LARGEST_ERROR = 6
FEWEST_PIXELS = 100
# In cycles for each coarse pixel: the frequencies that hold mostly scene, and mostly error.
_LOW, _HIGH = (0.06, 0.25), 0.33
_REFITS, _MOST_FREQUENCIES = 4, 4096


@dataclass(frozen=True, eq=False)
class CubeError:
    """In the units of the two images.

    Attributes:
        softening: The α_j.
        slopes: B.
        contrast: (s, s): c² is the local mean of this quadratic form of the colours' detail.
        channels: Those in which n is filtered.
        powers: (L, 4): each channel's a, two g, and noise.
    """

    softening: Array
    slopes: Array
    contrast: Array
    channels: Components
    powers: Array

    def estimate(self, hsi: Array, colours: Array, shared: Mask, blur: Blur) -> Array:
        """(rows, cols, S): the likeliest e. It is zero where the images are not ``shared``."""
        from scipy.fft import dctn, idctn

        forward, back = self.channels
        softened = _differences(colours) @ self.softening
        rest = hsi @ forward - (colours + softened) @ (self.slopes @ forward)
        size = _local_contrast(colours, shared, self.contrast)
        waves = dctn(high_pass(rest, shared, DETAIL_SCALE) / size, axes=(0, 1), norm="ortho")
        errors, totals = self._spectra(blur, shared.shape)
        most = LARGEST_ERROR * np.sqrt(errors.mean(axis=(0, 1)))
        rough = np.clip(idctn(waves * errors / totals, axes=(0, 1), norm="ortho"), -most, most)
        parts = np.dstack([softened, size * rough]) * shared[..., None]
        return mix_channels(parts, np.vstack([self.slopes, back]))

    def _spectra(self, blur: Blur, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """(rows, cols, L) each: N, and the whole power."""
        shapes = _spectral_shapes(blur, *shape)
        return shapes[..., 1:3] @ self.powers.T[1:3], shapes @ self.powers.T + 1e-300


def measure_cube_error(views: Sequence[View], hsi_noise: Array) -> CubeError | None:
    """From views on blocks. None if they have too few pixels."""
    from scipy.fft import dctn

    spectra = shared_rows(views, lambda view: view.detail(view.hsi, DETAIL_SCALE))
    if len(spectra) < FEWEST_PIXELS:
        return None
    forward, back = Components.of(spectra)
    softening, slopes = _fit_softening(views, spectra, forward)
    edges = shared_rows(views, lambda view: view.detail(view.colours))
    scaled = slopes / (spectra.std(axis=0) + 1e-300)
    contrast = scaled @ scaled.T / (np.sum((edges @ scaled) ** 2) / len(edges) + 1e-300)

    waves, shapes, frequencies, calm = [], [], [], []
    for view in (view for view in views if view.shared.any()):
        colours, shared = view.colours, view.measured
        rest = view.hsi @ forward - (colours + _differences(colours) @ softening) @ slopes @ forward
        size = _local_contrast(colours, shared, contrast)
        rest = high_pass(rest, shared, DETAIL_SCALE) / size / np.sqrt(shared.mean())
        waves.append(dctn(rest, axes=(0, 1), norm="ortho").reshape(shared.size, -1))
        shapes.append(_spectral_shapes(view.blur, *shared.shape).reshape(shared.size, -1))
        frequencies.append(_frequencies(*shared.shape).reshape(-1, 2))
        calm.append(size[shared] ** -2)
    table, design, frequency = map(np.concatenate, (waves, shapes, frequencies))
    radius = np.linalg.norm(frequency, axis=1)
    low = (table * radius[:, None])[(radius > _LOW[0]) & (radius < _LOW[1])]
    high = table[frequency.max(axis=1) > _HIGH]
    # The directions in which the two kinds of frequency differ most are nearly independent.
    whiten = whitener(low, low.shape[1], 1e-10)
    turn = whiten @ np.linalg.eigh((high @ whiten).T @ (high @ whiten))[1]
    channels = Components(forward @ turn, np.linalg.pinv(turn) @ back)
    noise = hsi_noise**2 @ channels.forward**2 * np.concatenate(calm).mean()
    used = np.flatnonzero(radius > _LOW[0])
    used = used[:: 1 + len(used) // _MOST_FREQUENCIES]
    squares = (table[used] @ turn).T ** 2
    powers = [_fit_powers(design[used], *each) for each in zip(squares, noise, strict=True)]
    return CubeError(softening, slopes, contrast, channels, np.array(powers))


def _fit_softening(views: Sequence[View], spectra: Array, forward: Array) -> tuple[Array, Array]:
    """α and B, in turn. Directions that the colours explain well count most."""

    def layers(view: View) -> Array:
        stack = np.concatenate([view.colours[..., None], _differences(view.colours)], axis=3)
        return view.detail(stack.reshape(*stack.shape[:2], -1), DETAIL_SCALE)

    table = shared_rows(views, layers).reshape(len(spectra), views[0].msi.shape[2], -1)
    leading, mixture = spectra @ forward, np.eye(table.shape[2])[0]
    for _ in range(_REFITS):
        fit = regress(table @ mixture, leading, penalty=1e-6)
        whiten = whitener(leading - fit(table @ mixture), leading.shape[1], 1e-6)
        design = np.einsum("nsj,sl->nlj", table, fit.slopes @ whiten).reshape(leading.size, -1)
        found = regress(design, (leading @ whiten).reshape(-1, 1)).slopes[:, 0]
        mixture = found / found[0] if found[0] > 0 else mixture
    return mixture[1:], regress(table @ mixture, spectra, penalty=1e-6).slopes


def _fit_powers(design: Array, squares: Array, noise: float) -> Array:
    """The weights of the shapes, by reweighted least squares. The last is the known ``noise``."""

    def fitted(terms: int) -> tuple[Array, float]:
        expected, floor = np.full_like(squares, squares.mean()), noise + 1e-3 * squares.mean()
        for _ in range(_REFITS):
            weights = (expected / expected.mean()) ** -2
            target = (squares - floor)[:, None]
            found = regress(
                design[:, :terms], target, weights=weights, penalty=1e-12, nonnegative=True
            )
            expected = found(design[:, :terms])[:, 0] + floor
        powers = np.pad(found.slopes[:, 0], (0, design.shape[1] - 1 - terms))
        return np.append(powers, floor), float(np.sum(np.log(expected) + squares / expected))

    (plain, cost), (full, full_cost) = fitted(1), fitted(design.shape[1] - 1)
    return full if cost - full_cost > LEAST_EVIDENCE else plain


def _differences(colours: Array) -> Array:
    """(rows, cols, s, 4): the D_j·z."""
    found = []
    for axis, order in itertools.product((0, 1), (2, 4)):
        margins = [(order // 2,) * 2 if each == axis else (0, 0) for each in range(3)]
        found.append(np.diff(np.pad(colours, margins, "symmetric"), order, axis))
    return np.stack(found, axis=3)


def _local_contrast(colours: Array, shared: Mask, contrast: Array) -> Array:
    """(rows, cols, 1): c, whose mean square over the scene is about 1."""
    detail = high_pass(colours, shared, 1)
    squares = np.sum(detail @ contrast * detail, axis=2, keepdims=True)
    return np.asarray((local_mean(squares, shared, CONTRAST_SCALE) + LEAST_CONTRAST) ** 0.5)


def _frequencies(rows: int, cols: int) -> Array:
    """(rows, cols, 2): those of the cosine transform, in cycles for each pixel."""
    return np.asarray(np.moveaxis(np.indices((rows, cols)), 0, 2) / (2 * rows, 2 * cols))


@lru_cache(maxsize=8)
def _spectral_shapes(blur: Blur, rows: int, cols: int) -> Array:
    """(rows, cols, 4): the powers that a, the two g and the noise multiply."""
    frequencies, scene = _frequencies(rows, cols), np.zeros((rows, cols))
    for alias in itertools.product((-1, 0, 1), repeat=2):
        down, across = frequencies[:, 0, 0] + alias[0], frequencies[0, :, 1] + alias[1]
        left, right = (
            np.exp(2j * np.pi * np.outer(f, np.arange(side)) / blur.ratio)
            * (np.abs(f) <= blur.ratio / 2)[:, None]
            for f, side in zip((down, across), blur.kernel.shape, strict=True)
        )
        passed = np.abs(left @ blur.kernel @ right.T) ** 2
        scene += passed / (down[:, None] ** 2 + across**2 + _LOW[0] ** 2 / 2)
    return np.dstack([scene, np.sin(np.pi * frequencies) ** 4, np.ones((rows, cols))])
