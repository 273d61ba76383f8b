"""Results side by side as images on one scale, and the figures that a report or a folder has."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.metrics.scores import Peak, Scores, describe_peak
from hsisr_cli.plotting import charts
from hsisr_cli.plotting.charts import Series
from hsisr_cli.plotting.previews import Pictures, Preview, make_preview
from hsisr_cli.plotting.style import WIDTH_INCHES, render
from hsisr_cli.raster import Array, PixelWindow, Source
from hsisr_cli.raster.colour import percentiles, stretch
from hsisr_cli.wording import one_line

MOST_PANELS = 34
_KINDS = ("png", "pdf")
RESULT_FIGURES = ("psnr-by-band", "false-colour", "band", "residual", "sam")
_MOST_COLUMNS = 7
_LARGEST_PANEL_INCHES = 3.2
_CHARACTERS_PER_INCH = 13
_GAP, _LINE, _BAR = 0.1, 0.16, 0.72  # inches: between panels, a title's line, the colour bar
_INSET_SHARE = 0.42  # of a panel's shorter side
_INSET_COLOUR = "#ffe100"

_Picture = Callable[[Preview, Preview], Array]
"""What a panel shows, from a result's preview and the reference's."""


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


def band_figure(
    series: Sequence[Series], wavelengths: Sequence[float] | None, peak: Peak
) -> CaptionedFigure:
    caption = f"The peak is {describe_peak(peak)}."
    if len(series) > charts.MOST_LINES:
        caption += " Only the best methods are drawn, each at its best setting."
    return CaptionedFigure(
        "psnr-by-band", "PSNR by band", caption, partial(charts.psnr_by_band, series, wavelengths)
    )


def image_figures(pictures: Pictures, previews: Mapping[str, Preview]) -> Iterator[CaptionedFigure]:
    shown = dict(list(previews.items())[:MOST_PANELS])
    cut = f" The first {MOST_PANELS} of {len(previews)} results." if shown != previews else ""
    cut += " The inset enlarges the yellow square."
    colours = ", ".join(map(pictures.name_band, pictures.shown.colour))
    band = pictures.name_band(pictures.shown.band)
    for name, title, caption, draw in (
        ("false-colour", "False colour", f"Red, green, blue: {colours}.", false_colour),
        ("band", "Reconstructed images", f"The values in {band}.", single_band),
        ("residual", "Residual images", f"The error in {band}.", residuals),
        ("sam", "SAM maps", "The angle to the true spectrum at each pixel.", angle_maps),
    ):
        yield CaptionedFigure(name, title, caption + cut, partial(draw, pictures, shown))


def save_figure(draw: Callable[[], Figure], *paths: Path) -> None:
    """As PDF under that extension, and otherwise as PNG."""
    kinds = ("pdf" if path.suffix.lower() == ".pdf" else "png" for path in paths)
    for path, content in zip(paths, render(draw, *kinds), strict=True):
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)


@dataclass(frozen=True)
class Insets:
    """An enlarged part for each panel. ``window`` is its place in an image of this ``size``."""

    images: Mapping[str, Array]
    window: PixelWindow
    size: tuple[int, int]


def false_colour(pictures: Pictures, results: Mapping[str, Preview]) -> Figure:
    like, shown = pictures.reference.colour, {pictures.title: pictures.reference, **results}
    return _with_insets(pictures, shown, lambda found, _: stretch(found.colour, like))


def single_band(pictures: Pictures, results: Mapping[str, Preview]) -> Figure:
    low, high = percentiles(pictures.reference.band, 1, 99)
    look = {"scale": "Value", "cmap": "gray", "vmin": low, "vmax": high}
    shown = {pictures.title: pictures.reference, **results}
    return _with_insets(pictures, shown, lambda found, _: found.band, **look)


def residuals(pictures: Pictures, results: Mapping[str, Preview]) -> Figure:
    return _error_gallery(
        pictures, results, lambda found, true: abs(found.band - true.band), "Absolute error"
    )


def angle_maps(pictures: Pictures, results: Mapping[str, Preview]) -> Figure:
    return _error_gallery(pictures, results, lambda found, _: found.angles, "Angle (°)")


def gallery(
    panels: Mapping[str, Array],
    scale: str | None = None,
    width: float = WIDTH_INCHES,
    most_columns: int = _MOST_COLUMNS,
    largest: float = _LARGEST_PANEL_INCHES,
    insets: Insets | None = None,
    **look: Any,
) -> Figure:
    """Labelled panels, with a colour bar if its ``scale`` is named."""
    rows = math.ceil(len(panels) / most_columns)
    cols = math.ceil(len(panels) / rows)
    side = min(width / cols, largest)
    wrapper = textwrap.TextWrapper(
        int(side * _CHARACTERS_PER_INCH), max_lines=3, placeholder="…", break_on_hyphens=False
    )
    titles = [wrapper.fill(one_line(label)) for label in panels]
    lines = [title.count("\n") + 1 for title in titles]
    shape = next(iter(panels.values())).shape
    panel_size = side - _GAP, (side - _GAP) * min(max(shape[0] / shape[1], 0.25), 2)
    headroom = [max(lines[start : start + cols]) * _LINE for start in range(0, len(lines), cols)]
    depths = list(accumulate(room + panel_size[1] + 2 * _GAP for room in headroom))
    size = cols * side, depths[-1] + (_BAR if scale else _GAP)
    figure = Figure(size)

    def add_axes(left: float, bottom: float, across: float, up: float) -> Axes:
        return figure.add_axes((left / size[0], bottom / size[1], across / size[0], up / size[1]))

    for index, (title, (label, panel)) in enumerate(zip(titles, panels.items(), strict=True)):
        row, col = divmod(index, cols)
        axes = add_axes(col * side + _GAP / 2, size[1] - depths[row], *panel_size)
        image = axes.imshow(panel, interpolation="nearest", **look)
        axes.set_title(title, pad=4)
        axes.set_axis_off()
        if insets:
            _draw_inset(axes, insets, label, look)
    if scale:
        length = _LARGEST_PANEL_INCHES - 4 * _GAP
        bar = add_axes((size[0] - length) / 2, _BAR - 2.5 * _GAP, length, _GAP)
        figure.colorbar(image, bar, label=scale, orientation="horizontal", extend="max")
    return figure


def _draw_inset(axes: Axes, insets: Insets, label: str, look: Mapping[str, Any]) -> None:
    """A frame around the window, and its enlargement in the opposite corner."""
    (rows, cols), window = insets.size, insets.window
    left, bottom = window.left / cols, 1 - window.bottom / rows
    height, width = np.divide(window.shape, insets.size)
    up, across = _INSET_SHARE * min(rows, cols) / np.array(insets.size)
    x, y = (1 - across) * (2 * left + width < 1), (1 - up) * (2 * bottom + height < 1)
    # On the panel's own axes, since axes of its own would take as long again to draw.
    place: dict[str, Any] = {"transform": axes.transAxes, "extent": (x, x + across, y, y + up)}
    axes.set_autoscale_on(False)
    axes.imshow(insets.images[label], interpolation="nearest", **place, **look)
    frame: dict[str, Any] = {"fill": False, "color": _INSET_COLOUR, "transform": axes.transAxes}
    axes.add_patch(Rectangle((left, bottom), width, height, **frame))
    axes.add_patch(Rectangle((x, y), across, up, **frame))


def _with_insets(
    pictures: Pictures, results: Mapping[str, Preview], picture: _Picture, **look: Any
) -> Figure:
    reference = pictures.reference
    panels = {label: picture(found, reference) for label, found in results.items()}
    zoomed = {label: picture(found.zoomed, reference.zoomed) for label, found in results.items()}
    return gallery(panels, insets=Insets(zoomed, pictures.shown.inset, pictures.size), **look)


def _error_gallery(
    pictures: Pictures, results: Mapping[str, Preview], picture: _Picture, scale: str
) -> Figure:
    """The median method sets the scale, so that one collapsed fit cannot flatten the rest."""
    errors = (picture(found, pictures.reference) for found in results.values())
    top = np.median([percentiles(error, 0, 99)[1] for error in errors])
    return _with_insets(pictures, results, picture, scale=scale, cmap="magma", vmin=0, vmax=top)
