"""What to compare."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hsisr_cli.benchmarking.outside.rows import (
    Command,
    ResultFiles,
)
from hsisr_cli.benchmarking.results import UNREFERENCED_METRICS
from hsisr_cli.benchmarking.variants import (
    Variant,
    expand_variants,
    runnable_methods,
)
from hsisr_cli.catalog import Catalog, load_catalog
from hsisr_cli.catalog.schema import PROTOCOL_KEYS, split_snr
from hsisr_cli.errors import UsageError
from hsisr_cli.metrics.registry import metric_names
from hsisr_cli.metrics.scores import Peak
from hsisr_cli.pipeline.evaluation.results import ResultReading
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.privacy import aliased
from hsisr_cli.solvers.registry import name_method
from hsisr_cli.values import Text, Texts, convert, sentence

DEFAULT_DATASET = "indian-pines"
MOST_SEEDS = 1000
ROLES = ("lr", "hr", "reference")


# ``protocol`` names a set of the other keys' values.
PROTOCOL = {**PROTOCOL_KEYS, "protocol": Text}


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
        key = sweep_key(given)
        values = list(text) if isinstance(text, Iterable) else [text]
        if isinstance(text, str):
            values = list(filter(None, map(str.strip, text.split(";" if ";" in text else ","))))
        try:
            sweeps[key] = aliased(sweep_values(key, values))
        except ValueError as expected:
            raise UsageError(
                sentence(f"--sweep {given}={text} is not valid: give {expected}")
            ) from None
    return sweeps


def shown_metrics(value: Any) -> tuple[str, ...]:
    """A converter: some of the metrics with a reference, or some of those without one."""
    listed = value.split(",") if isinstance(value, str) else convert(value, Texts)
    keys = dict.fromkeys(name.strip().lower().replace("-", "_") for name in listed)
    try:
        return tuple(keys) if keys.keys() <= {*UNREFERENCED_METRICS} else metric_names(value)
    except ValueError as expected:
        others = ", ".join(UNREFERENCED_METRICS)
        raise ValueError(f"{expected}; or with no reference, some of {others}") from None


def name_methods(methods: Any) -> tuple[str, ...]:
    """From names, ``LABEL=name`` and functions, or a dictionary of them by label."""
    if isinstance(methods, Mapping):
        return tuple(name_method(method, str(label)) for label, method in methods.items())
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    return tuple(map(name_method, dict.fromkeys(listed)))


def sweep_key(given: str) -> str:
    """A key of the protocol may be spelt as its flag is."""
    spelling = given.replace("-", "_")
    return spelling if spelling in PROTOCOL else given


def sweep_values(key: str, given: Any) -> tuple[Any, ...]:
    listed = given if isinstance(given, list) else [given]
    if not listed or None in listed:
        raise ValueError("a list of one or more values")
    values = [convert(value, PROTOCOL.get(key, Any)) for value in listed]
    return tuple(value for index, value in enumerate(values) if value not in values[:index])
