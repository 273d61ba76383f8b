"""The look that every figure and page shares.

Figures are made without pyplot, so no display is needed. A page needs no other file and no network.
"""

import base64
import hashlib
import io
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape, unescape
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisr_cli.privacy import public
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

_CSS_PIXELS_PER_INCH = 96
_TEXT = r"(?<=>)[^<]+"

_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'{allowed}">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<header><div><h1>{title}</h1><p>{summary}</p><nav>{links}</nav></div></header>
<main>
{sections}
</main>
{script}</body>
</html>
"""


def render(draw: Callable[[], "Figure"], formats: Iterable[str] = ("png",)) -> list[bytes]:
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


def make_page(
    title: str, summary: str, sections: Sequence[tuple[str, str]], script: str = ""
) -> str:
    """``sections`` holds each one's title and its HTML. No other script than this one can run."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    sections = [(public(name), re.sub(_TEXT, _public_html, body)) for name, body in sections]
    return _PAGE.format(
        title=escape(title),
        summary=escape(public(summary)),
        style=resources.files(__package__).joinpath("page.css").read_text("utf-8"),
        allowed=f"; script-src 'sha256-{digest}'" if script else "",
        script=f"<script>{script}</script>\n" if script else "",
        links="".join(
            f'<a href="#part-{index}">{escape(name)}</a>'
            for index, (name, _) in enumerate(sections)
        ),
        sections="\n".join(
            f'<section id="part-{index}"><h2>{escape(name)}</h2>\n{body}</section>'
            for index, (name, body) in enumerate(sections)
        ),
    )


def _public_html(text: re.Match[str]) -> str:
    plain = unescape(text[0])
    return text[0] if (shown := public(plain)) == plain else escape(shown)


def data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def captioned(title: str, caption: str, picture: str) -> str:
    """``picture`` is HTML."""
    heading = f"<h3>{escape(title)}</h3><p>{escape(caption)}</p>"
    return f"<figure><figcaption>{heading}</figcaption>{picture}</figure>\n"


def figure_html(title: str, caption: str, png: bytes) -> str:
    size = struct.unpack(">II", png[16:24])
    width, height = (pixels * _CSS_PIXELS_PER_INCH // DOTS_PER_INCH for pixels in size)
    image = f'<img alt="{escape(title)}" width="{width}" height="{height}" src="{data_url(png)}">'
    return captioned(title, caption, image)
