"""The figures of a fusion's report.

Another process may draw them. So they take only small values, and Matplotlib, which is slow to
import, is imported where they are drawn.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsisr_cli.plotting.style import MUTED, along_spectrum, spectral_axis
from hsisr_cli.raster import Array, Mask, PixelWindow
from hsisr_cli.raster.colour import stretch
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.sensing.screening.reasons import Reason
from hsisr_cli.wording import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REASONS = {
    Reason.NO_DATA: ("No data in one image", "#c9ced6"),
    Reason.SHARP_FAULT: ("Cloud, shadow or bad values in the sharp image", "#ee8a12"),
    Reason.COARSE_FAULT: ("Cloud, shadow or bad values in the coarse image", "#d9352b"),
    Reason.CHANGED: ("The images differ", "#8348c9"),
    Reason.SHARP_MASK: ("The sharp image's mask", "#e8d21c"),
    Reason.COARSE_MASK: ("The coarse image's mask", "#e066ad"),
    Reason.UNRELATED: ("The images are unrelated", "#49b3e6"),
    Reason.FILL: ("Fill that was not declared", "#2b3440"),
}
# In fine pixels: a smaller displacement is none.
UNMOVED = 0.01
# In inches.
_SIZE, _LEGEND_ROW = (4.8, 4.0), 0.2
_LEGEND_COLUMNS = 5
# A sensor's bands usually come as blue, green, red, then infrared.
_COLOURS = ("#0b5fd0", "#1c9a5b", "#d9352b", "#ee8a12", "#8348c9", "#8a5a3c", "#0f8f94")
_MOST_LABELLED, _MOST_CONSIDERED = 12, 2000

Place = tuple[int, int]
Curve = tuple[str | None, Array]


class Overview(NamedTuple):
    """Every ``step``-th pixel of a result of this ``shape``, and where the close-up lies in it."""

    grey: Array
    step: int
    shape: tuple[int, int]
    close_up: PixelWindow

    @property
    def extent(self) -> tuple[float, float, float, float]:
        rows, cols = np.multiply(self.grey.shape, self.step) - 0.5
        return -0.5, cols, rows, -0.5


def choose_places(fused: Array, bands: Mask, guided: Mask) -> list[Place]:
    """A few pixels that differ in these bands, none of them an extreme. ``guided`` ones if any."""
    valid = np.isfinite(fused[..., np.argmax(bands)])
    places = np.argwhere(valid & guided if (valid & guided).any() else valid)
    places = places[:: 1 + len(places) // _MOST_CONSIDERED]
    if not len(places):
        return []
    spectra = fused[tuple(places.T)][:, bands].astype(float)
    spectra -= spectra.mean(axis=0)
    scores = spectra @ np.linalg.eigh(spectra.T @ spectra)[1][:, :-3:-1]
    ranks = [
        np.argsort(score)[int(share * len(score))] for score in scores.T for share in (0.05, 0.95)
    ]
    return [(int(row), int(col)) for row, col in places[list(dict.fromkeys(ranks))]]


def plain_png(colours: Array, like: Array) -> bytes:
    """Pixel for pixel, and stretched as ``like`` would be."""
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray((255 * stretch(colours, like)).astype(np.uint8)).save(file, "png")
    return file.getvalue()


def places_map(colours: Array, places: list[Place]) -> Figure:
    figure, axes = _picture()
    axes.imshow(stretch(colours, colours), interpolation="nearest")
    for number, ((row, col), colour) in enumerate(zip(places, _COLOURS, strict=False), 1):
        axes.plot(col, row, "o", markersize=9, markerfacecolor="none", color="white", mew=2)
        look = {"boxstyle": "circle,pad=0.2", "color": colour}
        axes.annotate(
            str(number), (col, row), (8, 8), textcoords="offset points", color="white", bbox=look
        )
    return figure


def spectra(
    curves: Sequence[Curve], wavelengths: Sequence[float] | None, units: str | None
) -> Figure:
    """A curve with no name is dotted, in the colour of the one before it."""
    named = sum(name is not None for name, _ in curves)
    legend_rows = math.ceil(named / _LEGEND_COLUMNS) if named <= _MOST_LABELLED else 0
    figure, axes = _panel(0.85, 0.2, 0.5, 0.25 + legend_rows * _LEGEND_ROW)
    colours = cycle(_COLOURS[::2] if named == 2 else _COLOURS)
    for name, values in curves:
        if name is None:
            axes.plot(*along_spectrum(values, wavelengths), ":", color=axes.lines[-1].get_color())
        else:
            # Matplotlib leaves a label out if it starts with an underscore.
            look: dict[str, Any] = {"color": next(colours), "label": f" {one_line(name)[:24]}"}
            axes.plot(*along_spectrum(values, wavelengths), linewidth=1.2, **look)
    axes.set(xlabel=spectral_axis(wavelengths), ylabel=one_line(units or "Value")[:40])
    axes.grid(visible=True)
    if legend_rows:
        figure.legend(loc="upper center", ncols=_LEGEND_COLUMNS, columnspacing=1, handlelength=1)
    return figure


def displacement_map(overview: Overview, points: Array, shifts: Array) -> Figure:
    figure, axes = _pale_map(overview)
    longest = float(np.hypot(*shifts.T).max(initial=0))
    if longest > UNMOVED:
        scale, key = longest / (0.06 * max(overview.shape)), float(f"{longest:.1g}")
        look: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "color": _COLOURS[0]}
        arrows = axes.quiver(*points.T[::-1], *shifts.T[::-1], scale=scale, **look)
        axes.quiverkey(arrows, 0.1, 1.04, key, f"{key:g} fine pixels", labelpos="E")
    return figure


def set_aside_map(
    overview: Overview, reasons: NDArray[np.uint8], counts: NDArray[np.intp]
) -> Figure:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    found = [
        Patch(color=colour, label=text) for key, (text, colour) in REASONS.items() if counts[key]
    ]
    figure, axes = _pale_map(overview, legend_rows=len(found))
    if found:
        palette = ListedColormap(["#00000000", *(colour for _, colour in REASONS.values())])
        axes.imshow(palette(reasons), interpolation="nearest", extent=overview.extent)
        figure.legend(handles=found, loc="lower center")
    return figure


def missed_map(overview: Overview, sizes: Array, worst: Place, limit: float) -> Figure:
    """Sizes under a quarter of the ``limit`` are left clear."""
    figure, axes = _pale_map(overview)
    shown = np.ma.masked_less(sizes, limit / 4)
    image = axes.imshow(
        shown, "YlOrRd", vmin=0, vmax=1.5 * limit, interpolation="nearest", extent=overview.extent
    )
    axes.plot(*worst[::-1], "o", markersize=16, markerfacecolor="none", color="#0b5fd0", mew=1.5)
    figure.colorbar(image, ax=axes, label="Standard deviations", shrink=0.8, extend="max")
    return figure


def blur(model: Blur) -> Figure:
    from matplotlib.patches import Rectangle

    figure, axes = _panel(0.55, 0.5, 0.5, 0.1)
    down, across = np.divide(model.kernel.shape, 2)
    image = axes.imshow(model.kernel, cmap="Blues", vmin=0, extent=(-across, across, down, -down))
    side, reach = model.ratio, max(down, across, model.ratio)
    axes.add_patch(Rectangle((-side / 2, -side / 2), side, side, fill=False, color="#d9352b"))
    axes.set(xlim=(-reach, reach), ylim=(reach, -reach), xlabel="Fine pixels")
    figure.colorbar(image, ax=axes, label="Weight", shrink=0.8)
    return figure


def _panel(left: float, right: float, bottom: float, top: float) -> tuple[Figure, Axes]:
    """With margins in inches. Matplotlib would take as long to find them as to draw the figure."""
    from matplotlib.figure import Figure

    figure, (width, height) = Figure(_SIZE), _SIZE
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return figure, figure.subplots()


def _picture(legend_rows: int = 0) -> tuple[Figure, Axes]:
    """With room for labels and a key around it, and for a legend below."""
    figure, axes = _panel(0.3, 0.3, 0.1 + legend_rows * _LEGEND_ROW, 0.3)
    axes.set_axis_off()
    return figure, axes


def _pale_map(overview: Overview, legend_rows: int = 0) -> tuple[Figure, Axes]:
    """The whole result in pale grey, with a frame around the close-up."""
    from matplotlib.patches import Rectangle

    (figure, axes), window = _picture(legend_rows), overview.close_up
    axes.imshow(
        overview.grey, "gray", vmin=-1, vmax=1, extent=overview.extent, interpolation="nearest"
    )
    if window.pixels < np.prod(overview.shape):
        axes.add_patch(
            Rectangle((window.left, window.top), *window.shape[::-1], fill=False, color=MUTED)
        )
    return figure, axes
