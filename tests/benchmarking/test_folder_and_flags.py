"""Who may write to a benchmark's folder, and flags that must not change what it measures."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hsisr
from tests.pipeline.pairs import make_case
from tests.scenes import fields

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


def test_saving_and_seeds_do_not_change_how_a_real_pair_is_ranked():
    case = make_case(96, 96)
    pair = {"lr": case.hsi, "hr": case.msi, "methods": ["bicubic", "glp"], "jobs": 1}
    plain, saving, seeded = (
        [(row["method"], row["gain"]) for row in hsisr.benchmark(**pair, **more).rows]
        for more in ({}, {"save_results": "kept/{method}.tif"}, {"seeds": 2})
    )
    assert plain == saving == seeded[::2]
    assert plain[0][0] == "glp"
    fused = hsisr.fuse(case.hsi, case.msi, method="bicubic", jobs=1)
    np.testing.assert_array_equal(hsisr.read("kept/bicubic.tif"), fused)
