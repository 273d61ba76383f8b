"""Scoring a fused image: against a reference, or else by how well it agrees with its inputs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.metrics.definitions import SSIM_WINDOW, Distortions, coarse_block_side
from hsisr_cli.metrics.patches import precision
from hsisr_cli.metrics.scores import Coverage, Peak, Scores, compare
from hsisr_cli.migrations import was_aligned_to_lr
from hsisr_cli.notices import warn
from hsisr_cli.parallel.threads import map_in_threads
from hsisr_cli.pipeline.evaluation.results import ResultImage
from hsisr_cli.pipeline.opening import in_memory_if_small, with_live_bands
from hsisr_cli.pipeline.options import PairOptions, SensorOptions
from hsisr_cli.pipeline.pair.pairing import GRID_TOLERANCE, is_degenerate
from hsisr_cli.pipeline.pair.regridded import resolution_of
from hsisr_cli.pipeline.records import recorded_sensors, recorded_window
from hsisr_cli.pipeline.simulation.observed import ComputedImage, coarse_image, sharp_image
from hsisr_cli.pipeline.surveying import survey_pair
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Relabelled, in_band_order_of
from hsisr_cli.raster.grids import relocate, same_crs
from hsisr_cli.raster.scanning import (
    keep_bands,
    live_bands,
    map_windows,
    root_mean_square,
    spans,
    unmarked_bands,
    window_side,
)
from hsisr_cli.raster.windows import Span
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.gaps import fusable_pixels, valid_pixels
from hsisr_cli.sensing.model import Pair
from hsisr_cli.sensing.pairing import Pairing
from hsisr_cli.sensing.prepare.preparing import prepare
from hsisr_cli.sensing.survey import Survey
from hsisr_cli.wording import count_of, describe_shape, name_bands

SAME_WAVELENGTH_NM = 1.0

_OWN_KEYS = ("d_lambda", "d_s", "qnr", "d_lambda_khan", "hqnr")
_AGAINST_INPUTS = ("psnr", "sam", "rmse")
CONSISTENCY_KEYS = (*_OWN_KEYS, *(f"{i}_{key}" for i in ("lr", "hr") for key in _AGAINST_INPUTS))

# In coarse pixels: what a field and the screening need to see around a window.
_CONTEXT = 8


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
    if not same_crs(ours, theirs) or is_degenerate(ours):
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


@dataclass(frozen=True, eq=False)
class Consistency:
    """How well a fused image agrees with its inputs. None means that they do not define it.

    Attributes:
        lr: The fused image, blurred and decimated, scored against the coarse input.
        hr: The fused image, seen through the response, scored against the sharp input.
        read_as: The scale, axes and variable that were stated for the fused image.
    """

    d_lambda: float | None
    d_s: float | None
    lr: Scores
    hr: Scores
    ratio: int
    notes: tuple[str, ...]
    read_as: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def qnr(self) -> float | None:
        if self.d_lambda is None or self.d_s is None:
            return None
        return max(0, 1 - self.d_lambda) * max(0, 1 - self.d_s)

    @property
    def d_lambda_khan(self) -> float | None:
        """Khan's spectral distortion: 1 − Q2n between the coarse input and the degraded result."""
        return None if self.lr.q2n is None else 1 - self.lr.q2n

    @property
    def hqnr(self) -> float | None:
        """QNR with Khan's spectral distortion in place of `d_lambda`."""
        if self.lr.q2n is None or self.d_s is None:
            return None
        return max(0, self.lr.q2n) * max(0, 1 - self.d_s)

    @property
    def values(self) -> dict[str, float | None]:
        """Every score, by its key."""
        own = {key: getattr(self, key) for key in _OWN_KEYS}
        against = {"lr": self.lr.values, "hr": self.hr.values}
        return own | {f"{i}_{key}": against[i][key] for i in against for key in _AGAINST_INPUTS}


def measure_consistency(
    fused: Source,
    lr: Source,
    hr: Source,
    sensors: SensorOptions,
    options: PairOptions | None = None,
    *,
    peak: Peak = "band",
    progress: Progress = no_progress,
) -> Consistency:
    """The two inputs are aligned, screened and modelled just as they are for `fuse`."""
    options, record = options or PairOptions(), fused.metadata.record
    if not options.align_to and (record.get("align_to") == "lr" or was_aligned_to_lr(record)):
        options = replace(options, align_to="lr")
    options = replace(options, resolution=options.resolution or resolution_of(fused, hr))
    pairing = options.pair(lr, hr)
    fused = in_band_order_of(fused, pairing.hsi)
    footprint = _footprint(fused, pairing)
    survey = survey_pair(pairing, sensors, options)
    ratio, blur, notes = pairing.ratio, survey.scene.sensors.blur, []
    if (common := footprint.intersection(pairing.common)) != pairing.common:
        notes.append(
            f"Only {describe_shape(common.shape)} pixels, those of {fused.name}, are judged."
        )

    coarse = common.coarsened(ratio)
    fine = coarse.refined(ratio)
    hsi: Source = Cutout(_aligned(survey, "hsi"), coarse)
    msi: Source = Cutout(Cutout(_aligned(survey, "msi"), common), fine.relative_to(common))
    hsi, msi, fused = map_in_threads(
        in_memory_if_small, (hsi, msi, Cutout(fused, fine.relative_to(footprint)))
    )
    live = live_bands(fused) & survey.hsi_bands.used
    if not live.any():
        raise HsisrError(f"{fused.name} has nothing to judge: it is all missing or zero.")
    fused = with_live_bands(fused, live)

    distortions, unfilled = _distortions(fused, hsi, msi, blur, progress)
    against_lr, against_hr = (
        compare(observed, in_memory_if_small(predicted), peak=peak)
        for observed, predicted in (
            (hsi, coarse_image(fused, blur)),
            (msi, _as_the_sharp_sensor_sees(fused, survey)),
        )
    )
    # The fused image owes only the pixels that both inputs have.
    coverage = replace(
        against_hr.coverage,
        unfilled_pixels=unfilled,
        unfilled_bands=against_lr.coverage.unfilled_bands,
    )
    notes += omissions(coverage, fused.name, "the input")
    for note in notes:
        warn("incomplete-comparison", note)
    return Consistency(
        distortions.spectral, distortions.spatial, against_lr, against_hr, ratio, tuple(notes)
    )


def _footprint(fused: Source, pairing: Pairing) -> PixelWindow:
    """The pixels of the paired MSI that the fused image covers."""
    if fused.shape[2] != pairing.hsi.shape[2]:
        raise HsisrError(
            f"{fused.name} has {fused.shape[2]} bands and {pairing.hsi.name} has "
            f"{pairing.hsi.shape[2]}. A fused image has the bands of its coarse input."
        )
    located = locate_on(Relabelled(pairing.msi, Metadata(grid=pairing.grid)), fused)
    if located and located.intersection(pairing.common).pixels:
        return located
    for window in () if located else (pairing.common, pairing.sharp_extent):
        if window.shape == fused.shape[:2]:
            return window
    raise HsisrError(
        f"{fused.name} ({describe_shape(fused.shape[:2])} pixels) does not lie on the "
        f"{describe_shape(pairing.common.shape)} pixels of {pairing.msi.name} that "
        f"{pairing.hsi.name} covers. Give the two images that it was fused from."
    )


def _as_the_sharp_sensor_sees(fused: Source, survey: Survey) -> Source:
    sensors, seen = survey.scene.sensors, survey.msi_bands.used
    response, offset = np.zeros((len(seen), fused.shape[2])), np.zeros(len(seen))
    response[np.ix_(seen, survey.hsi_bands.used)] = sensors.weights.T
    offset[seen] = sensors.offset
    return sharp_image(fused, response, offset)


def _distortions(
    fused: Source, hsi: Source, msi: Source, blur: Blur, progress: Progress
) -> tuple[Distortions, int]:
    """The distortions, and how many pixels both inputs have but the fused image lacks."""
    live, seen, ratio = unmarked_bands(fused), unmarked_bands(msi), blur.ratio
    coarse_msi = coarse_image(msi, blur)
    # Q compares levels too, so the MSI is brought to the HSI's, whatever its units.
    level = root_mean_square(hsi) / (root_mean_square(msi) or 1)

    def measure(span: Span) -> tuple[Distortions, int]:
        fine = PixelWindow.sliced(hsi, *span).refined(ratio).slices
        pair = Pair(keep_bands(hsi.read(*span), live), keep_bands(msi.read(*fine), seen))
        result = keep_bands(fused.read(*fine), live)
        found = Distortions.of(
            np.dstack([pair.hsi, level * keep_bands(coarse_msi.read(*span), seen)]),
            np.concatenate([result, level * pair.msi], axis=2, dtype=precision(fused, result)),
            int(live.sum()),
        )
        return found, int((fusable_pixels(pair) & ~valid_pixels(result)).sum())

    block, distortions, unfilled = coarse_block_side(ratio), Distortions(int(live.sum())), 0
    todo = spans(*hsi.shape[:2], block * max(1, window_side(len(live)) // (block * ratio)))
    for done, (found, lacking) in enumerate(map_windows(measure, todo), 1):
        distortions, unfilled = distortions + found, unfilled + lacking
        progress(done, len(todo))
    return distortions, unfilled


def _aligned(survey: Survey, role: Literal["hsi", "msi"]) -> Source:
    """One of the images, over the pairing's frame. Its faults and unused bands are missing."""
    pairing, preparation = survey.reader.pairing, survey.preparation
    bands, step = (survey.hsi_bands, 1) if role == "hsi" else (survey.msi_bands, pairing.ratio)

    def prepared(wanted: PixelWindow) -> Array:
        blocks = wanted.coarsened(step).grown(_CONTEXT).intersection(pairing.blocks)
        excerpt = survey.reader.read(blocks, preparation.geometry)
        values = getattr(prepare(excerpt, preparation, survey.scene).pair, role)
        return bands.restore(values[wanted.relative_to(blocks.refined(step)).slices])

    given: Source = getattr(pairing, role)
    shape = *pairing.blocks.refined(step).shape, given.shape[2]
    known = replace(given.metadata, grid=None, bad_bands=bands.unused)
    return ComputedImage(
        given.name, shape, window_side(pairing.hsi.shape[2]) * step, prepared, known
    )
