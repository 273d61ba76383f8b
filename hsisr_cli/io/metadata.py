"""Make what files say into Metadata, with the tags that stay true of a result.

Bad metadata never blocks the pixels.
"""

import dataclasses
import json
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from hsisr_cli.errors import HsisrError, check_version
from hsisr_cli.notices import warn
from hsisr_cli.privacy import is_secret, public
from hsisr_cli.raster import Grid, Metadata
from hsisr_cli.raster.colour import TRUE_COLOUR, match_palette
from hsisr_cli.raster.grids import UnreadGridError
from hsisr_cli.raster.source import PER_BAND, TEXT_LIST, are_numbers

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
METADATA_KEY = "hsisr_metadata"
TIME_KEY = "acquisition_time"
_LARGEST_MICROMETRES = 100

_UNITS = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"[uµμ]m|micromet(er|re)s?|microns?": 1e3,
    r"cm|centimet(er|re)s?": 1e7,
    r"mm|millimet(er|re)s?": 1e6,
    r"m|met(er|re)s?": 1e9,
    r"angstroms?|å": 0.1,
}
_NOT_WAVELENGTHS = ("index", "wavenumber", "ghz", "mhz")
_NAMED_WAVELENGTH = re.compile(r"(\d+(?:\.\d+)?)\s*(nm|nanomet\w+|[uµμ]m|micro\w+)\b", re.I)
_OF_THE_SCALE = re.compile("scale|gain|offset|calibration|coefficient", re.I)
_TIME_KEYS = (
    "acquisitiontime",
    "acquisitiondatetime",
    "timecoveragestart",
    "sensingtime",
    "productstarttime",
)

Numbers = tuple[float, ...]


_LONGEST = 10_000

# Keys, in lower case with _ between words.
_OF_THE_VALUES = (
    r"(.*_)?(statistics?|stats|histo(gram)?)(_.*)?|(data_|band_|valid_|actual_)?(min|max)(imum)?"
    r"(_?value)?|mean|median|std_?(dev)?|(valid|actual)_(range|percent)|z_plot.*|default_.*"
)
_OF_THE_GRID = (
    r"area_or_point|map_?info|proj(ection.*|4.*|_.*)?|coordinate.*|geo_points|rpc.*|(geo_?)?transform"
    r"|crs.*|spatial_.*|epsg.*|grid_.*|geospatial_.*|(pixel|cell)_?size.*|(.*_)?gsd|[xy]_?start"
    r"|(?!spectral|temporal|radiometric)(.*_)?[xy]?res(olution)?(_.*)?|.*(bound|bbox|extent|corner).*"
    r"|.*ernmost.*|(ul|ur|ll|lr)_?([xy]|lat|lon).*|n?_?(rows|cols|columns|lines|samples|bands)"
    r"|width|height|shape|structmetadata.*|dem_band|ovr_.*|.*_(lines|samples|projection)|datum"
    r"|ellipsoid|utm_zone|orientation"
)
_OF_THE_FILE = (
    r"_.*|hsisr.*|(reflectance_+)?scales?(_factor)?|.*scale(vnir|swir|pan).*|(add_|header_)?offsets?"
    r"|missing_value|no_?data.*|fill_?value|data_(reflectance_)?(gain|offset|ignore).*|interleave"
    r"|(data|file)_(type|compression)|byte_order|.*frame_offsets|.*(checksum|md5|sha256)|conventions"
    r"|tifftag_(?!copyright|artist|imagedescription).*|netcdf_.*|matlab_.*|dimension_.*|class|name"
    r"|ancillary_variables|cell_.*|.*_procedures?|.*(asset|file)_size|host.*|user(_?name)?"
    r"|ns|bidx|band|cube|x|y"
)
_HELD_ELSEWHERE = (
    r"(central_)?wavelengths?(_.*)?|fwhms?(_.*)?|bbl|good_wavelengths|band_(names?|\d+)|(data_)?units"
    r"|acquisition_?(date)?_?time|time_coverage_start"
)
_LEFT_OUT = re.compile("|".join((_OF_THE_VALUES, _OF_THE_GRID, _OF_THE_FILE, _HELD_ELSEWHERE)))
# Programs keep the layout of a TIFF in its description.
_LAYOUT = re.compile(r'\{"shape"|shape=|ImageJ=|<\?xml|<OME')


def numbers(name: str, what: str, texts: Iterable[Any]) -> Numbers | None:
    """A list of finite numbers, or None if it is absent or cannot be understood."""
    items = list(texts)
    if all(item in (None, "") for item in items):
        return None
    try:
        values = tuple(float(item) for item in items)
        if all(map(math.isfinite, values)):
            return values
    except (TypeError, ValueError):
        pass
    if _OF_THE_SCALE.search(what):
        raise _bad_scale(name, f"not every entry of its {what} is a number")
    ignore(name, f"its {what}, because not every entry is a number")
    return None


def ignore(name: str, what: str) -> None:
    """Warn that a part of a file's metadata is not used."""
    warn("ignored-metadata", f"{name}: ignoring {what}.")


@contextmanager
def optional_metadata() -> Iterator[None]:
    """A metadata file that cannot be read in this block costs only a warning."""
    try:
        yield
    except HsisrError as error:
        warn("no-metadata", f"Going on without a metadata file. {error}")


def _bad_scale(name: str, cause: str) -> HsisrError:
    return HsisrError(
        f"{name}: its values cannot be known, because {cause}. Correct that entry of its metadata, "
        "or remove it to use the stored numbers."
    )


def nanometres_per(unit: str) -> float | None:
    """How many nanometres a unit of length has, or None if the unit is not known."""
    for pattern, factor in _UNITS.items():
        if re.fullmatch(pattern, unit.strip().lower()):
            return factor
    return None


def rescale(values: Iterable[float], factor: float) -> Numbers:
    """Change the unit without the rounding noise that would make 0.46 µm 460.00000000000006 nm."""
    return tuple(float(value if factor == 1 else f"{value * factor:.15g}") for value in values)


def nanometres_factor(wavelengths: Any) -> float:
    """What turns wavelengths that have no unit into nanometres, judged by their size."""
    return 1e3 if np.nanmax(wavelengths) < _LARGEST_MICROMETRES else 1.0


def in_nanometres(wavelengths: Any) -> Numbers:
    return rescale(wavelengths, nanometres_factor(wavelengths))


def spectral_metadata(
    name: str, wavelengths: Numbers | None, fwhm: Numbers | None = None, unit: str | None = None
) -> Metadata:
    """Band centres and widths in nanometres, from a unit that may be missing or misspelt."""
    if not wavelengths:
        return Metadata()
    if min(wavelengths) <= 0 or (unit or "").strip().lower() in _NOT_WAVELENGTHS:
        ignore(name, "its wavelengths, which are not positive lengths")
        return Metadata()
    factor = nanometres_per(unit or "")
    if factor is None:
        factor = nanometres_factor(wavelengths)
        if factor == 1:
            log.info("%s names no known wavelength unit; taking nanometres.", name)
        else:
            warn("unit-guessed", f"{name} names no known wavelength unit; taking micrometres.")
    return Metadata(
        wavelengths=rescale(wavelengths, factor),
        fwhm=rescale(fwhm, factor) if fwhm else None,
        wavelength_units="Micrometers" if factor == 1e3 else "Nanometers",
    )


def in_file_units(values: Numbers | None, metadata: Metadata) -> Numbers:
    """Lengths in nanometres, converted to the unit that the file shows."""
    return rescale(values or (), 1 / (nanometres_per(metadata.wavelength_units) or 1))


def wavelengths_in_names(name: str, band_names: Sequence[str] | None) -> Metadata:
    """Wavelengths from names like ``band 1 (418.24 Nanometers)``, all that some tools leave."""
    found = [match for text in band_names or () if (match := _NAMED_WAVELENGTH.search(text))]
    if not found or len(found) != len(band_names or ()):
        return Metadata()
    return spectral_metadata(name, tuple(float(match[1]) for match in found), unit=found[0][2])


def iso_time(*candidates: object) -> str | None:
    """The first that is a date or a time, in ISO 8601. A time with no zone is in UTC."""
    for text in (str(candidate).strip().removesuffix(" UTC") for candidate in candidates):
        with suppress(ValueError):
            return date.fromisoformat(text).isoformat()
        with suppress(ValueError, OverflowError):
            time = datetime.fromisoformat(text)
            in_utc = time.astimezone(UTC) if time.tzinfo else time
            return f"{in_utc.replace(tzinfo=None).isoformat()}Z"
    return None


def acquisition_time(entries: Mapping[str, Any]) -> str | None:
    """The acquisition time among tags or attributes, under any of its usual names."""
    by_key = {re.sub("[ _]", "", key.lower()): value for key, value in entries.items()}
    # HLS lists the time of each granule that went into a tile.
    return iso_time(*(str(by_key.get(key)).partition(";")[0] for key in _TIME_KEYS))


def bad_bands(good_flags: Numbers | None) -> tuple[int, ...]:
    """The 0-based bands whose flag is 0, as in ENVI's bad band list."""
    return tuple(band for band, flag in enumerate(good_flags or ()) if flag == 0)


def true_colour(metadata: Metadata) -> list[int] | None:
    """The bands that a GIS should show as red, green and blue."""
    live = np.setdiff1d(np.arange(len(metadata.wavelengths or ())), metadata.bad_bands)
    bands = match_palette(metadata.wavelengths, live, TRUE_COLOUR)
    return bands if bands and len(set(bands)) == 3 else None


def fill_in(metadata: Metadata, fallback: Metadata) -> Metadata:
    """``metadata``, with what it lacks taken from ``fallback``."""
    missing = {
        field.name: getattr(fallback, field.name)
        for field in dataclasses.fields(Metadata)
        if getattr(metadata, field.name) in (None, (), {})
    }
    if "wavelengths" in missing:
        missing["wavelength_units"] = fallback.wavelength_units
    missing["tags"] = {**fallback.tags, **metadata.tags}
    if (ours := metadata.band_tags) and (theirs := fallback.band_tags) and len(ours) == len(theirs):
        missing["band_tags"] = tuple({**b, **a} for a, b in zip(ours, theirs, strict=True))
    return replace(metadata, **missing)


def fit_to_bands(name: str, metadata: Metadata, bands: int, *, is_stored: bool = True) -> Metadata:
    """The metadata without lists of the wrong length, and without neutral scales and offsets.

    Numbers that are as stored cannot do without their scales. Values can.
    """
    changes: dict[str, Any] = {"bad_bands": tuple(b for b in metadata.bad_bands if b < bands)}
    for key in PER_BAND:
        values = getattr(metadata, key)
        if values is None or len(values) == bands:
            continue
        is_packing, what = key in ("scales", "offsets"), key.replace("_", " ")
        changes[key] = values[:1] * bands if is_packing and len(set(values)) == 1 else None
        if changes[key] is None:
            if is_packing and is_stored:
                raise _bad_scale(name, f"it has {len(values)} {what} for {bands} bands")
            ignore(name, f"its {len(values)} {what}, as it has {bands} bands")
    scales = changes.get("scales", metadata.scales) or ()
    if 0 in scales:
        # If no band has a gain, the file means that they are not set.
        what = "the bands whose scale is zero" if any(scales) else "its scales, which are zero"
        ignore(name, what)
        changes["scales"] = tuple(scale or 1 for scale in scales) if any(scales) else None
        dead = bad_bands(scales) if any(scales) else ()
        changes["bad_bands"] = tuple(sorted({*changes["bad_bands"], *dead}))
    for key, neutral in (("scales", 1), ("offsets", 0), ("band_names", "")):
        if set(getattr(metadata, key) or ()) == {neutral}:
            changes[key] = None
    if not any(metadata.band_tags or ()):
        changes["band_tags"] = None
    if metadata.nodata is not None and math.isnan(metadata.nodata):
        changes["nodata"] = None
    return replace(metadata, **changes)


def record_to_json(metadata: Metadata) -> str:
    """The record of how hsisr made a cube, as compact text."""
    return json.dumps(dict(metadata.record), separators=(",", ":"))


def record_from_json(name: str, text: str | None) -> dict[str, Any]:
    """A stored record. A damaged one gives a warning and an empty record."""
    try:
        record = json.loads(text or "{}")
        if isinstance(record, dict):
            return record
    except (ValueError, RecursionError):
        pass
    warn("damaged-record", f"{name}: ignoring its damaged hsisr record.")
    return {}


def metadata_to_json(metadata: Metadata) -> str:
    """All the metadata as text, for formats that have no place of their own for it."""
    fields = {
        key.name: getattr(metadata, key.name) for key in dataclasses.fields(Metadata) if key.compare
    }
    fields["grid"] = metadata.grid and vars(metadata.grid)
    return json.dumps({"format_version": FORMAT_VERSION, **fields}, default=dict)


def metadata_from_json(name: str, text: str) -> Metadata:
    """The inverse of `metadata_to_json`."""
    fields = json.loads(text)
    check_version(name, fields.pop("format_version"), FORMAT_VERSION)
    return Metadata(**fields | {"grid": fields["grid"] and Grid(**fields["grid"])})


def with_grid(metadata: Metadata, read: Callable[[], Grid | None]) -> Metadata:
    """The metadata with the grid that ``read`` gives, or with the reason why it failed."""
    try:
        return replace(metadata, grid=read())
    except UnreadGridError as problem:
        return replace(metadata, grid=None, unread_grid=str(problem))


def kept_tags(entries: Mapping[str, Any]) -> dict[str, str]:
    """The tags or attributes that may pass on, as lines of text under keys of plain letters."""
    kept = {}
    for given, value in entries.items():
        # GDAL keeps netCDF's attributes as NC_GLOBAL#title, and its variables' as x#units.
        owner, _, name = str(given).rpartition("#")
        key = re.sub(r"[^\w-]+", "_", name.strip())
        text = public(" ".join(_as_text(value).split()))
        is_false = _LEFT_OUT.fullmatch(re.sub("[-_]+", "_", key.lower())) or _LAYOUT.match(text)
        is_wanted = owner in ("", "NC_GLOBAL") and not (is_false or is_secret(key))
        if is_wanted and key and 0 < len(text) <= _LONGEST:
            kept[key] = text
    return kept


def tag_metadata(
    whole: Mapping[str, Any], bands: int = 0, each: Sequence[Mapping[str, Any]] = ()
) -> Metadata:
    """The tags of an image and of ``each`` band. A list with a number for each band is theirs."""
    tags, own = kept_tags(whole), list(map(kept_tags, each or [{}] * bands))
    for key, text in list(tags.items()):
        items = [item.strip() for item in text.strip("{}[]").split(",")]
        is_list = key.startswith(TEXT_LIST) or (len(own) > 1 and are_numbers(items))
        if is_list and len(items) == len(own):
            del tags[key]
            for band, item in zip(own, items, strict=True):
                band.update({key.removeprefix(TEXT_LIST): item} if item else {})
    return Metadata(tags=tags, band_tags=tuple(own) if any(own) else None)


def merged_tags(several: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """For an image that is made of several: each different value of a tag."""
    keys = dict.fromkeys(key for tags in several for key in tags)
    return {key: "; ".join(dict.fromkeys(t[key] for t in several if key in t)) for key in keys}


def public_metadata(metadata: Metadata) -> Metadata:
    """For an output, whose metadata a caller may have set."""
    return replace(
        metadata,
        band_names=public(metadata.band_names),
        record=public(metadata.record),
        tags=kept_tags(metadata.tags),
        band_tags=metadata.band_tags and tuple(map(kept_tags, metadata.band_tags)),
    )


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        # A list of texts, such as rioxarray's long_name, would not follow a choice of bands.
        items = list(map(_as_text, value.ravel() if isinstance(value, np.ndarray) else value))
        return ", ".join(items) if len(items) == 1 or are_numbers(items) else ""
    return str(value) if isinstance(value, str | int | float | np.number) else ""
