"""Results side by side as images. The panels of a gallery share one scale."""

import math
import textwrap
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsisr_cli.plotting.previews import Preview
from hsisr_cli.plotting.style import WIDTH_INCHES
from hsisr_cli.raster import Array
from hsisr_cli.raster.colour import percentiles, stretch
from hsisr_cli.wording import one_line

REFERENCE = "Reference"

_MOST_COLUMNS = 7
_LARGEST_PANEL_INCHES = 3.2
_CHARACTERS_PER_INCH = 13
_GAP, _LINE, _BAR = 0.1, 0.16, 0.72  # inches: between panels, a title's line, the colour bar


def false_colour(reference: Preview, results: Mapping[str, Preview]) -> Figure:
    panels = {label: found.colour for label, found in _with_reference(reference, results).items()}
    return gallery({label: stretch(image, reference.colour) for label, image in panels.items()})


def single_band(reference: Preview, results: Mapping[str, Preview]) -> Figure:
    low, high = percentiles(reference.band, 1, 99)
    panels = {label: found.band for label, found in _with_reference(reference, results).items()}
    return gallery(panels, "Value", cmap="gray", vmin=low, vmax=high)


def residuals(reference: Preview, results: Mapping[str, Preview]) -> Figure:
    panels = {label: abs(found.band - reference.band) for label, found in results.items()}
    return _error_gallery(panels, "Absolute error")


def angle_maps(reference: Preview, results: Mapping[str, Preview]) -> Figure:
    return _error_gallery({label: found.angles for label, found in results.items()}, "Angle (°)")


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
    titles = [_wrap(label, int(side * _CHARACTERS_PER_INCH)) for label in panels]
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


def _error_gallery(panels: Mapping[str, Array], scale: str) -> Figure:
    """The median method sets the scale, so that one collapsed fit cannot flatten the rest."""
    top = np.median([percentiles(panel, 0, 99)[1] for panel in panels.values()])
    return gallery(panels, scale, cmap="magma", vmin=0, vmax=top)


def _with_reference(reference: Preview, results: Mapping[str, Preview]) -> dict[str, Preview]:
    return {REFERENCE: reference, **results}


def _wrap(label: str, width: int) -> str:
    return textwrap.fill(
        one_line(label), width, max_lines=3, placeholder="…", break_on_hyphens=False
    )
