"""The manual's walk from two satellite files to a map, on generated files with their quirks."""

import json
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.warp
from click.testing import CliRunner
from rasterio.rio.main import main_group as rio

from hsisr_cli import Cube, Metadata, read, simulate
from hsisr_cli.sensing.blur import Blur
from tests.io.files import TRANSFORM
from tests.io.products.missions import save_safe
from tests.pipeline.pairs import FINE_GRID, make_case
from tests.scenes import psnr

PAGE = Path(__file__).parents[2] / "docs" / "satellite.md"


def save(path, values, grid, **profile):
    rows, cols, bands = values.shape
    shape = {"height": rows, "width": cols, "count": bands}
    place = {"crs": grid.crs, "transform": rasterio.Affine(*grid.transform)}
    with rasterio.open(path, "w", **shape, **place, **profile) as file:
        file.write(np.moveaxis(values, 2, 0).round().astype(profile["dtype"]))


def polygon(top, left, bottom, right, **properties):
    """A feature in degrees, around these pixels of the 10 m grid."""
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    ring = [rasterio.Affine(*FINE_GRID.transform) @ corner for corner in corners]
    shape = {"type": "Polygon", "coordinates": [ring]}
    geometry = rasterio.warp.transform_geom(FINE_GRID.crs, "EPSG:4326", shape)
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def save_labels(reference):
    """Squares of 2 × 2 pixels that lie within one field, each with the material there."""
    spectra = reference / np.linalg.norm(reference, axis=2, keepdims=True)
    _, materials = np.unique(spectra[..., 0].round(6), return_inverse=True)
    materials = materials.reshape(reference.shape[:2])
    fields = [
        polygon(top, left, top + 2, left + 2, **{"class": f"crop {materials[top, left]}"})
        for top in range(12, 84, 5)
        for left in range(12, 84, 5)
        if np.ptp(materials[top : top + 2, left : left + 2]) == 0
    ]
    Path("fields.geojson").write_text(json.dumps({"features": fields}))


def test_the_commands_lead_to_a_10_m_cog_that_classifies_better(hsisr, capsys):
    case = make_case(96, 96, ratio=3, blur=Blur.gaussian(3).shifted((0.6, -0.4)))
    enmap, sharp = 1e4 * case.hsi, (1e4 * case.msi + 1000).repeat(2, 0).repeat(2, 1)
    enmap[:, :, 14:16] = enmap[:2, :2] = -32768
    save("enmap.tif", enmap, FINE_GRID.window(0, 0, 3), dtype="int16", nodata=-32768)
    with rasterio.open("enmap.tif", "r+") as cube:
        cube.update_tags(ACQUISITION_TIME="2022-07-24T10:45:26Z")
    Path("tiles").mkdir()
    for top, left in ((0, 0), (0, 92), (92, 0), (92, 92)):
        part, grid = (
            sharp[top : top + 100, left : left + 100],
            FINE_GRID.window(top / 2, left / 2, 0.5),
        )
        save(f"tiles/{top}-{left}.tif", part, grid, dtype="uint16")
    Path("site.geojson").write_text(json.dumps(polygon(9.2, 9.2, 86.8, 86.8)))
    save_labels(case.reference)

    page = PAGE.read_text(encoding="utf-8")
    walk = page.partition("## Several sharp images")[0]
    for program, *arguments in map(shlex.split, re.findall(r"^(?:hsisr|rio) .*", walk, re.M)):
        if program == "hsisr":
            assert "Warning" not in hsisr(*arguments).stderr
        else:
            assert CliRunner().invoke(rio, arguments).exit_code == 0

    with rasterio.open("map.tif") as fused, rasterio.open("bicubic.tif") as plain:
        assert tuple(fused.transform)[:6] == FINE_GRID.window(9, 9).transform
        assert (fused.dtypes[0], fused.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == ("int16", "COG")
        assert fused.tags()["ACQUISITION_TIME"] == "2022-07-24T10:45:26Z"
        values, interpolated = (np.moveaxis(each.read(), 0, 2) for each in (fused, plain))
    reference = 1e4 * np.delete(case.reference, [14, 15], axis=2)[9:87, 9:87]
    assert psnr(reference, values) > psnr(reference, interpolated) + 3

    exec(re.search(r"```py\n(.*?)```", page, re.S)[1], {})
    before, after = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert after > max(before, 90)


def mean_blocks(image, side):
    return image.reshape(len(image) // side, side, -1, side, image.shape[2]).mean(axis=(1, 3))


def save_prisma(path, cube, wavelengths, pan):
    """Level 2D, with values that are its counts."""
    with h5py.File(path, "w") as file:
        fields = file.create_group("HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields")
        stored = cube.round().astype("uint16").transpose(0, 2, 1)
        fields["VNIR_Cube"], fields["SWIR_Cube"] = np.split(stored, [16], axis=1)
        file["HDFEOS/SWATHS/PRS_L2D_PCO/Data Fields/Cube"] = pan[..., 0].round().astype("uint16")
        file.attrs.update(List_Cw_Vnir=wavelengths[:16], List_Cw_Swir=wavelengths[16:])
        east, north = TRANSFORM @ (0.5, 0.5)
        file.attrs.update(Product_ULcorner_easting=east, Product_ULcorner_northing=north)
        file.attrs.update(Epsg_Code=32633)


@pytest.mark.slow
def test_prisma_gains_from_sentinel_2_beside_its_own_pan(hsisr):
    scene = simulate("indian-pines").reference
    ground = Cube(scene.data, Metadata(scene.metadata.wavelengths))
    truth = ground[..., ::4]

    def band(name, metres, sensor="sentinel-2b"):
        sharp = simulate(ground, srf=f"{sensor}:{name}", snr_msi=50, seed=sum(name.encode())).hr
        return mean_blocks(sharp.data, metres // 5)

    cube, pan = mean_blocks(truth.data, 6), band("pan", 5, "prisma")
    save_prisma("PRS_L2D.he5", cube, truth.metadata.wavelengths, pan)
    save_safe(Path(), lambda name, metres: 1000 + band(name, metres)).rename("S2B_MSIL2A.SAFE")

    (recipe,) = re.findall(r"^hsisr (fuse PRS.*)", PAGE.read_text(encoding="utf-8"), re.M)
    hsisr(*recipe.split())
    hsisr("fuse", "PRS_L2D.he5", "PRS_L2D.he5:Cube", "-o", "pan-alone.tif")
    both, alone = read("prisma-5m.tif"), read("pan-alone.tif")
    assert both.metadata.grid.transform == (5, 0, TRANSFORM.c, 0, -5, TRANSFORM.f)
    expected = truth.data[..., np.argsort(truth.metadata.wavelengths)]
    assert psnr(expected, both.data) > psnr(expected, alone.data) + 1
