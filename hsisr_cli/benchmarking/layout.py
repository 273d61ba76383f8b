"""Every run that a plan calls for, with the file of its result. Mistakes surface here, early."""

import logging
import platform
import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hsisr_cli.benchmarking.inputs import SENSOR_KEYS
from hsisr_cli.benchmarking.outside import ResultFiles, fill_in, placeholders
from hsisr_cli.benchmarking.plan import (
    PAPER_METHOD,
    PROTOCOL,
    UNREFERENCED_METRICS,
    Plan,
    Variant,
    check_setting,
    combinations_of,
)
from hsisr_cli.benchmarking.results import (
    Comparison,
    ResultRow,
    Results,
    Run,
    Scene,
    Skipped,
    software,
)
from hsisr_cli.catalog import Dataset
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.collections import split_key, stack_in
from hsisr_cli.io import check_output
from hsisr_cli.io.guards import claim, note_read
from hsisr_cli.io.outputs import changed_files
from hsisr_cli.io.paths import as_address
from hsisr_cli.io.writing import output_format
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.parallel.machine import available_cores
from hsisr_cli.pipeline.simulate import DEFAULT_RATIO, SimulationProtocol
from hsisr_cli.solvers.registry import is_built_in, method_names, unlabelled
from hsisr_cli.wording import describe_value, suggest

# The FCTN paper's studies: the ablation of its band graph, and the grid over its two weights.
GRAPH, WEIGHTS = "graph", "weights"
GRAPHS = {PAPER_METHOD: ("literal", "relative", "none"), "fctn": ("learnt", "none")}
_GRID = {"lambda": (0.01, 0.1, 1), "mu": (12, 120, 1200)}
# The paper's 480 sweeps at every point of the grid would outlast the rest of the benchmark.
_GRID_SWEEPS = 60

logger = logging.getLogger(__name__)

_Places = dict[str, str]


def lay_out(plan: Plan, scenes: Sequence[Scene], skipped: list[Skipped]) -> Results:
    """Every run that the plan asks for on these scenes, with no outcome yet."""
    for scene in scenes:
        if scene.dataset:
            _check_parameters(scene.dataset, plan.method_names)
    _check_fit(plan, scenes)
    comparisons = [
        _comparison(plan, scene, condition, is_first=index == 0)
        for scene in scenes
        for index, condition in enumerate(plan.conditions())
    ]
    if plan.studies or (plan.studies is None and not plan.methods):
        detailed = [one for one in comparisons if one.in_detail and one.scene.images.reference]
        # The paper studies its own method, on one scene.
        is_paper = plan.report == "paper"
        for comparison in detailed[:1] if is_paper else detailed:
            _add_studies(comparison, [PAPER_METHOD] if is_paper else GRAPHS, plan.seeds)
    if plan.studies is None and GRAPHS.keys() & plan.methods:
        logger.info("The FCTN paper's studies are left out. Add --studies to run them.")
    environment = software() | {
        "platform": f"{platform.system()} {platform.machine()}",
        "cores": available_cores(),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    _locate_results(comparisons)
    return Results(plan, comparisons, skipped, environment, _metrics(plan.metrics, scenes[0]))


def _metrics(chosen: tuple[str, ...], scene: Scene) -> tuple[str, ...]:
    """The chosen metrics, if the scene can have them. "all" means all that it can have."""
    possible = tuple(METRICS) if scene.images.reference else UNREFERENCED_METRICS
    if chosen == tuple(METRICS):
        return possible
    if chosen and chosen[0] not in possible:
        raise UsageError(
            f"{scene.name} has {'a' if scene.images.reference else 'no'} reference, so --metrics "
            f"cannot show {chosen[0]}. Choose from {', '.join(possible)}."
        )
    return chosen


def _check_fit(plan: Plan, scenes: Sequence[Scene]) -> None:
    """Refuse an option that some scene would ignore."""
    given = [scene for scene in scenes if scene.is_given]
    unscored = [scene for scene in given if scene.images.reference is None]
    simulating = ({*plan.values_of(PROTOCOL), *plan.sweep} & {*PROTOCOL}) - {*SENSOR_KEYS, "ratio"}
    scoring = {key for key in ("border", "studies") if getattr(plan, key)}
    for keys, affected, reason in (
        (simulating, given, "is for simulated pairs, and {} has its own inputs"),
        (scoring, unscored, "needs a reference, and {} has none"),
        (plan.preparing, [s for s in scenes if not s.is_given], "is for given pairs, not for {}"),
    ):
        if keys and affected:
            raise UsageError(f"--{min(keys).replace('_', '-')} {reason.format(affected[0].name)}.")
    if 0 < len(unscored) < len(scenes):
        raise UsageError(
            f"{unscored[0].name} has no reference, so its scores cannot share a table with the "
            "others. Give it a benchmark of its own."
        )


def _comparison(
    plan: Plan, scene: Scene, condition: Mapping[str, Any], *, is_first: bool
) -> Comparison:
    dataset, arguments = scene.dataset, plan.simulation_arguments(condition)
    changed = {key for key, value in arguments.items() if value != getattr(dataset, key, None)}
    # A data set's factors and ranks were chosen for its own ratio.
    parameters = dataset.parameters if dataset and "ratio" not in changed else {}
    is_as_published = not (changed or plan.blind or plan.border) and plan.peak == "band"
    protocol = None if scene.is_given else SimulationProtocol(**arguments)
    return Comparison(
        scene=scene,
        condition=condition,
        requested=protocol.completed_by(dataset) if protocol and dataset else protocol,
        published=dataset.published if dataset and is_as_published else None,
        in_first_condition=is_first,
        parameters=parameters,
        rows=[_row(variant, parameters, plan.seeds) for variant in plan.variants],
    )


def _add_studies(comparison: Comparison, methods: Collection[str], seeds: Sequence[int]) -> None:
    compared = {row.variant.method: row.variant for row in comparison.rows}
    for name, variant in compared.items():
        for graph in GRAPHS[name] if name in methods and not variant.outside else ():
            row = _row(replace(variant, varied={"graph": graph}), comparison.parameters, seeds)
            comparison.studies.setdefault(GRAPH, []).append(row)
    if (paper := compared.get(PAPER_METHOD)) and not paper.outside:
        short = replace(paper, fixed={"iterations": _GRID_SWEEPS, **paper.fixed})
        comparison.studies[WEIGHTS] = [
            _row(replace(short, varied=weights), comparison.parameters, seeds[:1])
            for weights in combinations_of(_GRID)
        ]


def _row(variant: Variant, by_method: Mapping[str, Any], seeds: Sequence[int]) -> ResultRow:
    parameters = variant.parameters(by_method.get(unlabelled(variant.method), {}))
    return ResultRow(variant, parameters, list(map(Run, seeds)))


def _check_parameters(dataset: Dataset, methods: Sequence[str]) -> None:
    """A mistake in the catalogue is reported with its place there."""
    known = method_names()
    for method, settings in dataset.parameters.items():
        place = dataset.entry.under("parameters", method)
        if method not in known and ":" not in method and not is_built_in(method):
            place.fail(None, f"there is no such method.{suggest(method, known)}")
        for key, value in settings.items() if method in methods else ():
            with place.checking(key, value):
                check_setting([method], key, value)


def _locate_results(comparisons: Sequence[Comparison]) -> None:
    """Give each run of a `--result` row its file. A file belongs to one pair of inputs."""
    for index, row in enumerate(comparisons[0].rows):
        if not isinstance(files := row.variant.outside, ResultFiles):
            continue
        subject, owners = f"--result {row.variant.label}", dict[str, _Places]()
        is_stack = bool(files.pattern and stack_in(files.pattern, key=row.variant.reading.variable))
        for comparison, run, places in _runs(comparisons, index):
            name = _filled(files.pattern or "", places, subject)
            # A given pair is the same for every seed, and a stack holds every scene.
            alike = {"seed": comparison.scene.is_given, "scene": is_stack}
            pair = {key: value for key, value in places.items() if not alike.get(key)}
            _check_same(owners.setdefault(name, pair), pair, subject)
            if files.pattern:
                run.file = name
                note_read(*filter(lambda file: not Path(file).is_dir(), split_key(name)[:1]))


def plan_saving(results: Results, target: Path, *, overwrite: bool) -> None:
    """Give each run that makes a result the file to keep it in. ``target`` may be a pattern."""
    pattern, owners = str(target), dict[str, _Places]()
    if not placeholders(pattern):
        pattern = str(Path(target, "{method}", *_folders(results), "{scene}.tif"))
    output_format(pattern)
    for index, row in enumerate(results.comparisons[0].rows):
        if isinstance(row.variant.outside, ResultFiles):
            continue
        method = re.sub(r"[^\w+]+", "-", row.variant.label).strip("-") or "method"
        for _, run, places in _runs(results.comparisons, index):
            run.file = _filled(pattern, places | {"method": method}, "--save-results")
            own = places | {"method": row.variant.label}
            _check_same(owners.setdefault(run.file.casefold(), own), own, "--save-results")
            path = Path(run.file)
            claim(path, *changed_files(path))
            if path.parent.exists():
                check_output(path, overwrite=overwrite)
        again = shlex.quote(f"{method}={fill_in(pattern, {'method': method})}")
        logger.info("Saving the results of %s, for --result %s.", row.variant.label, again)


def _runs(comparisons: Sequence[Comparison], row: int) -> list[tuple[Comparison, Run, _Places]]:
    return [(one, run, _places(one, run)) for one in comparisons for run in one.rows[row].runs]


def _places(comparison: Comparison, run: Run) -> _Places:
    """What tells a run's pair from the others, as parts of a path."""
    scene, simulated = comparison.scene, comparison.requested
    group = scene.collection or scene.name
    places = {
        "scene": scene.key,
        "dataset": group if scene.dataset else Path(split_key(group)[0]).stem,
        "seed": run.seed,
        **({"ratio": simulated.ratio or DEFAULT_RATIO} if simulated else {}),
        **comparison.condition,
    }
    return {key: re.sub(r"[/\\]|^\.\.$", "-", describe_value(v)) for key, v in places.items()}


def _folders(results: Results) -> Iterator[str]:
    """Those that are needed to keep the runs apart."""
    first = [found for found in results.comparisons if found.in_first_condition]
    if len({found.scene.key.casefold() for found in first}) < len(first):
        yield "{dataset}"
    for key in (*first[0].condition, *["seed"] * (len(results.plan.seeds) > 1)):
        yield f"{key}-{{{key}}}"


def _filled(pattern: str, places: _Places, subject: str) -> str:
    if (unknown := placeholders(pattern) - places.keys()) and not Path(pattern).exists():
        known = ", ".join(f"{{{key}}}" for key in places)
        raise UsageError(f"{subject}: {{{min(unknown)}}} has no meaning here. Use {known}.")
    filled = fill_in(pattern, places)
    return as_address(filled) or str(Path(filled).expanduser())


def _check_same(first: _Places, second: _Places, subject: str) -> None:
    if differing := [key for key in second if first.get(key) != second[key]]:
        key = differing[0]
        raise UsageError(
            f"{subject} names one file for the {key} {first.get(key)} and the {key} {second[key]}. "
            f"Each needs a file of its own, so put {{{key}}} in the path."
        )
