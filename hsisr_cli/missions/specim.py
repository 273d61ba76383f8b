"""A Specim camera's folder: raw counts and references in capture/, reflectance in results/."""

import re

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.source import FileSource
from hsisr_cli.missions.delivery import Delivery
from hsisr_cli.raster import Product

FILES = re.compile(r"(REFLECTANCE|DARKREF|WHITEREF)_(.*)\.(dat|raw|hdr)")


def open_specim(delivery: Delivery) -> FileSource | None:
    files = {file: m for file, m in delivery.matching(FILES).items() if m[3] != "hdr"}
    if not delivery.is_whole or not any(match[1] == "DARKREF" for match in files.values()):
        return None
    results = [file for file, match in files.items() if match[1] == "REFLECTANCE"]
    if len(results) != 1:
        raise HsisrError(
            f"{delivery.name} holds a Specim camera's raw counts and references. Give the "
            "REFLECTANCE file of one capture, which Specim's software makes from them."
        )
    return delivery.as_product(delivery.open(results[0]), Product("Specim reflectance"))
