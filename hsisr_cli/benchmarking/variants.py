"""A method with one choice of its parameters: a row of the table."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hsisr_cli.benchmarking.outside.rows import Command, ResultFiles
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.migrations import REMOVED_METHODS, why_removed
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.evaluation.results import ResultReading
from hsisr_cli.solvers.parameters import describe_parameters, parameter_values, parse_parameters
from hsisr_cli.solvers.registry import find_method, method_names, unlabelled, users_function
from hsisr_cli.solvers.signatures import UsersFunction
from hsisr_cli.solvers.users_code import declared_files
from hsisr_cli.wording import describe_values, suggest

TUNING = "tuning"
AUTHORS, NOISE_AWARE = "authors", "noise-aware"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Variant:
    """A method and the parameters that depart from its defaults.

    Attributes:
        fixed: The parameters that the user set.
        varied: Those that tell this variant from the method's others.
        outside: The files or the command of a row that is no method. ``method`` is then its label.
        reading: What the user states about its results.
    """

    method: str
    reconstruction: bool
    fixed: Mapping[str, Any] = field(default_factory=dict)
    varied: Mapping[str, Any] = field(default_factory=dict)
    outside: ResultFiles | Command | None = None
    reading: ResultReading = field(default_factory=ResultReading)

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
        details = ["reconstruction"] if self.reconstruction else []
        for key, value in self.varied.items():
            details.append(str(value) if key == TUNING else describe_values({key: value}))
        return f"{self.method} ({', '.join(details)})" if details else self.method

    @property
    def is_as_published(self) -> bool:
        return not self.outside and self.settings in ({}, {TUNING: AUTHORS})

    def without(self, key: str) -> "Variant":
        return replace(self, varied={k: v for k, v in self.varied.items() if k != key})

    def parameters(self, base: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value: the defaults, then ``base``, then the variant's own."""
        if self.outside:
            return {}
        own = self.settings
        # Setting `factors` also displaces the base's `row_factors`, which would beat it.
        kept = {key: value for key, value in base.items() if key.partition("_")[2] not in own}
        return _parse(self.method, kept | own)


def working_methods() -> list[str]:
    """Every method, less any installed one that will not load: it must not block the others."""
    names = []
    for name in method_names():
        try:
            find_method(name)
        except HsisrError as error:
            warn("method-left-out", f"Leaving out {name}. {error}")
        else:
            names.append(name)
    return names


def runnable_methods() -> list[str]:
    """Those of the working methods whose extras are installed."""
    missing = {name: find_method(name).how_to_install for name in working_methods()}
    for name in filter(missing.get, missing):
        logger.info("Leaving out %s. %s", name, missing[name])
    return [name for name in missing if not missing[name]]


def expand_variants(
    methods: Sequence[str], settings: Mapping[str, Any], sweeps: Mapping[str, Sequence[Any]]
) -> list[Variant]:
    """Each method with each combination of the swept parameters that it has."""
    for key, values in (*((key, [value]) for key, value in settings.items()), *sweeps.items()):
        for value in values:
            check_setting(methods, key, value)
    variants = []
    for name in methods:
        fixed, swept = (_for_method(name, each, methods) for each in (settings, sweeps))
        if TUNING not in swept and (tunings := _tunings(name, fixed)):
            swept = {TUNING: tunings, **swept}
        plain = Variant(name, find_method(name).reconstruction, fixed)
        for values in itertools.product(*swept.values()):
            variants.append(replace(plain, varied=dict(zip(swept, values, strict=True))))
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


def _tunings(method: str, fixed: Mapping[str, Any]) -> list[str]:
    """A rival is shown at its authors' setting and at its noise-aware one, unless one is set."""
    if unlabelled(method) in REMOVED_METHODS:
        return []
    try:
        _parse(method, {TUNING: NOISE_AWARE})
    except UsageError:
        return []
    return [fixed[TUNING]] if TUNING in fixed else [AUTHORS, NOISE_AWARE]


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
