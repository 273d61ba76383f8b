import csv
import json
from pathlib import Path

import numpy as np
import pytest

from hsisr_cli import simulate
from hsisr_cli.inputs import read
from hsisr_cli.io import write
from tests.scenes import fields, psnr


@pytest.fixture
def expected_psnr(hsisr):
    """Writes a simulation whose band 3 is dead, and out.npy."""
    scene = fields(bands=12)
    scene[..., 2] = np.nan
    for name, cube in simulate(scene, wavelengths="400-950")._asdict().items():
        write(f"{name}.tif", cube)
    np.save("out.npy", scene + 0.01)
    live = np.delete(scene, 2, axis=2)
    return psnr(live, live + 0.01)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"bare {name}"))


def test_the_table_names_its_conventions(hsisr, expected_psnr):
    result = hsisr("evaluate", "reference.tif", "out.npy", "--figures", "figures")
    for text in (
        f"{expected_psnr:.2f}",
        "each band's maximum",
        "degrees",
        "ratio 4",
        "dead band 3",
    ):
        assert text in result.stdout
    assert Path("figures/sam.png").read_bytes().startswith(b"\x89PNG")


def test_existing_figures_are_noticed_before_the_scoring(hsisr, expected_psnr):
    Path("sam.png").write_text("mine")
    result = hsisr("evaluate", "reference.tif", "lr.tif", "--figures", ".", status=1)
    assert "sam.png exists" in result.stderr
    assert "--overwrite" in result.stderr
    assert Path("sam.png").read_text() == "mine"


def test_a_window_is_found_without_georeferencing(hsisr, expected_psnr):
    hsisr("fuse", "lr.tif", "hr.tif", "-o", "part.tif", "--method", "glp", "--window", "8,4,32,24")
    scores = strict_json(hsisr("evaluate", "reference.tif", "part.tif", "--format=json").stdout)
    truth, part = (np.delete(read(name).data, 2, axis=2) for name in ("reference.tif", "part.tif"))
    assert scores["psnr"] == pytest.approx(psnr(truth[8:40, 4:28], part))
    assert "32 × 24" in hsisr("evaluate", "part.tif", "--lr", "lr.tif", "--hr", "hr.tif").stderr

    write("smaller.tif", read("reference.tif").data[4:])
    assert "one size" in hsisr("evaluate", "smaller.tif", "part.tif", status=1).stderr


def test_json_from_a_pipe(hsisr, expected_psnr):
    piped = Path("out.npy").read_bytes()
    flags = ["--format", "json", "--per-band"]
    scores = strict_json(hsisr("evaluate", "reference.tif", "-", *flags, stdin=piped).stdout)
    assert scores["psnr"] == pytest.approx(expected_psnr)
    assert (scores["psnr_peak"], scores["coverage"]["dead_bands"]) == ("band", [3])
    dead = {"band": 3, "wavelength": 500, "psnr": None, "rmse": None, "ssim": None}
    assert scores["per_band"][2] == dead


def test_identical_cubes_without_a_ratio_give_strict_json(hsisr, expected_psnr):
    result = hsisr("evaluate", "out.npy", "out.npy", "--format", "json")
    scores = strict_json(result.stdout)
    assert [scores[key] for key in ("psnr", "sam", "ergas")] == [None, 0, None]
    assert "--ratio" in result.stderr
    assert "identical" in scores["notes"][1]


@pytest.mark.parametrize(("flags", "count"), [((), 1), (("--per-band",), 12)])
def test_csv(hsisr, expected_psnr, flags, count):
    result = hsisr("evaluate", "reference.tif", "out.npy", "--format", "csv", "--peak", 1, *flags)
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert len(rows) == count
    assert (float(rows[0]["psnr"]), rows[0]["psnr_peak"]) == (pytest.approx(40, abs=1e-3), "1.0")


def test_without_a_reference(hsisr, expected_psnr):
    command = ["evaluate", "out.npy", "--lr", "lr.tif", "--hr", "hr.tif"]
    scores = strict_json(hsisr(*command, "--format", "json").stdout)
    assert scores["qnr"] == pytest.approx((1 - scores["d_lambda"]) * (1 - scores["d_s"]))
    assert 0.01 < scores["lr_rmse"] < 0.02
    assert f"{scores['qnr']:.4f}" in hsisr(*command).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.tif", "either REFERENCE and FUSED"),
        ("a.tif --lr b.tif", "both --lr and --hr"),
        ("a.tif b.tif --srf ikonos", "--srf is for"),
        ("a.tif --lr b.tif --hr c.tif --per-band", "needs a reference"),
    ],
)
def test_usage_errors(hsisr, arguments, message):
    assert message in hsisr("evaluate", *arguments.split(), status=2).stderr
