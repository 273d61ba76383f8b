import logging
import sys
from types import SimpleNamespace

from hsisr_cli.cli import messages as progress


def test_off_a_terminal_lines_are_occasional_and_ignore_resumed_work(caplog, monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with caplog.at_level(logging.INFO), progress.show_progress("Fusing") as report:
        for clock.now in range(13):
            report(40 + 5 * clock.now, 100)
    assert caplog.messages == ["Fusing: 90%, 0:00:02 remaining"]


def test_a_terminal_gets_a_bar_whose_label_stays_text(caplog, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with caplog.at_level(logging.INFO), progress.show_progress("[/x] Fusing") as report:
        report.describe("glp on pavia")
        report(1, 4)
    shown = capsys.readouterr()
    assert "[/x] Fusing glp on pavia" in shown.err
    assert "25%" in shown.err
    assert not shown.out
