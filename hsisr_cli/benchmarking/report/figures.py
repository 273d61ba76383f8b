"""Which figures there are, with their captions: for the report, and for a single result."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hsisr_cli.benchmarking.results import Comparison, ResultRow
from hsisr_cli.benchmarking.studies import WEIGHTS
from hsisr_cli.benchmarking.variants import TUNING
from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.metrics.scores import Scores
from hsisr_cli.plotting import charts, galleries
from hsisr_cli.plotting.charts import Series
from hsisr_cli.plotting.previews import Pictures, Preview, choose_shown_bands, make_preview, thin
from hsisr_cli.plotting.style import render_png
from hsisr_cli.raster import Array, Source
from hsisr_cli.wording import describe_value, describe_values

MOST_PANELS = 34
RESULT_FIGURES = ("psnr-by-band", "false-colour", "band", "residual", "sam")


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure that is yet to be drawn. ``name`` is for its file."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def check_result_figures(folder: Path, inputs: Sequence[Source], *, overwrite: bool) -> None:
    """Refuse, before any scoring, what `save_result_figures` could not or must not write."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in RESULT_FIGURES:
        check_output(folder / f"{name}.png", overwrite=overwrite, inputs=inputs)


def save_result_figures(folder: Path, reference: Source, fused: Source, scores: Scores) -> None:
    """Write the report's figures for one result as PNG files."""
    label, pixels = Path(fused.name).name, thin(reference)
    pictures = Pictures.of(pixels, reference.metadata.wavelengths)
    previews = {label: make_preview(pixels, thin(fused), pictures.bands)}
    curve = _band_series(label, label, scores.per_band.psnr.tolist())
    for figure in (_band_figure([curve]), *_image_figures(pictures, previews)):
        _save(folder / f"{figure.name}.png", figure.draw)


def save_before_after(
    path: str | os.PathLike[str], lr: Source, hr: Source, fused: Source, reference: Source
) -> None:
    """A strip of both inputs, the result and the reference, in false colour."""
    images = {"Coarse input": lr, "Sharp input": hr, "Fused": fused, galleries.REFERENCE: reference}
    sized = {f"{name}, {'×'.join(map(str, cube.shape))}": cube for name, cube in images.items()}
    save_strip(path, sized, reference)


def save_strip(
    path: str | os.PathLike[str], images: Mapping[str, Source], reference: Source
) -> None:
    """Side by side in false colour: the reference's, for those that have its bands."""

    def picture(image: Source) -> Array:
        model = reference if image.shape[2] == reference.shape[2] else image
        scale = thin(model)
        colour = list(choose_shown_bands(scale, model.metadata.wavelengths).colour)
        return galleries.stretch(thin(image)[..., colour], scale[..., colour])

    panels = {title: picture(image) for title, image in images.items()}
    _save(Path(path), partial(galleries.gallery, panels, width=9))


def comparison_figures(comparison: Comparison) -> Iterator[CaptionedFigure]:
    """The figures of a data set's first comparison. Images and curves are of the first seed."""
    measured = [(row, found) for row in comparison.rows if (found := row.first) and not row.error]
    if not (comparison.pictures and measured):
        return
    yield CaptionedFigure(
        "quality-against-time",
        "Quality against time",
        "Higher and further left is better. Times include estimating the noise.",
        partial(charts.psnr_against_time, [_time_series(row) for row, _ in measured]),
    )
    yield _band_figure(
        [_band_series(row.variant.method, row.variant.label, m.band_psnr) for row, m in measured]
    )
    previews = {row.variant.label: found.preview for row, found in measured if found.preview}
    yield from _image_figures(comparison.pictures, previews)


def study_figures(comparison: Comparison) -> Iterator[CaptionedFigure]:
    traces = [
        Series(row.variant.method, row.variant.label, *np.transpose(row.first.convergence))
        for row in comparison.rows
        if comparison.studies and row.first and row.first.convergence
    ]
    if traces:
        yield CaptionedFigure(
            "psnr-by-iteration",
            "PSNR against iteration",
            "Taken during the runs in the table. The scoring is not counted in their time.",
            partial(charts.psnr_by_iteration, traces),
        )
    rows = comparison.studies.get(WEIGHTS, [])
    if any(row.error is None for row in rows):
        psnr = {(r.variant.varied["lambda"], r.variant.varied["mu"]): r.mean("psnr") for r in rows}
        yield CaptionedFigure(
            "psnr-by-weights",
            "PSNR over μ and λ",
            f"{rows[0].variant.method} with {describe_values(rows[0].variant.fixed)}. "
            "The paper uses 480, with μ = 120 and λ = 0.1; a shorter run may not converge.",
            partial(charts.psnr_over_weights, psnr),
        )


def sweep_figures(comparisons: Sequence[Comparison]) -> Iterator[CaptionedFigure]:
    """One for each swept key, with a line for each combination of everything else."""
    rows = [(found.condition, row) for found in comparisons for row in found.rows]
    keys = dict.fromkeys(
        key for condition, row in rows for key in (*condition, *row.variant.varied)
    )
    for key in keys:
        lines: dict[tuple[str, str], dict[str, float | None]] = {}
        for condition, row in rows:
            values = {**condition, **row.variant.varied}
            if key != TUNING and key in values:
                others = describe_values({k: v for k, v in condition.items() if k != key})
                label = f"{row.variant.without(key).label} {others}".strip()
                line = lines.setdefault((row.variant.method, label), {})
                line[describe_value(values[key])] = row.mean("psnr")
        if series := [Series(*names, list(xy), list(xy.values())) for names, xy in lines.items()]:
            draw = partial(charts.psnr_over_sweep, series, key)
            yield CaptionedFigure(
                f"psnr-over-{key}", f"PSNR over {key}", "The mean over seeds.", draw
            )


def _band_series(method: str, label: str, psnr: list[float]) -> Series:
    return Series(method, label, range(1, len(psnr) + 1), psnr)


def _time_series(row: ResultRow) -> Series:
    return Series(row.variant.method, row.variant.label, [row.mean("seconds")], [row.mean("psnr")])


def _band_figure(series: Sequence[Series]) -> CaptionedFigure:
    caption = "Each band's peak is its own maximum in the reference."
    return CaptionedFigure(
        "psnr-by-band", "PSNR by band", caption, partial(charts.psnr_by_band, series)
    )


def _image_figures(
    pictures: Pictures, previews: Mapping[str, Preview]
) -> Iterator[CaptionedFigure]:
    shown = dict(list(previews.items())[:MOST_PANELS])
    cut = f" The first {MOST_PANELS} of {len(previews)} results." if shown != previews else ""
    colours = ", ".join(map(pictures.name_band, pictures.bands.colour))
    band = pictures.name_band(pictures.bands.single)
    for name, title, caption, draw in (
        ("false-colour", "False colour", f"Red, green, blue: {colours}.", galleries.false_colour),
        ("band", "Reconstructed images", f"The values in {band}.", galleries.single_band),
        ("residual", "Residual images", f"The error in {band}.", galleries.residuals),
        ("sam", "SAM maps", "The angle to the true spectrum at each pixel.", galleries.angle_maps),
    ):
        yield CaptionedFigure(name, title, caption + cut, partial(draw, pictures.reference, shown))


def _save(path: Path, draw: Callable[[], Figure]) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(render_png(draw))
