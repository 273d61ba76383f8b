import importlib
import statistics
import sys

import pytest

from hsisr_cli import io
from hsisr_cli.benchmarking.report.page import make_report
from hsisr_cli.benchmarking.report.tables import all_tables
from hsisr_cli.benchmarking.results import software
from tests.scenes import fields


def reused(results):
    return [run.reused for run in results.runs]


def test_seeds_give_a_mean_and_a_spread(run):
    (row,) = run("bicubic", seeds=3).comparisons[0].rows
    values = [one.measurement.metrics["psnr"] for one in row.runs]
    assert len(set(values)) == 3
    assert row.mean("psnr") == pytest.approx(statistics.mean(values))
    assert row.spread("psnr") == pytest.approx(statistics.stdev(values))


def test_a_run_is_reused_only_while_nothing_about_it_changes(run, tmp_path, monkeypatch):
    authors = {"parameters": {"tuning": "authors"}}
    assert reused(run("glp", **authors)) == [False]
    assert reused(run("glp")) == [True, False]
    assert reused(run("glp", **authors, seeds=2)) == [True, False]
    assert reused(run("glp", **authors, snr_hsi=20)) == [False]
    assert reused(run("glp", **authors, blind=True)) == [False]

    io.write(tmp_path / "farm.tif", fields(16, 16, 12, seed=1), overwrite=True)
    assert reused(run("glp", **authors)) == [False]
    monkeypatch.setitem(software(), "hsisr", "99")
    assert reused(run("glp", **authors)) == [False]

    for path in (tmp_path / "runs").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert reused(run("glp", **authors)) == [False]


def test_editing_a_module_that_a_users_method_imports_repeats_the_run(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_gain.py").write_text("GAIN = 1")
    (tmp_path / "own_method.py").write_text(
        "import own_gain\ndef fuse(problem): return problem.blur.interpolate(problem.hsi)\n"
        "fuse.depends_on = []"
    )
    importlib.invalidate_caches()
    assert reused(run("own_method:fuse")) + reused(run("own_method:fuse")) == [False, True]
    (tmp_path / "own_gain.py").write_text("GAIN = 2")
    assert reused(run("own_method:fuse")) == [False]
    del sys.modules["own_gain"], sys.modules["own_method"]


def test_published_figures_stand_only_beside_their_own_protocol_and_settings(run):
    own, other = (table.rows for table in all_tables(run("glp", sweep={"ratio": (4, 2)})))
    assert [row[:2] for row in own] == [
        ("glp (authors)", "published"),
        ("", "as reported"),
        ("glp (noise-aware)", "published"),
    ]
    assert own[1][2:5] == ("31.50", "2.00", "")
    assert len(other) == 2
    assert run("glp", blind=True).comparisons[0].published is None


def test_a_protocol_that_cannot_be_simulated_costs_only_its_own_rows(run):
    impossible, possible = run("bicubic", sweep={"ratio": (32, 4)}).runs
    assert "ratio of 32" in impossible.error
    assert possible.measurement


def test_all_lists_what_is_missing_with_a_remedy(run):
    results = run("bicubic", all_datasets=True)
    remedies = {found.dataset: found.remedy for found in results.skipped}
    assert list(results.by_dataset()) == ["farm", "indian-pines"]
    assert remedies["pavia"].startswith("Add --download, or put PaviaU.mat")
    assert "--allow-large-download" in remedies["chikusei"]
    assert remedies["sandiego"].startswith("Put Sandiego.mat")


@pytest.mark.usefixtures("undrawn_figures")
def test_the_papers_studies(run):
    results = run("fctn-paper", studies=True, parameters={"iterations": 3})
    (comparison,) = results.comparisons
    (row,) = comparison.rows
    two_sweeps = run("fctn-paper", parameters={"iterations": 2}).comparisons[0].rows[0]

    assert row.parameters["row_factors"] == [4, 2, 2]
    assert dict(row.measurements[0].convergence)[2] == pytest.approx(
        two_sweeps.mean("psnr"), abs=1e-3
    )
    by_graph = {
        found.parameters["graph"]: found.mean("psnr") for found in comparison.studies["graph"]
    }
    assert row.mean("psnr") == by_graph["literal"] != by_graph["relative"]
    assert len({found.mean("psnr") for found in comparison.studies["weights"]}) == 9
    assert {"1-farm-psnr-by-iteration.png", "1-farm-psnr-by-weights.png"} < set(
        make_report(results)[1]
    )
