import json
import shutil
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject, transform

import hsisr
from hsisr import Cube, Grid, HsisrError, Metadata
from hsisr_cli.inputs.areas import read_area
from hsisr_cli.pipeline.pair.regridded import at_resolution
from hsisr_cli.raster import PixelWindow
from hsisr_cli.raster.derived import Derived
from hsisr_cli.raster.grids import to_ground
from tests.pipeline.ground import FINE, UTM, landscape, pair_of

QUICK = {"method": "bicubic", "align": "none", "screen": False, "psf": "box"}
LR, HR = pair_of(landscape(96))
# As (col, row): a triangle with a square hole. No pixel's centre is on an edge.
OUTER = np.array([(20, 10), (80.2, 10), (20, 70.2), (20, 10)])
HOLE = np.array([(30, 20), (40, 20), (40, 30), (30, 30), (30, 20)])


def polygon(crs="EPSG:4326", rings=(OUTER, HOLE)):
    placed = (transform(UTM, crs, *to_ground(r[:, ::-1], FINE).T) for r in rings)
    return {"type": "Polygon", "coordinates": [np.transpose(ring).tolist() for ring in placed]}


def assert_is_the_triangle(area):
    rows, cols = np.indices((96, 96)) + 0.5
    inside = (rows > 10) & (cols > 20) & (rows + cols < 90.2)
    inside[20:30, 30:40] = False
    whole = PixelWindow(0, 0, 96, 96)
    assert_array_equal(read_area(area).on(FINE, whole).covers(whole), inside)
    return inside


@pytest.mark.parametrize("size", [20, 25])
def test_averaging_agrees_with_gdal(size):
    averaged = at_resolution(HR, size)
    expected = np.zeros((averaged.shape[2], *averaged.shape[:2]))
    grids = {"src_transform": FINE, "dst_transform": averaged.metadata.grid}
    grids = {key: Affine(*grid.transform) for key, grid in grids.items()}
    bands = HR.data.transpose(2, 0, 1).copy()
    reproject(bands, expected, src_crs=UTM, dst_crs=UTM, resampling=Resampling.average, **grids)
    assert averaged.shape[0] == 960 // size
    assert_allclose(averaged.read(), expected.transpose(1, 2, 0), rtol=1e-5)


def test_an_average_needs_half_of_its_ground():
    values = np.array([[1, 3, 5, np.nan], [np.nan, np.nan, np.nan, np.nan]])[..., None]
    assert_array_equal(at_resolution(Cube(values, HR.metadata), 20).read().ravel(), [2, np.nan])


def test_a_resolution_gives_what_averaging_by_hand_does():
    halved = HR.data.reshape(48, 2, 48, 2, -1).mean(axis=(1, 3), dtype=float)
    by_hand = Cube(halved, Metadata(grid=FINE.window(0, 0, 2)))
    mask = np.zeros((96, 96, 1))
    mask[41, 51] = 1
    fused = hsisr.fuse(LR, HR, resolution=20, **QUICK | {"method": "glp"})
    assert fused.metadata.grid == by_hand.metadata.grid
    assert_allclose(fused, hsisr.fuse(LR, by_hand, **QUICK | {"method": "glp"}), rtol=1e-3)
    assert hsisr.evaluate(fused, lr=LR, hr=HR).ratio == 2
    assert hsisr.fuse(LR, HR, resolution=20, hr_mask=mask, **QUICK).quality[20, 25, 1]


@pytest.mark.parametrize(
    ("hr", "size", "words"),
    [(HR, 5, "finer than .* 10 .unit: metre"), (HR, 40, "no finer"), (HR.data, 20, "no georef")],
)
def test_an_impossible_resolution_is_refused(hr, size, words):
    with pytest.raises(HsisrError, match=words):
        hsisr.fuse(LR, hr, resolution=size)


@pytest.mark.parametrize("tile_size", [None, 16])
def test_only_the_polygon_is_written(tile_size):
    inside = assert_is_the_triangle(polygon())[10:71, 20:81]
    fused = hsisr.fuse(LR, HR, area=polygon(), tile_size=tile_size, jobs=1, **QUICK)
    assert fused.metadata.grid == FINE.window(10, 20)
    assert_array_equal(np.isfinite(fused.data).all(axis=2), inside)
    whole = hsisr.fuse(LR, HR, **QUICK).data[10:71, 20:81]
    assert_allclose(fused.data[inside], whole[inside], rtol=1e-3)
    assert not fused.quality[~inside, 0].any()


def test_bounds_give_a_full_rectangle_and_far_ground_is_not_read():
    seen = []

    class Watched(Derived):
        def read(self, rows, cols):
            seen.append(PixelWindow.sliced(self, rows, cols))
            return super().read(rows, cols)

    lr, hr = pair_of(np.tile(landscape(96), (8, 8, 1)))
    (ring,) = polygon(rings=[HOLE + 400])["coordinates"]
    bounds = ",".join(map(str, (*np.min(ring, axis=0), *np.max(ring, axis=0))))
    fused = hsisr.fuse(lr, Watched(hr), area=bounds, **QUICK)
    assert fused.metadata.grid == FINE.window(419, 429)
    assert fused.shape[:2] == (12, 12)
    assert np.isfinite(fused.data).all()
    assert max(reduce(PixelWindow.hull, seen).shape) < 250


def test_geojson_in_any_wrapping_and_crs(tmp_path):
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    features = [{"geometry": None}, {"type": "Feature", "geometry": polygon("EPSG:3857")}]
    text = json.dumps({"type": "FeatureCollection", "crs": named, "features": features})
    (tmp_path / "site.json").write_text(text, "utf-16")
    assert_is_the_triangle(tmp_path / "site.json")


@pytest.mark.parametrize("name", ["site.gpkg", "site.shp"])
def test_vector_files(name, tmp_path):
    pyogrio, shapely = pytest.importorskip("pyogrio"), pytest.importorskip("shapely")
    shape = shapely.geometry.shape(polygon("EPSG:3310"))

    def write(**more):
        shapes = np.array([shape.wkb], object)
        pyogrio.raw.write(tmp_path / name, shapes, [], [], geometry_type="Polygon", **more)

    write(crs="EPSG:3310")
    assert_is_the_triangle(tmp_path / name)
    if name == "site.shp":
        (tmp_path / "site.prj").unlink()
    else:
        write(crs="EPSG:4326", layer="other")
        assert_is_the_triangle(f"{tmp_path / name}:site")
    with pytest.raises(HsisrError, match=r"its \.prj|several layers"):
        read_area(tmp_path / name)


@pytest.mark.parametrize("bounds", ["-180,-90,180,90", "179,-20,-179,-10", "170,-20,190,0"])
def test_bounds_may_be_vast_or_cross_the_antimeridian(bounds):
    fiji = Grid((100, 0, 815_000, 0, -100, 8_140_000), CRS.from_epsg(32760))
    whole = PixelWindow(0, 0, 96, 96)
    assert read_area(bounds).on(fiji, whole).window.intersection(whole) == whole


@pytest.mark.parametrize(
    ("area", "words"),
    [
        ("1,2,3", "WEST,SOUTH"),
        ("12,47,11,48", "WEST,SOUTH"),
        ((500000, 4099000, 501000, 4100000), "in degrees"),
        ("11,47,12,48", r"show nothing .* is -120\.0"),
        ("site.geojson", "no file"),
        ({"type": "Point", "coordinates": [1, 2]}, "no polygon"),
        ({"type": "Polygon", "coordinates": [1, 2]}, "not valid"),
        (polygon(UTM), "not longitudes"),
        (polygon() | {"crs": {"properties": {"name": "some/file.prj"}}}, "not a code"),
    ],
)
def test_a_wrong_area_is_refused(area, words):
    with pytest.raises(HsisrError, match=words):
        hsisr.fuse(LR, HR, area=area)


def test_only_good_bands_are_written(tmp_path):
    values = LR.data.copy()
    values[..., 4] = 0
    lr = Cube(values, replace(LR.metadata, wavelengths=range(400, 1000, 50), bad_bands=[0]))
    fused = hsisr.read(hsisr.fuse(lr, HR, output=tmp_path / "a.tif", output_bands="good", **QUICK))
    assert fused.metadata.wavelengths == (450, 500, 550, *range(650, 1000, 50))
    assert_array_equal(fused, np.delete(hsisr.fuse(lr, HR, **QUICK), [0, 4], axis=2))


def test_the_size_is_said_and_a_full_disk_refused_before_the_survey(tmp_path, monkeypatch, caplog):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with caplog.at_level("INFO"), pytest.raises(HsisrError, match=r"disk space.*--resolution"):
        hsisr.fuse(LR, HR, output=tmp_path / "a.tif", tile_size=48)
    assert "96 × 96 pixels in 12 bands, which is 442,368 bytes" in caplog.text
    assert "Response" not in caplog.text
