"""Inputs that are out of bounds are refused for their true cause."""

import numpy as np
import pytest

import hsisr
from hsisr_cli.errors import HsisrError
from tests.pipeline.pairs import make_case

CASE = make_case(24, 24, bands=8, ratio=3)


def test_too_many_bands_for_a_tiff(tmp_path):
    random = np.random.default_rng(0).random
    lr, hr = random((4, 4, 65_536), "f4"), random((8, 8, 3), "f4")
    with pytest.raises(HsisrError, match="a TIFF holds 65535 bands, not 65536"):
        hsisr.fuse(lr, hr, output=tmp_path / "a.tif", axes="hwc", method="bicubic", align="none")


@pytest.mark.parametrize("factor", [1e200, 1e-200])
def test_values_beyond_float32(tmp_path, factor):
    np.save(tmp_path / "lr.npy", lr := CASE.hsi.astype(float) * factor)
    for given in (lr, tmp_path / "lr.npy"):
        with pytest.raises(HsisrError, match=r"are around \de[-+](199|20\d).*Rescale"):
            hsisr.fuse(given, CASE.msi)


def test_an_endless_line_of_wavelengths(tmp_path):
    (tmp_path / "a.txt").write_text("400.5 " * 30_000)
    with pytest.raises(HsisrError, match="a line of 30,000 cells"):
        hsisr.fuse(CASE.hsi, CASE.msi, wavelengths=tmp_path / "a.txt")
