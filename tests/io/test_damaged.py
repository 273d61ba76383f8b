"""Whatever is done to a file, reading it gives a cube or a clear error, never a traceback."""

from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisr_cli import HsisrError, read
from tests.io.files import counting, save_by_gdal
from tests.io.formats.test_labelled import labelled
from tests.io.formats.test_vrt import vrt
from tests.io.products import missions

CUBE = counting(6, 7, 3, "uint16")
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.binary(max_size=4)), min_size=1, max_size=3
)


def damaged(content, edits):
    for share, length, inserted in edits:
        at = int(share * len(content))
        content = content[:at] + inserted + content[at + length :]
    return content


def make_enmap(folder):
    return missions.save_enmap(folder, CUBE), next(folder.glob("*.XML"))


def make_safe(folder):
    safe = missions.save_safe(folder, lambda name, metres: np.ones((120 // metres,) * 2))
    return safe, safe / "MTD_MSIL2A.xml"


def make_landsat(folder):
    scene = missions.LANDSAT.replace("L2SP", "L1TP")
    missions.save_placed(folder / f"{scene}_B2.TIF", CUBE[..., 0])
    (index := folder / f"{scene}_MTL.txt").write_text(
        "REFLECTANCE_MULT_BAND_2 = 2E-5\nREFLECTANCE_ADD_BAND_2 = -0.1"
    )
    return folder, index


def make_vrt(folder):
    save_by_gdal(folder / "a.tif", CUBE)
    (folder / "a.vrt").write_text(vrt("a.tif"))
    return folder / "a.vrt", folder / "a.vrt"


def make_prj(folder):
    (folder / "a.prj").write_text(missions.UTM.to_wkt())
    return save_by_gdal(folder / "a.tif", CUBE, transform=missions.TRANSFORM), folder / "a.prj"


def make_netcdf(folder):
    labelled().to_netcdf(folder / "a.nc", engine="scipy")
    return folder / "a.nc", folder / "a.nc"


def make_zarr(folder):
    labelled().to_zarr(folder / "a.zarr", zarr_format=2)
    return folder / "a.zarr", folder / "a.zarr/.zmetadata"


@pytest.mark.parametrize(
    "make", [make_enmap, make_safe, make_landsat, make_vrt, make_prj, make_netcdf, make_zarr]
)
@pytest.mark.slow
def test_a_damaged_file(tmp_path, make):
    path, victim = make(tmp_path)
    original, shape = victim.read_bytes(), read(path).shape

    @given(EDITS)
    def check(edits):
        victim.write_bytes(damaged(original, edits))
        with suppress(HsisrError):
            assert len(read(path).shape) == len(shape)

    check()


@pytest.mark.parametrize(
    "key",
    ["HDFEOS INFORMATION/StructMetadata.0", "HARV/Reflectance/Metadata/Coordinate_System/Map_Info"],
)
def test_a_damaged_description_of_a_grid_is_never_taken_for_none(tmp_path, key):
    path = tmp_path / "a.h5"
    missions.save_neon(path, CUBE) if "Map" in key else missions.save_tanager(
        path, CUBE, CUBE[..., 0]
    )
    with h5py.File(path) as file:
        original = bytes(file[key][()])

    @given(EDITS)
    def check(edits):
        with h5py.File(path, "r+") as file:
            del file[key]
            file[key] = np.bytes_(damaged(original, edits))
        with suppress(HsisrError):
            metadata = read(path).metadata
            assert metadata.grid or metadata.unread_grid

    check()
