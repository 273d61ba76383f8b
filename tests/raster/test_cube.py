import numpy as np
import pytest
import rioxarray
import xarray
from matplotlib.figure import Figure
from rasterio.crs import CRS

import hsisr
from hsisr_cli.io.formats.in_memory import as_cube

GRID = hsisr.Grid((10, 0, 1000, 0, -10, 5000), CRS.from_epsg(32633))
ABOUT = hsisr.Metadata(wavelengths=(460, 550, 640, 850), bad_bands=(3,), grid=GRID, units="W")
CUBE = hsisr.Cube(np.random.default_rng(0).random((6, 8, 4), np.float32), ABOUT, "a.tif")


def test_repr_is_one_line():
    assert repr(CUBE) == "<Cube 'a.tif': 6 × 8 pixels, 4 bands, 460–850 nm, georeferenced, float32>"


def test_a_part_keeps_its_wavelengths_and_its_place():
    part = CUBE[2:, 1:5, [3, 0]]
    np.testing.assert_array_equal(part, CUBE.data[2:, 1:5][..., [3, 0]])
    assert (part.metadata.wavelengths, part.metadata.bad_bands) == ((850, 460), (0,))
    assert part.metadata.grid.transform == (10, 0, 1010, 0, -10, 4980)
    assert (CUBE[..., 1].shape, CUBE[-1, 0].shape) == ((6, 8, 1), (1, 1, 4))


def test_steps_keep_each_pixels_centre():
    xarray.testing.assert_equal(CUBE[::-1, 1::3].to_xarray(), CUBE.to_xarray()[:, ::-1, 1::3])


def test_rioxarray_sees_the_grid():
    array = CUBE.to_xarray()
    assert (array.rio.crs.to_epsg(), array.rio.bounds()) == (32633, (1000, 4940, 1080, 5000))
    assert array.wavelength[1] == 550


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a,
        lambda a: a.transpose("x", "band", "y"),
        lambda a: a.sortby("y"),
        lambda a: a.expand_dims("time"),
        lambda a: a.swap_dims(band="wavelength"),
        lambda a: a.to_dataset(name="cube"),
    ],
    ids=["plain", "transposed", "south first", "one time", "by wavelength", "dataset"],
)
def test_a_data_array_is_read_by_its_labels(change):
    cube = as_cube(change(CUBE.to_xarray()), "it")
    np.testing.assert_array_equal(cube, CUBE)
    assert cube.metadata == ABOUT


def test_a_crop_by_rioxarray_is_placed_by_its_coordinates(tmp_path):
    hsisr.write(tmp_path / "a.tif", CUBE)
    with rioxarray.open_rasterio(tmp_path / "a.tif") as array:
        cube = as_cube(array[:, 2:, 1:], "it")
    np.testing.assert_array_equal(cube, CUBE[2:, 1:])
    assert cube.metadata.grid.transform == (10, 0, 1010, 0, -10, 4980)


def test_coordinates_that_only_count_pixels_are_no_grid():
    array = xarray.DataArray(CUBE.data, {"y": range(6), "x": range(8)}, ("y", "x", "band"))
    cube = as_cube(array, "it")
    np.testing.assert_array_equal(cube, CUBE)
    assert cube.metadata.grid is None


def test_uneven_coordinates_are_refused():
    with pytest.raises(hsisr.HsisrError, match="x are not evenly spaced"):
        hsisr.fuse(CUBE.to_xarray().isel(x=[0, 1, 5]), CUBE)


def test_plot_shows_true_colour_or_a_spectrum():
    picture, spectrum = Figure().subplots(2)
    shown = CUBE.plot(picture).images[0].get_array()
    assert np.corrcoef(shown[..., 0].ravel(), CUBE.data[..., 2].ravel())[0, 1] > 0.99
    line = CUBE[1, 2].plot(spectrum).lines[0]
    np.testing.assert_array_equal(line.get_data(), [ABOUT.wavelengths, CUBE.data[1, 2]])
