import pytest

import hsisr
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.registry import runnable_methods
from tests.scenes import psnr, small_problem, solve


@pytest.mark.parametrize("blur", [Blur.box(4), Blur.gaussian(4)], ids=["box", "gaussian"])
def test_it_beats_interpolation(blur):
    pytest.importorskip("torch")
    problem, answer = small_problem(blur=blur)
    fused = solve("miae", problem, iterations=600, width=32)
    assert psnr(answer, fused) > psnr(answer, solve("bicubic", problem)) + 2


def test_without_its_extra_it_is_left_out_and_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr("hsisr_cli.solvers.method.find_spec", lambda name: None)
    assert "miae" not in runnable_methods()
    with pytest.raises(hsisr.HsisrError, match=r"pip install 'hsisr\[neural\]'"):
        hsisr.fuse("lr.tif", "hr.tif", method="miae")
