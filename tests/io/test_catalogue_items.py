"""STAC items, laid out as real catalogues lay them out. No file here is real."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_cube, read
from tests.io.files import TRANSFORM, counting, save_by_gdal
from tests.io.products.missions import LANDSAT, save_placed
from tests.io.test_web import item


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def asset(name, row, dtype="uint16", **fields):
    save_placed(Path(name), np.broadcast_to(np.array(row, dtype), (4, 4)))
    return {"href": name, "roles": ["data"], **fields}


def open_item(properties=None, **assets):
    Path("item.json").write_text(item(properties, **assets))
    return open_cube("item.json")


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"numberMatched": 4}, "1 of its 4 items"),
        ({"context": {"matched": 4}}, "1 of its 4 items"),
        ({}, "one page of a search"),
        ({"features": []}, "found no item"),
        ({"numberMatched": 1}, None),
    ],
)
def test_a_page_is_not_taken_for_a_whole_search(search, message):
    page = {"features": [json.loads(item(a=asset("a.tif", 7)))], "links": [{"rel": "next"}]}
    Path("found.json").write_text(json.dumps(page | search))
    if message:
        with pytest.raises(HsisrError, match=message):
            read("found.json")
    else:
        assert read("found.json").data.max() == 7


@pytest.mark.parametrize("centres", [{}, {"B01": 0.48, "B02": 0.44, "B04": 0.65}])
def test_hls_gives_the_bands_of_the_ground_in_their_own_order(centres):
    assets, levels = {}, {"B10": 9, "B04": 400, "SZA": 9, "B02": 200, "B09": 9, "B01": 100}
    for key, level in (levels | {"Fmask": [0, 2, 0, 0]}).items():
        said = {"eo:bands": [{"center_wavelength": centres[key]}]} if key in centres else {}
        assets[key] = asset(f"HLS.L30.T33UUU.2022205T100000.v2.0.{key}.tif", level, "int16", **said)
        assets[f"s3_{key}"] = {"href": f"absent/{assets[key]['href']}", "roles": ["data"]}
    source = open_item(**assets)
    assert_allclose(source.read()[0, 0], [0.01, 0.02, 0.04], 1e-6)
    assert source.metadata.wavelengths == (443, 482, 654.5)
    assert source.metadata.product.sensor == "landsat-8"
    assert source.metadata.product.mask.read()[0, :, 0].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    "layers",
    [
        {"quality_cloud": "data", "quality_cloud_shadow": "data"},
        {"a": "cloud", "b": "cloud-shadow"},
    ],
)
def test_clouds_and_shadows_are_joined(layers):
    rows = zip(layers.items(), ([1, 0, 0, 0], [0, 0, 1, 0]), strict=True)
    masks = {key: asset(f"{key}.tif", row, roles=[role]) for (key, role), row in rows}
    source = open_item(image=asset("image.tif", 7), **masks)
    assert source.shape[2] == 1
    assert source.metadata.product.mask.read()[0, :, 0].tolist() == [1, 0, 1, 0]


def test_a_tiff_beside_a_cube_in_hdf5_is_not_the_image():
    cube = {"href": "cube.h5", "type": "application/x-hdf5"}
    with pytest.raises(HsisrError, match="has its data in ortho_sr_hdf5"):
        open_item(ortho_sr_hdf5=cube, ortho_beta_udm=asset("udm.tif", 0))


def test_an_items_properties_are_its_assets_defaults():
    said = {"nodata": 9, "raster:scale": 0.5, "raster:offset": 1}
    own = {"raster:scale": 2}
    source = open_item(said, a=asset("a.tif", [9, 4, 4, 4]), b=asset("b.tif", 4, **own))
    assert_array_equal(source.read()[0, :2], [[np.nan, 9], [3, 9]])


@pytest.mark.parametrize(
    ("said", "name", "stored", "expected"),
    [
        ({"s2:processing_baseline": "04.00"}, "B04.tif", 1500, 0.05),
        ({"s2:processing_baseline": "03.01"}, "B04.tif", 500, 0.05),
        ({}, f"{LANDSAT}_SR_B4.TIF", 10_000, 0.075),
        ({}, "B04.tif", 1500, 1500),
    ],
)
def test_a_missions_own_scale_serves_where_none_is_stated(said, name, stored, expected):
    assert_allclose(open_item(said, red=asset(name, stored)).read(), expected, 1e-5)


@pytest.mark.parametrize("stored", [[300, 2000, 2000, 2000], [1300, 3000, 3000, 3000]])
def test_an_offset_that_is_falsely_said_to_be_there_is_not_applied(stored):
    red = asset("B04.tif", stored, **{"raster:bands": [{"scale": 1e-4, "offset": -0.1}]})
    source = open_item({"earthsearch:boa_offset_applied": False}, red=red)
    assert_allclose(source.read()[0, :, 0], [0.03, 0.2, 0.2, 0.2], 1e-5)


def test_a_lost_offset_is_found_although_the_middle_is_cloud():
    stored = np.full((640, 640), 300, "uint16")
    stored[220:420, 220:420] = 9000
    save_placed(Path("B04.tif"), stored)
    red = {"href": "B04.tif", "raster:bands": [{"scale": 1e-4, "offset": -0.1}]}
    source = open_item({"earthsearch:boa_offset_applied": False}, red=red)
    assert_allclose(source.read(slice(1), slice(1)), 0.03, 1e-5)


def test_the_projection_extension_places_a_tiff_with_no_grid():
    save_by_gdal(Path("a.tif"), counting())
    place = {"href": "a.tif", "proj:transform": list(TRANSFORM), "proj:shape": [6, 7]}
    grid = open_item({"proj:code": "EPSG:32633"}, image=place).metadata.grid
    assert (grid.transform, "33N" in grid.crs) == (tuple(TRANSFORM)[:6], True)
