"""What to compare, as a YAML file declares it. Paths in it start from the file's own folder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from hsisr_cli.benchmarking.outside import Command, ImageOrPath, ResultFiles
from hsisr_cli.benchmarking.variants import Variant, check_setting, combinations_of, expand_variants
from hsisr_cli.catalog.entries import Place, file_or_name, read_document
from hsisr_cli.catalog.loading import Catalog, load_catalog
from hsisr_cli.catalog.schema import PROTOCOL_KEYS, ProtocolKeys, split_snr
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.collections import is_pattern
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.paths import as_address
from hsisr_cli.metrics.registry import metric_names
from hsisr_cli.metrics.scores import Peak, as_peak
from hsisr_cli.migrations import current_sweep_key
from hsisr_cli.pipeline.evaluation.consistency import CONSISTENCY_KEYS
from hsisr_cli.pipeline.judge.checks import Checks
from hsisr_cli.privacy import aliased
from hsisr_cli.solvers.registry import find_method, name_method, runnable_methods, working_methods
from hsisr_cli.values import ONE_OR_MORE, PositiveInteger, Text, Texts, WholeNumber, convert

PAPER = Path(__file__).with_name("paper.yaml")
MOST_SEEDS = 1000
ROLES = ("lr", "hr", "reference")
# ``protocol`` names a set of the other keys' values.
PROTOCOL = {**PROTOCOL_KEYS, "protocol": Text}
UNREFERENCED_METRICS = ("gain", *(check.name for check in fields(Checks)), *CONSISTENCY_KEYS)


def name_methods(methods: Any) -> tuple[str, ...]:
    """From names, ``LABEL=name`` and functions, or a dictionary of them by label."""
    if isinstance(methods, Mapping):
        return tuple(name_method(method, str(label)) for label, method in methods.items())
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    return tuple(map(name_method, dict.fromkeys(listed)))


def _shown_metrics(value: Any) -> tuple[str, ...]:
    """Some of the metrics with a reference, or some of those without one."""
    listed = value.split(",") if isinstance(value, str) else convert(value, Texts)
    keys = dict.fromkeys(name.strip().lower().replace("-", "_") for name in listed)
    try:
        return tuple(keys) if keys.keys() <= {*UNREFERENCED_METRICS} else metric_names(value)
    except ValueError as expected:
        others = ", ".join(UNREFERENCED_METRICS)
        raise ValueError(f"{expected}; or with no reference, some of {others}") from None


def _seeds(value: Any) -> tuple[int, ...]:
    """A list of seeds, or how many there are."""
    if isinstance(value, list):
        return tuple(dict.fromkeys(convert(value, list[WholeNumber])))
    return tuple(range(convert(value, Annotated[PositiveInteger, Field(le=MOST_SEEDS)])))


def _or_only(key: str) -> BeforeValidator:
    """An entry that is not a mapping is the value of this key."""
    return BeforeValidator(lambda entry: entry if isinstance(entry, Mapping) else {key: entry})


class Plan(ProtocolKeys):
    """Data sets × protocols × methods × seeds. A protocol's keys replace each data set's own.

    Attributes:
        datasets: Names in the catalogue, or paths of cubes.
        fallbacks: The data set that takes the place of one that is not on this machine.
        methods: By default every method, unless there are ``results`` or ``commands``.
        settings: Parameters, as ``key`` for every method that has it, or ``method.key``.
        sweep: Several values each for parameters or keys of the protocol, in every combination.
        blind: The methods get estimates of the response, blur and shift, not the true ones.
        studies: Add the FCTN paper's studies. None means: when every method is compared.
        report: "paper" has only that paper's tables and figures, and no retuned baselines.
        metrics: Those that the tables show. All are measured.
        response: That of a given sharp image which was joined from several, if it is known.
        preparing: How to prepare a given pair: the fields of `PairOptions` that were given.
        readings: What flags state about each row's results, by its label.
    """

    never_empty = (*PROTOCOL, *ROLES)

    protocol: Text | None = None
    datasets: Texts = ()
    fallbacks: dict[Text, Text] = Field(default={})
    all_datasets: bool = Field(default=False, alias="all")
    catalog_files: Annotated[tuple[ImageOrPath, ...], ONE_OR_MORE] = Field(
        default=(), alias="catalog"
    )
    methods: Annotated[Texts, AfterValidator(name_methods)] = ()
    seeds: Annotated[tuple[int, ...], PlainValidator(_seeds)] = (0,)
    settings: dict[Text, Any] = Field(default={}, alias="set")
    sweep: dict[Text, Any] = Field(default={})
    blind: bool = False
    studies: bool | None = None
    report: Literal["full", "paper"] = "full"
    metrics: Annotated[tuple[str, ...], PlainValidator(_shown_metrics)] = ()
    border: WholeNumber = 0
    peak: Annotated[Peak, PlainValidator(as_peak)] = "band"
    lr: ImageOrPath = None
    hr: ImageOrPath = None
    reference: ImageOrPath = None
    results: dict[Text, Annotated[ResultFiles, _or_only("file")]] = Field(default={})
    commands: dict[Text, Annotated[Command, _or_only("run")]] = Field(default={})

    response: Any = Field(default=None, exclude=True)
    preparing: dict[str, Any] = Field(default={}, exclude=True)
    readings: dict[str, dict[str, Any]] = Field(default={}, exclude=True)

    def values_of(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those that are not None."""
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    @cached_property
    def catalog(self) -> Catalog:
        return load_catalog(*self.catalog_files)

    @cached_property
    def method_names(self) -> tuple[str, ...]:
        return tuple(self.methods or (() if self.results or self.commands else runnable_methods()))

    @cached_property
    def variants(self) -> list[Variant]:
        labels = [*self.method_names, *self.results, *self.commands]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise UsageError(
                f"Two rows are called {repeated[0]}. Give each its own label, as LABEL=..., or "
                "from Python in a dictionary: methods={'first': f, 'second': g}."
            )
        swept = {key: values for key, values in self.sweep.items() if key not in PROTOCOL}
        variants = expand_variants(
            self.method_names, self.settings, swept, retuned=self.report == "full"
        )
        variants += [Variant(k, outside=row) for k, row in (self.results | self.commands).items()]
        return [replace(each, stated=self.readings.get(each.method, {})) for each in variants]

    def conditions(self) -> list[dict[str, Any]]:
        """Each combination of the swept protocol values."""
        return combinations_of({k: values for k, values in self.sweep.items() if k in PROTOCOL})

    def simulation_arguments(self, condition: Mapping[str, Any]) -> dict[str, Any]:
        given = split_snr(self.values_of(PROTOCOL)) | split_snr(condition)
        return {**self.catalog.protocol(given.pop("protocol", None)), **given}


def read_plan(path: Path, catalog_files: Sequence[PathLike] = ()) -> Plan:
    """With the checks that need the catalogue or the methods. Each mistake names its place."""
    plan, place, folder = read_document(path, Plan), Place(path), path.parent
    catalog = load_catalog(*plan.catalog_files, *catalog_files)
    with place.checking("datasets", plan.datasets):
        datasets = tuple(_dataset(name, folder, catalog) for name in plan.datasets)
    with place.checking("fallbacks", plan.fallbacks):
        for name in (*plan.fallbacks, *plan.fallbacks.values()):
            catalog.dataset(name)
    with place.checking("methods", plan.methods):
        for name in plan.methods:
            find_method(name)
    for key, value in plan.settings.items():
        with place.under("set").checking(key, value):
            if value is None:
                raise ValueError("a value, or auto")
            check_setting(plan.methods or working_methods(), key, value)
    sweep = {}
    for given, listed in plan.sweep.items():
        with place.under("sweep").checking(given, listed):
            key, values = swept_values(current_sweep_key(given), listed)
            for value in () if key in PROTOCOL else values:
                check_setting(plan.methods or working_methods(), key, value)
        sweep[key] = aliased(
            tuple(file_or_name(v, folder) if key in ("srf", "psf") else v for v in values)
        )
    commands = {label: row.but(folder=folder.absolute()) for label, row in plan.commands.items()}
    return plan.but(datasets=datasets, sweep=sweep, commands=commands)


def swept_values(given: str, values: Any) -> tuple[str, list[Any]]:
    """The key, which may be spelt as its flag is, and its different values."""
    key = spelling if (spelling := given.replace("-", "_")) in PROTOCOL else given
    listed = values if isinstance(values, list) else [values]
    if not listed or None in listed:
        raise ValueError("a list of one or more values")
    listed = [convert(value, PROTOCOL.get(key, Any)) for value in listed]
    return key, [value for index, value in enumerate(listed) if value not in listed[:index]]


def _dataset(name: str, folder: Path, catalog: Catalog) -> str:
    if as_address(name) or name.startswith("~") or Path(name).is_absolute():
        return name
    beside = folder.absolute() / name
    is_path = is_pattern(name) or beside.exists() or file_or_name(name, folder) != name
    if is_path and not catalog.names(name, beside):
        return str(beside)
    return catalog.dataset(name).name
