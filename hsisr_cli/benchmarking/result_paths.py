"""Which file holds each run's result: those that `--result` reads, and `--save-results` writes."""

import logging
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from hsisr_cli.benchmarking.outside.rows import ResultFiles, fill_in, placeholders
from hsisr_cli.benchmarking.results import Comparison, Results, Run
from hsisr_cli.errors import UsageError
from hsisr_cli.inputs.collections import split_key, stack_in
from hsisr_cli.io import check_output
from hsisr_cli.io.guards import claim, note_read
from hsisr_cli.io.outputs import changed_files
from hsisr_cli.io.paths import as_address
from hsisr_cli.io.writing import output_format
from hsisr_cli.pipeline.simulation.protocol import DEFAULT_RATIO
from hsisr_cli.wording import describe_value

logger = logging.getLogger(__name__)

_Places = dict[str, str]


def locate_results(results: Results) -> None:
    """Give each run of a `--result` row its file. A file belongs to one pair of inputs."""
    for index, row in enumerate(results.comparisons[0].rows):
        if not isinstance(files := row.variant.outside, ResultFiles):
            continue
        subject, owners = f"--result {row.variant.label}", dict[str, _Places]()
        is_stack = bool(files.pattern and stack_in(files.pattern, key=row.variant.reading.variable))
        for comparison, run in _runs(results, index):
            places = _places(comparison, run)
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
        for comparison, run in _runs(results, index):
            places = _places(comparison, run)
            run.file = _filled(pattern, places | {"method": method}, "--save-results")
            own = places | {"method": row.variant.label}
            _check_same(owners.setdefault(run.file.casefold(), own), own, "--save-results")
            path = Path(run.file)
            claim(path, *changed_files(path))
            if path.parent.exists():
                check_output(path, overwrite=overwrite)
        again = shlex.quote(f"{method}={fill_in(pattern, {'method': method})}")
        logger.info("Saving the results of %s, for --result %s.", row.variant.label, again)


def _runs(results: Results, row: int) -> Iterator[tuple[Comparison, Run]]:
    return ((found, run) for found in results.comparisons for run in found.rows[row].runs)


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
    for key in (*first[0].condition, *["seed"] * (len(results.seeds) > 1)):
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
