import numpy as np
import pytest
from rasterio.crs import CRS
from rasterio.warp import transform

from hsisr_cli import fuse
from hsisr_cli.errors import HsisrError
from hsisr_cli.missions.masks import align_mask
from hsisr_cli.pipeline.options import choose_bands
from hsisr_cli.raster import Grid
from hsisr_cli.sensing.screening.reasons import Reason
from tests.pipeline.pairs import FINE_GRID, UTM_33, placed
from tests.pipeline.spoiling import away_from, coarse, disc, loss, missing, reasons, sharp

IMAGE = placed(np.ones((12, 12, 2)), FINE_GRID, "image.tif")


def bad(values, grid=None, name="mask.tif", **metadata):
    mask = placed(np.atleast_3d(np.array(values, float)), grid, name, **metadata)
    return align_mask(mask, IMAGE).read()[..., 0] > 0


def row_of(values):
    return np.tile(values, (12, 1))


def test_sentinel_2s_classes_are_understood():
    found = bad(row_of(np.arange(12)), name="T33UUU_SCL_20m.jp2")
    assert np.flatnonzero(found[0]).tolist() == [0, 1, 3, 8, 9, 10]


def test_landsats_quality_bits_are_understood():
    # Clear land, water and snow, then fill, dilated cloud, cloud, shadow and cirrus.
    codes = [21824] * 5 + [21952, 30048, 1, 21826, 22280, 23888, 54596]
    assert bad(row_of(codes), name="LC08_QA_PIXEL.TIF")[0].tolist() == [False] * 7 + [True] * 5


@pytest.mark.parametrize(("nodata", "expected"), [(0, False), (255, True), (None, True)])
def test_a_code_that_is_declared_as_nodata_keeps_its_meaning(nodata, expected):
    assert bad(row_of([np.nan, 1] + [0] * 10), nodata=nodata)[0, :3].tolist() == [
        expected,
        True,
        False,
    ]


def test_a_mask_may_be_coarser_or_finer_or_elsewhere():
    coarser, finer = np.zeros((3, 3)), np.zeros((36, 36))
    coarser[1, 2] = finer[0, 5] = 1
    assert np.argwhere(bad(coarser))[[0, -1]].tolist() == [[4, 8], [7, 11]]
    assert np.argwhere(bad(finer)).tolist() == [[0, 1]]
    assert np.argwhere(bad([[1]], FINE_GRID.window(10, -1, 3))).tolist() == [
        [10, 0],
        [10, 1],
        [11, 0],
        [11, 1],
    ]


def test_a_mask_may_be_in_another_crs():
    degrees = CRS.from_epsg(4326).to_wkt()
    (x,), (y,) = transform(UTM_33, degrees, [360_055], [5_809_965])
    grid = Grid((1e-4, 0, x - 5e-5, 0, -1e-4, y + 5e-5), degrees)
    assert bad([[1]], grid)[3, 5]
    assert bad([[1]], grid).sum() <= 9


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (placed(np.ones((112, 40, 1)), None), "has not the shape"),
        (placed(np.ones((9, 9, 1)), FINE_GRID.window(900, 0)), "does not overlap"),
        (np.ones((112, 112)), "zero on the good pixels"),
    ],
)
def test_a_mask_that_cannot_be_meant_is_refused(mask, cause):
    with pytest.raises(HsisrError, match=cause):
        fuse(placed(coarse(), FINE_GRID.window(0, 0, 4)), placed(sharp(), FINE_GRID), hr_mask=mask)


@pytest.mark.parametrize(
    ("image", "reason"), [("lr", Reason.COARSE_MASK), ("hr", Reason.SHARP_MASK)]
)
def test_masked_pixels_have_no_say_even_without_screening(image, reason):
    spot, hsi, msi = disc(40, 60, 14), coarse(), sharp()
    (hsi if image == "lr" else msi)[spot[2::4, 2::4] if image == "lr" else spot] = 3
    fusion = fuse(hsi, msi, screen=False, **{f"{image}_mask": spot})
    assert loss(fusion, away_from(spot)) < 0.5
    assert (fusion.quality[spot] == (0, reason)).all()
    assert not reasons(fusion)[away_from(spot)].any()
    assert not missing(fusion).any()


NAMED = placed(
    np.arange(5.0).reshape(1, 1, 5),
    None,
    band_names=("B02", "B03", "B8A", "Red Edge", "B11"),
    wavelengths=(490, 560, 865, 705, 1610),
    bad_bands=(3,),
)


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("1-3,5", [0, 1, 2, 4]),
        (" 2 - 3 , 2", [1, 2]),
        ([5, 1], [4, 0]),
        ("b2,B8a,red edge", [0, 2, 3]),
        ("500-900nm", [1, 2, 3]),
    ],
)
def test_bands_are_chosen_by_number_name_or_wavelength(choice, expected):
    chosen = choose_bands(NAMED, choice)
    assert chosen.read().ravel().tolist() == expected
    assert chosen.metadata.wavelengths == tuple(NAMED.metadata.wavelengths[b] for b in expected)
    assert [expected[band] for band in chosen.metadata.bad_bands] == [3] * (3 in expected)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("0-2", "bands 1 to 5"),
        ("400-900", "add the unit"),
        ("3-2", "bands 1 to 5"),
        ("swir", "B8A"),
        ("1,,2", "no band ''"),
        ("2000-2400nm", "spans 490 to 1610"),
        ([], "No band"),
    ],
)
def test_a_band_that_is_not_there_is_refused(choice, cause):
    with pytest.raises(HsisrError, match=cause):
        choose_bands(NAMED, choice)


def test_the_result_has_the_chosen_bands():
    chosen = fuse(coarse(), sharp(), lr_bands="1-18", hr_bands=[1, 2, 3], method="glp")
    np.testing.assert_array_equal(chosen, fuse(coarse()[..., :18], sharp()[..., :3], method="glp"))


@pytest.mark.parametrize("code", [4, 5, 64, 66, 21824])
def test_a_code_is_never_guessed_from_the_values(code):
    assert bad(row_of([code] * 9 + [0] * 3))[0].tolist() == [True] * 9 + [False] * 3


def test_a_plain_mask_may_be_named_after_what_it_was_made_from():
    for name in ("SCL_clouds.tif", "cloud_probability_over_50.tif"):
        assert bad(row_of([1] * 3 + [0] * 9), name=name)[0].tolist() == [True] * 3 + [False] * 9


@pytest.mark.parametrize(("step", "name"), [(0.05, "mask.tif"), (1, "MSK_CLDPRB_20m.jp2")])
def test_probabilities_are_refused(step, name):
    with pytest.raises(HsisrError, match=r"holds probabilities.*threshold"):
        bad(row_of(step * np.arange(12)), name=name)
