"""Every metric of two cubes of one shape, summed over windows so that any size fits in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.metrics import ssim
from hsisr_cli.metrics.angles import spectral_angles
from hsisr_cli.metrics.correlations import (
    LAPLACIAN_WINDOW,
    UIQI_WINDOW,
    correlation,
    laplacians,
    moments,
    window_qualities,
)
from hsisr_cli.metrics.q2n import BLOCK, block_q2n
from hsisr_cli.metrics.scores import BandScores, Coverage, Peak, Scores
from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.raster import Array, Indices, Mask, Source
from hsisr_cli.raster.scanning import (
    BandCensus,
    Span,
    count_by_band,
    keep_bands,
    mostly_present,
    spans,
    unmarked_bands,
    windows,
)


def compare(
    reference: Source,
    fused: Source,
    *,
    ratio: float | None = None,
    peak: Peak = "band",
    correlations: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Scores:
    """Score the pixels that both cubes have in all the bands that both have.

    UIQI, CC and SCC take half as long again, so they are left out unless ``correlations``.
    """
    survey = _survey(reference, fused, unmarked_bands(reference))
    sums = _Sums(_peaks(survey.maxima, peak))
    todo = windows(reference)
    for done, span in enumerate(todo):
        progress(done, len(todo))
        patches = _patches(reference, fused, span, survey.bands)
        for part in map_in_threads(
            partial(_Sums.of, peaks=sums.peaks, correlations=correlations), patches
        ):
            sums.merge(part)
    progress(len(todo), len(todo))

    errors, means = sums.squared_errors / sums.pixels, sums.values / sums.pixels
    with np.errstate(divide="ignore", invalid="ignore"):
        psnr = 10 * np.log10(sums.peaks**2 / errors)
        cube_psnr = float(10 * np.log10(sums.peaks.max() ** 2 / errors.mean()))
        mean_psnr = float(psnr.mean())
        relative_error = float(np.sqrt(np.mean(errors / means**2)))
        similarity = sums.similarity / sums.windows
    per_band = np.full((3, reference.shape[2]), np.nan)
    per_band[:, survey.bands] = psnr, np.sqrt(errors), similarity
    return Scores(
        psnr=mean_psnr,
        sam=sums.angles / sums.directions if sums.directions else None,
        ergas=100 / ratio * relative_error if ratio else None,
        q2n=sums.q2n / sums.blocks if sums.blocks else None,
        rmse=float(np.sqrt(errors.mean())),
        ssim=float(similarity.mean()) if sums.windows else None,
        cube_psnr=cube_psnr,
        uiqi=sums.quality / sums.quality_count if sums.quality_count else None,
        cc=correlation(sums.moments),
        scc=correlation(sums.detail_moments),
        peak=peak,
        ratio=ratio,
        per_band=BandScores(per_band[0], per_band[1], per_band[2], reference.metadata.wavelengths),
        coverage=Coverage(
            pixels=sums.pixels,
            missing_pixels=reference.shape[0] * reference.shape[1] - survey.reference_pixels,
            unfilled_pixels=survey.reference_pixels - sums.pixels,
            zero_reference_pixels=sums.pixels - sums.directions,
            zero_fused_pixels=sums.zero_estimates,
            dead_bands=tuple(np.flatnonzero(~survey.live).tolist()),
            unfilled_bands=tuple(np.flatnonzero(survey.live & ~survey.bands).tolist()),
        ),
    )


@dataclass(frozen=True, eq=False)
class _Survey:
    """The reference's ``live`` bands, the ``bands`` to compare, and its maxima in those."""

    live: Mask
    bands: Mask
    maxima: Array
    reference_pixels: int


def _survey(reference: Source, fused: Source, expected: Mask) -> _Survey:
    """The maxima depend on which bands count, so expecting the wrong ones costs another pass."""
    census, shared = BandCensus(reference), np.zeros(len(expected))
    maxima, reference_pixels = np.full(len(expected), -np.inf), 0
    for span in windows(reference):
        values = reference.read(*span)
        present = census.add(values)
        in_both = present & np.isfinite(fused.read(*span))
        shared += count_by_band(in_both)
        reference_pixels += int(present.all(axis=2, where=expected).sum())
        compared = in_both.all(axis=2, where=expected)
        spectra = values if compared.all() else values[None, compared]
        maxima = np.maximum(maxima, spectra.max(axis=(0, 1), initial=-np.inf))
    if not census.live.any():
        raise HsisrError(f"{reference.name} has nothing to compare: it is all missing or zero.")
    bands = mostly_present(shared * census.live)
    if bands.any() and (bands != expected).any():
        return _survey(reference, fused, bands)
    if not np.isfinite(maxima[expected]).all():
        raise HsisrError(
            f"No pixel has all its bands in both {reference.name} and {fused.name}, so there is "
            "nothing to compare. Check their nodata values with `hsisr info`."
        )
    return _Survey(census.live, bands, maxima[bands], reference_pixels)


def _peaks(maxima: Array, peak: Peak) -> Array:
    if peak == "band":
        return maxima
    return np.full(len(maxima), maxima.max() if peak == "global" else peak, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _Patch:
    """Both images around a block, which is the last ``rows`` by ``cols`` of them."""

    reference: Array
    estimate: Array
    valid: Mask
    rows: int
    cols: int

    def spectra(self, *, padded: bool) -> tuple[Array, Array]:
        """The block's valid pixels in float64; if ``padded``, mirrored out to a whole block."""
        down, across = (
            _last_indices(length, count, BLOCK if padded else count)
            for length, count in zip(self.valid.shape, (self.rows, self.cols), strict=True)
        )
        row, col = np.nonzero(self.valid[np.ix_(down, across)])
        pixels = down[row], across[col]
        return self.reference[pixels].astype(np.float64), self.estimate[pixels].astype(np.float64)

    def with_margin(self, margin: int) -> tuple[Array, Array, Mask]:
        """The block and a margin above and left of it, in float64 with zero for missing pixels."""
        area = np.s_[-self.rows - margin :, -self.cols - margin :]
        valid = self.valid[area]
        reference, estimate = (
            np.array(image[area], dtype=np.float64, order="C")
            for image in (self.reference, self.estimate)
        )
        reference[~valid] = estimate[~valid] = 0
        return reference, estimate, valid


def _last_indices(length: int, count: int, padded_count: int) -> Indices:
    indices = np.arange(length)
    if padded_count > count:
        indices = np.pad(indices, (0, padded_count - count), mode="symmetric")
    return indices[-padded_count:]


def _patches(reference: Source, fused: Source, span: Span, bands: Mask) -> Iterator[_Patch]:
    # SSIM's windows and the mirror at an image's far edges both look back, by less than a block.
    rows, cols = (slice(max(0, part.start - BLOCK), part.stop) for part in span)
    first, second = (keep_bands(image.read(rows, cols), bands) for image in (reference, fused))
    valid = np.asarray((np.isfinite(first) & np.isfinite(second)).all(axis=2))
    top, left = span[0].start - rows.start, span[1].start - cols.start
    for down, across in spans(valid.shape[0] - top, valid.shape[1] - left, BLOCK):
        seen = np.s_[: top + down.stop, : left + across.stop]
        height, width = down.stop - down.start, across.stop - across.start
        if valid[seen][-height:, -width:].any():
            yield _Patch(first[seen], second[seen], valid[seen], height, width)


class _Sums:
    """The running totals behind every metric."""

    def __init__(self, peaks: Array) -> None:
        self.peaks = peaks
        self.values, self.squared_errors, self.similarity = np.zeros((3, len(peaks)))
        self.pixels = self.directions = self.zero_estimates = self.windows = 0
        self.angles = self.q2n = self.blocks = self.quality = self.quality_count = 0.0
        self.moments: Array = np.zeros((6, len(peaks)))
        self.detail_moments: Array = np.zeros((6, len(peaks)))

    @classmethod
    def of(cls, patch: _Patch, peaks: Array, correlations: bool) -> "_Sums":
        sums, spectra = cls(peaks), patch.spectra(padded=False)
        sums._add_errors(*spectra)
        sums._add_angles(*spectra)
        whole = patch.rows == patch.cols == BLOCK
        sums._add_q2n(*(spectra if whole else patch.spectra(padded=True)))
        values = ssim.similarities(*patch.with_margin(ssim.WINDOW - 1), peaks)
        sums.similarity += values.sum(axis=0)
        sums.windows = len(values)
        if correlations:
            sums._add_correlations(patch, *spectra)
        return sums

    def merge(self, other: "_Sums") -> None:
        for name in vars(self).keys() - {"peaks"}:
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def _add_errors(self, reference: Array, estimate: Array) -> None:
        errors = estimate - reference
        self.squared_errors += np.einsum("pb,pb->b", errors, errors)
        self.values += reference.sum(axis=0)
        self.pixels += len(reference)

    def _add_correlations(self, patch: _Patch, reference: Array, estimate: Array) -> None:
        self.moments = moments(reference, estimate)
        indices = window_qualities(*patch.with_margin(UIQI_WINDOW - 1))
        self.quality, self.quality_count = float(indices.sum()), indices.size
        first, second, valid = patch.with_margin(LAPLACIAN_WINDOW - 1)
        self.detail_moments = moments(laplacians(first, valid), laplacians(second, valid))

    def _add_angles(self, reference: Array, estimate: Array) -> None:
        angles = spectral_angles(reference, estimate)
        defined = ~np.isnan(angles)
        self.angles += float(angles[defined].sum())
        self.directions += int(defined.sum())
        self.zero_estimates += int((~estimate[angles == 90].any(axis=1)).sum())

    def _add_q2n(self, reference: Array, estimate: Array) -> None:
        """A block weighs as much as the share of it that is present."""
        if len(reference) > 1:
            share = len(reference) / BLOCK**2
            self.q2n += share * block_q2n(reference, estimate)
            self.blocks += share
