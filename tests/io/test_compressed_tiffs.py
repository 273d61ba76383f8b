"""Compressed TIFFs and COGs, as GDAL and tifffile read them."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import hsisr
from hsisr_cli.io import create_cube
from hsisr_cli.io.encoding import Encoding
from hsisr_cli.raster.scanning import spans
from tests.io.files import TRANSFORM, UTM

PLACED = hsisr.Metadata(grid=hsisr.Grid(TRANSFORM, UTM))


def noise(*shape):
    return np.random.default_rng(0).integers(-30_000, 30_000, shape).astype(np.float32)


def read_by_gdal(path, **options):
    with rasterio.open(path, **options) as image:
        return image.read(masked=True).astype(float).filled(np.nan).transpose(1, 2, 0)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize("compress", ["none", "deflate", "zstd", "lzw"])
def test_gdal_reads_every_value(tmp_path, compress, dtype, cog):
    values = noise(37, 141, 3)
    values[5, 130, 1] = np.nan
    cube = hsisr.Cube(values, PLACED)
    hsisr.write(tmp_path / "a.tif", cube, dtype=dtype, compress=compress, cog=cog)
    assert_array_equal(read_by_gdal(tmp_path / "a.tif"), values)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 300, 2), (257, 3, 1)])
def test_a_thin_image_is_a_cog_too(tmp_path, shape):
    hsisr.write(tmp_path / "a.tif", hsisr.Cube(noise(*shape), PLACED), cog=True)
    assert_array_equal(read_by_gdal(tmp_path / "a.tif"), noise(*shape))
    with rasterio.open(tmp_path / "a.tif") as image:
        assert image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_overviews_are_gdals_averages_without_the_gaps(tmp_path, dtype):
    values = noise(260, 136, 2)
    values[:7, :9] = values[131, 5, 0] = np.nan
    hsisr.write(tmp_path / "a.tif", hsisr.Cube(values, PLACED), dtype=dtype, cog=True)
    hsisr.write(tmp_path / "b.tif", hsisr.Cube(values, PLACED), dtype=dtype, compress=True)
    with rasterio.open(tmp_path / "b.tif", "r+") as image:
        image.build_overviews([2, 4], rasterio.enums.Resampling.average)
    for level in 0, 1:
        ours, gdals = (read_by_gdal(tmp_path / n, overview_level=level) for n in ("a.tif", "b.tif"))
        assert np.isnan(ours[0, 0]).all()
        assert_allclose(ours, gdals, atol=1 if dtype == "int16" else 0.01)


def test_a_cog_has_its_directories_first_and_its_smallest_image_next(tmp_path):
    hsisr.write(tmp_path / "a.tif", hsisr.Cube(noise(130, 513, 2), PLACED), cog=True)
    assert_array_equal(read_by_gdal(tmp_path / "a.tif"), noise(130, 513, 2))
    content = (tmp_path / "a.tif").read_bytes()
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        pages = list(tiff.pages)
    assert [page.shape[:2] for page in pages] == [(130, 513), (65, 257), (33, 129), (17, 65)]
    tiles = [t for p in pages[::-1] for t in zip(p.dataoffsets, p.databytecounts, strict=True)]
    places = [page.offset for page in pages] + [start for start, _ in tiles]
    assert places == sorted(places)
    for start, size in tiles:
        assert int.from_bytes(content[start - 4 : start], "little") == size
        assert content[start + size - 4 : start + size] == content[start + size : start + size + 4]


def test_the_scale_holds_the_last_block_and_threads_change_no_byte(tmp_path):
    values = noise(300, 300, 2) / 1e5
    values[-1, -1] = 250
    for threads in 1, 3:
        path, encoding = tmp_path / f"{threads}.tif", Encoding("int16", cog=True)
        with create_cube(path, values.shape, PLACED, encoding=encoding, threads=threads) as writer:
            writer.write(0, 0, values[:256])
            writer.write(256, 0, values[256:])
    assert (tmp_path / "1.tif").read_bytes() == path.read_bytes()
    assert_allclose(hsisr.read(path), values, atol=0.00501)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("compress", ["none", "deflate", "zstd"])
def test_early_tiles_follow_a_scale_that_grows(tmp_path, compress, cog):
    values = noise(520, 140, 2) / 1e4
    values[3, 5] = values[300, 130, 1] = np.nan
    values[400, 7], values[-1, -1] = 25, 250
    encoding = Encoding("int16", compress, cog)
    with create_cube(tmp_path / "a.tif", values.shape, PLACED, encoding=encoding) as writer:
        for top in 0, 256, 512:
            writer.write(top, 0, values[top : top + 256])
    with rasterio.open(tmp_path / "a.tif") as image:
        assert image.scales == (0.01, 0.01)
    assert_allclose(0.01 * read_by_gdal(tmp_path / "a.tif"), values, atol=0.00501)


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_the_blocks_sizes_and_order_change_no_byte_of_a_cog(tmp_path, dtype):
    values = noise(520, 300, 2)
    values[256:512, :256] = np.nan
    hsisr.write(tmp_path / "whole.tif", hsisr.Cube(values, PLACED), dtype=dtype, cog=True)
    for side in 100, 256:
        path, encoding = tmp_path / f"{side}.tif", Encoding(dtype, cog=True)
        with create_cube(path, values.shape, PLACED, encoding=encoding) as writer:
            for rows, cols in reversed(spans(520, 300, side)):
                if np.isfinite(values[rows, cols]).any():
                    writer.write(rows.start, cols.start, values[rows, cols])
        assert path.read_bytes() == (tmp_path / "whole.tif").read_bytes()


def test_a_clipped_value_is_counted_once_whatever_the_overviews(tmp_path, caplog):
    cube = hsisr.Cube(np.full((2, 2, 1), 1e5), hsisr.Metadata(scales=[2.0]))
    hsisr.write(tmp_path / "a.tif", cube, dtype="int16", cog=True)
    assert "4 of its values (100%)" in caplog.text


@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize("keywords", [{}, {"cog": True}, {"compress": True}])
def test_tifffile_needs_no_further_codec(tmp_path, dtype, keywords):
    values = noise(140, 150, 3)
    hsisr.write(tmp_path / "a.tif", hsisr.Cube(values, PLACED), dtype=dtype, **keywords)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        page = tiff.pages.first
        assert page.predictor in (1, 2)
        assert_array_equal(np.moveaxis(page.asarray(), page.axes.index("S"), 2), values)


@pytest.mark.parametrize("room", [0.5, 1.0001, 1.1, 1.25])
def test_a_cog_that_outgrows_its_disk_is_never_put_in_place(tmp_path, room):
    resource = pytest.importorskip("resource")
    values, limits = noise(256, 256, 4), resource.getrlimit(resource.RLIMIT_FSIZE)
    program = (
        "import resource, sys, numpy, hsisr\n"
        "values = numpy.load('in.npy')\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({int(room * values.nbytes)}, {limits[1]}))\n"
        "try: hsisr.write('a.tif', values, cog=True, compress='none', overwrite=True)\n"
        "except hsisr.HsisrError as error: print(error)"
    )
    np.save(tmp_path / "in.npy", values)
    (tmp_path / "a.tif").write_text("old")
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert "a.tif: cannot be written: File too large" in run.stdout
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.tif", "in.npy"]
    assert (tmp_path / "a.tif").read_text() == "old"
