"""netCDF and Zarr as xarray and rioxarray write them."""

import h5py
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401  (it adds .rio)
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli import HsisrError, fuse, read
from hsisr_cli.inputs import open_cube
from tests.io.files import TRANSFORM, counting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

CUBE = counting(6, 7, 5) / 4
CUBE[1, 2] = np.nan
WRITERS = {
    "netcdf4": lambda data, path: data.to_netcdf(path, engine="netcdf4"),
    "h5netcdf": lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
    "netcdf3": lambda data, path: data.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "scipy": lambda data, path: data.to_netcdf(path, engine="scipy"),
    "zarr2": lambda data, path: data.to_zarr(path, zarr_format=2),
    "zarr3": lambda data, path: data.to_zarr(path, zarr_format=3),
}


def labelled():
    coordinates = {
        "y": 5809000 - 30 * (np.arange(6) + 0.5),
        "x": 366000 + 30 * (np.arange(7) + 0.5),
        "wavelength": ("band", np.float32([0.45, 0.55, 0.65, 0.85, 1.6]), {"units": "um"}),
    }
    array = xarray.DataArray(CUBE, coordinates, ("y", "x", "band"), "reflectance")
    return array.rio.write_crs(32633).rio.write_transform().rio.write_coordinate_system()


def packed(array):
    array.encoding |= {"dtype": "int16", "scale_factor": 0.25, "add_offset": 3, "_FillValue": -99}
    return array


def without_wkt(array):
    for key in ("crs_wkt", "spatial_ref", "GeoTransform"):
        del array.spatial_ref.attrs[key]
    return array


def in_kilometres(array):
    return array.assign_coords({k: (k, array[k].data / 1000, {"units": "km"}) for k in "xy"})


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def saved(data):
        WRITERS[request.param](data, tmp_path / "cube")
        return tmp_path / "cube"

    return saved


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.transpose("band", "y", "x"),
        lambda a: a.transpose("x", "band", "y").sortby("y").sortby("x", ascending=False),
        lambda a: a.swap_dims(band="wavelength").expand_dims(time=[0]),
        packed,
        without_wkt,
        in_kilometres,
    ],
    ids=["bands first", "backwards", "one time", "packed", "CF parameters", "kilometres"],
)
def test_however_it_was_saved_it_reads_alike(save, change):
    source = open_cube(save(change(labelled())))
    assert_array_equal(source.read(), CUBE)
    assert_array_equal(source.read(slice(1, 3), slice(2, 6)), CUBE[1:3, 2:6])
    assert_allclose(source.metadata.grid.transform, tuple(TRANSFORM)[:6])
    assert rasterio.CRS.from_wkt(source.metadata.grid.crs).to_epsg() == 32633
    assert source.metadata.wavelengths == (450, 550, 650, 850, 1600)


def test_latitudes_and_longitudes_need_no_grid_mapping(save):
    degrees = {
        "lat": np.float32(40 + 0.01 * np.arange(6)),
        "lon": np.float32(350 + 0.01 * np.arange(7)),
    }
    cube = read(save(xarray.DataArray(CUBE, degrees, ("lat", "lon", "z"), "v")))
    assert_array_equal(cube, CUBE[::-1])
    assert_allclose(cube.metadata.grid.transform, (0.01, 0, -10.005, 0, -0.01, 40.055), rtol=1e-3)
    assert rasterio.CRS.from_wkt(cube.metadata.grid.crs).to_epsg() == 4326


def test_a_variable_for_each_band(save):
    names = ["B2", "B3", "B4", "B10", "cloud_mask"]
    cube = read(
        save(labelled().drop_vars("wavelength").assign_coords(band=names).to_dataset("band"))
    )
    assert_array_equal(cube, CUBE[..., :4])
    assert cube.metadata.grid.transform == tuple(TRANSFORM)[:6]


def test_coordinates_for_each_pixel_make_a_swath(save):
    rows, cols = np.indices((6, 7))
    place = {
        "lon": (("y", "x"), 179.97 + cols / 100 - 360 * (cols > 3)),
        "lat": (("y", "x"), rows / 50),
    }
    swath = read(save(xarray.DataArray(CUBE, place, ("y", "x", "band"), "v"))).metadata.swath
    assert_allclose(swath.from_ground(np.array([-179.98, 0.04])), [2.5, 5.5])


def test_a_grid_that_cannot_be_read_stops_a_fusion_but_not_the_reading(save, caplog):
    path = save(labelled().isel(x=[0, 1, 2, 6]).fillna(1))
    sharp = read(path).data[..., :2].repeat(2, 0).repeat(2, 1)
    assert "not evenly spaced" in caplog.text
    with pytest.raises(HsisrError, match=r"not evenly spaced.*--ignore-grids"):
        fuse(path, sharp)
    assert fuse(path, sharp, method="bicubic", ignore_grids=True).shape == (12, 8, 5)


def test_plain_hdf5_with_a_grid_of_its_own_kind_is_not_taken_to_have_none(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"], file.attrs["geotransform"] = CUBE, TRANSFORM.to_gdal()
    assert "geotransform" in read(tmp_path / "a.h5", axes="hwc").metadata.unread_grid


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_an_attribute_of_fixed_length_need_not_be_ascii(tmp_path, encoding):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"] = CUBE
        file["cube"].attrs["units"] = np.bytes_("µW/cm²".encode(encoding))
    assert read(tmp_path / "a.h5", axes="hwc").metadata.units == "µW/cm²"


def test_the_remedy_names_the_commands_own_flag(tmp_path):
    xarray.Dataset({"a": labelled(), "b": labelled()}).to_netcdf(path := tmp_path / "two.nc")
    with pytest.raises(HsisrError, match="with --hr-variable NAME"):
        fuse(CUBE, path)
    with pytest.raises(HsisrError, match=r"Choose one as .*two\.nc:a"):
        fuse(CUBE, counting(12, 14, 2), hr_mask=path)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_a_plain_hdf5_swath_is_placed_by_its_longitudes_and_latitudes(tmp_path, axes):
    rows, cols = np.indices((6, 7))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["reflectance"] = counting().transpose(axes)
        file["longitude"], file["latitude"] = 13 + cols / 100, 52 - rows / 100
        file["wavelengths"] = [400, 500, 600, 700, 800]
    cube = read(tmp_path / "a.h5")
    assert_array_equal(cube, counting())
    assert cube.metadata.wavelengths == (400, 500, 600, 700, 800)
    assert cube.metadata.swath.centres.read()[5, 2].tolist() == [13.02, 51.95]
