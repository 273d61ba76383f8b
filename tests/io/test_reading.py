import io
import pickle
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.inputs import open_cube, open_pair, read
from hsisr_cli.io import ReadOptions, write
from tests.io.files import counting, save_by_gdal, save_envi, save_mat73

CUBE = counting(37, 34, 5, "uint16")


def pages(path, cube, **options):
    with tifffile.TiffWriter(path) as tiff:
        for band in cube.transpose(2, 0, 1):
            tiff.write(band, **options)


def hdf5(path, cube):
    with h5py.File(path, "w") as file:
        file.create_dataset("scene/cube", data=cube[None], chunks=True, compression="gzip")


def octave_hdf5(path, cube):
    with h5py.File(path, "w") as file:
        group = file.create_group("x")
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"], group["value"] = np.bytes_("uint16 matrix"), cube.T


def geotiff(**profile):
    return "tif", lambda path, cube: save_by_gdal(path, cube, **profile)


TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
SAVERS = {
    "strips": geotiff(blockysize=8),
    "big-endian": geotiff(endianness="big"),
    "planar": geotiff(interleave="band"),
    "tiles": geotiff(**TILES),
    "oblong tiles": geotiff(**TILES | {"blockysize": 32}),
    "lzw": geotiff(compress="lzw", predictor=2),
    "zstd": geotiff(compress="zstd", bigtiff="yes", **TILES),
    "13 bits": geotiff(nbits=13),
    "cog": geotiff(driver="COG"),
    "jpeg 2000": ("jp2", geotiff(driver="JP2OpenJPEG", reversible="yes", quality=100)[1]),
    "nitf": ("ntf", geotiff(driver="NITF")[1]),
    "esri bil": ("bil", geotiff(driver="EHdr")[1]),
    "octave hdf5": ("mat", octave_hdf5),
    "erdas": ("img", geotiff(driver="HFA")[1]),
    "pages": ("tif", pages),
    "bare compressed pages": ("tif", lambda p, c: pages(p, c, metadata=None, compression="zlib")),
    "imagej": ("tif", lambda p, c: tifffile.imwrite(p, c.transpose(2, 0, 1), imagej=True)),
    "envi": ("img", save_envi),
    "envi bil": ("dat", geotiff(driver="ENVI", interleave="bil")[1]),
    "envi bip": ("bip", geotiff(driver="ENVI", interleave="bip")[1]),
    "mat": ("mat", lambda p, c: scipy.io.savemat(p, {"labels": c[..., 0], "x": c})),
    "mat struct": ("mat", lambda p, c: scipy.io.savemat(p, {"s": {"x": c}}, do_compression=True)),
    "mat 7.3": ("mat", lambda p, c: save_mat73(p, x=c)),
    "npy": ("npy", np.save),
    "fortran npy": ("npy", lambda p, c: np.save(p, np.asfortranarray(c.astype(">i4")))),
    "npz": ("npz", np.savez_compressed),
    "hdf5": ("h5", hdf5),
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    suffix, save = SAVERS[request.param]
    path = tmp_path / f"scène [1].{suffix}"
    save(path, CUBE)
    return path, "rows,cols,bands" if suffix == "h5" else None


def test_every_format_gives_the_same_windows_in_another_process(saved, monkeypatch):
    monkeypatch.setattr("hsisr_cli.io.source.MAPPED_BYTES", 1000)
    source = pickle.loads(pickle.dumps(open_cube(saved[0], ReadOptions(axes=saved[1]))))
    assert source.shape == CUBE.shape
    for window in (
        np.s_[:, :],
        np.s_[15:35, 3:17],
        np.s_[-1:, 30:99],
        np.s_[2::3, ::-2],
        np.s_[4:4, :],
    ):
        assert_array_equal(source.read(*window), CUBE[window])


def test_changing_a_window_does_not_change_the_next(saved):
    source = open_cube(saved[0], ReadOptions(axes=saved[1]))
    source.read(slice(0, 4))[:] = 0
    assert_array_equal(source.read(slice(0, 4)), CUBE[:4])


@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.9])
def test_a_truncated_file_is_named_in_the_error(saved, kept):
    path, axes = saved
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(HsisrError, match="scène"):
        read(path, axes=axes)


def test_the_content_decides_the_format(tmp_path):
    assert_array_equal(read(save_by_gdal(tmp_path / "x.mat", CUBE)).data, CUBE)


def test_double_precision_is_kept(tmp_path):
    np.save(tmp_path / "x.npy", CUBE + 1e-9)
    assert_array_equal(read(tmp_path / "x.npy").data, CUBE + 1e-9)


def test_a_rewritten_file_is_read_afresh(tmp_path):
    for value in (1, 2):
        scipy.io.savemat(tmp_path / "x.mat", {"x": CUBE * value})
        assert_array_equal(open_cube(tmp_path / "x.mat").read(slice(0, 2)), CUBE[:2] * value)


def test_a_cube_comes_from_standard_input(tmp_path, monkeypatch):
    write(tmp_path / "x.tif", CUBE)
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / "x.tif").read_bytes()))
    )
    assert_array_equal(read("-").data, CUBE)
    with pytest.raises(HsisrError, match="standard input is empty"):
        read("-")
    with pytest.raises(UsageError, match="Only one"):
        open_pair("-", "-")


def test_nodata_can_be_overridden(tmp_path):
    path = save_by_gdal(tmp_path / "x.tif", CUBE, nodata=1)
    assert np.flatnonzero(np.isnan(read(path).data)).tolist() == [0]
    assert np.flatnonzero(np.isnan(read(path, nodata=3).data)).tolist() == [2]
    assert not np.isnan(read(path, nodata=np.nan).data).any()


def test_infinity_is_a_gap(tmp_path):
    cube = counting()
    cube[4, 2, 1] = -np.inf
    path = save_by_gdal(tmp_path / "x.tif", cube)
    assert np.argwhere(np.isnan(read(path).data)).tolist() == [[4, 2, 1]]


def test_complex_values_are_not_cut_to_their_real_part(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": CUBE * 1j})
    with pytest.raises(HsisrError, match="complex"):
        read(tmp_path / "x.mat")


def test_a_cube_larger_than_memory_opens_but_is_not_loaded(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (900_000, 900_000, 200), "f4", chunks=(8, 8, 200))
    source = open_cube(tmp_path / "x.h5")
    assert source.read(slice(0, 2), slice(0, 3)).shape == (2, 3, 200)
    with pytest.raises(HsisrError, match=r"648\.0 TB of memory"):
        source.read()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.tif", "no such file"),
        ("*.jp2", "no file matches"),
        ("page.tif", "not an image"),
        ("alone.img", "Put alone.hdr beside it"),
        ("real.tif:x", "no named arrays"),
        ("folder", "no image files"),
    ],
)
def test_wrong_paths(tmp_path, name, message):
    for text_file in ("page.tif", "alone.img"):
        (tmp_path / text_file).write_text("<html>403 Forbidden</html>")
    (tmp_path / "folder").mkdir()
    save_by_gdal(tmp_path / "real.tif", CUBE)
    with pytest.raises(HsisrError, match=message):
        read(tmp_path / name)


def test_a_tiff_is_opened_once_and_closed_with_its_source(tmp_path):
    import psutil

    def handles():
        return [file for file in psutil.Process().open_files() if file.path.endswith("kept.tif")]

    write(tmp_path / "kept.tif", counting())
    source = open_cube(tmp_path / "kept.tif")
    for _ in range(3):
        np.testing.assert_array_equal(source.read(), counting())
    assert len(handles()) == 1
    del source
    assert not handles()
