"""Products go through `fuse` with no flag, and the result lies where it should."""

import numpy as np
import pytest
import rasterio
from scipy.ndimage import gaussian_filter, map_coordinates

import hsisr
from tests.io.products import missions
from tests.io.products.missions import degrees, save_placed

ALL_BANDS = hsisr.simulate("indian-pines").reference[:96, :96]
PINES = ALL_BANDS[..., ::4]
TRUTH = PINES.data
SHARP = TRUTH[..., :12].reshape(96, 96, 4, 3).mean(axis=3)


def mean_blocks(image, side):
    return image.reshape(len(image) // side, side, -1, side, *image.shape[2:]).mean(axis=(1, 3))


def error(fused, bands=slice(None)):
    return np.nanmean((fused.data - TRUTH)[..., bands] ** 2)


def test_a_turned_and_wavy_swath_is_placed_by_its_coordinates(tmp_path):
    down, across = np.indices((44, 44)) - 21.5
    rows = 16 + 0.8 * down + 0.6 * across + 0.5 * np.sin(down / 4)
    cols = 16 + 0.6 * down - 0.8 * across
    soft = gaussian_filter(TRUTH, (1.1, 1.1, 0))
    at = [3 * rows - 0.5, 3 * cols - 0.5]
    seen = np.dstack(
        [map_coordinates(band, at, mode="reflect") for band in soft.transpose(2, 0, 1)]
    )
    swath = missions.save_emit(tmp_path / "emit.nc", seen, *degrees(rows, cols))
    sharp = save_placed(tmp_path / "hr.tif", SHARP, 10)
    fused = hsisr.fuse(swath, sharp)
    assert fused.metadata.grid == hsisr.read(sharp).metadata.grid
    assert error(fused, slice(12)) < 0.3 * error(hsisr.Cube(soft), slice(12))


def test_the_next_tile_is_refused(tmp_path):
    tile = missions.save_neon(tmp_path / "a.h5", mean_blocks(TRUTH, 3), east=366960)
    with pytest.raises(hsisr.HsisrError, match="do not overlap"):
        hsisr.fuse(tile, save_placed(tmp_path / "hr.tif", SHARP, 10))


def test_a_products_mask_is_used_unless_screening_is_off(tmp_path):
    cloud = np.pad(np.ones((4, 4)), 14)
    pair = (
        missions.save_tanager(tmp_path / "a.h5", mean_blocks(TRUTH, 3), cloud),
        save_placed(tmp_path / "hr.tif", SHARP, 10),
    )
    assert hsisr.fuse(*pair, method="glp").quality[48, 48].tolist() == [0, 6]
    assert hsisr.fuse(*pair, method="glp", screen=False).quality[48, 48].tolist() == [1, 0]


def test_a_world_file_takes_its_crs_from_a_prj_or_else_from_the_other_image(tmp_path):
    lr, photo = save_placed(tmp_path / "lr.tif", mean_blocks(TRUTH, 3)), tmp_path / "photo.png"
    missions.save_by_gdal(photo, SHARP[..., :3].astype(np.uint16), "PNG")
    photo.with_suffix(".pgw").write_text("10\n0\n0\n-10\n366005\n5808995\n")
    assert hsisr.read(photo).metadata.grid.crs is None
    assert hsisr.fuse(lr, photo, method="glp").metadata.grid.crs == hsisr.read(lr).metadata.grid.crs
    photo.with_suffix(".prj").write_text(missions.UTM.to_wkt(version="WKT1_ESRI"), "utf-16")
    assert rasterio.CRS.from_wkt(hsisr.read(photo).metadata.grid.crs) == missions.UTM


@pytest.fixture(scope="module")
def safe(tmp_path_factory):
    """Its 20 m bands are softer than a block mean, as real ones are."""
    names = [f"B{n:02}" for n in range(1, 13)] + ["B8A"]
    bands = {
        n: hsisr.simulate(ALL_BANDS, srf=f"sentinel-2b:{n}", snr_msi=45, seed=i).hr.data[..., 0]
        for i, n in enumerate(names)
        if n not in ("B01", "B09", "B10")
    }

    def band_at(name, metres):
        band = bands.get(name, bands["B02"])
        return 1000 + mean_blocks(gaussian_filter(band, 0.7 * (metres > 10)), metres // 10)

    return missions.save_safe(tmp_path_factory.mktemp("s2"), band_at)


@pytest.mark.slow
def test_the_20_m_bands_improve_the_shortwave_infrared(safe, tmp_path, caplog):
    lr = hsisr.simulate(PINES, ratio=3).lr
    lr = hsisr.Cube(lr.data, hsisr.Metadata(lr.metadata.wavelengths))
    infrared = np.array(lr.metadata.wavelengths) > 1400
    ten, four = (hsisr.fuse(lr, safe, hr_bands=bands) for bands in (None, "B2,B3,B4,B8"))
    assert error(ten, infrared) < 0.9 * error(four, infrared)
    assert error(ten) < error(four)


@pytest.mark.slow
def test_the_sensors_response_is_used_only_if_the_images_bear_it_out(safe, caplog):
    caplog.set_level("INFO")
    lr = hsisr.simulate(ALL_BANDS, ratio=3).lr
    for error_nm in (0, 60):
        caplog.clear()
        labelled = hsisr.Cube(lr.data, hsisr.Metadata(np.add(lr.metadata.wavelengths, error_nm)))
        hsisr.fuse(labelled, safe, method="bicubic", hr_bands="B3,B4,B8")
        assert ("that of the product's sensor" in caplog.text) == (error_nm == 0)
