"""The text of an ENVI header, parsed tolerantly, and Metadata to and from its keys."""

import math
import re
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, unquote

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.metadata import (
    acquisition_time,
    bad_bands,
    fill_in,
    in_file_units,
    numbers,
    record_from_json,
    record_to_json,
    spectral_metadata,
    true_colour,
    wavelengths_in_names,
)
from hsisr_cli.io.tags import tag_metadata
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata
from hsisr_cli.raster.source import band_lists

Header = dict[str, str]
LAYOUT_KEYS = (
    "samples",
    "lines",
    "bands",
    "data type",
    "interleave",
    "byte order",
    "header offset",
)
LINE_WIDTH = 100
_LONGEST_WORD = 2000
_MOST_BANDS = 2**16

_ENTRY = re.compile(
    r"^(?P<key>[^=\n{}]+)=(?:\s*+\{(?P<list>(?:[^{}]++|\{[^{}]*+\})*+)\}|(?P<plain>.*))", re.M
)


def read_header(path: Path) -> Header:
    """The header's values without their braces, by lower-case key. Empty values are left out."""
    return parse_header(read_text(path), str(path))


def parse_header(text: str, name: str) -> Header:
    """As `read_header`, for the text of a header."""
    text = re.sub(r"^[ \t]*;.*", "", text.replace("\xa0", " "), flags=re.M)
    header: Header = {}
    for entry in _ENTRY.finditer(text):
        key = " ".join(entry["key"].lower().replace("_", " ").split())
        value = (entry["list"] or (entry["plain"] or "").partition(";")[0]).strip()
        if key in LAYOUT_KEYS and header.get(key, value).lower() != value.lower():
            raise HsisrError(
                f"{name} gives {key} twice, as {header[key]} and as {value}. Remove the wrong one."
            )
        if value:
            header[key] = value
    return header


def format_header(header: Header) -> str:
    """The text of a header. Lists must already have their braces."""
    return "".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in header.items())])


def header_metadata(header: Header, name: str) -> Metadata:
    """What a header says about the image, except for its grid."""

    def listed(key: str) -> tuple[float, ...] | None:
        return numbers(name, key, _split_numbers(header.get(key) or header.get(f"{key}s", "")))

    names = header.get("band names")
    band_names = tuple(" ".join(text.split()) for text in names.split(",")) if names else None
    unit = header.get("wavelength units") or header.get("wavelength unit")
    spectral = spectral_metadata(name, listed("wavelength"), listed("fwhm"), unit)
    bands = int(float(header["bands"]))
    # A header may offer both radiance and reflectance. The two never mix.
    kind = "data" if "data gain values" in header else "data reflectance"
    scales = listed(f"{kind} gain values")
    offsets = listed(f"{kind if scales else 'data'} offset values")
    divisor = (listed("reflectance scale factor") or (1,))[0]
    # Gains that are the factor's inverse state the same scale for other readers.
    is_repeated = scales and all(math.isclose(scale * divisor, 1, rel_tol=1e-6) for scale in scales)
    if divisor not in (0, 1) and (kind == "data" or not scales) and not is_repeated:
        scales = tuple(scale / divisor for scale in scales or (1,) * bands)
        offsets = offsets and tuple(offset / divisor for offset in offsets)
    tags = tag_metadata(header, min(bands, _MOST_BANDS))
    return replace(
        fill_in(fill_in(spectral, wavelengths_in_names(name, band_names)), tags),
        band_names=band_names,
        bad_bands=bad_bands(listed("bbl")),
        units=header.get("data units"),
        scales=scales,
        offsets=offsets,
        nodata=_nodata(header.get("data ignore value"), name),
        acquired=acquisition_time(header),
        record=record_from_json(name, unquote("".join(header.get("hsisr record", "").split()))),
    )


def metadata_header(metadata: Metadata, bands: int) -> Header:
    """The entries for everything but the grid, ready to be written."""
    flags = [int(band not in metadata.bad_bands) for band in range(bands)]
    # Percent-encoded, because nothing can be escaped between ENVI's braces.
    record = quote(record_to_json(metadata), safe='",:[]') if metadata.record else ""
    entries = {
        "data ignore value": "" if metadata.nodata is None else f"{metadata.nodata:.17g}",
        "data units": _plain(metadata.units or ""),
        "data gain values": _braced(metadata.scales or ()),
        "data offset values": _braced(metadata.offsets or ()),
        "reflectance scale factor": _scale_factor(metadata),
        "acquisition time": _plain(metadata.acquired or ""),
        "wavelength units": metadata.wavelength_units if metadata.wavelengths else "",
        "wavelength": _braced(in_file_units(metadata.wavelengths, metadata)),
        "fwhm": _braced(in_file_units(metadata.fwhm, metadata)),
        "bbl": _braced(flags if metadata.bad_bands else ()),
        "default bands": _braced(band + 1 for band in true_colour(metadata) or ()),
        "band names": _braced(map(_plain, metadata.band_names or ())),
        "hsisr record": _braced([record]),
    }
    tags = {key: _tag_text(text) for key, text in metadata.tags.items()}
    tags |= {key: _braced(map(_plain, texts)) for key, texts in band_lists(metadata).items()}
    entries |= {key.lower().replace("_", " "): text for key, text in tags.items()}
    return {key: value for key, value in entries.items() if value}


def _tag_text(text: str) -> str:
    if text == _plain(text) and len(text) < LINE_WIDTH:
        return text
    lines = textwrap.wrap(text.replace("{", "(").replace("}", ")"), _LONGEST_WORD)
    return "{" + "\n ".join(lines) + "}"


def _scale_factor(metadata: Metadata) -> str:
    """The scale once more, since Spectral Python reads only this key and GDAL only the gains."""
    scales = set(metadata.scales or ())
    return f"{1 / min(scales):.15g}" if len(scales) == 1 and not any(metadata.offsets or ()) else ""


def _split_numbers(text: str) -> list[str]:
    # Software in some locales writes "400,5, 410,2".
    if "." not in text and re.fullmatch(r"(-?\d+,\d+[,;]?\s+)+", f"{text} "):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return [item for item in re.split(r"[\s,;]+", text.replace("−", "-")) if item]


def _nodata(text: str | None, name: str) -> float | None:
    try:
        return None if text is None else float(_split_numbers(text)[0])
    except (ValueError, IndexError):
        warn(
            "ignored-metadata",
            f"{name}: ignoring its data ignore value {text!r}. Correct the header.",
        )
        return None


def _plain(text: str) -> str:
    """Without the characters that end a value or an item."""
    return " ".join(text.translate(str.maketrans("{},;=", "()  :")).split())


def _braced(items: Iterable[object]) -> str:
    """A list on short lines, since GDAL drops an entry with a very long one."""
    text = ", ".join(map(str, items))
    lines = textwrap.wrap(text, LINE_WIDTH, break_on_hyphens=False)
    return "{\n " + "\n ".join(lines) + "}" if text else ""
