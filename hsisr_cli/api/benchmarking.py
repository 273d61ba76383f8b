"""`benchmark`, and the plan that its keywords make."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Unpack

from hsisr_cli.api.inputs import open_joined, paths_among, read_options
from hsisr_cli.api.keywords import spelled_out
from hsisr_cli.api.options import BenchmarkKeywords
from hsisr_cli.benchmarking.layout import lay_out, plan_saving
from hsisr_cli.benchmarking.outside import Command, ResultFiles, placeholders
from hsisr_cli.benchmarking.plan import (
    PAPER,
    PROTOCOL,
    ROLES,
    Plan,
    Variant,
    name_methods,
    read_plan,
    swept_values,
)
from hsisr_cli.benchmarking.report.outputs import (
    RUNS,
    as_record,
    check_folder,
    own_folder,
    tabulate,
    write_outputs,
)
from hsisr_cli.benchmarking.results import Results, RunStore
from hsisr_cli.benchmarking.runner import Runner
from hsisr_cli.benchmarking.scenes import Library
from hsisr_cli.catalog.opening import data_folder
from hsisr_cli.errors import UsageError
from hsisr_cli.io.guards import PathLike, guarding_files, note_read, scratch_folder
from hsisr_cli.parallel.machine import limit_threads, threads_for
from hsisr_cli.pipeline.evaluation.results import by_label, statements_by_label
from hsisr_cli.pipeline.options import PairOptions, Resources
from hsisr_cli.privacy import aliased, public
from hsisr_cli.progress import as_progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.registry import find_method, users_code
from hsisr_cli.values import WholeNumber, checked, sentence

MethodLike = str | Callable[..., Array]
_Keywords = Mapping[str, Any]

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Benchmark:
    """What a benchmark found. Printing it gives its tables.

    Attributes:
        folder: Where the report, tables and figures are, if they were written.
    """

    results: Results = field(repr=False)
    folder: Path | None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each data set, protocol and method, as in `results.json`. A failed one has an
        `error`. `pandas.DataFrame` takes them as they are."""
        record = as_record(self.results)
        return public([*record["results"], *record["collections"]])

    def to_text(self, format: str = "markdown") -> str:
        """The results as `"markdown"`, `"latex"`, `"csv"` or `"json"`."""
        return tabulate(self.results).to_text(format)

    def __str__(self) -> str:
        return self.to_text()


@guarding_files
@spelled_out
def benchmark(
    datasets: PathLike | Sequence[PathLike] = (),
    methods: MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike] = (),
    **keywords: Unpack[BenchmarkKeywords],
) -> Benchmark:
    """Compare methods on simulated or given pairs. No method's process holds the reference.

    The keywords of the simulation, such as `ratio`, replace each data set's protocol. Those with
    which `fuse` prepares a pair, such as `area`, apply to a given pair.

    Args:
        datasets: Names from `hsisr datasets`, or paths of cubes. A folder, a pattern with
            `{scene}` or a file of four axes is a collection. By default, the bundled scene.
        methods: Names, or functions of `(lr, hr)` or of a Problem. A dictionary gives them labels.
            By default, every method, unless there are `results` or `commands`.

    Keyword Args:
        keywords: One for each flag of the command.

    Examples:
        >>> def enlarge(problem):
        ...     return problem.blur.interpolate(problem.hsi)
        >>> found = hsisr.benchmark("indian-pines", ["bicubic", enlarge])
        >>> [row["method"] for row in found.rows]
        ['bicubic', 'enlarge']
    """
    given: _Keywords = {key: value for key, value in keywords.items() if value is not None}
    if isinstance(given.get("hr"), list | tuple) and "lr" in given:
        given = _with_one_sharp_image(given)
    plan, jobs = make_plan(datasets, methods, given), Resources(jobs=given.get("jobs")).jobs
    for name in plan.method_names:
        find_method(name).check_is_installed(name)
        note_read(*users_code(name))
    overwrite = given.get("overwrite", False)
    folder = check_folder(Path(given["output"]), overwrite=overwrite) if "output" in given else None
    library = Library(
        plan.catalog,
        data_folder(given.get("data_dir")),
        given.get("download", False),
        given.get("allow_large_download", False),
        as_progress(given.get("download_progress")),
        given.get("wavelengths"),
        {role: read_options(role, given) for role in ROLES},
    )
    results = lay_out(plan, *library.gather(plan))
    if "save_results" in given:
        plan_saving(results, Path(given["save_results"]), overwrite=overwrite)
    with ExitStack() as stack:
        kept_in = folder or stack.enter_context(scratch_folder())
        stack.enter_context(own_folder(kept_in, overwrite=overwrite))
        stack.enter_context(limit_threads(threads_for(jobs)))
        watchers = as_progress(given.get("progress")), given.get("status")
        runner = Runner(results, RunStore(kept_in / RUNS), overwrite, *watchers)
        runner.run(jobs, given.get("scheduler"))
        if folder:
            logger.info("Drawing the figures.")
            # Some disks have no locks.
            write_outputs(results, check_folder(folder, overwrite=overwrite))
    return Benchmark(results, folder)


def _with_one_sharp_image(given: _Keywords) -> _Keywords:
    """Several are joined as `fuse` joins them, which uses up the keywords that describe each."""
    _, (hr, options, sensors) = open_joined(given["lr"], given["hr"], given)
    kept = {key: value for key, value in given.items() if not key.startswith(("hr_", "srf"))}
    kept |= {key: getattr(options, key) for key in ("hr_mask", "hr_bands", "resolution")}
    kept |= {"hr": hr, "response": sensors.srf}
    return {key: value for key, value in kept.items() if value is not None}


def make_plan(datasets: Any, methods: Any, given: _Keywords) -> Plan:
    """Each keyword that is given replaces that part of the declaration."""
    if given.get("paper") and "config" in given:
        raise UsageError(f"Give --paper or --config, not both. --paper stands for {PAPER}.")
    files, path = paths_among(given.get("catalog")), given.get("config")
    path = PAPER if given.get("paper") else path
    base, kinds = read_plan(Path(path), files) if path else Plan(), Plan.__annotations__ | PROTOCOL
    simple = given.keys() & {*PROTOCOL, "blind", "studies", "metrics", "border", "peak"}
    settings = dict(given.get("parameters", {}))
    kept = {key: values for key, values in base.sweep.items() if key not in {*simple, *settings}}
    plan = _with_scenes(base, datasets, given).but(
        catalog_files=(*base.catalog_files, *files),
        methods=name_methods(methods) or base.methods,
        seeds=_seeds(base.seeds, given),
        response=given.get("response"),
        settings=base.settings | settings,
        sweep=kept | dict(_sweep(*item) for item in given.get("sweep", {}).items()),
        preparing={key.name: given[key.name] for key in fields(PairOptions) if key.name in given},
        **{key: checked(key, given[key], kinds[key]) for key in simple},
        **_outside_rows(base, given),
    )
    # A statement with no label is for the files and commands, or else for the functions.
    functions = [name for name in plan.methods if Variant(name).is_in_own_units]
    outside = [*plan.results, *plan.commands]
    return plan.but(readings=statements_by_label(given, outside or functions, functions))


def _with_scenes(declared: Plan, datasets: Any, given: _Keywords) -> Plan:
    names = tuple(map(str, paths_among(datasets)))
    if len(names) != (len(datasets) if isinstance(datasets, list | tuple) else 1):
        raise UsageError("Data sets are names or paths. Save an array with hsisr.write first.")
    images = {role: given[role] for role in ROLES if role in given}
    plan = declared.but(
        datasets=names or (() if images else declared.datasets),
        all_datasets=given.get("all_datasets") or (declared.all_datasets and not (names or images)),
        **dict.fromkeys(ROLES if names else ()) | images,
    )
    if (roles := plan.values_of(ROLES).keys()) and not {"lr", "hr"} <= roles:
        raise UsageError(
            "Give both --lr and --hr. To simulate them, give the reference alone, with no flag."
        )
    if roles and (plan.datasets or plan.all_datasets):
        raise UsageError(
            "Data sets are for simulated pairs, not for --lr and --hr. For the true image of your "
            "pair, give --reference."
        )
    return plan


def _outside_rows(declared: Plan, given: _Keywords) -> dict[str, Any]:
    """Results and commands are added to the declared ones, or replace those of the same label."""
    files = _labelled("--result", given.get("results", ()), "SR/{scene}.mat")
    texts = _labelled("--command", given.get("commands", ()), "rival {lr} {hr} {out}")
    unasked = [str(row) for label, row in declared.commands.items() if label not in texts]
    if unasked and not given.get("allow_commands"):
        raise UsageError(
            f"{given['config']} would run: {'; '.join(unasked)}. If you trust that, add "
            "--allow-commands."
        )
    commands, kinds = dict(declared.commands), Command.__annotations__
    for label, text in texts.items():
        commands[label] = Command.model_construct(
            run=checked(f"command {label}", text, kinds["run"])
        )
    for key in ("format", "timeout"):
        chosen = by_label(f"--command-{key}", given.get(f"command_{key}"), kinds[key], commands)
        commands |= {label: commands[label].but(**{key: v}) for label, v in chosen.items()}
    results = {label: ResultFiles.model_construct(file=file) for label, file in files.items()}
    return {"results": declared.results | results, "commands": commands}


def _labelled(flag: str, given: Any, form: str) -> dict[str, Any]:
    """From a dictionary, or from texts of the form ``LABEL=...``."""
    if isinstance(given, Mapping):
        return {str(label): value for label, value in given.items()}
    found: dict[str, Any] = {}
    for text in [given] if isinstance(given, str) else given:
        label, _, value = (part.strip() for part in str(text).partition("="))
        if not (label and value) or placeholders(label):
            raise UsageError(f"{flag} {text!r} has no label. Write it as 'LABEL={form}'.")
        if label in found:
            raise UsageError(f"Two rows are called {label}. Give each its own label.")
        found[label] = value
    return found


def _sweep(given: str, text: Any) -> tuple[str, tuple[Any, ...]]:
    """A list, or a text that is parted by commas, or by semicolons if the values hold commas."""
    listed = list(text) if isinstance(text, Iterable) else [text]
    if isinstance(text, str):
        listed = list(filter(None, map(str.strip, text.split(";" if ";" in text else ","))))
    try:
        key, values = swept_values(given, listed)
    except ValueError as expected:
        raise UsageError(
            sentence(f"--sweep {given}={text} is not valid: give {expected}")
        ) from None
    return key, aliased(tuple(values))


def _seeds(declared: tuple[int, ...], given: _Keywords) -> tuple[int, ...]:
    if not given.keys() & {"seed", "seeds"}:
        return declared
    first = checked("seed", given.get("seed", declared[0]), WholeNumber)
    steps = checked("number of seeds", given.get("seeds", 1), Plan.__annotations__["seeds"])
    return tuple(first + step for step in steps)
