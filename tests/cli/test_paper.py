"""`benchmark --paper`, on small stand-ins for the paper's scenes."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from hsisr_cli import io
from hsisr_cli.benchmarking.plan import PAPER
from tests.scenes import fields

pytestmark = pytest.mark.usefixtures("in_this_process", "undrawn_figures")

CATALOG = """
datasets:
  sandiego:
    file: full.tif
    ratio: 8
    psf: box
    snr_hsi: 25
    snr_msi: 25
    published:
      source: The paper.
      results: {fctn-paper: {psnr: 34.12, sam: 2.91}, cnmf: {psnr: 31.97}}
      without_graph: {psnr: 33.1}
  pavia-crop: {file: crop.tif, description: A crop}
"""
QUICK = ("--catalog=mine.yaml", "--set=iterations=2", "--jobs=1")
DOCUMENT = r"""\documentclass{article}\usepackage{booktabs}
\begin{document}\input{table}\input{results}\end{document}"""


@pytest.fixture(autouse=True)
def _scenes(hsisr):
    io.write("full.tif", 3000 * fields(32, 32, 12))
    io.write("crop.tif", fields(32, 32, 12, seed=1))
    Path("mine.yaml").write_text(CATALOG)


def rows_of(markdown):
    """Each table's body."""
    tables = re.findall(r"(?:^\|.*\n)+", markdown, re.M)
    return [
        [re.split(r" ?\| ?", line)[1:-1] for line in table.splitlines()[2:]] for table in tables
    ]


@pytest.mark.slow
def test_it_makes_the_two_tables_and_the_figures_and_nothing_else(hsisr):
    result = hsisr("benchmark", "--paper", *QUICK, "--format=markdown")
    first, second = rows_of(result.stdout)
    assert [row[:2] for row in first] == [
        *([name, "published"] for name in ("fctn-paper", "cnmf", "ltmr", "lttr")),
        ["hctr", "reconstructed"],
        ["hysure", "published"],
        ["nptsr", "reconstructed"],
        ["fctn", "ours (hsisr)"],
    ]
    assert {len(row) for row in first} == {2 + 2 * 4}
    literal, relative, none = ([cell.strip("*") for cell in row] for row in second)
    assert (literal[0], relative[0]) == (
        "fctn-paper (graph=literal)",
        "fctn-paper (graph=relative)",
    )
    assert literal[2:] == none[2:] != relative[2:]
    assert "underflows to zero" in result.stdout

    assert "not comparable with its figures: pavia-crop." in result.stdout
    assert re.search(
        "pavia is not available, so pavia-crop takes its place.*PaviaU.mat", result.stderr
    )
    assert "chikusei is not available, and neither is chikusei-crop" in result.stderr
    figures = {
        path.stem.removeprefix("1-sandiego-") for path in Path("benchmark").glob("*/1-*.pdf")
    }
    assert figures == {"psnr-by-band", "band", "residual", "psnr-by-iteration", "psnr-by-weights"}
    assert len(list(Path("benchmark").glob("*/2-pavia-crop-*.pdf"))) == 3


def test_published_figures_stand_beside_the_full_scene_only(hsisr):
    result = hsisr("benchmark", "--paper", "-m", "cnmf", "--catalog=mine.yaml", "--jobs=1")
    full, crop = result.stdout.split("\npavia-crop\n")
    assert re.search(r"\ncnmf +published .*\n +as reported +31.97\n", full)
    assert not re.search(r"\n +as reported", crop)
    assert "As reported for sandiego: The paper." in result.stdout


@pytest.mark.slow
def test_the_ablation_has_its_published_figures_and_the_latex_compiles(hsisr):
    hsisr("benchmark", "--paper", "-m", "fctn-paper", "--catalog=mine.yaml", "--jobs=1")
    _, second = rows_of(Path("benchmark/results.md").read_text("utf-8"))
    assert [row[2] for row in second if row[1] == "as reported"] == ["34.12", "33.10"]
    if not shutil.which("pdflatex"):
        pytest.skip("It needs pdflatex.")
    Path("benchmark/paper.tex").write_text(DOCUMENT)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd="benchmark", check=True)
    assert "multiply defined" not in Path("benchmark/paper.log").read_text("latin-1")


def test_the_table_for_a_paper_states_the_settings_that_were_changed(hsisr):
    hsisr("benchmark", "full.tif", "-m", "cnmf", "-m", "hysure", "-m", "glp", *QUICK)
    assert "cnmf, hysure ran with iterations=2." in Path("benchmark/table.tex").read_text("utf-8")


def test_it_is_a_declaration_that_a_user_could_write(hsisr):
    shutil.copy(PAPER, "copy.yaml")
    flags = ("crop.tif", "-m", "bicubic", "--format=markdown", "--jobs=1")
    declared = hsisr("benchmark", "--config=copy.yaml", *flags).stdout
    assert declared == hsisr("benchmark", "--paper", *flags).stdout
    assert "not both" in hsisr("benchmark", "--paper", "--config=copy.yaml", status=2).stderr


def test_with_none_of_its_scenes_the_bundled_one_is_used(hsisr):
    result = hsisr("benchmark", "--paper", "-m", "bicubic", "--format=json", "--jobs=1")
    assert [row["dataset"] for row in json.loads(result.stdout)["results"]] == ["indian-pines"]
    assert "so the bundled indian-pines is used" in result.stderr


def test_all_names_the_missing_data_sets_in_one_line_of_stderr(hsisr):
    result = hsisr("benchmark", "--all", "-m", "bicubic", "--format=markdown", "--jobs=1")
    (line,) = (line for line in result.stderr.splitlines() if "salinas" in line)
    assert "pavia, chikusei" in line
    assert "salinas" not in result.stdout
