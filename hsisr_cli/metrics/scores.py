"""Every metric of two cubes of one shape, summed over windows so that any size fits in memory."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.metrics.definitions import angle_sums, band_mse, band_psnr, error_sums, ssim_sums
from hsisr_cli.metrics.patches import Conventions, PatchPair, patches
from hsisr_cli.metrics.registry import METRICS, find_metric
from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Mask, Source
from hsisr_cli.raster.scanning import (
    census,
    count_by_band,
    live_among,
    map_windows,
    mostly_present,
    unmarked_bands,
    windows,
)
from hsisr_cli.raster.windows import Span
from hsisr_cli.values import PositiveNumber, convert

Peak = Literal["band", "global"] | float


_Summer = Callable[[PatchPair], Array]


def as_peak(value: Any) -> Peak:
    """Convert "band", "global" or a positive number, and raise ValueError for anything else."""
    if (word := str(value).strip().lower()) in ("band", "global"):
        return "band" if word == "band" else "global"
    try:
        return float(convert(value, PositiveNumber))
    except ValueError:
        raise ValueError("band, global or a number above zero") from None


def describe_peak(peak: Peak) -> str:
    """What the peak is, in words."""
    if isinstance(peak, str):
        return "each band's maximum" if peak == "band" else "the global maximum"
    return f"{peak:g}"


@dataclass(frozen=True, eq=False)
class BandScores:
    """One value for each of the reference's bands; NaN for those that were left out."""

    psnr: Array
    rmse: Array
    ssim: Array
    wavelengths: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Coverage:
    """What was compared, and what was not. Bands are 0-based indices.

    Attributes:
        pixels: How many were compared.
        missing_pixels: Left out, because the reference lacks them.
        unfilled_pixels: Left out, because only the fused image lacks them.
        zero_reference_pixels: Left out of SAM alone, since they have no direction.
        zero_fused_pixels: Zero in the fused image alone. SAM counts them as 90°.
        dead_bands: Left out, because in the reference they are marked bad, missing or zero.
        unfilled_bands: Left out, because only the fused image lacks them.
    """

    pixels: int
    missing_pixels: int
    unfilled_pixels: int
    zero_reference_pixels: int
    zero_fused_pixels: int
    dead_bands: tuple[int, ...]
    unfilled_bands: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scores:
    """A fused image's scores against a reference. None means that the images do not define it.

    Attributes:
        psnr: In decibels: the mean over bands, infinite if a band is reproduced exactly.
        sam: In degrees.
        ergas: None without a ratio.
        rmse: In the reference's units.
        peak: What PSNR and SSIM took as the peak: each reference ``band``'s maximum, the
            ``global`` maximum, or a number.
        notes: What a reader of these scores should know, in sentences.
        cube_psnr: From one mean squared error, and the highest of the peaks.
        uiqi: With `cc` and `scc`, None unless `metrics=` asked for one of them.
        values: Every metric, by its key.
        read_as: The scale, axes and variable that were stated for the fused image.
    """

    psnr: float
    sam: float | None
    ergas: float | None
    q2n: float | None
    rmse: float
    ssim: float | None
    peak: Peak
    ratio: float | None
    per_band: BandScores
    coverage: Coverage
    notes: tuple[str, ...] = ()
    cube_psnr: float | None = None
    uiqi: float | None = None
    cc: float | None = None
    scc: float | None = None
    values: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    read_as: Mapping[str, str] = field(default_factory=dict, repr=False)


def compare(
    reference: Source,
    fused: Source,
    *,
    ratio: float | None = None,
    peak: Peak = "band",
    metrics: Collection[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Scores:
    """Score the pixels that both cubes have in all the bands that both have.

    The slow metrics take half as long again, and are left out unless ``metrics`` names one.
    """
    live, bands, peaks, present = _compared_bands(reference, fused, unmarked_bands(reference))
    if peak != "band":
        peaks[:] = peaks.max() if peak == "global" else peak
    conventions = Conventions(peaks, ratio)
    with_slow = any(find_metric(key).is_slow for key in metrics)
    chosen = {key: m for key in METRICS if not (m := find_metric(key)).is_slow or with_slow}
    summers = dict.fromkeys(metric.sums for metric in chosen.values())

    def sum_up(patch: PatchPair) -> dict[_Summer, Array]:
        patch = replace(patch)  # whose spectra are freed with it
        return {summer: summer(patch) for summer in summers}

    totals: dict[_Summer, Array] = {}
    todo = windows(reference)
    cut = partial(patches, reference, fused, bands, peaks)
    for done, blocks in enumerate(map_windows(cut, todo)):
        progress(done, len(todo))
        for part in map_in_threads(sum_up, blocks):
            totals = {summer: totals.get(summer, 0) + sums for summer, sums in part.items()}
    progress(len(todo), len(todo))

    errors, per_band = totals[error_sums], np.full((3, reference.shape[2]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {key: m.value(totals[m.sums], conventions) for key, m in chosen.items()}
        per_band[:, bands] = (
            band_psnr(errors, conventions),
            np.sqrt(band_mse(errors)),
            np.divide(*totals[ssim_sums]),
        )
    _, directions, pixels, zero_estimates = map(int, totals[angle_sums])
    every: dict[str, Any] = dict.fromkeys(METRICS) | values
    return Scores(
        **{each.name: every[each.name] for each in fields(Scores) if each.name in every},
        values=every,
        peak=peak,
        ratio=ratio,
        per_band=BandScores(per_band[0], per_band[1], per_band[2], reference.metadata.wavelengths),
        coverage=Coverage(
            pixels=pixels,
            missing_pixels=reference.shape[0] * reference.shape[1] - present,
            unfilled_pixels=present - pixels,
            zero_reference_pixels=pixels - directions,
            zero_fused_pixels=zero_estimates,
            dead_bands=tuple(np.flatnonzero(~live).tolist()),
            unfilled_bands=tuple(np.flatnonzero(live & ~bands).tolist()),
        ),
    )


def _compared_bands(
    reference: Source, fused: Source, expected: Mask
) -> tuple[Mask, Mask, Array, int]:
    """The reference's live bands, those to compare, its maxima in these, and its whole pixels.

    The maxima depend on which bands count, so expecting the wrong ones costs another pass.
    """

    def scan(span: Span) -> tuple[Array, Array, int]:
        values, estimates = reference.read(*span), fused.read(*span)
        counts = census(values)
        if counts[0].min() == (pixels := values[..., 0].size) and np.isfinite(estimates).all():
            return np.vstack([counts, counts[0]]), values.max(axis=0).max(axis=0), pixels
        present = np.isfinite(values)
        in_both = present & np.isfinite(estimates)
        maxima = values[in_both.all(axis=2, where=expected)].max(axis=0, initial=-np.inf)
        pixels = int(present.all(axis=2, where=expected).sum())
        return np.vstack([counts, count_by_band(in_both)]), maxima, pixels

    counts, largest, pixels = zip(*map_windows(scan, windows(reference)), strict=True)
    totals, maxima = np.sum(counts, axis=0), np.max(largest, axis=0).astype(np.float64)
    if not (live := live_among(reference, totals)).any():
        raise HsisrError(f"{reference.name} has nothing to compare: it is all missing or zero.")
    bands = mostly_present(totals[2] * live)
    if bands.any() and (bands != expected).any():
        return _compared_bands(reference, fused, bands)
    if not np.isfinite(maxima[expected]).all():
        raise HsisrError(
            f"No pixel has all its bands in both {reference.name} and {fused.name}, so there is "
            "nothing to compare. Check their nodata values with `hsisr info`."
        )
    return live, bands, maxima[bands], sum(pixels)
