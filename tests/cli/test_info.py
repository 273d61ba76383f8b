import json

import numpy as np
import pytest

from hsisr_cli.inputs import summary
from hsisr_cli.io import ReadOptions, write
from hsisr_cli.raster import Cube, Metadata
from tests.io.files import counting, full_metadata


@pytest.fixture
def scene(tmp_path):
    values = counting()
    values[..., 3:] = np.nan
    write(tmp_path / "scene.tif", Cube(values, full_metadata()))
    return tmp_path / "scene.tif"


def test_the_table_shows_what_was_understood(hsisr, scene):
    lines = [" ".join(line.split()) for line in hsisr("info", scene).stdout.splitlines()]
    assert {
        "Size 6 rows × 7 columns × 5 bands",
        "Wavelengths 460 to 2409 nm, falling after band 2",
        "Bad bands 1, 4",
        "CRS EPSG:32633",
        "Grid pixels of 30 × 30, first corner at (366000, 5809000)",
        "Values 1 to 208",
        "Missing 40%",
        "Empty bands 4-5",
        "Record: response 8 × 300 matrix",
    } <= set(lines)


def test_json_from_a_pipe(hsisr, scene):
    found = json.loads(hsisr("info", "-", "--format", "json", stdin=scene.read_bytes()).stdout)
    assert (found["rows"], found["cols"], found["bands"], found["nodata"]) == (6, 7, 5, -9999)
    assert found["wavelengths_nm"] == list(full_metadata().wavelengths)
    assert found["record"] == full_metadata().record


def test_text_from_the_file_stays_text(hsisr):
    write("x.npy", Cube(np.full((2, 2, 1), np.nan), Metadata(band_names=("[red]\x1b[2J",))))
    shown = hsisr("info", "x.npy").stdout
    assert "[red]" in shown
    assert "\x1b" not in shown


def test_curves_are_described_band_by_band(hsisr, tmp_path):
    (tmp_path / "srf.csv").write_text("µm;blue\n0,40;0\n0,45;1\n0,50;1\n0,55;0\n", "latin-1")
    last = hsisr("info", "srf.csv").stdout.splitlines()[-1]
    assert last.split() == ["blue", "475.0", "450.0", "500.0", "1"]


def test_a_matrix_from_a_pipe(hsisr):
    assert "2 rows × 3 columns" in hsisr("info", "-", stdin=b"0.5,0.5,0\n0,0,1\n").stdout


def test_open_axes_are_an_error_that_the_flag_mends(hsisr):
    np.save("x.npy", counting(3, 8, 9))
    assert "--axes bands,rows,cols" in hsisr("info", "x.npy", status=1).stderr
    assert "8 rows × 9 columns" in hsisr("info", "x.npy", "--axes", "bands,rows,cols").stdout


def test_a_large_cube_is_sampled_across_its_area(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "WINDOW_VALUES", 4)
    monkeypatch.setattr(summary, "SURVEYED_VALUES", 16)
    values = counting(9, 9, 1)
    values[4, 4] = 1000
    write(tmp_path / "x.tif", values)
    found = summary.summarize(tmp_path / "x.tif", ReadOptions())
    assert (found["sampled"], found["minimum"], found["maximum"]) == (True, 1, 81)
