import errno
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs import read
from hsisr_cli.io import atomic_path, create_cube, write
from hsisr_cli.io.formats.tiff import TiledTiff
from hsisr_cli.raster import Cube, Grid, Metadata
from tests.io.files import TRANSFORM, UTM, counting, full_metadata, gdal_open

SUFFIXES = ["tif", "img", "bsq", "bil", "hdr", "mat", "npy"]


@pytest.fixture
def cube():
    values = counting()
    values[1, 2] = np.nan
    return Cube(values, full_metadata())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_and_all_metadata_survive(tmp_path, cube, suffix, caplog):
    write(tmp_path / f"x.{suffix}", cube)
    back = read(tmp_path / f"x.{suffix}")
    assert_array_equal(back.data, cube.data)
    assert replace(back.metadata, grid=None) == replace(cube.metadata, grid=None)
    assert back.metadata.grid.transform == cube.metadata.grid.transform
    assert rasterio.CRS.from_wkt(back.metadata.grid.crs) == UTM
    assert not caplog.records


@pytest.mark.parametrize("suffix", ["tif", "img", "bsq", "bil"])
def test_gdal_reads_every_band_with_its_metadata(tmp_path, cube, suffix):
    write(tmp_path / f"x.{suffix}", cube)
    with gdal_open(tmp_path / f"x.{suffix}") as dataset:
        assert (dataset.crs, dataset.transform, dataset.nodata) == (UTM, TRANSFORM, -9999)
        assert dataset.tags(2)["wavelength"] == "0.993083"
        assert dataset.tags(2)["wavelength_units"] == "Micrometers"
        stored = dataset.read(masked=True).filled(np.nan).transpose(1, 2, 0)
        assert_array_equal(stored * dataset.scales + dataset.offsets, cube.data)


def test_other_libraries_read_plain_rows_cols_bands(tmp_path, cube):
    for suffix in ("mat", "npy"):
        write(tmp_path / f"x.{suffix}", cube)
    write(tmp_path / "x.tif", cube.data)
    assert_array_equal(scipy.io.loadmat(tmp_path / "x.mat")["cube"], cube.data)
    assert_array_equal(np.load(tmp_path / "x.npy"), cube.data)
    with tifffile.TiffFile(tmp_path / "x.tif") as tiff:
        assert tiff.is_bigtiff
        assert tiff.pages[0].is_tiled
        assert_array_equal(tiff.asarray(), cube.data)


@pytest.mark.parametrize("suffix", ["tif", "img"])
def test_nan_is_declared_as_nodata_only_where_it_occurs(tmp_path, cube, suffix):
    write(tmp_path / f"gaps.{suffix}", cube.data)
    write(tmp_path / f"full.{suffix}", counting())
    with (
        gdal_open(tmp_path / f"gaps.{suffix}") as gaps,
        gdal_open(tmp_path / f"full.{suffix}") as full,
    ):
        assert np.isnan(gaps.nodata)
        assert full.nodata is None


@pytest.mark.parametrize("suffix", ["tif", "img"])
@pytest.mark.parametrize("nodata", [0, 255, -9999, -3.4028234663852886e38, -1.7e308, 2**32 - 1])
def test_only_missing_values_read_back_as_missing(tmp_path, suffix, nodata):
    values = np.array([[[0, 255, -9999, np.nan]]], np.float32)
    write(tmp_path / f"x.{suffix}", Cube(values, Metadata(nodata=nodata)))
    assert_allclose(read(tmp_path / f"x.{suffix}").data, values, rtol=2e-6, atol=1e-30)
    with gdal_open(tmp_path / f"x.{suffix}") as dataset:
        assert dataset.read_masks().ravel().tolist() == [255, 255, 255, 0]


@pytest.mark.parametrize("suffix", ["tif", "img"])
def test_a_rotated_grid_survives(tmp_path, suffix):
    transform = tuple(TRANSFORM @ rasterio.Affine.rotation(12))[:6]
    write(tmp_path / f"x.{suffix}", Cube(counting(), Metadata(grid=Grid(transform))))
    grid = read(tmp_path / f"x.{suffix}").metadata.grid
    assert_allclose(grid.transform, transform, rtol=1e-12)
    assert grid.crs is None


def test_envi_refuses_a_grid_that_it_would_distort(tmp_path):
    sheared = Metadata(grid=Grid((30, 9, 5e5, 0, -30, 4e6), UTM.to_wkt()))
    with pytest.raises(HsisrError, match="Write a TIFF"):
        write(tmp_path / "x.img", Cube(counting(), sheared))
    assert not list(tmp_path.iterdir())


@given(
    suffix=st.sampled_from(SUFFIXES),
    shape=st.tuples(st.integers(1, 300), st.integers(1, 300), st.integers(1, 4)),
    nodata=st.sampled_from([None, -1.0]),
    seed=st.integers(0, 99),
)
def test_blocks_in_any_order_with_nodata_between(tmp_path_factory, suffix, shape, nodata, seed):
    rng = np.random.default_rng(seed)
    path = tmp_path_factory.mktemp("blocks") / f"x.{suffix}"
    expected = np.full(shape, np.nan, np.float32)
    with create_cube(path, shape, Metadata(nodata=nodata)) as writer:
        for _ in range(4):
            (top, bottom), (left, right) = (np.sort(rng.integers(0, n + 1, 2)) for n in shape[:2])
            block = expected[top:bottom, left:right]
            block[:] = rng.random(block.shape)
            writer.write(top, left, block)
    assert_array_equal(read(path).data, expected)


@pytest.mark.parametrize("suffix", ["tif", "img"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, monkeypatch, suffix, failure):
    write(tmp_path / f"x.{suffix}", counting())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(*arguments):
        raise failure

    monkeypatch.setattr(TiledTiff, "write", fail)
    with pytest.raises((KeyboardInterrupt, HsisrError), match=r"^$|No space left"):
        write(tmp_path / f"x.{suffix}", counting(3, 3, 3), overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_cube_too_large_for_the_disk_is_refused_at_once(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=2e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(HsisrError, match=r"at least 8\.1 GB.*2\.0 GB is free"):
        create_cube(tmp_path / "x.tif", (3000, 3000, 224), Metadata()).__enter__()


def test_an_existing_file_needs_overwrite_even_if_it_is_only_the_header(tmp_path):
    (tmp_path / "x.hdr").write_text("mine")
    with pytest.raises(HsisrError, match=r"x\.hdr exists.*--overwrite"):
        write(tmp_path / "x.img", counting())


def test_old_sidecars_do_not_describe_the_new_file(tmp_path):
    write(tmp_path / "x.tif", counting())
    (tmp_path / "x.tif.aux.xml").write_text(
        "<PAMDataset><GeoTransform>5,1,0,5,0,-1</GeoTransform></PAMDataset>"
    )
    assert read(tmp_path / "x.tif").metadata.grid
    write(tmp_path / "x.tif", counting(), overwrite=True)
    assert read(tmp_path / "x.tif").metadata.grid is None


def test_standard_output_gets_a_tiff(tmp_path, capfdbinary):
    write("-", counting())
    (tmp_path / "x").write_bytes(capfdbinary.readouterr().out)
    assert_array_equal(tifffile.imread(tmp_path / "x"), counting())


@pytest.mark.parametrize(
    ("name", "values", "error", "message"),
    [
        ("x.png", counting(), UsageError, r"Use \.tif"),
        ("absent/x.tif", counting(), HsisrError, "does not exist"),
        ("", counting(), HsisrError, "is a folder"),
        ("x.tif", np.ones(4), HsisrError, r"\(rows, cols, bands\)"),
        ("x.tif", np.full((2, 2), 1e300), HsisrError, "too large for float32"),
    ],
)
def test_what_cannot_be_written(tmp_path, name, values, error, message):
    with pytest.raises(error, match=message):
        write(tmp_path / name, values)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["mat", "npy"])
def test_metadata_from_a_newer_version_are_refused(tmp_path, suffix):
    path = tmp_path / f"x.{suffix}"
    write(path, counting())
    path.write_bytes(path.read_bytes().replace(b'"format_version": 2', b'"format_version": 3'))
    with pytest.raises(HsisrError, match="Upgrade hsisr"):
        read(path)


def test_a_result_is_kept_when_its_target_is_open_in_another_program(tmp_path, monkeypatch):
    def refuse(self, target):
        raise PermissionError

    (tmp_path / "out.txt").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with (
        pytest.raises(HsisrError, match=r"kept as .*out-new\.txt"),
        atomic_path(tmp_path / "out.txt") as draft,
    ):
        draft.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "out.txt": "old",
        "out-new.txt": "new",
    }


@pytest.mark.parametrize("suffix", [".tif", ".img", ".nc", ".zarr", ".mat", ".npy", ".npz"])
def test_every_format_keeps_the_acquisition_time(tmp_path, suffix):
    write(tmp_path / f"a{suffix}", Cube(counting(), Metadata(acquired="2022-07-24T10:45:26Z")))
    assert read(tmp_path / f"a{suffix}").metadata.acquired == "2022-07-24T10:45:26Z"
