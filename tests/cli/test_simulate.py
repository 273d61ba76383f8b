from pathlib import Path

import numpy as np
import pytest
import rasterio

from hsisr_cli.inputs import read
from hsisr_cli.io import write
from tests.pipeline.pairs import FINE_GRID, placed
from tests.scenes import fields


def test_the_bundled_scene_needs_no_flags_and_its_files_are_protected(hsisr):
    assert hsisr("simulate", "indian-pines").stdout == ""
    assert {path.name for path in Path().iterdir()} == {"hr.tif", "lr.tif", "reference.tif"}
    assert read("lr.tif").shape == (18, 18, 200)
    assert "--overwrite" in hsisr("simulate", "indian-pines", status=1).stderr
    assert "is an input" in hsisr("simulate", "reference.tif", "--overwrite", status=1).stderr


def test_a_piped_scene_keeps_its_place_on_the_ground_and_its_nodata(hsisr):
    scene = fields(50, 40)
    scene[0, 0] = np.nan
    write("scene.tif", placed(scene, FINE_GRID, nodata=-9999, scales=(1e-4,) * 24))
    flags = "-o new/folder --ratio 3 --wavelengths 400-1000 --snr-hsi none --snr-msi inf"
    hsisr("simulate", "-", *flags.split(), stdin=Path("scene.tif").read_bytes())
    for name, pixel, bands in (("lr", 30, 24), ("hr", 10, 4), ("reference", 10, 24)):
        with rasterio.open(f"new/folder/{name}.tif") as dataset:
            assert (dataset.res, dataset.count) == ((pixel, pixel), bands)
            assert dataset.bounds == (360_000, 5_809_520, 360_390, 5_810_000)
            assert (dataset.crs.to_epsg(), dataset.nodata) == (32633, -9999)
            assert dataset.read(1)[0, 0] == -9999
    expected = scene[3:6, :3].mean(axis=(0, 1))
    np.testing.assert_allclose(read("new/folder/lr.tif").data[1, 0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("indian-pine", "Did you mean 'indian-pines'"),
        ("indian-pines -o -", "three files"),
        ("indian-pines --snr-hsi loud", "decibels"),
        ("indian-pines -o out --psf disc", "neither a file"),
    ],
)
def test_usage_errors_leave_nothing_behind(hsisr, arguments, message):
    assert message in hsisr("simulate", *arguments.split(), status=2).stderr
    assert not list(Path().iterdir())
