"""An HTML page that needs no other file and no network."""

import base64
import hashlib
import re
import struct
from collections.abc import Sequence
from html import escape, unescape
from importlib import resources

from hsisr_cli.plotting.style import DOTS_PER_INCH
from hsisr_cli.privacy import public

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


def figure_html(title: str, caption: str, png: bytes) -> str:
    width, height = (
        pixels * _CSS_PIXELS_PER_INCH // DOTS_PER_INCH
        for pixels in struct.unpack(">II", png[16:24])
    )
    return (
        f"<figure><figcaption><h3>{escape(title)}</h3><p>{escape(caption)}</p></figcaption>"
        f'<img alt="{escape(title)}" width="{width}" height="{height}" src="{data_url(png)}">'
        "</figure>\n"
    )
