"""Files as SNAP, Octave, PanCollection and picture editors write them. None here is real."""

import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs import open_pair, read
from tests.io.files import counting, save_envi

COUNTS = counting(6, 7, 3, "uint16") - 1
VALUES = np.where(COUNTS == 0, np.nan, COUNTS / 100 + 1)[..., :2]


def snap_xml(files=""):
    """Two spectral bands, and one of flags."""
    bands = "".join(
        f"<Spectral_Band_Info><BAND_INDEX>{index}</BAND_INDEX><BAND_NAME>b{index}</BAND_NAME>"
        f"<BAND_WAVELEN>{centre}</BAND_WAVELEN><SCALING_FACTOR>0.01</SCALING_FACTOR>"
        "<SCALING_OFFSET>1.0</SCALING_OFFSET><NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED>"
        "<NO_DATA_VALUE>0.0</NO_DATA_VALUE></Spectral_Band_Info>"
        for index, centre in enumerate((490.0, 560.0, 0.0))
    )
    return f'<?xml version="1.0"?>\n<Dimap_Document>{files}{bands}</Dimap_Document>'


def test_snaps_geotiff_has_its_scale_in_a_tag_of_its_own(tmp_path):
    layout = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", COUNTS, extratags=[(65000, "s", 0, snap_xml())], **layout)
    cube = read(tmp_path / "a.tif")
    assert_allclose(cube, VALUES, 1e-6)
    assert cube.metadata.wavelengths == (490, 560)


def test_a_dim_file_reads_only_its_own_folder(tmp_path):
    (tmp_path / "a.data").mkdir()
    files = ""
    for band in range(3):
        save_envi(tmp_path / f"a.data/b{band}.img", COUNTS[..., [band]])
        save_envi(tmp_path / f"b{band}.img", 9 * COUNTS[..., [band]])
        files += f'<Data_File><DATA_FILE_PATH href="a.data/../b{band}.hdr"/>'
        files += f"<BAND_INDEX>{band}</BAND_INDEX></Data_File>"
    (tmp_path / "a.dim").write_text(snap_xml(files))
    assert_allclose(read(tmp_path / "a.dim"), VALUES, 1e-6)


def test_octaves_text_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "a.mat").write_text("# Created by Octave 10.3.0\n# name: a\n# type: matrix\n")
    with pytest.raises(HsisrError, match="save -v7"):
        read(tmp_path / "a.mat")


def test_one_file_as_both_images_gives_ms_and_pan(tmp_path):
    ms, lms = counting(6, 7, 4), counting(24, 28, 4)
    scipy.io.savemat(path := tmp_path / "a.mat", {"ms": ms, "pan": lms[..., 0], "lms": lms})
    assert [image.variable for image in open_pair(path, path)] == ["ms", "pan"]


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a.bmp", "RGB"),
        ("a.bmp", "L"),
        ("a.bmp", "P"),
        ("a.gif", "P"),
        ("a.ppm", "RGB"),
        ("a.webp", "RGB"),
    ],
)
def test_a_picture_is_read_as_pillow_reads_it_or_not_at_all(tmp_path, name, mode):
    noise = np.random.default_rng(0).integers(0, 256, (40, 50, 3), np.uint8)
    Image.fromarray(noise).convert(mode).save(path := tmp_path / name, lossless=True)
    with Image.open(path) as picture:
        assert_array_equal(
            read(path), np.atleast_3d(picture if mode == "L" else picture.convert("RGB"))
        )
    path.write_bytes(path.read_bytes()[: -path.stat().st_size // 5])
    with pytest.raises(HsisrError, match="damaged or truncated"):
        read(path)
