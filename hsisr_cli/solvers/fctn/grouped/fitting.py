"""Fitting a network to each group of patches, in several groupings, and averaging the results.

Two things are subtracted before a fit and added back after it: each group's mean spectrum, and the
HSI's smooth trend across each patch. `batch` states what is then minimised.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Indices, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import high_pass, mix_channels, smooth
from hsisr_cli.solvers.fctn.grouped.batch import Groups, Networks, sweep
from hsisr_cli.solvers.fctn.grouped.channels import DETAIL_SCALE, Channels
from hsisr_cli.solvers.fctn.grouped.start import NOISE_IN_DETAIL, Covariances, start_networks
from hsisr_cli.solvers.subspace.patches import median_cuts, to_image, to_patches, unit_spread

# A group has about this many patches (tuned), or more in a large image.
LEAST_PATCHES = 16
# In patches (tuned): the weight of the whole image's covariance in that of a group.
PRIOR_PATCHES = 10
# The share (tuned) of the HSI's trend across a patch that is subtracted before the fit.
TREND_SHARE = 0.8
# Fine pixels in one call of the sweep. It bounds the memory, and does not change the result.
_PIXELS_PER_BATCH = 2**14
# The principal components by which patches are compared.
LEADING_CHANNELS = 4
# Different groupings make different errors, which average out. So they cycle through these tuned
# values: whether the channels are whitened, and the weight of position against spectrum.
_WHITENINGS = (0, 1)
_PLACE_WEIGHTS = (0.7, 1.4, 2.8)
# In fine pixels: measuring a step takes two on each side of the seam, and as many in the middle.
LEAST_RATIO = 4
# A step stays unless its square is this many times (tuned) that of the steps inside the patches.
_STEP_OVER_TEXTURE = 4


@dataclass(frozen=True)
class GroupSettings:
    """``hsi_weight`` is λ, ``ridge`` μ and ``graph_weight`` β. With no ``graph``, L is a ridge."""

    groupings: int
    most_groups: int
    sweeps: int
    hsi_weight: float
    ridge: float
    graph_weight: float
    graph: bool
    seed: int


class Estimate(NamedTuple):
    """The fused image, in channels.

    Attributes:
        fine: (rows, cols, C).
        unseen_variance: (C,), the variance of the HSI's detail that the MSI does not predict.
    """

    fine: Array
    unseen_variance: Array


class _Patches(NamedTuple):
    """The images as the networks take them.

    Attributes:
        msi: (n, patches, s), without the trends.
        hsi: (patches, C), as a sensor whose blur is the block mean would measure it.
        trends: (patches, n, C), each with a mean of zero.
    """

    msi: Array
    hsi: Array
    trends: Array


def fit_groups(
    channels: Channels, shared: Mask, blur: Blur, settings: GroupSettings
) -> Iterator[Callable[[], Estimate]]:
    """After each grouping, yield a function that gives the mean of the results so far.

    ``shared`` marks the coarse pixels that both images measured. If the blur has a shift, the
    patches move with it by whole pixels, so that each covers the ground of its coarse pixel.
    """
    ratio, (rows, cols, _) = blur.ratio, channels.msi.shape
    down, across = (int(np.clip(round(shift), -ratio, ratio)) for shift in blur.shift)
    if not (down or across):
        yield from _fit_on_blocks(channels, shared, blur, settings)
        return
    margins = (ratio + down, ratio - down), (ratio + across, ratio - across), (0, 0)
    padded = replace(
        channels,
        hsi=np.pad(channels.hsi, ((1, 1), (1, 1), (0, 0)), "edge"),
        msi=np.pad(channels.msi, margins, "symmetric"),
    )
    centred = blur.shifted((blur.shift[0] - down, blur.shift[1] - across))

    def cropped(estimate: Callable[[], Estimate]) -> Estimate:
        fine, unseen = estimate()
        return Estimate(fine[ratio + down :, ratio + across :][:rows, :cols], unseen)

    for estimate in _fit_on_blocks(padded, np.pad(shared, 1), centred, settings):
        yield partial(cropped, estimate)


def _fit_on_blocks(
    channels: Channels, shared: Mask, blur: Blur, settings: GroupSettings
) -> Iterator[Callable[[], Estimate]]:
    fitting = _Fitting(channels, shared, blur, settings)
    size = max(LEAST_PATCHES, shared.size // settings.most_groups)
    mean = np.zeros((shared.size, blur.ratio**2, channels.hsi.shape[2]), np.float32)
    unseen = np.zeros(mean.shape[2])
    patches = fitting.cut(None)

    def estimate(count: int) -> Estimate:
        fine = to_image(mean, shared.shape)
        if count == settings.groupings and blur.ratio >= LEAST_RATIO:
            close_seams(fine, fitting.linear_estimate(), blur.ratio)
        return Estimate(fine, unseen / count / max(shared.sum(), 1))

    for done, members in enumerate(
        islice(groupings(channels.hsi, size, settings.seed), settings.groupings)
    ):
        if done == 1 and not blur.is_block_mean:
            patches = fitting.cut(to_image(mean, shared.shape))
        batches = np.array_split(
            members, min(len(members), math.ceil(mean[..., 0].size / _PIXELS_PER_BATCH))
        )
        visited, latest = np.zeros(shared.size, bool), np.empty_like(mean)
        results = map_in_threads(partial(fitting.fit, patches), batches)
        for batch, (fitted, residual) in zip(batches, results, strict=True):
            numbers, first = np.unique(batch, return_index=True)
            numbers, first = numbers[~visited[numbers]], first[~visited[numbers]]
            visited[numbers] = True
            latest[numbers] = fitted.take(first, axis=0)
            unseen += residual
        latest += patches.trends
        mean += (latest - mean) / (done + 1)
        yield partial(estimate, done + 1)


class _Fitting:
    """The data and the statistics that all the groups of an image share."""

    def __init__(
        self, channels: Channels, shared: Mask, blur: Blur, settings: GroupSettings
    ) -> None:
        self._channels, self._blur, self._settings = channels, blur, settings
        self._shared = shared.ravel()
        degraded = blur.degrade(channels.msi)
        detail = high_pass(np.dstack([channels.hsi, degraded]), shared, DETAIL_SCALE)
        self._detail = detail.reshape(shared.size, -1)
        self._moments = self._detail.T @ self._detail / max(shared.sum(), 1)
        count = channels.hsi.shape[2]
        whole_image = Covariances.from_moments(self._moments[:count, :count])
        self._slopes = whole_image.slopes(channels.response)

    def linear_estimate(self) -> Array:
        """The MSI times the slopes K of the whole image."""
        return mix_channels(self._channels.msi.astype(np.float32), self._slopes)

    def cut(self, estimate: Array | None) -> _Patches:
        """Cut the images into patches.

        The network assumes the block mean. For another blur, (block mean − blur) of an ``estimate``
        of the result is added to the HSI. That estimate is first back-projected onto the HSI.
        """
        (hsi, msi), blur = (self._channels.hsi, self._channels.msi), self._blur
        response, box = self._channels.response, Blur.box(blur.ratio)
        moments = self._moments[: hsi.shape[2], : hsi.shape[2]]
        if not blur.is_block_mean:
            blurred, means = (
                each.degrade(msi) @ self._slopes if estimate is None else each.degrade(estimate)
                for each in (blur, box)
            )
            # The correction is small, so single precision holds it.
            missed, correction = ((x - blurred).astype(np.float32) for x in (hsi, means))
            for _ in range(2):
                residual = missed * self._shared.reshape(*hsi.shape[:2], 1)
                # Back-projection would magnify the part of the residual that is noise.
                variances = np.einsum("ijk,ijk->k", residual, residual) / self._shared.size
                residual *= 1 - 1 / np.maximum(variances, 1)
                seen = blur.degrade_interpolated(residual, blur)
                missed -= seen
                correction += box.degrade_interpolated(residual, blur) - seen
            hsi = hsi + correction
        trends = _trends_within_patches(hsi, np.diag(moments), box)
        return _Patches(
            (to_patches(msi, blur.ratio) - mix_channels(trends, response.T)).swapaxes(0, 1).copy(),
            hsi.reshape(len(trends), -1),
            trends,
        )

    def fit(self, patches: _Patches, members: Indices) -> tuple[Array, Array]:
        """Fit the groups whose (groups, N) patch numbers are ``members``.

        Returns the (groups·N, n, C) patches, and the (C,) sums of squares of the HSI's detail that
        the MSI does not predict.
        """
        settings, response = self._settings, self._channels.response
        shared, detail, count = self._shared[members], self._detail[members], response.shape[1]
        moments = detail.mT @ detail + PRIOR_PATCHES * self._moments
        moments /= shared.sum(axis=1)[:, None, None] + PRIOR_PATCHES
        covariances = Covariances.from_moments(moments[:, :count, :count])
        covariances = covariances if settings.graph else covariances.isotropic()

        hsi, msi = patches.hsi.take(members, axis=0), patches.msi.take(members, axis=1)
        level = hsi.mean(axis=1, keepdims=True)
        msi = np.ascontiguousarray(msi.swapaxes(0, 1))
        msi -= (level @ response.T).repeat(members.shape[1], axis=1)[:, None]
        groups = Groups(msi, hsi - level, settings.hsi_weight * shared, response)
        networks = start_networks(groups, covariances)
        graphs = covariances.graphs(settings.ridge * settings.graph_weight)
        for _ in range(settings.sweeps):
            networks = sweep(groups, networks, graphs, settings.ridge)
        fitted = Networks(*(factor.astype(np.float32) for factor in networks)).patches()
        fitted += level[:, None].astype(np.float32)
        residual = detail[..., :count] - detail[..., count:] @ covariances.slopes(response)
        return fitted.reshape(members.size, *fitted.shape[2:]), np.sum(residual**2, axis=(0, 1))


def shrink_detail(hsi: Array, variances: Array) -> Array:
    """A Wiener filter on each channel's detail, whose (C,) ``variances`` include the noise."""
    broad = smooth(hsi, 1)
    kept = 1 - NOISE_IN_DETAIL / np.maximum(variances, NOISE_IN_DETAIL)
    return np.asarray(broad + (hsi - broad) * kept)


def _trends_within_patches(hsi: Array, variances: Array, box: Blur) -> Array:
    """The interpolated HSI minus each patch's mean. Without it, smooth ground looks blocky."""
    sharpened = wanted = TREND_SHARE * shrink_detail(hsi, variances).astype(np.float32)
    for _ in range(2):
        sharpened = sharpened + wanted - box.degrade_interpolated(sharpened, box)
    # The mean of the interpolated pixels is taken out on the coarse grid, where it is cheap.
    means = box.degrade_interpolated(sharpened, box)
    patches = to_patches(box.interpolate(sharpened), box.ratio)
    patches -= means.reshape(len(patches), 1, -1)
    return patches


def groupings(hsi: Array, size: int, seed: int) -> Iterator[Indices]:
    """Yield groupings without end, each as (groups, about ``size``) patch numbers.

    To make the sizes equal, a few patches appear twice.
    """
    rng = np.random.default_rng(seed)
    spectra = np.ascontiguousarray(hsi.reshape(-1, hsi.shape[2])[:, :LEADING_CHANNELS].T)
    places = unit_spread(np.indices(hsi.shape[:2], np.float64).reshape(2, -1))
    for whitening, weight in zip(cycle(_WHITENINGS), cycle(_PLACE_WEIGHTS)):
        scaled = unit_spread(spectra / (spectra.std(axis=1, keepdims=True) + 1e-9) ** whitening)
        yield median_cuts(np.vstack([scaled, weight * places]).T.copy(), size, rng)


def close_seams(fine: Array, expected: Array, ratio: int) -> None:
    """Change ``fine`` in place. ``expected`` has no seams, and its edges are the scene's own.

    The step at a seam is measured on the result minus a seamless estimate. A quadratic ramp of zero
    mean spreads half of it into each patch, so the patches' means do not change. Where the middles
    of the patches show steps of a similar size, the step is texture, and it stays.
    """
    # From 0 at a patch's far side to 1 at the seam, with a mean of zero.
    along = (np.arange(ratio) + 0.5) / ratio
    ramp = 3 * along**2 - 2 * along
    ramp = ((ramp - ramp.mean()) / 2).astype(fine.dtype)
    for image, guide in (fine, expected), (fine.swapaxes(0, 1), expected.swapaxes(0, 1)):
        steps = _unexpected_steps(image, guide, np.arange(ratio, len(image), ratio), ratio)
        # Texture makes steps too, as the middles of the patches show.
        inner = _unexpected_steps(image, guide, np.arange(ratio // 2, len(image), ratio), ratio)
        texture, found = (
            uniform_filter1d(x, 2 * ratio + 1, axis=1)
            for x in ((inner[1:] ** 2 + inner[:-1] ** 2) / 2, steps**2)
        )
        steps *= np.clip(1 - _STEP_OVER_TEXTURE * texture / (np.abs(found) + 1e-30), 0, 1)
        for offset in range(ratio):
            image[offset:-ratio:ratio] += ramp[offset] * steps
            image[ratio + offset :: ratio] -= ramp[-1 - offset] * steps


def _unexpected_steps(image: Array, guide: Array, rows: Indices, ratio: int) -> Array:
    """The step into each of these rows, minus the mean slope beside it, smoothed along the row."""
    far, before, after, beyond = (image[rows + k] - guide[rows + k] for k in (-2, -1, 0, 1))
    steps = after - before - (before - far + beyond - after) / 2
    return np.asarray(uniform_filter1d(steps, ratio - 1 | 1, axis=1))
