"""Every run that a plan calls for, set out as empty tables. Mistakes surface here, early."""

import logging
import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from hsisr_cli.benchmarking.inputs import SENSOR_KEYS
from hsisr_cli.benchmarking.plan import PROTOCOL, Plan
from hsisr_cli.benchmarking.results import (
    UNREFERENCED_METRICS,
    Comparison,
    ResultRow,
    Results,
    Run,
    Scene,
    Skipped,
)
from hsisr_cli.benchmarking.store import software
from hsisr_cli.benchmarking.studies import STUDIED_METHODS, study_variants
from hsisr_cli.benchmarking.variants import Variant, check_setting
from hsisr_cli.catalog import Dataset
from hsisr_cli.errors import UsageError
from hsisr_cli.metrics.registry import METRICS
from hsisr_cli.parallel.machine import available_cores
from hsisr_cli.pipeline.simulation.protocol import SimulationProtocol
from hsisr_cli.solvers.registry import is_built_in, method_names, unlabelled
from hsisr_cli.wording import suggest

logger = logging.getLogger(__name__)


def lay_out(plan: Plan, scenes: Sequence[Scene], skipped: Sequence[Skipped]) -> Results:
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
    if plan.studies is None and plan.methods and set(plan.methods) & set(STUDIED_METHODS):
        logger.info("The FCTN paper's studies are left out. Add --studies to run them.")
    environment = software() | {
        "platform": f"{platform.system()} {platform.machine()}",
        "cores": available_cores(),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    metrics = _metrics(plan.metrics, scenes[0])
    return Results(
        comparisons,
        list(skipped),
        plan.seeds,
        plan.blind,
        environment,
        metrics,
        plan.border,
        plan.peak,
    )


def _metrics(chosen: tuple[str, ...] | None, scene: Scene) -> tuple[str, ...] | None:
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
    simulating = {*plan.protocol, *(plan.sweeps.keys() & PROTOCOL)} - {*SENSOR_KEYS, "ratio"}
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
    comparison = Comparison(
        scene=scene,
        condition=condition,
        requested=protocol.completed_by(dataset) if protocol and dataset else protocol,
        published=dataset.published if dataset and is_as_published else None,
        in_first_condition=is_first,
        rows=_rows(plan.variants, plan.seeds, parameters),
        studies={},
    )
    if comparison.in_detail and plan.wants_studies and scene.images.reference:
        for name, variants in study_variants(plan.variants).items():
            comparison.studies[name] = _rows(variants, plan.seeds[:1], parameters)
    return comparison


def _rows(
    variants: Sequence[Variant], seeds: Sequence[int], by_method: Mapping[str, Mapping[str, Any]]
) -> list[ResultRow]:
    return [
        ResultRow(
            variant,
            variant.parameters(by_method.get(unlabelled(variant.method), {})),
            list(map(Run, seeds)),
        )
        for variant in variants
    ]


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
