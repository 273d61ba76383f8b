"""The manual's walk from two satellite files to a map, on generated files with their quirks."""

import re
import shlex
from pathlib import Path

import numpy as np
import rasterio
from click.testing import CliRunner
from rasterio.rio.main import main_group as rio

from hsisr_cli.sensing.blur import Blur
from tests.pipeline.pairs import FINE_GRID, make_case
from tests.scenes import psnr

PAGE = Path(__file__).parents[2] / "docs" / "satellite.md"


def save(path, values, grid, **profile):
    rows, cols, bands = values.shape
    shape = {"height": rows, "width": cols, "count": bands}
    place = {"crs": grid.crs, "transform": rasterio.Affine(*grid.transform)}
    with rasterio.open(path, "w", **shape, **place, **profile) as file:
        file.write(np.moveaxis(values, 2, 0).round().astype(profile["dtype"]))


def test_the_commands_lead_to_a_sharp_georeferenced_result(hsisr):
    case = make_case(108, 108, ratio=3, blur=Blur.gaussian(3).shifted((0.6, -0.4)))
    enmap, sentinel = 1e4 * case.hsi, 1e4 * case.msi[4:, :-7] + 1000
    enmap[:, :, 14:16] = enmap[:4, :5] = -32768
    sentinel[-6:, :20] = 0
    save("enmap.tif", enmap, FINE_GRID.window(0, 0, 3), dtype="int16", nodata=-32768)
    Path("S2").mkdir()
    for index, band in enumerate(("B02", "B03", "B04", "B08")):
        name = f"S2/T33UUU_20220724T101559_{band}_10m.jp2"
        lossless = {"dtype": "uint16", "quality": 100, "reversible": True}
        save(name, sentinel[:, :, [index]], FINE_GRID.window(4, 0), **lossless)

    commands = re.findall(r"^(?:hsisr|rio) .*", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    for program, *arguments in map(shlex.split, commands):
        if program == "hsisr":
            assert "Warning" not in hsisr(*arguments).stderr
        else:
            assert CliRunner().invoke(rio, arguments).exit_code == 0

    reference = 1e4 * np.delete(case.reference, [14, 15], axis=2)[12:-6, :-7]
    interpolated = Blur.box(3).interpolate(1e4 * np.delete(case.hsi, [14, 15], axis=2))[12:-6, :-7]
    for result in ("fused.tif", "guided.tif"):
        with rasterio.open(result) as fused, rasterio.open(name) as sharp:
            assert (fused.crs, fused.bounds, fused.res) == (sharp.crs, sharp.bounds, sharp.res)
            values = np.delete(np.moveaxis(fused.read(), 0, 2), [14, 15], axis=2)[8:-6]
        assert psnr(reference, values) > psnr(reference, interpolated) + 3
