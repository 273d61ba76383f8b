"""What a verdict says, for each thing that can be measured."""

from dataclasses import astuple, replace

import pytest

from hsisr import Verdict, evaluate, fuse, simulate
from hsisr_cli import cli
from hsisr_cli.pipeline.judge.verdict import Checks

SOUND = Verdict(8, 4, Checks(follows=0.99, strength=1, angle=0.5, level=0.01, speckle=0.2))
FAULTS = {
    "agree poorly": replace(SOUND, agree_poorly=True),
    "does not follow": replace(SOUND, checks=replace(SOUND.checks, follows=0.5)),
    "softer": replace(SOUND, checks=replace(SOUND.checks, strength=0.3)),
    "harsher": replace(SOUND, checks=replace(SOUND.checks, strength=2)),
    "speckle": replace(SOUND, checks=replace(SOUND.checks, speckle=2)),
    "spectra depart": replace(SOUND, checks=replace(SOUND.checks, angle=6)),
    "of the coarse image": replace(SOUND, checks=replace(SOUND.checks, level=0.3)),
}


@pytest.mark.usefixtures("undrawn_figures")
def test_a_sound_result_has_no_doubt(tmp_path):
    lr, hr, truth = simulate(simulate("indian-pines").reference[..., ::8], ratio=4)
    fused, blurred = (
        fuse(lr, hr, method=method, report=tmp_path / f"{method}.html")
        for method in ("fctn", "bicubic")
    )
    assert evaluate(truth, fused).psnr > evaluate(truth, blurred).psnr + 2
    verdict = fused.verdict
    assert None not in astuple(verdict.checks)
    assert (verdict.headline, verdict.grade) == ("A clear gain", "good")
    assert verdict.doubts == verdict.advice == verdict.notices == []
    assert any("softer" in doubt for doubt in blurred.verdict.doubts)


@pytest.mark.parametrize(
    ("key", "within", "beyond"),
    [
        ("follows", 0.81, 0.79),
        ("strength", 0.61, 0.59),
        ("strength", 1.39, 1.41),
        ("speckle", 0.44, 0.46),
        ("angle", 2.9, 3.1),
        ("level", 0.14, 0.16),
        ("missed", 5.9, 6.1),
    ],
)
def test_a_doubt_begins_at_the_limit_that_the_manual_gives(key, within, beyond):
    sound, doubted = (
        replace(SOUND, checks=replace(SOUND.checks, **{key: value})) for value in (within, beyond)
    )
    assert (sound.headline, sound.grade, sound.notices) == ("A clear gain", "good", [])
    assert (doubted.grade, len(doubted.doubts)) == ("doubtful", 1)


@pytest.mark.parametrize("words", FAULTS)
def test_each_doubt_rules_out_a_clear_gain_and_advises_flags_that_exist(words):
    verdict = FAULTS[words]
    (doubt,), (advice,), (notice,) = verdict.doubts, verdict.advice, verdict.notices
    assert words in doubt
    assert (verdict.headline, verdict.grade) == ("A gain, with doubts", "doubtful")
    assert doubt in notice.message
    assert advice in notice.message
    flags = {word.rstrip(".,") for word in advice.split() if word.startswith("--")}
    assert flags
    assert flags <= {flag for p in cli.hsisr.get_command(None, "fuse").params for flag in p.opts}
