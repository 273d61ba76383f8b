"""EO-1 Hyperion at level 1T or 1Gst: a GeoTIFF for each of 242 bands, 44 of them uncalibrated."""

import re
from dataclasses import replace
from datetime import datetime

from hsisr_cli.io.source import FileSource
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.raster import Metadata, Product
from hsisr_cli.raster.derived import WithoutFill

FILES = re.compile(r"(EO1H\d{6}(\d{7})\w*?)_B(\d{3})(?:_(L1\w+))?\.tiff?", re.I)
# For each spectrometer: its calibrated bands, the centres of the first and the last of them in
# nanometres, and the stored numbers per unit of radiance. The published centres are evenly spaced
# to within 0.1 nm, and the widths are 10.3 to 11.6 nm.
_SPECTROMETERS = ((range(8, 58), 426.82, 925.41, 40), (range(77, 225), 912.45, 2395.50, 80))
_CALIBRATED = {
    band: (round(first + (last - first) * index / (len(bands) - 1), 2), 1 / steps)
    for bands, first, last, steps in _SPECTROMETERS
    for index, band in enumerate(bands)
}


def open_delivery(delivery: Delivery) -> FileSource | None:
    files = delivery.matching(FILES)
    by_band = {int(match[3]): file for file, match in files.items()}
    if not (bands := [band for band in _CALIBRATED if band in by_band]):
        return None
    delivery.only({file: match[1] for file, match in files.items()})
    source = delivery.stack({f"B{band:03}": by_band[band] for band in bands})
    if len(bands) > 1:
        source = replace(source, stored=WithoutFill(source.stored, 0, in_every_band=True))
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
