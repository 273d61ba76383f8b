import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hsisr_cli

PACKAGE = Path(hsisr_cli.__file__).parent
LAYERS = [
    "cli",
    "api",
    "benchmarking",
    "plotting",
    "pipeline",
    "reporting",
    "catalog",
    "inputs",
    "missions",
    "io",
    "solvers",
]
LAYERS += [
    "migrations",
    "metrics",
    "sensing",
    "progress",
    "raster",
    "parallel",
    "wording",
    "values",
]
LAYERS += ["notices", "privacy", "errors", "_version"]


@cache
def parse(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def read(path):
    """Every import, with those that only a type checker sees."""
    for node in ast.walk(parse(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@cache
def imports(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert files
    return [name for path in files for name in read(path)]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {name[1] for name in imports(layer) if name[0] == "hsisr_cli"}
    assert used <= set(LAYERS[LAYERS.index(layer) :])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_only_the_command_line_knows_the_terminal(layer):
    assert not {name[0] for name in imports(layer)} & {"click", "rich"}


def test_every_public_name_resolves():
    assert all(getattr(hsisr_cli, name) for name in hsisr_cli.__all__)
    assert not hasattr(hsisr_cli, "no_such_name")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, hsisr_cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_no_two_classes_share_a_name():
    trees = map(parse, PACKAGE.rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    repeated = {name for name in names if names.count(name) > 1 and not name.startswith("_")}
    assert repeated == {"Parameters"}  # each method's own


def parts_used_by(package, part):
    """The other modules and packages of its own package that one of them imports."""
    own = ["hsisr_cli", *package.relative_to(PACKAGE).parts]
    names = (name for file in [part, *part.rglob("*.py")] if file.is_file() for name in read(file))
    return {name[len(own)] for name in names if name[: len(own)] == own != name} - {part.stem}


PACKAGES = {file.parent for file in PACKAGE.rglob("__init__.py")}


@pytest.mark.parametrize("package", sorted(PACKAGES), ids=lambda package: package.name)
def test_imports_go_one_way_inside_a_package(package):
    parts = [*package.glob("[!_]*.py"), *(file.parent for file in package.glob("*/__init__.py"))]
    TopologicalSorter({part.stem: parts_used_by(package, part) for part in parts}).prepare()


def test_hsisr_has_the_public_names_and_no_others():
    import hsisr

    assert all(getattr(hsisr, name) is getattr(hsisr_cli, name) for name in hsisr_cli.__all__)
    assert not hasattr(hsisr, "errors")


def test_a_plain_fusion_loads_no_library_for_other_inputs(tmp_path):
    from tests.pipeline.pairs import make_case

    case = make_case(24, 24, bands=8, ratio=3)
    hsisr_cli.write(tmp_path / "lr.tif", case.hsi)
    hsisr_cli.write(tmp_path / "hr.tif", case.msi)
    code = (
        "import sys; from hsisr_cli.cli import main; "
        "assert not main('fuse lr.tif hr.tif -o out.tif'.split()); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    unneeded = {"hsisr_cli.catalog", "pydantic", "yaml", "pandas", "xarray", "h5py", "requests"}
    assert not unneeded & set(done.stdout.split())
