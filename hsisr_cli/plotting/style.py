"""The look that every figure shares. Figures are made without pyplot, so no display is needed."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisr_cli.raster import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH_INCHES = 11.0
DOTS_PER_INCH = 130

INK, MUTED, RULE = "#1c2430", "#5b6675", "#dde2e8"

# No date or version, so that equal figures are equal files. Level 3 is twice as fast as the usual.
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}
_STYLE = {
    "text.parse_math": False,  # a name with dollar signs is not an equation
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "font.size": 9.5,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_GAP_IN_STEPS, _FEW_BANDS = 4, 16


def render(draw: Callable[[], "Figure"], *formats: str) -> list[bytes]:
    """As png or pdf, in our style, whatever the user's matplotlibrc says."""
    import matplotlib.style

    files = []
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw()
        for kind in formats:
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, **_SAVING[kind])
            files.append(file.getvalue())
    return files


def render_png(draw: Callable[[], "Figure"]) -> bytes:
    return render(draw, "png")[0]


def along_spectrum(
    values: Any, wavelengths: Sequence[float] | None
) -> tuple[list[float], list[float]]:
    """A line's x and y: by band number, or else by rising wavelength, broken at the gaps."""
    centres = np.array(wavelengths or range(1, len(values) + 1), float)
    order = np.argsort(centres, kind="stable")
    x, y = centres[order], finite_only(values)[order]
    steps = np.diff(x)
    widest = _GAP_IN_STEPS * np.median(steps) if len(x) > _FEW_BANDS else np.inf
    gaps = np.flatnonzero(steps > widest) + 1
    return np.insert(x, gaps, x[gaps]).tolist(), np.insert(y, gaps, np.nan).tolist()


def spectral_axis(wavelengths: Sequence[float] | None) -> str:
    return "Wavelength (nm)" if wavelengths else "Band"


def finite_only(values: Sequence[Any]) -> Array:
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)
