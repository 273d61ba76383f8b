"""A file's own tags, such as its copyright and sun angles: those that stay true of a result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsisr_cli.privacy import is_secret, public
from hsisr_cli.raster import Metadata
from hsisr_cli.raster.source import TEXT_LIST, are_numbers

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
