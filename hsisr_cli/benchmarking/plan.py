"""What to compare, as a YAML file declares it, and the rows of the table that follow from that.

Paths in a declaration start from the file's own folder.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from hsisr_cli.benchmarking.outside import Command, ImageOrPath, ResultFiles
from hsisr_cli.catalog.entries import Place, file_or_name, read_document
from hsisr_cli.catalog.schema import PROTOCOL_KEYS, Catalog, ProtocolKeys, load_catalog, split_snr
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.collections import is_pattern
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.paths import as_address
from hsisr_cli.metrics.registry import metric_names
from hsisr_cli.metrics.scores import Peak, as_peak
from hsisr_cli.migrations import current_sweep_key, why_removed
from hsisr_cli.pipeline.evaluation.results import STATEMENTS, ResultReading
from hsisr_cli.pipeline.evaluation.scoring import CONSISTENCY_KEYS
from hsisr_cli.pipeline.judge.verdict import Checks
from hsisr_cli.privacy import aliased
from hsisr_cli.solvers.baselines.observations import Tunable
from hsisr_cli.solvers.method import Origin, describe_parameters, parameter_values, parse_parameters
from hsisr_cli.solvers.registry import (
    declared_files,
    find_method,
    name_method,
    runnable_methods,
    unlabelled,
    users_function,
    working_methods,
)
from hsisr_cli.solvers.signatures import UsersFunction
from hsisr_cli.values import ONE_OR_MORE, PositiveInteger, Text, Texts, WholeNumber, convert
from hsisr_cli.wording import describe_values, suggest

PAPER = Path(__file__).with_name("paper.yaml")
PAPER_METHOD, TUNING = "fctn-paper", "tuning"
AUTHORS, NOISE_AWARE = "authors", "noise-aware"
MOST_SEEDS = 1000
ROLES = ("lr", "hr", "reference")
# ``protocol`` names a set of the other keys' values.
PROTOCOL = {**PROTOCOL_KEYS, "protocol": Text}
UNREFERENCED_METRICS = ("gain", *(check.name for check in fields(Checks)), *CONSISTENCY_KEYS)


@dataclass(frozen=True)
class Variant:
    """A method and the parameters that depart from its defaults.

    Attributes:
        fixed: The parameters that the user set.
        varied: Those that tell this variant from the method's others.
        outside: The files or the command of a row that is no method. ``method`` is then its label.
        stated: What flags state about its results.
    """

    method: str
    fixed: Mapping[str, Any] = field(default_factory=dict)
    varied: Mapping[str, Any] = field(default_factory=dict)
    outside: ResultFiles | Command | None = None
    stated: Mapping[str, Any] = field(default_factory=dict)

    @property
    def origin(self) -> Origin:
        return "supplied" if self.outside else find_method(self.method).origin

    @property
    def reading(self) -> ResultReading:
        declared = {key: getattr(self.outside, key, None) for key in STATEMENTS}
        return ResultReading(**{**declared, **self.stated}, label=str(self.method))

    @property
    def function(self) -> UsersFunction | None:
        """None unless the user wrote the method."""
        return None if self.outside else users_function(self.method)

    @property
    def is_in_own_units(self) -> bool:
        """Whether it bypasses our fusion: it gets the images as they are, and scales its result."""
        return bool(self.outside or ((own := self.function) and own.takes_arrays))

    @property
    def facts(self) -> set[str]:
        """What it asks for besides the images."""
        asker = self.outside if isinstance(self.outside, Command) else self.function
        return asker.facts if asker else set()

    @property
    def is_repeatable(self) -> bool:
        """Whether all is known that its result depends on, so that an earlier run can be reused."""
        return not self.outside and declared_files(self.method) is not None

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.fixed, **self.varied}

    @property
    def label(self) -> str:
        return self.named()

    def named(self, *remarks: str) -> str:
        """The method, with what tells this variant from its others, and any remarks."""
        varied = [v if k == TUNING else describe_values({k: v}) for k, v in self.varied.items()]
        details = ", ".join([*varied, *remarks])
        return f"{self.method} ({details})" if details else self.method

    def parameters(self, base: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value: the defaults, then ``base``, then the variant's own."""
        if self.outside:
            return {}
        own = self.settings
        # Setting `factors` also displaces the base's `row_factors`, which would beat it.
        kept = {key: value for key, value in base.items() if key.partition("_")[2] not in own}
        return _parse(self.method, kept | own)


def combinations_of(swept: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every choice of one value for each key."""
    return [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]


def expand_variants(
    methods: Sequence[str],
    settings: Mapping[str, Any],
    sweeps: Mapping[str, Sequence[Any]],
    *,
    retuned: bool,
) -> list[Variant]:
    """Each method with each combination of the swept parameters that it has.

    If ``retuned``, a baseline has a row for each tuning, unless one is set.
    """
    for key, values in (*((key, [value]) for key, value in settings.items()), *sweeps.items()):
        for value in values:
            check_setting(methods, key, value)
    variants = []
    for name in methods:
        fixed, swept = (_for_method(name, each, methods) for each in (settings, sweeps))
        if (retuned or TUNING in fixed) and issubclass(find_method(name).parameters, Tunable):
            swept = {TUNING: [fixed[TUNING]] if TUNING in fixed else [AUTHORS, NOISE_AWARE]} | swept
        variants += [Variant(name, fixed, varied) for varied in combinations_of(swept)]
    return variants


def check_setting(methods: Sequence[str], key: str, value: Any) -> None:
    """Refuse a setting that no method would use, or that one of them would not accept."""
    owner, bare = _split_key(key)
    takers = _takers(methods, key)
    if owner and not takers:
        raise UsageError(
            f"{key} is for the method {owner!r}, which is not in this benchmark."
            f"{suggest(owner, methods)} It has: {', '.join(methods)}."
        )
    if not takers and len(methods) != 1:
        known = {known for name in methods for known in _keys(name)}
        raise UsageError(
            f"None of the methods has a parameter {bare!r}.{suggest(bare, known)} "
            "`hsisr methods NAME` lists a method's parameters."
        )
    for name in takers or methods:
        _parse(name, {bare: value})


def _takers(methods: Sequence[str], key: str) -> list[str]:
    """The methods that ``key`` or ``method.key`` is for."""
    owner, bare = _split_key(key)
    if owner:
        return [name for name in methods if owner in (name, unlabelled(name))]
    having = [name for name in methods if bare in _keys(name)]
    return having or [name for name in methods if why_removed(unlabelled(name), {bare: None})]


def _for_method(method: str, values: Mapping[str, Any], methods: Sequence[str]) -> dict[str, Any]:
    """The values that apply to a method. ``method.key`` beats ``key``."""
    keys = sorted(values, key=lambda key: "." in key)
    return {_split_key(key)[1]: values[key] for key in keys if method in _takers(methods, key)}


def _split_key(key: str) -> tuple[str, str]:
    owner, _, bare = key.rpartition(".")
    return owner, bare.rstrip("_").replace("-", "_")


def _keys(method: str) -> set[str]:
    return {parameter.key for parameter in describe_parameters(find_method(method).parameters)}


def _parse(method: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    if why_removed(unlabelled(method), settings):
        return dict(settings)  # its run fails with that reason, and the others go on
    return parameter_values(parse_parameters(find_method(method).parameters, settings, method))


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
