"""A benchmark as a YAML file declares it. Paths in it start from the file's own folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from hsisr_cli.benchmarking.outside.rows import (
    Command,
    ResultFiles,
    command_arguments,
    command_format,
)
from hsisr_cli.benchmarking.plan import (
    MOST_SEEDS,
    PROTOCOL,
    ROLES,
    Plan,
    name_methods,
    shown_metrics,
    sweep_key,
    sweep_values,
)
from hsisr_cli.benchmarking.variants import check_setting, working_methods
from hsisr_cli.catalog import Catalog, load_catalog
from hsisr_cli.catalog.entries import Entry, Place, file_or_name, read_document
from hsisr_cli.catalog.schema import ProtocolKeys
from hsisr_cli.inputs.collections import is_pattern
from hsisr_cli.io.paths import as_address
from hsisr_cli.metrics.scores import Peak, as_peak
from hsisr_cli.migrations import current_sweep_key
from hsisr_cli.pipeline.evaluation.results import STATEMENTS, as_axes, as_scale
from hsisr_cli.privacy import aliased
from hsisr_cli.solvers.registry import find_method
from hsisr_cli.values import PositiveInteger, PositiveNumber, Text, Texts, WholeNumber, convert


def _seeds(value: Any) -> tuple[int, ...]:
    """A list of seeds, or how many there are."""
    if isinstance(value, list):
        return tuple(dict.fromkeys(convert(value, list[WholeNumber])))
    if (count := convert(value, PositiveInteger)) > MOST_SEEDS:
        raise ValueError(f"a count of at most {MOST_SEEDS}, or a list of seeds")
    return tuple(range(count))


def _or_only(key: str) -> BeforeValidator:
    """An entry that is not a mapping is the value of this key."""
    return BeforeValidator(lambda entry: entry if isinstance(entry, Mapping) else {key: entry})


class _Statements(Entry):
    scale: Annotated[Any, PlainValidator(as_scale)] = None
    axes: Annotated[Any, PlainValidator(as_axes)] = None
    variable: Text | None = None


class _ResultEntry(_Statements):
    file: Text


class _CommandEntry(_Statements):
    run: Annotated[tuple[str, ...], PlainValidator(command_arguments)]
    format: Annotated[str, PlainValidator(command_format)] = Command.format
    timeout: PositiveNumber = Command.timeout


class _Declaration(ProtocolKeys):
    never_empty = (*PROTOCOL, *ROLES)

    protocol: Text | None = None
    datasets: Texts = ()
    all: bool = False
    catalog: Texts = ()
    methods: Texts = ()
    seeds: Annotated[tuple[int, ...], PlainValidator(_seeds)] = (0,)
    settings: dict[Text, Any] = Field({}, alias="set")
    sweep: dict[Text, Any] = Field({})
    blind: bool = False
    studies: bool | None = None
    metrics: Annotated[tuple[str, ...], PlainValidator(shown_metrics)] | None = None
    border: WholeNumber = 0
    peak: Annotated[Peak, PlainValidator(as_peak)] = "band"
    lr: Text | None = None
    hr: Text | None = None
    reference: Text | None = None
    results: dict[Text, Annotated[_ResultEntry, _or_only("file")]] = Field({})
    commands: dict[Text, Annotated[_CommandEntry, _or_only("run")]] = Field({})


def read_plan(path: Path, catalog_files: Sequence[Path] = ()) -> Plan:
    found, place, folder = read_document(path, _Declaration), Place(path), path.parent
    catalog_files = (*(folder / name for name in found.catalog), *catalog_files)
    catalog, methods = load_catalog(*catalog_files), name_methods(found.methods)
    with place.checking("datasets", found.datasets):
        datasets = tuple(_dataset(name, folder, catalog) for name in found.datasets)
    with place.checking("methods", methods):
        for name in methods:
            find_method(name)
    for key, value in found.settings.items():
        with place.under("set").checking(key, value):
            if value is None:
                raise ValueError("a value, or auto")
            check_setting(methods or working_methods(), key, value)
    return Plan(
        datasets=datasets,
        all_datasets=found.all,
        methods=methods or None,
        seeds=found.seeds,
        protocol=_given(found, *PROTOCOL),
        settings=found.settings,
        sweeps=dict(_sweep(*item, place.under("sweep"), methods) for item in found.sweep.items()),
        blind=found.blind,
        studies=found.studies,
        catalog_files=catalog_files,
        metrics=found.metrics,
        border=found.border,
        peak=found.peak,
        given={role: _path(name, folder) for role, name in _given(found, *ROLES).items()},
        results={key: ResultFiles(_path(row.file, folder)) for key, row in found.results.items()},
        commands={
            key: Command(row.run, row.format, row.timeout, folder.absolute())
            for key, row in found.commands.items()
        },
        readings={
            key: _given(row, *STATEMENTS) for key, row in (found.results | found.commands).items()
        },
    )


def _given(entry: Entry, *keys: str) -> dict[str, Any]:
    return {key: getattr(entry, key) for key in keys if key in entry.model_fields_set}


def _path(name: str, folder: Path) -> str:
    return as_address(name) or str(folder / Path(name).expanduser())


def _dataset(name: str, folder: Path, catalog: Catalog) -> str:
    if as_address(name) or name.startswith("~") or Path(name).is_absolute():
        return name
    beside = folder.absolute() / name
    is_path = is_pattern(name) or beside.exists() or file_or_name(name, folder) != name
    return (
        str(beside) if is_path and not catalog.names(name, beside) else catalog.dataset(name).name
    )


def _sweep(
    given: str, listed: Any, place: Place, methods: Sequence[str]
) -> tuple[str, tuple[Any, ...]]:
    key = sweep_key(current_sweep_key(given))
    with place.checking(given, listed):
        values = sweep_values(key, listed)
        for value in () if key in PROTOCOL else values:
            check_setting(methods or working_methods(), key, value)
    if key in ("srf", "psf"):
        values = tuple(file_or_name(value, place.path.parent) for value in values)
    return key, aliased(values)
