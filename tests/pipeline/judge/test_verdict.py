import numpy as np
import pytest
from matplotlib.image import imread

import hsisr
from hsisr_cli.pipeline.judge.result_sample import ResultSample
from hsisr_cli.pipeline.judge.verdict import WaldTest

PINES = hsisr.simulate("indian-pines").reference[..., ::8]
LR, HR, TRUTH = hsisr.simulate(PINES, ratio=4)


@pytest.fixture
def judge(tmp_path):
    return lambda *pair, **keywords: hsisr.fuse(
        *pair, report=tmp_path / "r.html", overwrite=True, **keywords
    )


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_figures")
def test_the_predicted_gain_falls_with_the_true_one(judge):
    predicted, true = [], []
    for faults in ({}, {"clouds": 0.2}, {"snr_msi": 5}):
        lr, hr, truth = hsisr.simulate(PINES, ratio=4, **faults)
        fused, plain = judge(lr, hr), hsisr.fuse(lr, hr, method="bicubic")
        predicted.append(fused.verdict.gain)
        true.append(hsisr.evaluate(truth, fused).psnr - hsisr.evaluate(truth, plain).psnr)
    assert np.argsort(predicted).tolist() == np.argsort(true).tolist()


@pytest.mark.parametrize("screen", [True, False])
def test_an_unrelated_sharp_image_is_refused_and_gets_no_report(judge, screen, tmp_path):
    noise = np.random.default_rng(0).random(HR.shape)
    with pytest.raises(hsisr.HsisrError, match="almost nothing in common"):
        judge(LR.data, noise, screen=screen)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("undrawn_figures")
def test_a_pair_can_be_too_small_to_judge(judge):
    assert judge(LR[:6, :6], HR[:24, :24]).verdict.headline == "Too small to judge"


def test_tiles_and_chosen_bands_show_the_report_the_same_result(judge, monkeypatch):
    kept, init = [], ResultSample.__init__
    monkeypatch.setattr(
        ResultSample, "__init__", lambda self, *given: kept.append(self) or init(self, *given)
    )
    monkeypatch.setattr("hsisr_cli.pipeline.judge.result_sample._OVERVIEW_SIDE", 30)
    fused = judge(
        LR, HR, method="glp", tile_size=48, jobs=1, output_bands="1-20", window=(8, 4, 130, 101)
    )
    np.testing.assert_array_equal(kept[0].fused[:130, :101, :20], fused)
    np.testing.assert_array_equal(kept[0].overview, fused.data[::5, ::5, kept[0].close_up.colours])


@pytest.mark.usefixtures("undrawn_figures")
def test_judging_while_workers_solve_changes_no_figure(judge):
    alone, meanwhile = (judge(LR, HR, method="glp", tile_size=48, jobs=n).verdict for n in (1, 2))
    assert meanwhile.gain == pytest.approx(alone.gain)
    assert vars(meanwhile.checks) == pytest.approx(vars(alone.checks), rel=1e-4)


def test_a_judge_that_fails_while_workers_solve_does_not_cost_the_result(
    judge, tmp_path, monkeypatch
):
    monkeypatch.setattr(WaldTest, "of", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        judge(LR, HR, method="bicubic", tile_size=48, jobs=2, output=tmp_path / "a.tif")
    assert np.isfinite(hsisr.read(tmp_path / "a.tif").data).all()


@pytest.mark.usefixtures("undrawn_figures", "in_this_process")
def test_the_ranking_puts_a_blurred_result_behind_a_sharp_one_and_a_failure_last(tmp_path):
    def soft(problem):
        colours = np.dstack([problem.msi, np.ones(problem.msi.shape[:2])])
        seen, spectra = (
            x.reshape(-1, x.shape[2]) for x in (problem.blur.degrade(colours), problem.hsi)
        )
        return 0.3 * colours @ np.linalg.lstsq(seen, spectra)[0] + 0.7 * problem.blur.interpolate(
            problem.hsi
        )

    methods = {
        "<b>broken": lambda problem: 1 / 0,
        "plain": "bicubic",
        "soft": soft,
        "ours": "guided",
    }
    rows = hsisr.benchmark(lr=LR, hr=HR, methods=methods, output=tmp_path, jobs=1).rows
    assert [row["method"] for row in rows] == ["guided", "soft", "bicubic", "<b>broken"]
    assert rows[0]["verdict"] == "A clear gain"
    assert rows[1]["verdict"].endswith("with doubts")
    lines = next(tmp_path.glob("*.md")).read_text("utf-8").splitlines()
    header, _, best, *_ = (line.split("|") for line in lines if line.startswith("|"))
    assert dict(zip(header, best, strict=True))[" Verdict "] == " A clear gain "
    assert "<b>broken" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("colour", "channel"), [("true", 1), ("false", 2)])
def test_preview_chooses_bands_by_wavelength(tmp_path, colour, channel):
    green = np.zeros((2000, 1500, 4), np.float32)
    green[:, 750:, 3] = 1
    hsisr.preview(
        hsisr.Cube(green, hsisr.Metadata((850, 650, 460, 550))),
        output=tmp_path / "a.png",
        colour=colour,
    )
    picture = imread(tmp_path / "a.png")
    assert picture[len(picture) // 2, -60, :3].tolist() == np.eye(3)[channel].tolist()
