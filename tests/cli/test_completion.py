import pytest


@pytest.mark.own_process
@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("hsisr be", ["plain,benchmark"]),
        ("hsisr fuse a b --method fc", ["plain,fctn", "plain,fctn-paper"]),
        ("hsisr methods gu", ["plain,guided"]),
        ("hsisr simulate indi", ["plain,indian-pines"]),
        ("hsisr benchmark --srf iko", ["plain,ikonos"]),
        ("hsisr simulate ./my", ["file,./my"]),
    ],
)
def test_tab_completes(hsisr, monkeypatch, typed, offered):
    monkeypatch.setenv("_HSISR_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert hsisr().stdout.split() == offered
