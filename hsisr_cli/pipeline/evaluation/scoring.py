"""Scoring a fused image against a reference."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.metrics.definitions import SSIM_WINDOW
from hsisr_cli.metrics.scores import Coverage, Peak, Scores, compare
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.evaluation.results import ResultImage
from hsisr_cli.pipeline.opening import in_memory_if_small
from hsisr_cli.pipeline.records import recorded_sensors, recorded_window
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Cutout, Grid, PixelWindow, Source
from hsisr_cli.raster.derived import in_band_order_of
from hsisr_cli.wording import count_of, describe_shape, name_bands

SAME_WAVELENGTH_NM = 1.0


def score_against(
    truth: Source,
    opened: ResultImage,
    *,
    ratio: float | None,
    peak: Peak,
    border: int,
    metrics: Sequence[str],
    progress: Progress,
) -> Scores:
    """Compare two cubes in bounded memory, and say what a reader of the scores should know."""
    notes: list[str] = []
    result = in_band_order_of(opened.image, truth)
    ratio = ratio or _recorded_ratio(truth, result, notes)
    truth, result = (
        in_memory_if_small(inside(image, border)) for image in common_area(truth, result, notes)
    )
    scores = compare(truth, result, ratio=ratio, peak=peak, metrics=metrics, progress=progress)
    notes += [
        *_wavelength_notes(truth, result),
        *replace(opened, image=result).warnings(truth),
        *omissions(scores.coverage, result.name, truth.name),
        *_undefined(scores),
    ]
    for note in notes:
        warn("incomplete-comparison", note)
    return replace(scores, notes=tuple(notes), read_as=opened.reading.stated)


def inside(image: Source, border: int) -> Source:
    """Without this many pixels at each edge."""
    inner = PixelWindow.around(image).grown(-border)
    if not inner.pixels:
        size = describe_shape(image.shape[:2])
        raise UsageError(
            f"A border of {border} leaves nothing of {size} pixels. Give a smaller one."
        )
    return Cutout(image, inner) if border else image


def common_area(reference: Source, fused: Source, notes: list[str]) -> tuple[Source, Source]:
    """The two images pixel for pixel: by their georeferencing if both have it."""
    grids = reference.metadata.grid, fused.metadata.grid
    if reference.shape[2] == fused.shape[2] and (footprint := locate_on(reference, fused)):
        common = footprint.intersection(PixelWindow.around(reference))
        if not common.pixels:
            raise HsisrError(
                f"{fused.name} and {reference.name} do not overlap on the ground. Check their "
                "georeferencing with `hsisr info`."
            )
        if footprint != PixelWindow.around(reference):
            notes.append(
                f"Only the common area is compared: {describe_shape(common.shape)} pixels, from "
                f"row {common.top}, column {common.left} of {reference.name}."
            )
        return Cutout(reference, common), Cutout(fused, common.relative_to(footprint))
    if reference.shape != fused.shape:
        raise HsisrError(
            f"{reference.name} is {describe_shape(reference.shape)} and {fused.name} is "
            f"{describe_shape(fused.shape)} (rows, cols, bands). {_size_remedy(reference, fused)}"
        )
    if all(grids):
        notes.append(
            f"{reference.name} and {fused.name} are on different grids. Their sizes agree, so they "
            "are compared pixel by pixel all the same."
        )
    return reference, fused


def locate_on(base: Source, image: Source) -> PixelWindow | None:
    """The pixels of ``base`` that the image covers: on a shared lattice, or by its record."""
    ours, theirs = base.metadata.grid, image.metadata.grid
    if ours is None or theirs is None:
        return recorded_window(image, base)
    if ours == theirs:
        return PixelWindow.around(image)
    from hsisr_cli.pipeline.pair.pairing import GRID_TOLERANCE
    from hsisr_cli.raster.grids import relocate, same_crs

    if not same_crs(ours, theirs) or _is_degenerate(ours):
        return None
    corners = np.array([[0, 0], [0, 1], [1, 0]]) * image.shape[:2]
    offsets = relocate(corners, theirs, ours) - corners
    whole = offsets[0].round()
    if not np.abs(offsets - whole).max() <= GRID_TOLERANCE:
        return None
    return PixelWindow.around(image).moved(*map(int, whole))


def omissions(coverage: Coverage, fused: str, reference: str) -> Iterator[str]:
    """Where the fused image escaped comparison, or is blank."""
    flattering = "That is left out, so the scores may flatter it."
    if coverage.unfilled_bands:
        bands = name_bands(coverage.unfilled_bands)
        yield f"{fused} lacks {bands}, which {reference} has. {flattering}"
    if coverage.unfilled_pixels:
        share = coverage.unfilled_pixels / (coverage.unfilled_pixels + coverage.pixels)
        pixels = f"{count_of(coverage.unfilled_pixels, 'pixel')} ({100 * share:.3g}%)"
        yield f"{fused} is missing at {pixels} where {reference} has data. {flattering}"
    if coverage.zero_fused_pixels:
        pixels = count_of(coverage.zero_fused_pixels, "pixel")
        yield f"{fused} is zero at {pixels} where {reference} is not. SAM counts 90° there."


def _undefined(scores: Scores) -> Iterator[str]:
    if exact := np.flatnonzero(scores.per_band.rmse == 0).tolist():
        where = f" in {name_bands(exact)}" if scores.rmse else ""
        yield f"The images are identical{where}, so PSNR is infinite (null in JSON)."
    elif not math.isfinite(scores.psnr):
        yield "PSNR is undefined, because a band's maximum is zero. Choose another --peak."
    if scores.ergas is not None and not math.isfinite(scores.ergas):
        yield "ERGAS is undefined, because a band of the reference has a mean of zero."
    if scores.ssim is None:
        yield f"SSIM needs {SSIM_WINDOW} × {SSIM_WINDOW} pixels with none missing, and found none."


def _recorded_ratio(reference: Source, fused: Source, notes: list[str]) -> int | None:
    of_fused, of_reference = (recorded_sensors(image).ratio for image in (fused, reference))
    if of_fused and of_reference and of_fused != of_reference:
        notes.append(
            f"{fused.name} records a ratio of {of_fused}, which ERGAS uses, but {reference.name} "
            f"records {of_reference}. Check that they belong together."
        )
    if not (of_fused or of_reference):
        notes.append(
            "ERGAS needs the ratio, and neither image records one. Give --ratio: the coarse pixel "
            "size divided by the fine one."
        )
    return of_fused or of_reference


def _wavelength_notes(reference: Source, fused: Source) -> Iterator[str]:
    ours, theirs = reference.metadata.wavelengths, fused.metadata.wavelengths
    if ours and theirs and (gaps := np.abs(np.subtract(ours, theirs))).max() > SAME_WAVELENGTH_NM:
        band = gaps.argmax()
        yield (
            f"Band {band + 1} is at {ours[band]:g} nm in {reference.name} but {theirs[band]:g} nm "
            f"in {fused.name}. Bands are compared in the files' order."
        )


def _size_remedy(reference: Source, fused: Source) -> str:
    if sorted(reference.shape) == sorted(fused.shape):
        return "Their axes seem to be in different orders: see --reference-axes and --result-axes."
    if reference.shape[2] != fused.shape[2]:
        return "They must have the same bands. Give the reference first, then the fused image."
    return (
        "They must have one size, or be georeferenced on one grid. Without a reference, use "
        "`hsisr evaluate FUSED --lr LR --hr HR`."
    )


def _is_degenerate(grid: Grid) -> bool:
    a, b, _, d, e, _ = grid.transform
    return a * e == b * d
