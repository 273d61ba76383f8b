"""Landsat Collection 2: a file for each band, named after the scene."""

import math
import re
from dataclasses import replace
from pathlib import Path

from hsisr_cli.io.formats.band_files import finest
from hsisr_cli.io.metadata import fill_in, iso_time, numbers
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.mask_codes import landsat_quality
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Product

_SCENE = r"(L[COET]0([45789])_(L[12])\w\w_\w+?)"
FILES = re.compile(_SCENE + r"_((SR_)?B\d\.tiff?|QA_PIXEL\.tiff?|MTL\.(txt|xml|json))", re.I)
_BAND = re.compile(_SCENE + r"_(SR_|ST_)?B(\d\d?)\.tiff?", re.I)
# The reflective bands' centres in nanometres. Thermal bands and the cirrus band show no ground.
OLI = {1: 443, 2: 482, 3: 561.5, 4: 654.5, 5: 865, 6: 1608.5, 7: 2200.5, 8: 589.5}
_TM = {1: 485, 2: 560, 3: 660, 4: 835, 5: 1650, 7: 2220, 8: 710}
LEVEL_2_SCALE, LEVEL_2_OFFSET = 2.75e-5, -0.2


def open_delivery(delivery: Delivery) -> FileSource | None:
    files = delivery.matching(_BAND)
    if not files:
        return None
    scene = delivery.only({file: match[1] for file, match in files.items()})
    _, satellite, level, *_ = next(iter(files.values())).groups()
    centres = OLI if satellite in "89" else _TM
    kept = {int(match[5]): file for file, match in files.items() if int(match[5]) in centres}
    if not kept or (not delivery.is_whole and len(files) < len(delivery.files)):
        return None
    sharpest = {s.files[0] for s in finest(delivery.name, list(map(delivery.open, kept.values())))}
    bands = sorted(band for band, file in kept.items() if file in sharpest)
    source = delivery.stack({f"B{band}": kept[band] for band in bands})
    quality = kept[bands[0]].with_name(f"{scene}_QA_PIXEL{kept[bands[0]].suffix}")
    product = Product(
        f"Landsat {satellite} {level.upper()}",
        sensor=f"landsat-{satellite}" if centres is OLI else None,
        mask=landsat_quality(delivery.open(quality)) if quality.is_file() else None,
    )
    stated = _read_index(quality.parent, scene) if delivery.is_whole else {}
    day = stated.get("DATE_ACQUIRED") or next(iter(re.findall(r"_(\d{8})_", scene)), "")
    acquired = iso_time(f"{day}T{stated.get('SCENE_CENTER_TIME')}", day)
    known = Metadata(wavelengths=tuple(centres[band] for band in bands), acquired=acquired)
    if source.dtype.kind == "u":
        known = replace(known, nodata=0)
        if delivery.is_whole:
            calibration, sun_factor = _calibration(f"{scene}_MTL", stated, level, bands)
            known, product = fill_in(known, calibration), replace(product, sun_factor=sun_factor)
    return delivery.as_product(source, product, known=known)


def _read_index(folder: Path, scene: str) -> dict[str, str]:
    """The MTL file comes as text, XML and JSON, with the same keys."""
    files = (folder / f"{scene}_MTL.{suffix}" for suffix in ("txt", "xml", "json"))
    text = next(map(read_text, filter(Path.is_file, files)), "")
    return dict(re.findall(r'(?<![/\w])([A-Z][A-Z_\d]+)"?[ \t]*[=:>][ \t]*"?([^\s"<,{]+)', text))


def _calibration(
    name: str, stated: dict[str, str], level: str, bands: list[int]
) -> tuple[Metadata, float]:
    """To reflectance: at the surface for level 2, and above the atmosphere for level 1.

    Level 1 is (MULT · stored + ADD) / sin(SUN_ELEVATION), by the Landsat 8 Data Users Handbook.
    The factor for the sun is in the scales and offsets, and is also returned by itself.
    """
    if level.upper() == "L2":
        count = len(bands)
        return Metadata(scales=(LEVEL_2_SCALE,) * count, offsets=(LEVEL_2_OFFSET,) * count), 1
    scales, offsets = (
        numbers(name, "calibration", (stated.get(f"REFLECTANCE_{kind}_BAND_{n}") for n in bands))
        for kind in ("MULT", "ADD")
    )
    if not (scales and offsets):
        return Metadata(), 1
    (elevation,) = numbers(name, "SUN_ELEVATION", [stated.get("SUN_ELEVATION")]) or (0,)
    if elevation <= 0:
        warn(
            "no-metadata",
            f"{name} gives no sun above the horizon, so the reflectance is not corrected for it.",
            is_doubt=False,
        )
    sine = math.sin(math.radians(elevation)) if elevation > 0 else 1
    scales, offsets = (tuple(value / sine for value in each) for each in (scales, offsets))
    return Metadata(scales=scales, offsets=offsets), 1 / sine
