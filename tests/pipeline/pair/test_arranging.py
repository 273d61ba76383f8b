"""Pairs that people changed before they came to us, and pairs in their sensors' geometry."""

import numpy as np
import pytest
from PIL import Image
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject, transform
from scipy import ndimage

from hsisr import Cube, Metadata, evaluate, fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.notices import collect_notices
from hsisr_cli.pipeline.options import PairOptions
from hsisr_cli.raster.grids import to_ground
from hsisr_cli.raster.swath import Swath
from hsisr_cli.sensing.alignment.placement import turn
from hsisr_cli.sensing.resampling import pixel_indices, sample
from tests.pipeline.ground import FINE, UTM, landscape, pair_of

TRUTH = landscape(96, 80)
LR, HR = pair_of(TRUTH)
REORIENTINGS = [np.flipud, np.fliplr, np.rot90, lambda image: np.rot90(image, 2)]
REORIENTINGS += [lambda image: np.rot90(image, 3), lambda image: image.swapaxes(0, 1)]
REORIENTINGS += [lambda image: np.rot90(image, 2).swapaxes(0, 1)]


def arranged(lr, hr, **options):
    with collect_notices(silently=True) as notices:
        pairing = PairOptions(**options).pair(lr, hr)
    return pairing, [notice.code for notice in notices]


def by_gdal(method, grid=LR.metadata.grid, values=LR.data):
    enlarged = np.full((values.shape[2], *HR.shape[:2]), np.nan, np.float32)
    places = {"src_transform": Affine(*grid.transform), "dst_transform": Affine(*FINE.transform)}
    places |= {"src_crs": grid.crs, "dst_crs": UTM, "dst_nodata": np.nan}
    reproject(np.moveaxis(values, 2, 0), enlarged, resampling=Resampling[method], **places)
    return np.moveaxis(enlarged, 0, 2)


def by_pillow(method):
    bands = (Image.fromarray(band) for band in np.moveaxis(LR.data, 2, 0))
    return np.dstack([band.resize(HR.shape[1::-1], Image.Resampling[method]) for band in bands])


@pytest.mark.parametrize(
    "enlarge",
    [
        lambda: by_gdal("nearest"),
        lambda: by_gdal("bilinear"),
        lambda: by_gdal("cubic"),
        lambda: by_gdal("cubic_spline"),
        lambda: by_pillow("LANCZOS"),
        lambda: ndimage.zoom(LR.data, (4, 4, 1), order=3),
    ],
    ids=[
        "GDAL nearest",
        "GDAL bilinear",
        "GDAL cubic",
        "GDAL spline",
        "Pillow Lanczos",
        "SciPy zoom",
    ],
)
def test_an_enlarged_cube_gets_its_own_pixels_back(enlarge):
    pairing, codes = arranged(Cube(enlarge(), Metadata(grid=FINE)), HR)
    assert (pairing.ratio, pairing.is_lattice, codes) == (4, True, ["enlarged"])
    assert pairing.hsi.metadata.grid == LR.metadata.grid
    np.testing.assert_allclose(pairing.hsi.read()[3:-3, 3:-3], LR.data[3:-3, 3:-3], atol=0.01)


def test_a_cube_enlarged_by_no_whole_factor_is_recovered_without_georeferencing():
    grid = FINE.window(-3, -5, 4.4)
    pairing, _ = arranged(Cube(by_gdal("cubic", grid)), Cube(HR.data), align="none")
    corner = pairing.placement.to_frame(np.array([[0.0, 0], [10, 10]]))
    np.testing.assert_allclose(corner, [[-3, -0.6], [41, 43.4]], atol=0.05)
    np.testing.assert_allclose(pairing.hsi.read()[3:-3, 3:15], LR.data[3:-4, 4:16], atol=0.01)


@pytest.mark.parametrize("method", ["nearest", "cubic"])
def test_a_cube_that_was_reprojected_is_averaged_back(method):
    askew = FINE.under(4 * turn(12), np.array([8, -8]))
    pairing, codes = arranged(Cube(by_gdal(method, askew), Metadata(grid=FINE)), HR)
    assert codes == ["enlarged"]
    assert pairing.ratio in (3, 4, 5)


def test_a_cube_that_is_truly_as_sharp_is_left_as_it_is():
    lr, hr = pair_of(TRUTH, 1)
    pairing, codes = arranged(lr, hr)
    assert (pairing.hsi, codes) == (lr, ["same-pixel-size"])


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_cube_that_is_merely_smooth_is_left_as_it_is(noise):
    lr, hr = pair_of(ndimage.gaussian_filter(TRUTH, (4, 4, 0)), 2, noise)
    assert arranged(lr, hr)[0].hsi is lr


@pytest.mark.parametrize("reorient", REORIENTINGS)
def test_a_flipped_or_turned_cube_is_turned_back(reorient):
    pairing, codes = arranged(Cube(reorient(LR.data)), Cube(HR.data))
    assert (pairing.ratio, pairing.searched, codes) == (4, False, ["reoriented"])
    np.testing.assert_array_equal(pairing.hsi.read(), LR.data)
    np.testing.assert_array_equal(pairing.hsi.read(slice(3, 9), slice(1, 5)), LR.data[3:9, 1:5])


def test_a_mask_follows_a_cube_that_was_enlarged_and_turned():
    mask = np.zeros((*LR.shape[:2], 1))
    mask[5, 7] = 1
    lr, laid = (np.rot90(image.repeat(4, 0).repeat(4, 1)) for image in (LR.data, mask))
    options = PairOptions(lr_mask=laid)
    pairing = options.pair(Cube(lr), Cube(HR.data))
    np.testing.assert_array_equal(pairing.hsi.read(), LR.data)
    np.testing.assert_array_equal(options.masks_on(pairing)[0].read() > 0, mask)


def test_georeferenced_images_are_refused_if_one_is_flipped():
    with pytest.raises(HsisrError, match=r"flipped upside down.*--ignore-grids"):
        fuse(Cube(LR.data[::-1], LR.metadata), HR)
    south_up = LR.metadata.grid.under(np.diag([-1, 1]), np.array([LR.shape[0], 0]))
    assert arranged(Cube(LR.data[::-1], Metadata(grid=south_up)), HR)[1] == []


def test_a_repeating_pattern_is_not_taken_for_a_flip():
    rows, cols = np.indices(TRUTH.shape[:2])
    roofs = ((rows + 1) % 10 < 6) & ((cols + 3) % 10 < 6)
    lr, hr = pair_of(np.where(roofs[..., None], TRUTH[0, 0], TRUTH[40, 40] / 2))
    assert arranged(lr, hr)[1] == arranged(Cube(lr.data), Cube(hr.data))[1] == []


def test_sizes_in_a_whole_ratio_by_chance_are_not_believed():
    part = pair_of(TRUTH[20:92, 8:68], 3)[0]
    pairing, _ = arranged(Cube(part.data), Cube(HR.data))
    assert (part.shape[:2], pairing.ratio) == (LR.shape[:2], 3)
    middle = pairing.placement.to_frame(np.array([12, 10])) + pairing.msi.window[:2]
    np.testing.assert_allclose(middle, (56, 38), atol=1)


def flown_over(image, step, shape, degrees):
    """What a sensor sees that flies askew over the image, with pixels of ``step`` of its own."""
    centred = (pixel_indices(shape) + 0.5 - np.divide(shape, 2)) * step
    points = centred @ turn(degrees) + np.divide(image.shape[:2], 2)
    degrees = transform(UTM, "EPSG:4326", *to_ground(points, FINE).reshape(-1, 2).T)
    swath = Swath(Cube(np.transpose(degrees).reshape(*shape, 2)))
    return Cube(sample(image, points - 0.5), Metadata(swath=swath))


def error_of(fusion):
    """Against the truth, well inside the image, wherever the result's own grid lies."""
    assert fusion.metadata.grid.pixel_size == pytest.approx((10, 10))
    ground = to_ground(pixel_indices(fusion.shape) + 0.5, fusion.metadata.grid)
    points = (ground - FINE.transform[2::3])[..., ::-1] / (-10, 10)
    inner = (np.abs(points - (48, 40)) < 24).all(axis=2)
    return np.std(fusion.data[inner] - sample(TRUTH, points[inner] - 0.5))


@pytest.mark.parametrize("swaths", ["lr", "hr", "both"])
def test_either_image_may_be_a_swath(swaths):
    blurred = ndimage.gaussian_filter(TRUTH, (1.4, 1.4, 0))
    lr = LR if swaths == "hr" else flown_over(blurred, 4, (22, 19), 12)
    hr = HR if swaths == "lr" else flown_over(HR.data, 1, (88, 80), -7)
    assert error_of(fuse(lr, hr, method="glp")) < 1.5 * error_of(fuse(LR, HR, method="glp"))


def test_swaths_of_one_acquisition_keep_their_geometry_unless_a_map_is_asked_for():
    lr, hr = flown_over(TRUTH, 4, (20, 18), 9), flown_over(HR.data, 1, (80, 72), 9)
    pairing, codes = arranged(lr, hr)
    assert (pairing.grid, pairing.common.shape, codes) == (None, (80, 72), ["no-grid"])
    fusion = fuse(lr, hr, method="glp", resolution=20)
    assert fusion.metadata.grid.pixel_size == (20, 20)
    assert evaluate(fusion, lr=lr, hr=hr).hr.psnr > 35
