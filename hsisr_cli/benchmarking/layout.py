"""Every run that a plan calls for, set out as empty tables. Mistakes surface here, early."""

import logging
import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

from hsisr_cli.benchmarking.plan import Plan
from hsisr_cli.benchmarking.results import Comparison, ResultRow, Results, Run, Scene, Skipped
from hsisr_cli.benchmarking.store import software
from hsisr_cli.benchmarking.studies import STUDIED_METHODS, study_variants
from hsisr_cli.benchmarking.variants import Variant, check_setting
from hsisr_cli.catalog import Dataset
from hsisr_cli.parallel.machine import available_cores
from hsisr_cli.pipeline.simulation.protocol import SimulationProtocol
from hsisr_cli.solvers.registry import method_names
from hsisr_cli.wording import suggest

logger = logging.getLogger(__name__)


def lay_out(plan: Plan, scenes: Sequence[Scene], skipped: Sequence[Skipped]) -> Results:
    for scene in scenes:
        if scene.dataset:
            _check_parameters(scene.dataset, plan.method_names)
    # Only the first scene of a collection gets pictures and studies.
    firsts = {scene.collection or scene.name: scene for scene in reversed(scenes)}
    comparisons = [
        _comparison(plan, scene, condition, in_detail=index == 0 and scene in firsts.values())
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
    return Results(
        comparisons, list(skipped), plan.seeds, plan.blind, environment, plan.metrics, plan.border
    )


def _comparison(
    plan: Plan, scene: Scene, condition: Mapping[str, Any], *, in_detail: bool
) -> Comparison:
    dataset, arguments = scene.dataset, plan.simulation_arguments(condition)
    changed = {key for key, value in arguments.items() if value != getattr(dataset, key, None)}
    # A data set's factors and ranks were chosen for its own ratio.
    parameters = dataset.parameters if dataset and "ratio" not in changed else {}
    published = (
        dataset.published if dataset and not (changed or plan.blind or plan.border) else None
    )
    studies = study_variants(plan.variants) if in_detail and plan.wants_studies else {}
    protocol = SimulationProtocol(**arguments)
    return Comparison(
        scene=scene,
        condition=condition,
        requested=protocol.completed_by(dataset) if dataset else protocol,
        published=published,
        in_detail=in_detail,
        rows=_rows(plan.variants, plan.seeds, parameters),
        studies={name: _rows(found, plan.seeds[:1], parameters) for name, found in studies.items()},
    )


def _rows(
    variants: Sequence[Variant], seeds: Sequence[int], by_method: Mapping[str, Mapping[str, Any]]
) -> list[ResultRow]:
    return [
        ResultRow(
            variant, variant.parameters(by_method.get(variant.method, {})), list(map(Run, seeds))
        )
        for variant in variants
    ]


def _check_parameters(dataset: Dataset, methods: Sequence[str]) -> None:
    """A mistake in the catalogue is reported with its place there."""
    known = method_names()
    for method, entry in dataset.entry.sections("parameters").items():
        if method not in known and ":" not in method:
            entry.fail(None, f"there is no such method.{suggest(method, known)}")
        for key in entry.values if method in methods else ():
            entry.optional(key, partial(check_setting, [method], key))
