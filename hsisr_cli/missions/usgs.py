"""A GeoTIFF for each band, as the USGS delivers Landsat Collection 2, HLS 2 and EO-1 Hyperion."""

import math
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from hsisr_cli.io.formats.band_files import finest
from hsisr_cli.io.metadata import fill_in, iso_time, numbers
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_text
from hsisr_cli.missions import sentinel2
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.masks import hls_fmask, landsat_quality
from hsisr_cli.notices import warn
from hsisr_cli.raster import Metadata, Product
from hsisr_cli.raster.derived import MaskedFill

_SCENE = r"(L[COET]0([45789])_(L[12])\w\w_\w+?)"
LANDSAT_FILES = re.compile(
    _SCENE + r"_((SR_)?B\d\.tiff?|QA_PIXEL\.tiff?|MTL\.(txt|xml|json))", re.I
)
_BAND = re.compile(_SCENE + r"_(SR_|ST_)?B(\d\d?)\.tiff?", re.I)
# The reflective bands' centres in nanometres. Thermal bands and the cirrus band show no ground.
OLI = {1: 443, 2: 482, 3: 561.5, 4: 654.5, 5: 865, 6: 1608.5, 7: 2200.5, 8: 589.5}
_TM = {1: 485, 2: 560, 3: 660, 4: 835, 5: 1650, 7: 2220, 8: 710}
LEVEL_2_SCALE, LEVEL_2_OFFSET = 2.75e-5, -0.2


HLS_FILES = re.compile(
    r"(HLS\.([LS]30)\.T\w{5}\.(\d{7}(?:T\d{6})?)\.v[\d.]*\d)\.(B\w\w|Fmask)\.tiff?"
)
# The bands that show the ground: not water vapour, cirrus or temperature.
HLS_CENTRES = {
    "L30": {f"B{band:02}": OLI[band] for band in range(1, 8)},
    "S30": {band: nm for band, nm in sentinel2.CENTRES.items() if band not in ("B09", "B10")},
}
# S30's bands are adjusted towards Landsat's, so no sensor in the catalogue has its response.
HLS_SENSORS = {"L30": "landsat-8", "S30": None}
HLS_SCALE, HLS_FILL = 1e-4, -9999


HYPERION_FILES = re.compile(r"(EO1H\d{6}(\d{7})\w*?)_B(\d{3})(?:_(L1\w+))?\.tiff?", re.I)
# For each spectrometer: its calibrated bands, the centres of the first and the last of them in
# nanometres, and the stored numbers per unit of radiance. The published centres are evenly spaced
# to within 0.1 nm, and the widths are 10.3 to 11.6 nm.
_SPECTROMETERS = ((range(8, 58), 426.82, 925.41, 40), (range(77, 225), 912.45, 2395.50, 80))
_CALIBRATED = {
    band: (round(first + (last - first) * index / (len(bands) - 1), 2), 1 / steps)
    for bands, first, last, steps in _SPECTROMETERS
    for index, band in enumerate(bands)
}


def open_landsat(delivery: Delivery) -> FileSource | None:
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


def open_hls(delivery: Delivery) -> FileSource | None:
    if not (files := delivery.matching(HLS_FILES)):
        return None
    scene = delivery.only({file: match[1] for file, match in files.items()})
    first, match = next(iter(files.items()))
    _, kind, taken, _ = match.groups()
    layers, centres = {match[4]: file for file, match in files.items()}, HLS_CENTRES[kind]
    if not (bands := [band for band in centres if band in layers]):
        return None
    source = delivery.stack({band: layers[band] for band in bands})
    fmask = first.with_name(f"{scene}.Fmask{first.suffix}")
    mask = hls_fmask(delivery.open(fmask)) if fmask.is_file() else None
    time = datetime.strptime(taken, "%Y%jT%H%M%S" if "T" in taken else "%Y%j")
    known = Metadata(
        wavelengths=tuple(centres[band] for band in bands),
        scales=(HLS_SCALE,) * len(bands) if source.dtype.kind == "i" else None,
        nodata=HLS_FILL,
        acquired=iso_time(time if "T" in taken else time.date()),
    )
    return delivery.as_product(source, Product(f"HLS {kind}", HLS_SENSORS[kind], mask), known=known)


def open_hyperion(delivery: Delivery) -> FileSource | None:
    files = delivery.matching(HYPERION_FILES)
    by_band = {int(match[3]): file for file, match in files.items()}
    if not (bands := [band for band in _CALIBRATED if band in by_band]):
        return None
    delivery.only({file: match[1] for file, match in files.items()})
    source = delivery.stack({f"B{band:03}": by_band[band] for band in bands})
    if len(bands) > 1:
        source = replace(source, stored=MaskedFill(source.stored, 0, in_every_band=True))
    match = files[by_band[bands[0]]]
    centres, scales = zip(*(_CALIBRATED[band] for band in bands), strict=True)
    known = Metadata(
        wavelengths=centres,
        scales=scales if source.dtype.kind in "iu" else None,
        units="W m-2 sr-1 um-1",
        acquired=datetime.strptime(match[2], "%Y%j").date().isoformat(),
    )
    product = Product(f"Hyperion {(match[4] or '').upper()}".strip())
    return delivery.as_product(source, product, known=known)
