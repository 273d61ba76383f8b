"""What to compare, as the command line or a YAML file declares it."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hsisr_cli import values as convert
from hsisr_cli.benchmarking.outside.rows import (
    Command,
    ResultFiles,
    command_arguments,
    command_format,
)
from hsisr_cli.benchmarking.variants import (
    Variant,
    check_setting,
    expand_variants,
    runnable_methods,
    working_methods,
)
from hsisr_cli.catalog import Catalog, load_catalog
from hsisr_cli.catalog import sections as yaml
from hsisr_cli.catalog.protocols import PROTOCOL_KEYS, protocol_value, split_snr
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.collections import is_pattern
from hsisr_cli.io.locations import as_address
from hsisr_cli.metrics.registry import metric_names
from hsisr_cli.metrics.scores import Peak, as_peak
from hsisr_cli.pipeline.evaluation.consistency import CONSISTENCY_KEYS
from hsisr_cli.pipeline.evaluation.outside.reading import STATEMENTS, ResultReading
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.privacy import aliased
from hsisr_cli.solvers.registry import find_method, name_method

DEFAULT_DATASET = "indian-pines"
MOST_SEEDS = 1000
ROLES = ("lr", "hr", "reference")


# ``protocol`` names a set of the other keys' values.
PROTOCOL = {**PROTOCOL_KEYS, "protocol": convert.text}


@dataclass(frozen=True)
class Plan:
    """Data sets × protocols × methods × seeds.

    Attributes:
        datasets: Names in the catalogue, or paths of cubes.
        methods: None for every method, unless there are ``results`` or ``commands``.
        protocol: What replaces each data set's own protocol; keys are among `PROTOCOL`.
        settings: Parameters, as ``key`` for every method that has it, or ``method.key``.
        sweeps: Several values each for keys of either kind. Every combination is run.
        blind: The methods get estimates of the response, blur and shift, not the true ones.
        studies: Add the FCTN paper's studies. None means: when every method is compared.
        metrics: Those that the tables show. None leaves the usual ones. All are measured.
        border: How many pixels at each edge are not scored.
        given: The user's own "lr", "hr" and perhaps "reference".
        preparing: How to prepare a given pair: the fields of `PairOptions` that were given.
        results: By label, as are ``commands``.
        readings: What is stated about each row's results, by its label.
    """

    datasets: tuple[str, ...] = ()
    all_datasets: bool = False
    methods: tuple[str, ...] | None = None
    seeds: tuple[int, ...] = (0,)
    protocol: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    sweeps: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    blind: bool = False
    studies: bool | None = None
    catalog_files: tuple[Path, ...] = ()
    metrics: tuple[str, ...] | None = None
    border: int = 0
    peak: Peak = "band"
    given: Mapping[str, Image] = field(default_factory=dict)
    preparing: Mapping[str, Any] = field(default_factory=dict)
    results: Mapping[str, ResultFiles] = field(default_factory=dict)
    commands: Mapping[str, Command] = field(default_factory=dict)
    readings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @cached_property
    def catalog(self) -> Catalog:
        return load_catalog(*self.catalog_files)

    @cached_property
    def method_names(self) -> tuple[str, ...]:
        return tuple(self.methods or (() if self.results or self.commands else runnable_methods()))

    @property
    def wants_studies(self) -> bool:
        return self.methods is None if self.studies is None else self.studies

    @cached_property
    def variants(self) -> list[Variant]:
        swept = {key: values for key, values in self.sweeps.items() if key not in PROTOCOL}
        outside: list[tuple[str, ResultFiles | Command]]
        outside = [*self.results.items(), *self.commands.items()]
        labels = [*self.method_names, *(label for label, _ in outside)]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise UsageError(
                f"Two rows are called {repeated[0]}. Give each its own label, as LABEL=..., or "
                "from Python in a dictionary: methods={'first': f, 'second': g}."
            )
        variants = expand_variants(self.method_names, self.settings, swept)
        variants += [Variant(label, False, outside=row) for label, row in outside]
        return [
            replace(
                v, reading=ResultReading(**self.readings.get(v.method, {}), label=str(v.method))
            )
            for v in variants
        ]

    def conditions(self) -> list[dict[str, Any]]:
        """Each combination of the swept protocol values."""
        swept = {key: values for key, values in self.sweeps.items() if key in PROTOCOL}
        return [
            dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())
        ]

    def simulation_arguments(self, condition: Mapping[str, Any]) -> dict[str, Any]:
        given = split_snr(self.protocol) | split_snr(condition)
        return {**self.catalog.protocol(given.pop("protocol", None)), **given}


def parse_sweeps(texts: Mapping[str, Any]) -> dict[str, tuple[Any, ...]]:
    """Lists, or texts that are parted by commas, or by semicolons if the values hold commas."""
    sweeps = {}
    for given, text in texts.items():
        key = _sweep_key(given)
        values = list(text) if isinstance(text, Iterable) else [text]
        if isinstance(text, str):
            values = list(filter(None, map(str.strip, text.split(";" if ";" in text else ","))))
        try:
            sweeps[key] = aliased(_sweep_values(key, values))
        except ValueError as expected:
            raise UsageError(
                convert.sentence(f"--sweep {given}={text} is not valid: give {expected}")
            ) from None
    return sweeps


def _seeds(value: Any) -> tuple[int, ...]:
    """A list of seeds, or how many there are."""
    if isinstance(value, list):
        return tuple(dict.fromkeys(convert.list_of(convert.whole_number)(value)))
    if convert.positive_integer(value) > MOST_SEEDS:
        raise ValueError(f"a count of at most {MOST_SEEDS}, or a list of seeds")
    return tuple(range(convert.positive_integer(value)))


def read_plan(path: Path, catalog_files: Sequence[Path] = ()) -> Plan:
    """The plan in a YAML file. Paths in it start from the file's own folder."""
    keys = ("datasets", "all", "methods", "seeds", "set", "sweep", "blind", "studies", "catalog")
    later = ("metrics", "border", "peak", *ROLES, "results", "commands")
    document = yaml.read_document(path, *keys, *later, *PROTOCOL)
    results, commands = _entries(document, "results", "file"), _entries(document, "commands", "run")
    own_catalogs = document.optional("catalog", convert.list_of(convert.text)) or ()
    catalog_files = (*(path.parent / name for name in own_catalogs), *catalog_files)
    dataset = partial(_dataset, document, load_catalog(*catalog_files))
    methods = document.optional("methods", _methods)
    settings, sweeps = document.section("set"), document.section("sweep")
    return Plan(
        datasets=document.optional("datasets", convert.list_of(dataset)) or (),
        all_datasets=bool(document.optional("all", convert.boolean)),
        methods=methods,
        seeds=document.optional("seeds", _seeds) or (0,),
        protocol={
            key: document.required(key, partial(_protocol_value, document, key))
            for key in PROTOCOL
            if key in document.values
        },
        settings={
            key: settings.required(key, partial(_setting, methods, key)) for key in settings.values
        },
        sweeps={
            _sweep_key(key): sweeps.required(key, partial(_sweep, document, methods, key))
            for key in sweeps.values
        },
        blind=bool(document.optional("blind", convert.boolean)),
        studies=document.optional("studies", convert.boolean),
        catalog_files=catalog_files,
        metrics=document.optional("metrics", shown_metrics),
        border=document.optional("border", convert.whole_number) or 0,
        peak=document.optional("peak", as_peak) or "band",
        given={role: _path(document, role) for role in ROLES if role in document.values},
        results={label: _result_files(entry) for label, entry in results.items()},
        commands={label: _command(entry) for label, entry in commands.items()},
        readings={
            label: {k: entry.required(k, to) for k, to in STATEMENTS.items() if k in entry.values}
            for label, entry in (results | commands).items()
        },
    )


def shown_metrics(value: Any) -> tuple[str, ...]:
    """A converter: some of the metrics with a reference, or some of those without one."""
    listed = value.split(",") if isinstance(value, str) else convert.list_of(convert.text)(value)
    keys = dict.fromkeys(name.strip().lower().replace("-", "_") for name in listed)
    try:
        return tuple(keys) if keys.keys() <= {*CONSISTENCY_KEYS} else metric_names(value)
    except ValueError as expected:
        others = ", ".join(CONSISTENCY_KEYS)
        raise ValueError(f"{expected}; or with no reference, some of {others}") from None


def name_methods(methods: Any) -> tuple[str, ...]:
    """From names, ``LABEL=name`` and functions, or a dictionary of them by label."""
    if isinstance(methods, Mapping):
        return tuple(name_method(method, str(label)) for label, method in methods.items())
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    return tuple(map(name_method, dict.fromkeys(listed)))


def _entries(document: yaml.Section, key: str, main: str) -> dict[str, yaml.Section]:
    """By label. One that is not a mapping is the value of its ``main`` key."""
    parent = document.section(key)
    entries = {k: v if isinstance(v, Mapping) else {main: v} for k, v in parent.values.items()}
    return {label: replace(parent, values=entries).section(label) for label in entries}


def _result_files(entry: yaml.Section) -> ResultFiles:
    entry.allow("file", *STATEMENTS)
    return ResultFiles(_path(entry, "file"))


def _command(entry: yaml.Section) -> Command:
    entry.allow("run", "format", "timeout", *STATEMENTS)
    return Command(
        entry.required("run", command_arguments),
        entry.optional("format", command_format) or Command.format,
        entry.optional("timeout", convert.positive_number) or Command.timeout,
        entry.path.parent.absolute(),
    )


def _path(entry: yaml.Section, key: str) -> str:
    name = entry.required(key, convert.text)
    return as_address(name) or str(entry.path.parent / Path(name).expanduser())


def _dataset(document: yaml.Section, catalog: Catalog, value: Any) -> str:
    name = convert.text(value)
    if as_address(name) or name.startswith("~") or Path(name).is_absolute():
        return name
    path = document.file_or_name(name)
    if is_pattern(name) or (
        name not in catalog.datasets and (document.path.parent / name).is_dir()
    ):
        return str(document.path.parent / name)
    is_known = name in catalog.datasets or name.partition("/")[0] in catalog.datasets
    is_named = path == name or (is_known and not Path(path).exists())
    return (
        catalog.dataset(name).name
        if is_named or (name in catalog.datasets and not catalog.gives_way(name))
        else path
    )


def _methods(value: Any) -> tuple[str, ...]:
    names = name_methods(convert.list_of(convert.text)(value))
    for name in names:
        find_method(name)
    return names


def _protocol_value(document: yaml.Section, key: str, value: Any) -> Any:
    return convert.text(value) if key == "protocol" else protocol_value(document, key, value)


def _setting(methods: Sequence[str] | None, key: str, value: Any) -> Any:
    check_setting(methods or working_methods(), key, value)
    return value


def _sweep(
    document: yaml.Section, methods: Sequence[str] | None, given: str, values: Any
) -> tuple[Any, ...]:
    key = _sweep_key(given)
    check = partial(_protocol_value, document) if key in PROTOCOL else partial(_setting, methods)
    return aliased(tuple(check(key, value) for value in _sweep_values(key, values)))


def _sweep_key(given: str) -> str:
    spelling = "psf" if given == "blur" else given.replace("-", "_")
    return spelling if spelling in PROTOCOL else given


def _sweep_values(key: str, given: Any) -> tuple[Any, ...]:
    values = convert.list_of(PROTOCOL.get(key, lambda value: value))(given)
    return tuple(value for index, value in enumerate(values) if value not in values[:index])
