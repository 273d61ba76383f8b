"""The figures of results against a reference: images side by side, and charts of PSNR."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hsisr_cli.io import atomic_path, check_output
from hsisr_cli.metrics.scores import Peak, Scores, describe_peak
from hsisr_cli.plotting.previews import Pictures, Preview, make_preview
from hsisr_cli.plotting.style import (
    INK,
    WIDTH_INCHES,
    along_spectrum,
    finite_only,
    render,
    spectral_axis,
)
from hsisr_cli.raster import Array, Source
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

_COLOURS = (
    *("#0b5fd0", "#d9352b", "#1c9a5b", "#ee8a12", "#8348c9", "#49b3e6", "#8a5a3c", "#1c2430"),
    *("#e066ad", "#a3a31c", "#0f8f94", "#9aa3ad", "#7a1230"),
)
_MARKERS = "osD^vP*X<>pdhH8"
_DASHES = ("-", "--", ":", "-.")
# The best of many lie close together, so fewer of those can be followed.
MOST_LINES, _BEST_LINES = 8, 5
_LEGEND_ROWS = 28
_LONGEST_LABEL = 60


@dataclass(frozen=True, eq=False)
class Series:
    """A method's variants share its colour and marker. A pinned one is the last to be left out."""

    method: str
    label: str
    x: Sequence[Any]
    y: Sequence[float | None]
    is_pinned: bool = False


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
    if len(series) > MOST_LINES:
        caption += " Only the best methods are drawn, each at its best setting."
    return CaptionedFigure(
        "psnr-by-band", "PSNR by band", caption, partial(psnr_by_band, series, wavelengths)
    )


def image_figures(pictures: Pictures, previews: Mapping[str, Preview]) -> Iterator[CaptionedFigure]:
    shown, true = dict(list(previews.items())[:MOST_PANELS]), pictures.reference
    cut = f" The first {MOST_PANELS} of {len(previews)} results." if shown != previews else ""
    cut += " The inset enlarges the yellow square."
    colours = ", ".join(map(pictures.name_band, pictures.shown.colour))
    band, every = pictures.name_band(pictures.shown.band), {pictures.title: true, **shown}

    def false_colour() -> Figure:
        return _with_insets(pictures, every, lambda found, _: stretch(found.colour, true.colour))

    def values() -> Figure:
        low, high = percentiles(true.band, 1, 99)
        look = {"cmap": "gray", "vmin": low, "vmax": high}
        return _with_insets(pictures, every, lambda found, _: found.band, "Value", **look)

    def errors(scale: str, picture: _Picture) -> Figure:
        """The median method sets the scale, so that one collapsed fit cannot flatten the rest."""
        top = np.median([percentiles(picture(found, true), 0, 99)[1] for found in shown.values()])
        return _with_insets(pictures, shown, picture, scale=scale, cmap="magma", vmin=0, vmax=top)

    residuals = partial(errors, "Absolute error", lambda found, true: abs(found.band - true.band))
    angles = partial(errors, "Angle (°)", lambda found, _: found.angles)
    for name, title, caption, draw in (
        ("false-colour", "False colour", f"Red, green, blue: {colours}.", false_colour),
        ("band", "Reconstructed images", f"The values in {band}.", values),
        ("residual", "Residual images", f"The error in {band}.", residuals),
        ("sam", "SAM maps", "The angle to the true spectrum at each pixel.", angles),
    ):
        yield CaptionedFigure(name, title, caption + cut, draw)


def save_figure(draw: Callable[[], Figure], *paths: Path) -> None:
    """As PDF under that extension, and otherwise as PNG."""
    kinds = ("pdf" if path.suffix.lower() == ".pdf" else "png" for path in paths)
    for path, content in zip(paths, render(draw, kinds), strict=True):
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)


def gallery(
    panels: Mapping[str, Array],
    scale: str | None = None,
    width: float = WIDTH_INCHES,
    most_columns: int = _MOST_COLUMNS,
    largest: float = _LARGEST_PANEL_INCHES,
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

    for index, (title, panel) in enumerate(zip(titles, panels.values(), strict=True)):
        row, col = divmod(index, cols)
        axes = add_axes(col * side + _GAP / 2, size[1] - depths[row], *panel_size)
        image = axes.imshow(panel, interpolation="nearest", **look)
        axes.set_title(title, pad=4)
        axes.set_axis_off()
    if scale:
        length = _LARGEST_PANEL_INCHES - 4 * _GAP
        bar = add_axes((size[0] - length) / 2, _BAR - 2.5 * _GAP, length, _GAP)
        figure.colorbar(image, bar, label=scale, orientation="horizontal", extend="max")
    return figure


def _with_insets(
    pictures: Pictures,
    results: Mapping[str, Preview],
    picture: _Picture,
    scale: str | None = None,
    **look: Any,
) -> Figure:
    """Each panel has a frame around the window, and its enlargement in the opposite corner."""
    true, (rows, cols), window = pictures.reference, pictures.size, pictures.shown.inset
    panels = {label: picture(found, true) for label, found in results.items()}
    figure = gallery(panels, scale, **look)
    left, bottom = window.left / cols, 1 - window.bottom / rows
    height, width = np.divide(window.shape, pictures.size)
    up, across = _INSET_SHARE * min(rows, cols) / np.array(pictures.size)
    x, y = (1 - across) * (2 * left + width < 1), (1 - up) * (2 * bottom + height < 1)
    for axes, found in zip(figure.axes, results.values(), strict=False):
        # On the panel's own axes, since axes of its own would take as long again to draw.
        place: dict[str, Any] = {"transform": axes.transAxes, "extent": (x, x + across, y, y + up)}
        axes.set_autoscale_on(False)
        axes.imshow(picture(found.zoomed, true.zoomed), interpolation="nearest", **place, **look)
        frame: dict[str, Any] = {"fill": False, "color": _INSET_COLOUR, "transform": axes.transAxes}
        axes.add_patch(Rectangle((left, bottom), width, height, **frame))
        axes.add_patch(Rectangle((x, y), across, up, **frame))
    return figure


def psnr_by_band(series: Sequence[Series], wavelengths: Sequence[float] | None) -> Figure:
    points = (along_spectrum(one.y, wavelengths) for one in series)
    lines = [replace(one, x=x, y=y) for one, (x, y) in zip(series, points, strict=True)]
    every = 1 + len(lines[0].x) // 10
    figure = psnr_lines(lines, spectral_axis(wavelengths), markevery=every, linewidth=1)
    figure.axes[0].margins(x=0)
    figure.axes[0].xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return figure


def psnr_against_time(series: Sequence[Series]) -> Figure:
    look = {"linestyle": "", "markersize": 8, "markeredgewidth": 1.5}
    return _chart(series, "Time (s)", len(series), "log", **look)


def psnr_over_weights(psnr: Mapping[tuple[float, float], float | None]) -> Figure:
    """``psnr`` is by (λ, μ)."""
    lambdas, mus = (sorted(set(values)) for values in zip(*psnr, strict=True))
    grid = finite_only([[psnr[weight, mu] for mu in mus] for weight in lambdas])
    figure = Figure((WIDTH_INCHES * 0.6, 3), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(grid, cmap="Blues", origin="lower", aspect="auto")
    low, high = image.get_clim()
    for (row, col), value in np.ndenumerate(grid):
        colour = "white" if value > 0.4 * low + 0.6 * high else INK
        text = "failed" if np.isnan(value) else f"{value:.2f}"
        axes.text(col, row, text, ha="center", va="center", color=colour)
    axes.set_xticks(range(len(mus)), [f"{mu:g}" for mu in mus])
    axes.set_yticks(range(len(lambdas)), [f"{weight:g}" for weight in lambdas])
    axes.set(xlabel="μ", ylabel="λ")
    figure.colorbar(image, ax=axes, label="PSNR (dB)", pad=0.04)
    return figure


def psnr_lines(series: Sequence[Series], x_label: str, scale: str = "", **look: Any) -> Figure:
    """No more than the eye can follow: the best, with a method's second only after all firsts."""
    ranked = sorted(series, key=lambda one: -np.nansum(finite_only(one.y)))
    firsts = {one.method: one for one in reversed(ranked)}
    ranked.sort(key=lambda one: (not one.is_pinned, firsts[one.method] is not one))
    kept = ranked[:_BEST_LINES] if len(series) > MOST_LINES else series
    shown = [one for one in series if one in kept]
    return _chart(shown, x_label, len(series), scale, markersize=5, **look)


def _chart(series: Sequence[Series], x_label: str, total: int, scale: str, **look: Any) -> Figure:
    height = max(4.4, 0.6 + 0.21 * min(len(series), _LEGEND_ROWS))
    figure = Figure((WIDTH_INCHES, height), layout="constrained")
    axes = figure.subplots()
    lines = [
        axes.plot(one.x, finite_only(one.y), **(style | look))[0]
        for one, style in zip(series, _styles(series), strict=True)
    ]
    axes.set(xlabel=x_label, ylabel="PSNR (dB)")
    axes.grid(visible=True)
    labels = [one_line(one.label)[:_LONGEST_LABEL] for one in series[:_LEGEND_ROWS]]
    more = f"{len(labels)} of {total}" if len(labels) < total else None
    figure.legend(lines[:_LEGEND_ROWS], labels, loc="outside right upper", title=more)
    if scale == "log":
        # Matplotlib's own labels for it are equations, which our figures do not parse.
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5, 7)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    return figure


def _styles(series: Sequence[Series]) -> Iterator[dict[str, Any]]:
    """Where one method is drawn alone, its variants take the colours instead."""
    groups = [one.method for one in series]
    if len(set(groups)) == 1:
        groups = [one.label for one in series]
    looks = dict(zip(dict.fromkeys(groups), zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    for index, group in enumerate(groups):
        (colour, marker), earlier = looks[group], groups[:index].count(group)
        yield {
            "color": colour,
            "marker": marker,
            "linestyle": _DASHES[earlier % len(_DASHES)],
            "markerfacecolor": "white" if earlier % 2 else colour,
        }
