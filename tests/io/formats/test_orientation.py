import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from hsisr_cli.inputs import open_cube, read
from tests.io.files import counting

PIXELS = counting(6, 7, 3, "uint8")


def save(path, orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    Image.fromarray(PIXELS).save(path, exif=tags, quality=100, subsampling=0)
    return path


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photograph_is_read_as_pillow_shows_it(tmp_path, orientation):
    with Image.open(save(tmp_path / "a.png", orientation)) as picture:
        shown = np.asarray(ImageOps.exif_transpose(picture))
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, extratags=[(0x0112, "H", 1, orientation)])
    for path in (tmp_path / "a.png", tmp_path / "a.tif", save(tmp_path / "a.jpg", orientation)):
        window = open_cube(path).read(slice(1, 4), slice(2, None))
        assert_allclose(window, shown[1:4, 2:], atol=3 * (path.suffix == ".jpg"))


def test_a_world_file_describes_the_stored_pixels(tmp_path):
    (tmp_path / "a.pgw").write_text("1\n0\n0\n-1\n500\n900\n")
    assert_array_equal(read(save(tmp_path / "a.png", 6)), PIXELS)
