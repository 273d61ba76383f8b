from dataclasses import dataclass
from typing import Literal

import pytest

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.solvers.method import parameter, parameter_values, parse_parameters
from hsisr_cli.solvers.registry import BUILT_IN_METHODS, find_method


@dataclass(frozen=True)
class Example:
    lambda_: float = parameter(0.5, "", above=0, at_most=10)
    ranks: tuple[int, ...] | None = parameter(None, "", at_least=1)
    graph: Literal["on", "off"] = parameter("on", "")
    tied: bool = parameter(False, "")


@pytest.mark.parametrize(
    "settings",
    [
        {"lambda": "1e0", "ranks": "3, 2", "graph": "off", "tied": "Yes"},
        {"lambda_": 1, "ranks": [3, 2.0], "graph": "off", "tied": True},
    ],
)
def test_text_and_values_mean_the_same(settings):
    assert parse_parameters(Example, settings, "m") == Example(1.0, (3, 2), "off", True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lamda": 1}, "Did you mean 'lambda'"),
        ({"lambda": "0"}, "above 0"),
        ({"lambda": "11"}, "at most 10"),
        ({"lambda": "nan"}, "finite"),
        ({"lambda": "auto"}, "finite"),
        ({"ranks": "3,0"}, "at least 1"),
        ({"ranks": "2.5"}, "whole number"),
        ({"graph": "maybe"}, "one of on, off"),
        ({"tied": "2"}, "true or false"),
    ],
)
def test_a_mistake_names_what_is_expected(settings, message):
    with pytest.raises(UsageError, match=message):
        parse_parameters(Example, settings, "m")


@pytest.mark.parametrize("name", BUILT_IN_METHODS)
def test_recorded_parameters_can_be_given_again(name):
    kind = find_method(name).parameters
    assert parse_parameters(kind, parameter_values(kind()), name) == kind()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gided", "Did you mean 'guided'"),
        ("absent:f", "Cannot load"),
        ("math:pi", "not a function"),
    ],
)
def test_an_unknown_method_is_explained(name, message):
    with pytest.raises(HsisrError, match=message):
        find_method(name)
