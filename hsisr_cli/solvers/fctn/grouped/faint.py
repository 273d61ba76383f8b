"""Keeping the faintest channels out of the networks, whose cost grows with the cube of their count.

What the MSI sees of them stays in. The rest follows the fitted channels through one linear map.
"""

from dataclasses import replace

import numpy as np

from hsisr_cli.raster import Array, Mask
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.resampling import high_pass, smooth
from hsisr_cli.solvers.fctn.grouped.channels import DETAIL_SCALE, Channels
from hsisr_cli.solvers.fctn.grouped.fitting import Estimate, without_noise
from hsisr_cli.solvers.fctn.grouped.grouping import LEADING_CHANNELS

# Besides one for each sharp band.
MOST_UNSEEN = 12
_RIDGE = 0.02


class Split:
    """The channels, turned so that the MSI sees nothing of those that are left out.

    Attributes:
        strong: What the networks are to fit.
    """

    def __init__(self, channels: Channels, shared: Mask, blur: Blur) -> None:
        self._channels, self._shared, self._blur = channels, shared, blur
        count = channels.hsi.shape[2]
        self._kept = min(MOST_UNSEEN + len(channels.response), count)
        self._turn: Array = np.eye(count) if self._kept == count else self._by_importance()
        turn = self._turn[:, : self._kept]
        self.strong = replace(
            channels,
            hsi=channels.hsi @ turn,
            response=channels.response @ turn,
            basis=channels.basis @ turn,
        )

    def complete(self, strong: Estimate) -> Estimate:
        """The estimate of all the original channels."""
        if self._kept == len(self._turn):
            return strong
        blur, (kept, left_out) = self._blur, np.split(self._turn, [self._kept], axis=1)
        seen, faint = blur.degrade(strong.fine), self._channels.hsi @ left_out
        slopes, _ = self._regress(faint, seen)
        rest: Array = faint - seen @ slopes
        rest = without_noise(rest, np.mean((rest - smooth(rest, 1)) ** 2, axis=(0, 1)))
        fine = np.dstack([strong.fine, blur.interpolate(rest)])
        to_channels = np.vstack([kept.T + slopes @ left_out.T, left_out.T])
        _, missed = self._regress(self._channels.hsi, blur.degrade(self._channels.msi))
        unseen = np.diag(missed).copy()
        unseen[:LEADING_CHANNELS] = strong.unseen_variance[:LEADING_CHANNELS]
        return Estimate(fine @ to_channels, unseen)

    def _by_importance(self) -> Array:
        """The leading channels, what the MSI sees, then the detail that those predict least."""
        hsi, response = self._channels.hsi, self._channels.response
        turn, rest = np.eye(hsi.shape[2]), slice(LEADING_CHANNELS, None)
        turn[rest, rest] = np.linalg.svd(response[:, rest])[2].T
        fixed, free = np.split(turn, [LEADING_CHANNELS + len(response)], axis=1)
        _, missed = self._regress(hsi @ free, hsi @ fixed)
        return np.hstack([fixed, free @ np.linalg.eigh(missed)[1][:, ::-1]])

    def _regress(self, wanted: Array, known: Array) -> tuple[Array, Array]:
        """The map between two images' detail, and the covariance that it leaves."""
        x, y = (high_pass(i, self._shared, DETAIL_SCALE)[self._shared] for i in (known, wanted))
        count = max(len(x), 1)
        slopes = np.linalg.solve(x.T @ x + _RIDGE * count * np.eye(x.shape[1]), x.T @ y)
        missed = y - x @ slopes
        return slopes, missed.T @ missed / count
