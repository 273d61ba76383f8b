"""Leaving the weakest channels out of the networks, whose cost grows as the cube of the channels.

The channels are rotated so that the MSI measures nothing of those that are left out. These are then
predicted from the fitted ones by one ridge regression, which is learnt on the coarse grid's detail.
Its residual is denoised and interpolated.
"""

from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import pixels_at
from hsisr_cli.sensing.resampling import high_pass, mix_channels, smooth
from hsisr_cli.solvers.fctn.grouped.channels import DETAIL_SCALE, Channels
from hsisr_cli.solvers.fctn.grouped.fitting import LEADING_CHANNELS, Estimate, shrink_detail

# The channels that are fitted, besides one for each sharp band. The limit is for speed.
MOST_EXTRA_CHANNELS = 12
# In noise variances. It keeps the regression solvable when a channel is constant.
_RIDGE = 0.02


class ChannelSplit:
    """The channels, divided into those that the networks fit and those that are predicted.

    Attributes:
        fitted: Both images in the channels that the networks fit.
    """

    def __init__(self, channels: Channels, shared: Mask, blur: Blur) -> None:
        self._channels, self._shared, self._blur = channels, shared, blur
        count = channels.hsi.shape[2]
        self._kept = min(MOST_EXTRA_CHANNELS + len(channels.response), count)
        self._rotation: Array = np.eye(count)
        if self._kept < count:
            self._detail = self._detail_of(channels.hsi)
            self._moments = self._detail.T @ self._detail
            self._rotation = self._by_importance()
        rotation = self._rotation[:, : self._kept]
        self.fitted = replace(
            channels,
            hsi=channels.hsi @ rotation,
            response=channels.response @ rotation,
            basis=channels.basis @ rotation,
        )

    def complete(self, fitted: Estimate) -> Estimate:
        """The estimate of all the original channels, from that of the fitted ones."""
        if self._kept == len(self._rotation):
            return fitted
        blur, (kept, left_out) = self._blur, np.split(self._rotation, [self._kept], axis=1)
        degraded, faint = blur.degrade(fitted.fine), self._channels.hsi @ left_out
        slopes, _ = self._regress(left_out, self._detail_of(degraded))
        rest: Array = faint - degraded @ slopes
        rest = shrink_detail(rest, np.mean((rest - smooth(rest, 1)) ** 2, axis=(0, 1)))
        fine = np.dstack([fitted.fine, blur.interpolate(rest.astype(fitted.fine.dtype))])
        to_channels = np.vstack([kept.T + slopes @ left_out.T, left_out.T])
        _, residual = self._regress(
            np.eye(len(left_out)), self._detail_of(blur.degrade(self._channels.msi))
        )
        unseen = np.maximum(np.diag(residual), 0)
        unseen[:LEADING_CHANNELS] = fitted.unseen_variance[:LEADING_CHANNELS]
        return Estimate(mix_channels(fine, to_channels), unseen)

    def _by_importance(self) -> Array:
        """A rotation: the leading channels, those that the MSI measures, then the rest.

        The rest are sorted so that the ones which the others predict worst come first.
        """
        response = self._channels.response
        rotation, rest = np.eye(response.shape[1]), slice(LEADING_CHANNELS, None)
        rotation[rest, rest] = np.linalg.svd(response[:, rest])[2].T
        fixed, free = np.split(rotation, [LEADING_CHANNELS + len(response)], axis=1)
        _, residual = self._regress(free, self._detail @ fixed)
        return np.hstack([fixed, free @ np.linalg.eigh(residual)[1][:, ::-1]])

    def _detail_of(self, coarse: Array) -> Array:
        """(shared pixels, channels)."""
        return pixels_at(high_pass(coarse, self._shared, DETAIL_SCALE), self._shared)

    def _regress(self, directions: Array, predictors: Array) -> tuple[Array, Array]:
        """The slopes from a table to the HSI's detail along some directions, and the covariance of
        the residual."""
        count, gram = max(len(predictors), 1), predictors.T @ predictors
        cross = predictors.T @ self._detail @ directions
        slopes = np.linalg.solve(gram + _RIDGE * count * np.eye(len(gram)), cross)
        explained = cross.T @ slopes + slopes.T @ (cross - gram @ slopes)
        return slopes, (directions.T @ self._moments @ directions - explained) / count
