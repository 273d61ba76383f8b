"""Who may write to a benchmark's folder, and flags that must not change what it measures."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hsisr
from hsisr_cli.benchmarking.report.tables import COLUMNS
from tests.pipeline.pairs import make_case
from tests.pipeline.test_several_sharp_images import CUBE, HALF, PAN, TRUTH
from tests.scenes import fields, psnr

pytestmark = pytest.mark.usefixtures("in_this_process", "undrawn_figures")


@pytest.fixture(autouse=True)
def _scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsisr.write("scene.tif", fields(16, 16, 12))


def compare(scenes="scene.tif", **keywords):
    return hsisr.benchmark(scenes, "bicubic", ratio=2, jobs=1, **keywords)


def test_a_second_benchmark_is_kept_out_of_the_folder():
    def start_another(done, total):
        with pytest.raises(hsisr.HsisrError, match="Another benchmark is writing to out"):
            compare(output="out", overwrite=True, seed=5)
        tried.append(done)

    tried = []
    compare(output="out", progress=start_another)
    assert tried
    assert "Seed 0." in Path("out/results.md").read_text("utf-8")


def test_a_declaration_takes_absolute_paths_and_tells_namesakes_apart(tmp_path):
    Path("other").mkdir()
    hsisr.write("other/scene.tif", fields(16, 16, 8))
    Path("plan.yaml").write_text(f"datasets: [{tmp_path}/scene.tif, {tmp_path}/other/scene.tif]")
    rows = compare((), config="plan.yaml").rows
    assert [(row["dataset"], row["shape"][2]) for row in rows] == [
        ("scene.tif", 12),
        ("scene (2).tif", 8),
    ]


def test_a_negative_shift_is_no_formula():
    [row] = csv.DictReader(compare(shift="-1,2").to_text("csv").splitlines())
    assert row["shift"] == "-1,2"


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.slow
def test_no_flag_changes_what_is_measured_of_a_real_pair():
    case = make_case(96, 96)
    pair = {"lr": case.hsi, "hr": case.msi, "methods": ["bicubic", "glp"], "jobs": 1}
    plain, *others = (
        [(row["method"], row["gain"], row["qnr"]) for row in hsisr.benchmark(**pair, **more).rows]
        for more in ({}, {"save_results": "kept/{method}.tif"}, {"seeds": 2}, {"metrics": "qnr"})
    )
    assert others == [plain] * 3
    assert plain[0][0] == "glp"
    fused = hsisr.fuse(case.hsi, case.msi, method="bicubic", jobs=1)
    np.testing.assert_array_equal(hsisr.read("kept/bicubic.tif"), fused)


@pytest.mark.usefixtures("undrawn_figures")
def test_a_rows_verdict_is_that_of_the_report():
    case = make_case(96, 96)
    (row,) = hsisr.benchmark(lr=case.hsi, hr=case.msi, methods="fctn", jobs=1).rows
    verdict = hsisr.fuse(case.hsi, case.msi, report="report.html", jobs=1).verdict
    assert row["verdict"] == verdict.headline
    assert COLUMNS.keys() >= vars(verdict.checks).keys()
    assert (row["gain"], row["angle"]) == pytest.approx((verdict.gain, verdict.checks.angle))


@pytest.mark.usefixtures("in_this_process")
def test_a_large_real_pair_is_judged_on_a_window_that_has_data(monkeypatch):
    monkeypatch.setattr("hsisr_cli.benchmarking.inputs._MOST_VALUES", 1)
    case = make_case(96, 288)
    case.msi[:, :190] = np.nan
    with pytest.warns(hsisr.RunWarning, match="96 × 96 of its pixels"):
        found = hsisr.benchmark(lr=case.hsi, hr=case.msi, methods="glp", jobs=1)
    assert found.rows[0]["protocol"]["window"] == "0,192,96,96"
    assert found.rows[0]["error"] is None


def test_the_status_names_each_method_and_its_scene_in_turn():
    told = []
    hsisr.benchmark("scene.tif", ["bicubic", "fctn"], ratio=2, jobs=1, status=told.append)
    assert told == ["bicubic on scene.tif", "fctn on scene.tif"]


def test_a_method_that_diverges_is_scored_with_a_warning(monkeypatch):
    monkeypatch.setattr(
        "hsisr_cli.pipeline.solve.one_tile.call_method",
        lambda recipe, problem, progress: [100 * problem.blur.interpolate(problem.hsi)],
    )
    (row,) = hsisr.benchmark("scene.tif", "fctn", ratio=2, jobs=1).rows
    assert row["psnr"] < 0
    assert "has diverged" in row["runs"][0]["warnings"][0]


@pytest.mark.parametrize("keywords", [{}, {"hr_bands": [None, "1-4"]}])
@pytest.mark.slow
def test_several_sharp_images_are_joined_as_in_fuse(keywords):
    images = {"lr": CUBE, "hr": [PAN, HALF], "reference": TRUTH}
    (row,) = hsisr.benchmark(**images, methods="fctn", jobs=1, **keywords).rows
    together, alone = (
        psnr(TRUTH, hsisr.fuse(CUBE, *sharp, screen=False, **more).data)
        for sharp, more in (([PAN, HALF], keywords), ([PAN], {}))
    )
    assert row["psnr"] == pytest.approx(together, abs=1e-3)
    assert row["psnr"] > alone + 0.5
