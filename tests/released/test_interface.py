"""What the manual of a release showed keeps working, but for what has an upgrade step."""

import dataclasses
import inspect
import json

import click
import pytest
import yaml
from click.testing import CliRunner

import hsisr
from hsisr_cli import cli
from hsisr_cli.solvers.method import describe_parameters
from hsisr_cli.solvers.registry import find_method
from tests.released.releases import HERE, RELEASES, copy_of

INTERFACES = {
    release: yaml.safe_load((HERE / release / "interface.yaml").read_text("utf-8"))
    for release in RELEASES
}

ANCHORED = "factors row_factors col_factors ranks sigma anchor restore"
RENAMED = "--fused-scale --fused-variable --fused-axes --fused-nodata"
RENAMED_KEYWORDS = "fused_scale fused_variable fused_axes fused_nodata"
# Each has an upgrade step in the changelog.
WITHDRAWN = {
    ("flags", "evaluate"): RENAMED,
    ("parameters", "fctn"): ANCHORED,
    ("python", "evaluate"): RENAMED_KEYWORDS,
    ("python", "Fusion"): "warnings",
    ("python", "SavedFusion"): "warnings",
    ("json", "benchmark --lr warped/lr.tif --hr warped/hr.tif -m glp -j 1"): "ratio test_ratio",
}


def promised(kind, name, listed):
    return [word for word in listed.split() if word not in WITHDRAWN.get((kind, name), "").split()]


def released(kind):
    cases = [
        pytest.param(release, name, promised(kind, name, listed), id=f"{release}-{name}")
        for release, interface in INTERFACES.items()
        for name, listed in interface.get(kind, {}).items()
    ]
    return pytest.mark.parametrize(("release", "name", "listed"), cases)


def options_of(command):
    """By each of their flags."""
    options = [
        p for p in cli.hsisr.get_command(None, command).params if isinstance(p, click.Option)
    ]
    return {flag: option for option in options for flag in option.opts + option.secondary_opts}


@released("flags")
def test_flags(release, name, listed):
    assert set(listed) <= set(options_of(name))


@released("choices")
def test_values_of_flags(release, name, listed):
    command, flag = name.split()
    assert set(listed) <= set(options_of(command)[flag].type.choices)


@released("parameters")
def test_set_keys(release, name, listed):
    assert set(listed) <= {p.key for p in describe_parameters(find_method(name).parameters)}


@released("python")
def test_python_names(release, name, listed):
    found = getattr(hsisr, name)
    if inspect.isfunction(found):
        offered = list(inspect.signature(found).parameters)
        assert offered[0] == listed[0]
    else:
        fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
        offered = [field.name for field in fields] + dir(found)
    assert set(listed) <= set(offered)


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {prefix + name} | keys(item, f"{prefix}{name}.")}


@released("json")
@pytest.mark.usefixtures("in_this_process", "undrawn_figures")
def test_json_keys(release, name, listed, tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of(release, tmp_path))
    result = CliRunner().invoke(cli.hsisr, [*name.split(), "--format", "json"])
    assert {key.replace("ranking", "results") for key in listed} <= keys(json.loads(result.stdout))
