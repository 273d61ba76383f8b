"""The survey's first step: setting aside the bands that hold no information."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array, Mask, Source
from hsisr_cli.sensing.defects.counts import Spikes, WrappedCounts
from hsisr_cli.sensing.gaps import present_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.cleaning import Cleaning
from hsisr_cli.sensing.prepare.excerpts import Excerpt, Reader
from hsisr_cli.sensing.screening.values import WHITES, BandModel, find_ceiling
from hsisr_cli.sensing.survey.known import Corrections, KnownSensors
from hsisr_cli.sensing.survey.sampling import Sample, sample_windows
from hsisr_cli.wording import name_bands

# Resampling in float32 leaves this much ripple on a constant band.
_CONSTANT_TOLERANCE = 1e-6
# From fewer values, nothing can be learnt of a coarse band.
_FEWEST_VALUES = 32

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class UsableBands:
    """Which bands of an image are ``used``, and the constant or NaN that stands for each other."""

    image: str
    used: Mask
    stand_ins: Array
    reasons: Mapping[str, list[int]] = field(default_factory=dict)

    @property
    def missing(self) -> tuple[int, ...]:
        """The bands that a result has no values for."""
        return tuple(np.flatnonzero(~self.used & np.isnan(self.stand_ins)).tolist())

    @property
    def unused(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~self.used).tolist())

    def without(self, unwanted: Mask, reason: str) -> "UsableBands":
        dropped = self.used & unwanted
        if not dropped.any():
            return self
        if np.array_equal(dropped, self.used):
            raise HsisrError(
                f"{self.image} has nothing to fuse: every band {'' if self.used.all() else 'left '}"
                f"is {reason}. Check the file with `hsisr info`."
            )
        names = name_bands(np.flatnonzero(dropped).tolist())
        logger.info("%s: setting aside %s (%s).", self.image, names, reason)
        return self._dropping(np.flatnonzero(dropped).tolist(), reason)

    def without_stray(self, stray: Mask, names: Sequence[str] | None) -> "UsableBands":
        """``stray`` is over the used bands."""
        dropped = np.flatnonzero(self.used)[stray].tolist()
        if dropped:
            named = f" ({', '.join(names[band] for band in dropped)})" if names else ""
            warn(
                "stray-band",
                f"{self.image}: setting aside {name_bands(dropped)}{named}, which no mixture of "
                "the hyperspectral bands explains.",
            )
        return self._dropping(dropped, "no mixture of the coarse bands fits") if dropped else self

    def _dropping(self, bands: list[int], reason: str) -> "UsableBands":
        used = self.used & ~np.isin(np.arange(len(self.used)), bands)
        return replace(self, used=used, reasons={**self.reasons, reason: bands})

    def restore(self, values: Array, *, standard_error: bool = False) -> Array:
        """A cube of the used bands with the others put back. Missing pixels stay missing."""
        if self.used.all():
            return values
        stand_ins = self.stand_ins * (0 if standard_error else 1)
        restored = np.empty((*values.shape[:2], len(self.used)), values.dtype)
        present = np.where(present_pixels(values), 0, np.nan).astype(values.dtype)[..., None]
        edges = [0, *np.flatnonzero(np.diff(self.used)) + 1, len(self.used)]
        # Runs of bands are copied, which is several times quicker than picking them one by one.
        for first, last in itertools.pairwise(edges):
            if self.used[first]:
                restored[..., first:last] = values[..., self.used[:first].sum() :][
                    ..., : last - first
                ]
            else:
                restored[..., first:last] = present + stand_ins[first:last].astype(values.dtype)
        return restored


@dataclass(frozen=True, eq=False)
class ChosenBands:
    """The usable bands of both images, and a ``sample`` that reads only those."""

    hsi: UsableBands
    msi: UsableBands
    sample: Sample


def choose_bands(reader: Reader, known: KnownSensors, corrections: Corrections) -> ChosenBands:
    pairing, windows = reader.pairing, sample_windows(reader)
    coarse, sharp = zip(*(excerpt.images for excerpt in windows.values()), strict=True)
    hsi, msi = (
        find_usable_bands(pairing.hsi, coarse, _FEWEST_VALUES),
        find_usable_bands(pairing.msi, sharp),
    )
    if known.saved is not None:
        hsi = hsi.without(np.isnan(known.saved.hsi_noise), "not in the saved sensors")
        msi = msi.without(np.isnan(known.saved.msi_noise), "not in the saved sensors")
    if known.response is not None:
        weights = np.abs(known.response)
        unseen = weights[:, hsi.used].sum(axis=1) <= 0.01 * weights.sum(axis=1)
        msi = msi.without(unseen, "blind to the usable hyperspectral bands")

    cleaning = Cleaning(corrections.screen, gamma=known.gamma or 1)
    excerpts = [
        replace(e, images=Pair(e.images.hsi[..., hsi.used], e.images.msi[..., msi.used]))
        for e in windows.values()
    ]
    if corrections.screen:
        cleaning = _with_bad_values(cleaning, pairing, excerpts, (hsi.used, msi.used))
    plain = replace(cleaning, gamma=1)
    coarse, sharp = zip(*(plain.apply_to_values(each).sound for each in excerpts), strict=True)
    cleaning = replace(cleaning, band_models=(BandModel.learn(coarse), BandModel.learn(sharp)))
    if corrections.screen:
        whole = [cleaning.apply_to_values(each).sound.hsi for each in excerpts]
        cleaning = replace(cleaning, spikes=Spikes.find(whole))
    reader = replace(reader, hsi_used=hsi.used, msi_used=msi.used)
    return ChosenBands(hsi, msi, Sample(reader, list(windows), cleaning))


def _with_bad_values(
    cleaning: Cleaning, pairing: Pairing, excerpts: Sequence[Excerpt], used: tuple[Mask, Mask]
) -> Cleaning:
    """What the ``used`` bands show by themselves: wrapped counts, and clipping."""
    coarse, sharp = zip(*(excerpt.images for excerpt in excerpts), strict=True)
    wraps = (
        WrappedCounts.find("coarse", coarse, *_scaling(pairing.hsi, used[0])),
        WrappedCounts.find("sharp", sharp, *_scaling(pairing.msi, used[1])),
    )
    metadata = pairing.msi.metadata
    white = metadata.nodata if metadata.scales is None and metadata.nodata in WHITES else None
    ceiling = white or find_ceiling([wraps[1].undo(x) if wraps[1] else x for x in sharp])
    return replace(cleaning, white=white, ceiling=ceiling, wraps=wraps)


def _scaling(image: Source, used: Mask) -> tuple[Array, Array]:
    scales, offsets = image.metadata.scales or 1.0, image.metadata.offsets or 0.0
    return np.broadcast_to(scales, used.shape)[used], np.broadcast_to(offsets, used.shape)[used]


def find_usable_bands(
    image: Source, windows: Sequence[Array], enough: float = np.inf
) -> UsableBands:
    """By sample windows. A band needs half the usual number of values, or else ``enough``."""
    count = image.shape[2]
    measured = np.sum([np.count_nonzero(~np.isnan(w), axis=(0, 1)) for w in windows], axis=0)
    if not measured.any():
        raise HsisrError(
            f"{image.name} has no data in the common area: every pixel is NaN or nodata. "
            "Check the file and its nodata value with `hsisr info`."
        )
    flagged = np.isin(np.arange(count), image.metadata.bad_bands)
    dead = measured <= min(np.median(measured[measured > 0]) / 2, enough)
    bands = UsableBands(image.name, np.ones(count, bool), np.full(count, np.nan))
    bands = bands.without(flagged, "flagged as bad").without(dead, "all or mostly nodata")

    low, high = (
        extreme.reduce([extreme.reduce(w.reshape(-1, count)) for w in windows])[bands.used]
        for extreme in (np.fmin, np.fmax)
    )
    stand_ins = bands.stand_ins.copy()
    stand_ins[bands.used] = np.where(np.isclose(low, high, _CONSTANT_TOLERANCE, 0), low, np.nan)
    return replace(bands, stand_ins=stand_ins).without(~np.isnan(stand_ins), "constant")
