import doctest
import inspect

import pytest

import hsisr
import hsisr_cli
from hsisr_cli import cli

# These choose how a result is printed, and a function prints nothing.
PRINTING = {"--quiet", "--format", "--per-band"}
RENAMED = {"--set": "parameters", "--all": "all_datasets"}
PYTHON_ONLY = {"progress", "download_progress", "axes"}


@pytest.mark.parametrize("name", ["simulate", "fuse", "evaluate", "preview", "benchmark"])
def test_flags_and_keywords_match(name):
    renamed = RENAMED | ({"--method": "methods"} if name == "benchmark" else {})
    flags = [p.opts[-1] for p in cli.hsisr.get_command(None, name).params if p.opts[-1][0] == "-"]
    expected = {renamed.get(f, f[2:].replace("-", "_")) for f in flags if f not in PRINTING}
    parameters = inspect.signature(getattr(hsisr, name)).parameters
    assert expected <= set(parameters)
    assert {k for k, p in parameters.items() if p.kind is p.KEYWORD_ONLY} <= expected | PYTHON_ONLY


def test_both_names_are_one_module():
    assert hsisr is hsisr_cli


def test_the_docstrings_examples_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsisr.simulate("indian-pines", output=".")
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name in hsisr.__all__:
        text = inspect.getdoc(getattr(hsisr, name)) or ""
        runner.run(parser.get_doctest(text, {"hsisr": hsisr}, name, None, None))
    assert runner.tries > 8
    assert not runner.failures
