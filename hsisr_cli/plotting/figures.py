"""The figures of fused images against their reference, with their captions."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.metrics.scores import Peak, Scores, describe_peak
from hsisr_cli.plotting import charts, galleries
from hsisr_cli.plotting.charts import Series
from hsisr_cli.plotting.previews import (
    REFERENCE,
    Pictures,
    Preview,
    choose_shown_bands,
    make_preview,
)
from hsisr_cli.plotting.style import render
from hsisr_cli.raster import Array, Source
from hsisr_cli.raster.colour import stretch, thin

MOST_PANELS = 34
_KINDS = ("png", "pdf")
RESULT_FIGURES = ("psnr-by-band", "false-colour", "band", "residual", "sam")


@dataclass(frozen=True)
class CaptionedFigure:
    """A figure that is yet to be drawn. ``name`` is for its file."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


def check_result_figures(folder: Path, *, overwrite: bool) -> None:
    """Refuse, before any scoring, what `save_result_figures` could not or must not write."""
    for name in RESULT_FIGURES if folder.exists() else ():
        for kind in _KINDS:
            check_output(folder / f"{name}.{kind}", overwrite=overwrite)


def save_result_figures(
    folder: Path, reference: Source, results: Mapping[str, tuple[Source, Scores]]
) -> None:
    """Write the report's figures as PNG and PDF files, for results by their labels."""
    pictures = Pictures.of(reference, reference.metadata.wavelengths)
    previews, curves = {}, []
    for label, (fused, scores) in results.items():
        previews[label] = make_preview(reference, fused, pictures.shown)
        curves.append(Series(label, label, (), scores.per_band.psnr.tolist()))
    by_band = band_figure(curves, pictures.wavelengths, scores.peak)
    folder.mkdir(parents=True, exist_ok=True)
    for figure in (by_band, *image_figures(pictures, previews)):
        save_figure(figure.draw, *(folder / f"{figure.name}.{kind}" for kind in _KINDS))


def save_before_after(
    path: str | os.PathLike[str], lr: Source, hr: Source, fused: Source, reference: Source
) -> None:
    """A strip of both inputs, the result and the reference, in false colour."""
    images = {"Coarse input": lr, "Sharp input": hr, "Fused": fused, REFERENCE: reference}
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
        return stretch(thin(image)[..., colour], scale[..., colour])

    panels = {title: picture(image) for title, image in images.items()}
    save_figure(partial(galleries.gallery, panels, width=9), Path(path))


def band_figure(
    series: Sequence[Series], wavelengths: Sequence[float] | None, peak: Peak
) -> CaptionedFigure:
    caption = f"The peak is {describe_peak(peak)}."
    if len(series) > charts.MOST_LINES:
        caption += (
            f" Only the best {charts.MOST_LINES} methods are drawn, each at its best setting."
        )
    return CaptionedFigure(
        "psnr-by-band", "PSNR by band", caption, partial(charts.psnr_by_band, series, wavelengths)
    )


def image_figures(pictures: Pictures, previews: Mapping[str, Preview]) -> Iterator[CaptionedFigure]:
    shown = dict(list(previews.items())[:MOST_PANELS])
    cut = f" The first {MOST_PANELS} of {len(previews)} results." if shown != previews else ""
    cut += " The inset enlarges the yellow square."
    colours = ", ".join(map(pictures.name_band, pictures.shown.bands.colour))
    band = pictures.name_band(pictures.shown.bands.single)
    for name, title, caption, draw in (
        ("false-colour", "False colour", f"Red, green, blue: {colours}.", galleries.false_colour),
        ("band", "Reconstructed images", f"The values in {band}.", galleries.single_band),
        ("residual", "Residual images", f"The error in {band}.", galleries.residuals),
        ("sam", "SAM maps", "The angle to the true spectrum at each pixel.", galleries.angle_maps),
    ):
        yield CaptionedFigure(name, title, caption + cut, partial(draw, pictures, shown))


def save_figure(draw: Callable[[], Figure], *paths: Path) -> None:
    """As PDF under that extension, and otherwise as PNG."""
    kinds = ("pdf" if path.suffix.lower() == ".pdf" else "png" for path in paths)
    for path, content in zip(paths, render(draw, *kinds), strict=True):
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
