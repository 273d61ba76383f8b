"""Addresses and STAC items. Every request goes to a server that the test itself runs."""

import json
import os
import pickle
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsisr
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_cube, read
from hsisr_cli.inputs.web import s3_as_http
from hsisr_cli.io.paths import public_name
from hsisr_cli.missions.masks import align_mask
from hsisr_cli.pipeline.solve.store import TileFolder
from tests.io.files import counting, save_by_gdal
from tests.io.products.missions import save_placed
from tests.io.test_mosaics import WHOLE, save_tile
from tests.pipeline.pairs import FINE_GRID, make_case

NOISE = np.random.default_rng(0).integers(1, 60_000, (640, 640, 2), "uint16")
TOKEN = "sig=Pa55w0rd"


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    monkeypatch.setattr("hsisr_cli.inputs.web.FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr("hsisr_cli.inputs.web.TIMEOUT_SECONDS", (5, 5))
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "NETRC"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture(scope="module")
def cog(tmp_path_factory):
    path = tmp_path_factory.mktemp("cog") / "a.tif"
    return save_placed(path, NOISE, driver="COG", blocksize=128, compress="none").read_bytes()


@pytest.fixture
def address(server, cog):
    server.files["/data/a.tif"], server.token, server.missing = cog, TOKEN, 404
    return f"{server.url}/data/a.tif?{TOKEN}"


def publish(server, folder):
    for file in Path(folder).iterdir():
        server.files[f"/{file.as_posix()}"] = file.read_bytes()


def test_only_a_windows_bytes_are_fetched_and_only_once(server, address, cog):
    source = open_cube(address)
    assert source.name == f"{server.url}/data/a.tif"
    assert_array_equal(source.read(slice(140, 200), slice(260, 300)), NOISE[140:200, 260:300])
    assert server.bytes_sent < len(cog) / 10
    asked = len(server.requests)
    pickle.loads(pickle.dumps(source)).read(slice(130, 250), slice(260, 380))
    assert len(server.requests) == asked
    assert_array_equal(source.read(), NOISE)
    assert set(server.requests) == {f"/data/a.tif?{TOKEN}"}
    assert TOKEN not in repr(source)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"files": {}}, r"no such file on the server \(HTTP 404\)"),
        ({"token": "another"}, "token or your credentials have not expired"),
        ({"files": {}, "missing": 409}, "wants a signed address"),
        ({"ranges": False}, "does not answer range requests"),
        ({"most_sent": 300}, "the connection was dropped"),
        ({"refusals": [503] * 99}, "busy or broken, HTTP 503"),
    ],
)
@pytest.mark.parametrize("is_open", [False, True])
def test_each_failure_is_named_without_the_token(server, address, capfd, fault, message, is_open):
    source = open_cube(address) if is_open else None
    before = {key: getattr(server, key) for key in fault}
    vars(server).update(fault)
    with pytest.raises(HsisrError, match=message) as caught:
        (source or open_cube(address)).read()
    assert TOKEN not in "".join(traceback.format_exception(caught.value))
    assert not capfd.readouterr().err
    vars(server).update(before | {"refusals": [503]})
    assert_array_equal((source or open_cube(address)).read(), NOISE)


def test_threads_can_read_a_cog_and_a_jpeg_2000_at_once(server, address):
    server.files["/b.jp2"] = save_placed(Path("b.jp2"), NOISE[:200, :200, 1]).read_bytes()
    sources = [open_cube(address), open_cube(f"{server.url}/b.jp2?{TOKEN}")] * 4
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(lambda source: source.read(slice(200), slice(200)), sources):
            assert_array_equal(values[..., -1], NOISE[:200, :200, 1])


def test_a_file_that_is_replaced_meanwhile_is_noticed(server, address, cog):
    source = open_cube(address)
    server.files["/data/a.tif"] = cog[:-10] + bytes(10)
    with pytest.raises(HsisrError, match="was changed on the server"):
        source.read()


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"<html>Log in", "perhaps a login page"), (b"\x89HDF\r\n\x1a\n", "Download the image")],
)
def test_other_content_is_refused(server, content, message):
    server.files["/a.tif"] = content
    with pytest.raises(HsisrError, match=message):
        open_cube(f"{server.url}/a.tif")


def test_public_names():
    assert (
        public_name("https://me:p@ss@host.test:8/a@b/c.tif?k=1#2")
        == "https://host.test:8/a@b/c.tif"
    )
    assert public_name("https:/me:pass@host.test/c.tif?k=1") == "https:/host.test/c.tif"
    assert public_name("bands/B?.tif") == "bands/B?.tif"


@pytest.mark.parametrize("has_account", [False, True])
def test_s3(server, cog, monkeypatch, has_account):
    assert s3_as_http("s3://bucket/a b.tif") == "https://bucket.s3.amazonaws.com/a%20b.tif"
    monkeypatch.setenv("AWS_S3_ENDPOINT", server.url.removeprefix("http://"))
    monkeypatch.setenv("AWS_HTTPS", "NO")
    monkeypatch.setenv("AWS_REGION", "af-south-1")
    if payer := "requester" if has_account else None:
        monkeypatch.setenv("AWS_REQUEST_PAYER", payer)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "example")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "example")
    server.files = {
        "/bucket/x/a.tif": cog,
        "/bucket/x/item.json": item(cube={"href": "a.tif"}).encode(),
    }
    for name in ("a.tif", "item.json"):
        assert_array_equal(
            open_cube(f"s3://bucket/x/{name}").read(slice(9), slice(9)), NOISE[:9, :9]
        )
    signed = [sent.get("Authorization", "") for sent in server.headers]
    assert {"x-amz-request-payer" in header for header in signed} == {has_account}
    assert {"/af-south-1/s3/" in header for header in signed} == {has_account}
    assert {sent.get("x-amz-request-payer") for sent in server.headers} == {payer}


def test_a_stated_region_has_its_own_host(monkeypatch):
    monkeypatch.setenv("AWS_REGION", "af-south-1")
    assert s3_as_http("s3://bucket/a.json") == "https://s3.af-south-1.amazonaws.com/bucket/a.json"
    assert s3_as_http("s3://bucket/a.json?s=1") == "https://bucket.s3.amazonaws.com/a.json?s=1"


def test_the_region_that_s3_names_is_used_or_advised(server, cog, monkeypatch):
    monkeypatch.setenv("AWS_S3_ENDPOINT", server.url.removeprefix("http://"))
    monkeypatch.setenv("AWS_HTTPS", "NO")
    server.region = "eu-north-1"
    server.files = {"/north/a.tif": cog, "/north/item.json": item(cube={"href": "a.tif"}).encode()}
    with pytest.raises(HsisrError, match="Set AWS_REGION to the bucket's, eu-north-1"):
        open_cube("s3://north/item.json")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "example")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "example")
    assert_array_equal(open_cube("s3://north/item.json").read(slice(9), slice(9)), NOISE[:9, :9])


def test_a_run_goes_on_after_a_lost_connection_and_records_no_token(server, monkeypatch, caplog):
    case = make_case(96, 96, bands=8, ratio=4)
    hsisr.write("lr.tif", hsisr.Cube(case.hsi, hsisr.Metadata(grid=FINE_GRID.window(0, 0, 4))))
    hsisr.write("hr.tif", hsisr.Cube(case.msi, hsisr.Metadata(grid=FINE_GRID)), cog=True)
    server.files["/hr.tif"], server.token = Path("hr.tif").read_bytes(), TOKEN
    address, keep = f"{server.url}/hr.tif?{TOKEN}", TileFolder.__setitem__
    settings = {"method": "glp", "tile_size": 48, "jobs": 1}

    forget = open_cube(address).stored.dataset._forget

    def keep_and_disconnect(folder, key, tile):
        keep(folder, key, tile)
        server.most_sent = 100
        forget()

    with monkeypatch.context() as patch:
        patch.setattr(TileFolder, "__setitem__", keep_and_disconnect)
        with pytest.raises(HsisrError, match="connection was dropped"):
            hsisr.fuse("lr.tif", address, output="out.tif", **settings)
    server.most_sent = None
    with caplog.at_level("INFO", "hsisr_cli"):
        others = {"report": "report.html", "save_sensors": "sensors.json"}
        hsisr.fuse("lr.tif", address, output="out.tif", resume=True, **settings, **others)
    assert "Resuming: 1 of 4" in caplog.text
    assert_array_equal(read("out.tif"), hsisr.fuse("lr.tif", "hr.tif", **settings).data)
    assert TOKEN not in caplog.text
    assert not [file for file in Path().iterdir() if TOKEN.encode() in file.read_bytes()]


@pytest.mark.usefixtures("in_this_process", "undrawn_figures")
def test_no_token_reaches_a_table_or_the_refusal_of_a_misplaced_address(server):
    case = make_case(24, 24, bands=8, ratio=3)
    for name, image in (("lr", case.hsi), ("hr", case.msi), ("reference", case.reference)):
        server.files[f"/{name}.tif"] = save_by_gdal(Path("a.tif"), image).read_bytes()
    lr, hr, reference = (f"{server.url}{path}?{TOKEN}" for path in server.files)
    hsisr.benchmark(lr=lr, hr=hr, reference=reference, methods="bicubic", output="table")
    assert f"{server.url}/reference.tif" in Path("table/results.json").read_text()
    assert not [file for file in Path("table").glob("*.*") if TOKEN.encode() in file.read_bytes()]
    for keyword in ("output", "srf", "area"):
        with pytest.raises(HsisrError, match=r"127\.0\.0\.1") as caught:
            hsisr.fuse(lr, hr, **{keyword: lr})
        assert TOKEN not in "".join(traceback.format_exception(caught.value))


def item(properties=None, **assets):
    about = {"datetime": "2022-07-24T10:26:11.5Z"} | (properties or {})
    return json.dumps({"type": "Feature", "id": "scene", "properties": about, "assets": assets})


def save_sentinel_2(version, **properties):
    """Laid out as Earth Search's items are, with a copy of each band in another format."""
    assets = {"visual": {"href": "TCI.tif", "roles": ["data"], "eo:bands": [{"name": "B04"}] * 3}}
    bands = [("nir", "B08", 0.842, 10), ("blue", "B02", 0.49, 10), ("swir16", "B11", 1.61, 20)]
    for key, name, centre, metres in [*bands, ("coastal", "B01", 0.443, 60)]:
        level = np.full((120 // metres,) * 2, 1000 + 1000 * centre, "uint16")
        save_placed(Path(f"s2/{name}.tif"), level, metres)
        eo, raster = {"center_wavelength": centre}, {"scale": 1e-4, "offset": -0.1, "nodata": 0}
        if version == "1.0":
            described = {"eo:bands": [{"name": key, **eo}], "raster:bands": [raster]}
        else:
            band = {"name": name, "eo:center_wavelength": centre}
            described = {"bands": [band], "raster:scale": 1e-4, "raster:offset": -0.1, "nodata": 0}
        assets[f"{key}-jp2"] = {"href": f"absent/{name}.jp2", "type": "image/jp2", **described}
        assets[key] = {"href": f"./{name}.tif", "type": "image/tiff", **described}
    save_placed(Path("s2/SCL.tif"), np.repeat([[9, 4, 4, 4, 4, 4]], 6, 0).astype("uint8"), 20)
    assets |= {"scl": {"href": "SCL.tif"}, "aot": {"href": "AOT.tif", "roles": ["data"]}}
    Path("s2/item.json").write_text(item({"platform": "sentinel-2b"} | properties, **assets))


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("is_remote", [False, True])
def test_an_item_gives_its_bands_scales_and_cloud_mask(server, version, is_remote):
    save_sentinel_2(version)
    publish(server, "s2")
    source = open_cube(f"{server.url}/s2/item.json" if is_remote else "s2/item.json")
    metadata = source.metadata
    assert (metadata.band_names, metadata.wavelengths) == (("B02", "B08", "B11"), (490, 842, 1610))
    assert_allclose(source.read(), np.broadcast_to([0.049, 0.0842, 0.161], (12, 12, 3)), 1e-4)
    assert align_mask(metadata.product.mask, source).read()[0, :4, 0].tolist() == [1, 1, 0, 0]
    assert (metadata.product.sensor, metadata.acquired[:19]) == (
        "sentinel-2b",
        "2022-07-24T10:26:11",
    )
    assert bool(server.requests) == is_remote


def test_assets_can_be_chosen_and_an_applied_offset_is_not_applied_again():
    save_sentinel_2("1.0", **{"earthsearch:boa_offset_applied": True})
    assert_allclose(read("s2/item.json:blue,nir").data[0, 0], [0.149, 0.1842], 1e-6)
    with pytest.raises(HsisrError, match=r"no image named 'red'.*nir"):
        read("s2/item.json", variable="red")


def test_one_asset_may_hold_the_cube_and_a_mask_may_name_its_classes():
    save_placed(Path("my cube.tif"), counting(4, 4, 3, "int16"))
    save_placed(Path("q.tif"), np.repeat([[1, 2, 3, 1]], 4, 0).astype("uint8"))
    classes = [
        {"value": n + 1, "name": name} for n, name in enumerate(["cloud_free", "cloud", "snow"])
    ]
    bands = [{"center_wavelength": um} for um in (0.4, 0.5, 0.6)]
    cube = {"href": "my%20cube.tif", "eo:bands": bands, "raster:bands": [{"scale": 0.5}]}
    mask = {"href": "q.tif", "roles": ["cloud"], "classification:classes": classes}
    Path("item.json").write_text(item(quality=mask, reflectance=cube), "utf-16")
    source = open_cube("item.json")
    assert_array_equal(source.read(), counting(4, 4, 3) / 2)
    assert source.metadata.wavelengths == (400, 500, 600)
    assert source.metadata.product.mask.read()[0, :, 0].tolist() == [0, 1, 0, 0]


def test_the_items_of_a_search_make_a_mosaic(server):
    for left in (0, 12):
        save_tile(Path(f"tiles/{left}.tif"), WHOLE[:, left : left + 12], left=left)
    publish(server, "tiles")
    items = [json.loads(item(image={"href": f"{server.url}/tiles/{n}.tif"})) for n in (0, 12)]
    Path("found.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    assert_array_equal(read("found.json"), WHOLE)


@pytest.mark.parametrize(
    "href",
    [
        "../out.tif",
        "%2e%2e/out.tif",
        "{top}/out.tif",
        "file://{top}/out.tif",
        "link.tif",
        "vrt.tif",
    ],
)
@pytest.mark.parametrize("is_remote", [False, True])
def test_an_item_reads_no_file_outside_its_folder(server, tmp_path, href, is_remote):
    save_by_gdal(tmp_path / "out.tif", counting())
    Path("in").mkdir()
    Path("in/vrt.tif").write_text(
        '<VRTDataset rasterXSize="7" rasterYSize="6"><VRTRasterBand dataType="Float32" band="1">'
        f"<SimpleSource><SourceFilename>{tmp_path}/out.tif</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    Path("in/item.json").write_text(item(cube={"href": href.format(top=tmp_path.as_posix())}))
    publish(server, "in")
    Path("in/link.tif").symlink_to(tmp_path / "out.tif")
    with pytest.raises(HsisrError, match=r"own folder|not a GeoTIFF|HTTP 403|No such file"):
        read(f"{server.url}/in/item.json" if is_remote else "in/item.json")


def test_an_items_assets_are_never_overwritten():
    save_sentinel_2("1.0")
    with pytest.raises(HsisrError, match="is an input"):
        hsisr.fuse(counting(4, 4, 8), "s2/item.json", output="s2/SCL.tif", overwrite=True)


@pytest.mark.parametrize(
    ("key", "said", "levels", "expected"),
    [
        ("cloud", {}, [0, 2, 5, 3], None),
        ("cloud", {"title": "Cloud Probabilities"}, [0, 1, 1, 0], None),
        ("cloud_mask", {"raster:bands": [{"unit": "%"}]}, [0, 2, 5, 3], None),
        ("cloud", {}, [0, 1, 1, 0], [0, 1, 1, 0]),
        ("cloud_mask", {}, [0, 4, 4, 4], [0, 1, 1, 1]),
    ],
)
def test_a_layer_of_probabilities_is_not_a_mask(key, said, levels, expected):
    save_placed(Path("cube.tif"), counting(4, 4, 3))
    save_placed(Path("q.tif"), np.repeat([levels], 4, 0).astype("uint8"))
    layer = {"href": "q.tif", "roles": ["data", "cloud"], **said}
    Path("item.json").write_text(item(cube={"href": "cube.tif"}, **{key: layer}))
    mask = open_cube("item.json").metadata.product.mask
    assert (mask and mask.read()[0, :, 0].tolist()) == expected


@pytest.mark.parametrize("lost", [{}, {"href": ""}, {"href": None, "type": "image/tiff"}])
def test_a_band_with_no_href_is_refused_unless_others_are_chosen(lost):
    save_placed(Path("blue.tif"), counting(4, 4, 1))
    blue = {"href": "blue.tif", "eo:bands": [{"center_wavelength": 0.49}]}
    red = {"eo:bands": [{"center_wavelength": 0.66}], **lost}
    Path("item.json").write_text(item(blue=blue, red=red))
    with pytest.raises(HsisrError, match="no href for red"):
        open_cube("item.json")
    assert_array_equal(read("item.json:blue"), counting(4, 4, 1))


def test_a_signature_need_not_allow_head(server, address):
    server.answers_head = False
    assert_array_equal(open_cube(address).read(slice(9), slice(9)), NOISE[:9, :9])


def test_a_busy_servers_own_pause_is_kept(server, address, monkeypatch):
    pauses, server.refusals, server.retry_after = [], [429], 15
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=pauses.append))
    assert (open_cube(address).shape, pauses) == (NOISE.shape, [15])


def test_a_file_that_is_replaced_between_two_commands_is_read_afresh(server):
    for level in 1, 2:
        server.files["/a.tif"] = save_by_gdal(Path("a.tif"), level * counting()).read_bytes()
        assert_array_equal(read(f"{server.url}/a.tif"), level * counting())


def test_a_header_that_arrives_in_part_never_costs_the_scale(server):
    def describe(dataset):
        dataset.scales = [0.5, 0.5]
        dataset.update_tags(note="n" * 40_000)

    server.files["/a.tif"] = save_placed(Path("a.tif"), NOISE, edit=describe).read_bytes()
    server.most_sent = 17_000
    with pytest.raises(HsisrError, match="connection was dropped"):
        open_cube(f"{server.url}/a.tif")
