"""Images as release 0.3.0 wrote them. `tests/released` has those of the earlier releases."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsisr

FOLDER = Path(__file__).parent / "written_by_0.3.0"


@pytest.mark.parametrize("name", ["a.img", "a.mat", "a.npy", "a.npz", "a.nc", "cog.tif"])
def test_a_cube_keeps_its_values_its_scale_and_its_time(name):
    expected = np.arange(1, 61).reshape(4, 5, 3) / 100
    expected[1, 2] = np.nan
    cube = hsisr.read(FOLDER / name)
    assert_allclose(cube, expected, 1e-6)
    assert cube.metadata == hsisr.Metadata(
        wavelengths=(450, 550, 650),
        scales=(1e-4,) * 3,
        nodata=-9999,
        acquired="2022-07-24T10:45:26Z",
        grid=hsisr.Grid((30, 0, 366000, 0, -30, 5809000)),
        record={"method": "glp"},
    )


def test_a_simulation_in_one_file_keeps_its_records():
    images = [hsisr.read(FOLDER / "simulation.npz", variable=role) for role in ("lr", "hr")]
    assert [image.shape for image in images] == [(4, 4, 3), (8, 8, 2)]
    assert [image.metadata.record["image"] for image in images] == ["lr", "hr"]
