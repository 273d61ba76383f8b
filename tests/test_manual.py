"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import hsisr
from tools import flags_page

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
INTERPRETERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_in_an_empty_folder(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "HSISR_DATA_DIR": str(tmp_path / "data")}
    for language, code in examples(page):
        command = [*INTERPRETERS[language], code]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert result.returncode == 0, result.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_example_script_makes_a_picture(tmp_path):
    lr, hr, _ = hsisr.simulate("indian-pines", output=tmp_path)
    script, picture = ROOT / "examples" / "two_files.py", tmp_path / "picture.png"
    subprocess.run([sys.executable, script, lr, hr, picture], check=True)
    before, after = np.split(imread(picture)[100:350, :, 0], 2, axis=1)
    assert np.count_nonzero(np.diff(after)) > 3 * np.count_nonzero(np.diff(before)) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("script", "argument"), [("demo.py", "."), ("spoilt.py", "spoilt.png")])
def test_the_readmes_pictures_can_be_made(script, argument, tmp_path):
    subprocess.run([sys.executable, ROOT / "examples" / script, argument], cwd=tmp_path, check=True)
    (picture,) = tmp_path.glob("*.png")
    height, width, _ = imread(picture).shape
    assert 3 < width / height < 4


@pytest.mark.slow
def test_the_example_of_a_paper_puts_every_kind_of_row_in_one_table(tmp_path):
    command = [sys.executable, ROOT / "examples" / "paper_table.py", tmp_path]
    table = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = re.findall(r"^(\w+)[^&\n]*& [a-z]+ & (?:\\textbf\{)?([\d.]+)", table, re.M)
    psnr = {label: float(value) for label, value in rows}
    assert table.count(r"\begin{table*}") == 1
    assert list(psnr) == ["bicubic", "glp", "Ours", "Sent", "Nearest"]
    assert psnr["Ours"] > psnr["bicubic"] == psnr["Sent"] > psnr["Nearest"]


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: hsisr_cli\.(\w+)", (ROOT / "docs/python.md").read_text("utf-8"), re.M
    )
    assert {*listed, "__version__"} == set(hsisr.__all__)


def test_the_page_of_flags_is_up_to_date():
    written = flags_page.PAGE.read_text("utf-8")
    assert written == flags_page.page(), "Run `python -m tools.flags_page`."
