"""From the keywords of `benchmark`, and the declaration that they name, to a Plan."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from hsisr_cli import values
from hsisr_cli.api.inputs import paths_among
from hsisr_cli.benchmarking.declaration import read_plan
from hsisr_cli.benchmarking.outside.rows import (
    Command,
    ResultFiles,
    command_arguments,
    command_format,
    labelled,
)
from hsisr_cli.benchmarking.plan import (
    MOST_SEEDS,
    PROTOCOL,
    ROLES,
    Plan,
    name_methods,
    parse_sweeps,
    shown_metrics,
)
from hsisr_cli.errors import UsageError
from hsisr_cli.metrics.scores import as_peak
from hsisr_cli.pipeline.evaluation.results import by_label, statements_by_label
from hsisr_cli.pipeline.options import PairOptions
from hsisr_cli.solvers.registry import users_function

_Keywords = Mapping[str, Any]

_CONVERTERS: dict[str, Any] = {
    "metrics": shown_metrics,
    "border": values.WholeNumber,
    "peak": as_peak,
    "studies": bool,
}
_OF_A_COMMAND: dict[str, Any] = {
    "format": command_format,
    "timeout": values.PositiveNumber,
}


def make_plan(given: _Keywords) -> Plan:
    """Each keyword that is given replaces that part of the declaration."""
    files = tuple(map(Path, paths_among(given["catalog"])))
    base = read_plan(Path(given["config"]), files) if given["config"] else Plan(catalog_files=files)
    protocol, settings = _converted(given, PROTOCOL), dict(given["parameters"] or {})
    sweeps = {key: swept for key, swept in base.sweeps.items() if key not in protocol | settings}
    plan = replace(
        _with_scenes(base, given),
        methods=name_methods(given["methods"]) or base.methods,
        seeds=_seeds(base.seeds, given["seed"], given["seeds"]),
        protocol={**base.protocol, **protocol},
        settings={**base.settings, **settings},
        sweeps=sweeps | parse_sweeps(given["sweep"] or {}),
        blind=given["blind"] or base.blind,
        preparing={
            key.name: given[key.name]
            for key in fields(PairOptions)
            if given.get(key.name) is not None
        },
        **_converted(given, _CONVERTERS),
    )
    return _with_statements(_with_outside_rows(plan, given), given)


def _converted(given: _Keywords, converters: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: values.checked(key, given[key], convert)
        for key, convert in converters.items()
        if given.get(key) is not None
    }


def _with_scenes(declared: Plan, given: _Keywords) -> Plan:
    datasets = given["datasets"]
    names = tuple(map(str, paths_among(datasets)))
    if len(names) != (len(datasets) if isinstance(datasets, list | tuple) else 1):
        raise UsageError("Data sets are names or paths. Save an array with hsisr.write first.")
    images = {role: given[role] for role in ROLES if given[role] is not None}
    plan = replace(
        declared,
        datasets=names or (() if images else declared.datasets),
        all_datasets=given["all_datasets"] or (declared.all_datasets and not (names or images)),
        given=images if names else {**declared.given, **images},
    )
    if plan.given and not {"lr", "hr"} <= plan.given.keys():
        raise UsageError(
            "Give both --lr and --hr. To simulate them, give the reference alone, with no flag."
        )
    if plan.given and (plan.datasets or plan.all_datasets):
        raise UsageError(
            "Data sets are for simulated pairs, not for --lr and --hr. For the true image of your "
            "pair, give --reference."
        )
    return plan


def _with_outside_rows(declared: Plan, given: _Keywords) -> Plan:
    """Results and commands are added to the declared ones, or replace those of the same label."""
    files = labelled("--result", given["results"], "SR/{scene}.mat")
    texts = labelled("--command", given["commands"], "rival {lr} {hr} {out}")
    unasked = [str(row) for label, row in declared.commands.items() if label not in texts]
    if unasked and not given["allow_commands"]:
        raise UsageError(
            f"{given['config']} would run: {'; '.join(unasked)}. If you trust that, add "
            "--allow-commands."
        )
    commands = dict(declared.commands)
    for label, text in texts.items():
        commands[label] = Command(values.checked(f"command {label}", text, command_arguments))
    for key, convert in _OF_A_COMMAND.items():
        chosen = by_label(f"--command-{key}", given[f"command_{key}"], convert, commands)
        commands |= {name: replace(commands[name], **{key: v}) for name, v in chosen.items()}
    results = {**declared.results, **{label: ResultFiles(image) for label, image in files.items()}}
    return replace(declared, results=results, commands=commands)


def _with_statements(plan: Plan, given: _Keywords) -> Plan:
    """A statement with no label is for the files and commands, or else for the functions."""
    own = {name: users_function(name) for name in plan.methods or ()}
    functions = [name for name, function in own.items() if function and function.takes_arrays]
    outside = [*plan.results, *plan.commands]
    stated = statements_by_label(given, outside or functions, functions)
    readings = {label: {**plan.readings.get(label, {}), **stated[label]} for label in stated}
    return replace(plan, readings=readings)


def _seeds(declared: tuple[int, ...], first: int | None, count: int | None) -> tuple[int, ...]:
    if first is None and count is None:
        return declared
    first = declared[0] if first is None else values.checked("seed", first, values.WholeNumber)
    count = values.checked("number of seeds", 1 if count is None else count, values.PositiveInteger)
    if count > MOST_SEEDS:
        raise UsageError(f"The number of seeds is {count}: give at most {MOST_SEEDS}.")
    return tuple(range(first, first + count))
