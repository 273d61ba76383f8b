"""Charts of PSNR: by band, by iteration, against time, over a sweep and over two weights."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsisr_cli.plotting.style import INK, WIDTH_INCHES, along_spectrum, finite_only, spectral_axis
from hsisr_cli.wording import one_line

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


def psnr_by_band(series: Sequence[Series], wavelengths: Sequence[float] | None) -> Figure:
    points = (along_spectrum(one.y, wavelengths) for one in series)
    lines = [replace(one, x=x, y=y) for one, (x, y) in zip(series, points, strict=True)]
    every = 1 + len(lines[0].x) // 10
    figure, axes = _lines(lines, spectral_axis(wavelengths), markevery=every, linewidth=1)
    axes.margins(x=0)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return figure


def psnr_by_iteration(series: Sequence[Series]) -> Figure:
    figure, axes = _lines(series, "Iteration")
    _use_plain_log_scale(axes)
    return figure


def psnr_against_time(series: Sequence[Series]) -> Figure:
    look = {"linestyle": "", "markersize": 8, "markeredgewidth": 1.5}
    figure, axes = _chart(series, "Time (s)", len(series), **look)
    _use_plain_log_scale(axes)
    return figure


def psnr_over_sweep(series: Sequence[Series], key: str) -> Figure:
    """The values are spaced evenly, since they need not be numbers."""
    return _lines(series, key)[0]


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


def _lines(series: Sequence[Series], x_label: str, **look: Any) -> tuple[Figure, Axes]:
    """No more than the eye can follow: the best, with a method's second only after all firsts."""
    ranked = sorted(series, key=lambda one: -np.nansum(finite_only(one.y)))
    firsts = {one.method: one for one in reversed(ranked)}
    ranked.sort(key=lambda one: (not one.is_pinned, firsts[one.method] is not one))
    kept = ranked[:_BEST_LINES] if len(series) > MOST_LINES else series
    shown = [one for one in series if one in kept]
    return _chart(shown, x_label, len(series), markersize=5, **look)


def _chart(series: Sequence[Series], x_label: str, total: int, **look: Any) -> tuple[Figure, Axes]:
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
    return figure, axes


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


def _use_plain_log_scale(axes: Axes) -> None:
    """Matplotlib's own labels for it are equations, which our figures do not parse."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
