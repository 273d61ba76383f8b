"""Harmonized Landsat and Sentinel-2, version 2: a GeoTIFF for each band, all at 30 m."""

import re
from datetime import datetime

from hsisr_cli.io.metadata import iso_time
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions import landsat, sentinel2
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.missions.mask_codes import hls_fmask
from hsisr_cli.raster import Metadata, Product

FILES = re.compile(r"(HLS\.([LS]30)\.T\w{5}\.(\d{7}(?:T\d{6})?)\.v[\d.]*\d)\.(B\w\w|Fmask)\.tiff?")
# The bands that show the ground: not water vapour, cirrus or temperature.
CENTRES = {
    "L30": {f"B{band:02}": landsat.OLI[band] for band in range(1, 8)},
    "S30": {band: nm for band, nm in sentinel2.CENTRES.items() if band not in ("B09", "B10")},
}
# S30's bands are adjusted towards Landsat's, so no sensor in the catalogue has its response.
SENSORS = {"L30": "landsat-8", "S30": None}
SCALE, FILL = 1e-4, -9999


def open_delivery(delivery: Delivery) -> FileSource | None:
    if not (files := delivery.matching(FILES)):
        return None
    scene = delivery.only({file: match[1] for file, match in files.items()})
    first, match = next(iter(files.items()))
    _, kind, taken, _ = match.groups()
    layers, centres = {match[4]: file for file, match in files.items()}, CENTRES[kind]
    if not (bands := [band for band in centres if band in layers]):
        return None
    source = delivery.stack({band: layers[band] for band in bands})
    fmask = first.with_name(f"{scene}.Fmask{first.suffix}")
    mask = hls_fmask(delivery.open(fmask)) if fmask.is_file() else None
    time = datetime.strptime(taken, "%Y%jT%H%M%S" if "T" in taken else "%Y%j")
    known = Metadata(
        wavelengths=tuple(centres[band] for band in bands),
        scales=(SCALE,) * len(bands) if source.dtype.kind == "i" else None,
        nodata=FILL,
        acquired=iso_time(time if "T" in taken else time.date()),
    )
    return delivery.as_product(source, Product(f"HLS {kind}", SENSORS[kind], mask), known=known)
