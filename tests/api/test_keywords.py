import dataclasses
import doctest
import inspect
import subprocess
import sys
from typing import get_args

import pytest
from pydantic import TypeAdapter

import hsisr
from hsisr_cli import cli
from hsisr_cli.api.keywords import options_of
from hsisr_cli.api.options import FuseKeywords, PairKeywords, SimulationKeywords
from hsisr_cli.catalog.schema import PROTOCOL_KEYS
from hsisr_cli.io.encoding import Encoding
from hsisr_cli.pipeline.options import Align, PairOptions, Recipe
from hsisr_cli.pipeline.simulate import SimulationProtocol
from hsisr_cli.sensing.survey.known import AlignTo

# These choose how a result is printed, and a function prints nothing.
PRINTING = {"--quiet", "--format", "--per-band"}
RENAMED = {"--set": "parameters", "--all": "all_datasets"}
REPEATED = {"--method": "methods", "--result": "results", "--command": "commands"}
PYTHON_ONLY = {"progress", "download_progress", "status", "axes"}


@pytest.mark.parametrize("name", ["simulate", "fuse", "evaluate", "preview", "benchmark"])
def test_flags_and_keywords_match(name):
    renamed = RENAMED | (REPEATED if name == "benchmark" else {})
    printing = PRINTING - ({"--format"} if name == "simulate" else set())
    flags = [p.opts[-1] for p in cli.hsisr.get_command(None, name).params if p.opts[-1][0] == "-"]
    expected = {renamed.get(f, f[2:].replace("-", "_")) for f in flags if f not in printing}
    parameters = inspect.signature(getattr(hsisr, name)).parameters
    assert expected <= set(parameters)
    assert {k for k, p in parameters.items() if p.kind is p.KEYWORD_ONLY} <= expected | PYTHON_ONLY


@pytest.mark.slow
def test_the_docstrings_examples_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsisr.simulate("indian-pines", output=".")
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name in hsisr.__all__:
        text = inspect.getdoc(getattr(hsisr, name)) or ""
        runner.run(parser.get_doctest(text, {"hsisr": hsisr}, name, None, None))
    assert runner.tries > 8
    assert not runner.failures


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match=r"'metod'. Did you mean 'method'"):
        hsisr.fuse("lr.tif", "hr.tif", metod="glp")


def test_every_keyword_is_described_and_help_loads_nothing_heavy():
    for keyword in FuseKeywords.__annotations__:
        assert f"\n    {keyword}: " in hsisr.fuse.__doc__
    code = "import sys, hsisr_cli.cli.fuse; sys.exit(len({'numpy', 'pydantic'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_described_choices_and_defaults_are_the_real_ones():
    described = options_of(FuseKeywords)
    assert (described["align"].value, described["align_to"].value) == (
        get_args(Align),
        get_args(AlignTo),
    )
    defaults = {"align": PairOptions.align, "seed": Recipe.seed, "method": Recipe.method_name}
    for keyword, default in (defaults | {"dtype": Encoding().dtype}).items():
        assert described[keyword].default == str(default)


def test_flags_keywords_and_yaml_have_the_same_keys_for_a_simulation():
    fields = {field.name for field in dataclasses.fields(SimulationProtocol)} - {"seed"}
    assert options_of(SimulationKeywords).keys() - {"protocol"} == fields
    assert PROTOCOL_KEYS.keys() - {"snr"} == fields
    for key in ("noise", "edges", "geocoding"):
        choices = TypeAdapter(PROTOCOL_KEYS[key]).json_schema()["anyOf"][0]["enum"]
        assert list(options_of(SimulationKeywords)[key].value) == choices


def test_every_keyword_of_a_pair_is_used():
    flags = PairKeywords.__annotations__.keys() - {"axes"}
    reading = {f"{image}_{key}" for image in ("lr", "hr") for key in ("axes", "variable", "nodata")}
    assert flags - reading == {field.name for field in dataclasses.fields(PairOptions)}
