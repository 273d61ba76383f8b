"""What a verdict says, for each thing that can be measured."""

from dataclasses import replace

import pytest

from hsisr import Verdict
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


def test_a_sound_result_has_no_doubt():
    assert (SOUND.headline, SOUND.grade, SOUND.notices) == ("A clear gain", "good", [])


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
