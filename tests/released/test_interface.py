"""Programs that were written against a release keep working."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import click
import pytest
import yaml
from click.testing import CliRunner

import hsisr
from hsisr_cli import cli
from hsisr_cli.solvers.parameters import describe_parameters
from hsisr_cli.solvers.registry import find_method

STORED = Path(__file__).parent / "0.1.0"
RELEASED = yaml.safe_load((STORED / "interface.yaml").read_text("utf-8"))


def released(kind):
    return pytest.mark.parametrize(("name", "listed"), RELEASED[kind].items(), ids=RELEASED[kind])


@released("flags")
def test_flags(name, listed):
    options = [p for p in cli.hsisr.get_command(None, name).params if isinstance(p, click.Option)]
    assert set(listed.split()) <= {flag for p in options for flag in p.opts + p.secondary_opts}


@released("parameters")
def test_set_keys(name, listed):
    assert set(listed.split()) <= {p.key for p in describe_parameters(find_method(name).parameters)}


@released("python")
def test_python_names(name, listed):
    found = getattr(hsisr, name)
    if inspect.isfunction(found):
        offered = list(inspect.signature(found).parameters)
        assert offered[0] == listed.split()[0]
    else:
        fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
        offered = [field.name for field in fields] + dir(found)
    assert set(listed.split()) <= set(offered)


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {prefix + name} | keys(item, f"{prefix}{name}.")}


@released("json")
def test_json_keys(name, listed, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    result = CliRunner().invoke(cli.hsisr, [*name.split(), "--format", "json"])
    assert set(listed.split()) <= keys(json.loads(result.stdout))
