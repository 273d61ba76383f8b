"""A method with one choice of its parameters: a row of the table."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hsisr_cli.benchmarking.outside import Command, ResultFiles
from hsisr_cli.errors import UsageError
from hsisr_cli.migrations import why_removed
from hsisr_cli.pipeline.evaluation.results import STATEMENTS, ResultReading
from hsisr_cli.solvers.baselines.observations import Tunable
from hsisr_cli.solvers.method import Origin
from hsisr_cli.solvers.parameters import describe_parameters, parameter_values, parse_parameters
from hsisr_cli.solvers.registry import find_method, unlabelled, users_function
from hsisr_cli.solvers.signatures import UsersFunction
from hsisr_cli.solvers.users_code import declared_files
from hsisr_cli.wording import describe_values, suggest

PAPER_METHOD, TUNING = "fctn-paper", "tuning"
AUTHORS, NOISE_AWARE = "authors", "noise-aware"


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
        if (retuned or TUNING in fixed) and _has_tunings(name):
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


def _has_tunings(method: str) -> bool:
    return issubclass(find_method(method).parameters, Tunable)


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
