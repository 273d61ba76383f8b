import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_array_equal
from rasterio.vrt import WarpedVRT

from hsisr_cli import HsisrError, read, write
from tests.io.files import TRANSFORM, UTM, counting, save_by_gdal, save_envi

CUBE = counting(6, 7, 1)


def vrt(source, band=""):
    return (
        '<VRTDataset rasterXSize="7" rasterYSize="6"><SRS>EPSG:32633</SRS>'
        "<GeoTransform>366000, 30, 0, 5809000, 0, -30</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1" {band}><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize("source", ["é.tif", "raw.img", "inner.vrt"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_local_sources(tmp_path, source, encoding):
    save_by_gdal(tmp_path / "é.tif", CUBE)
    save_envi(tmp_path / "raw.img", CUBE)
    (tmp_path / "inner.vrt").write_text(vrt("raw.img"))
    (tmp_path / "a.vrt").write_text(f'<?xml version="1.0"?>\r\n{vrt(source)}', encoding)
    cube = read(tmp_path / "a.vrt")
    assert_array_equal(cube, CUBE)
    assert cube.metadata.grid.transform == tuple(TRANSFORM)[:6]


@pytest.mark.parametrize("crs", [None, "EPSG:32632"], ids=["copied", "warped"])
def test_what_gdal_writes(tmp_path, crs):
    with rasterio.open(
        save_by_gdal(tmp_path / "a.tif", CUBE, crs=UTM, transform=TRANSFORM)
    ) as image:
        rasterio.shutil.copy(WarpedVRT(image, crs=crs) if crs else image, tmp_path / "a.vrt", "VRT")
    with rasterio.open(tmp_path / "a.vrt") as image:
        assert_array_equal(read(tmp_path / "a.vrt").data[..., 0], image.read(1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (vrt("/vsizip/a.zip/a.tif"), "not a file on this machine"),
        (vrt("missing.tif"), "not a file on this machine"),
        (vrt("a.vrt"), "refers to itself"),
        (vrt("service.xml"), "not an image"),
        (vrt("a.tif", 'subClass="VRTDerivedRasterBand"'), "uses VRTDerivedRasterBand"),
        (vrt("a.tif").replace("SourceFilename", "sourcefilename"), "uses sourcefilename"),
        (vrt("a.tif", 'SourceFilename="b"'), "uses SourceFilename"),
    ],
)
def test_anything_but_local_images_is_refused(tmp_path, text, cause):
    write(tmp_path / "a.tif", CUBE)
    (tmp_path / "service.xml").write_text("<GDAL_WMS/>")
    (tmp_path / "a.vrt").write_text(text)
    with pytest.raises(HsisrError, match=cause):
        read(tmp_path / "a.vrt")
