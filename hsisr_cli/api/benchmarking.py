"""`benchmark`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from hsisr_cli.api.inputs import read_options
from hsisr_cli.api.keywords import spelled_out
from hsisr_cli.api.options import PairKeywords, SimulationKeywords
from hsisr_cli.api.planning import make_plan
from hsisr_cli.benchmarking.layout import lay_out
from hsisr_cli.benchmarking.plan import ROLES
from hsisr_cli.benchmarking.report import outputs
from hsisr_cli.benchmarking.report.records import as_record, tabulate
from hsisr_cli.benchmarking.result_paths import locate_results, plan_saving
from hsisr_cli.benchmarking.results import Results
from hsisr_cli.benchmarking.runner import run_benchmark
from hsisr_cli.benchmarking.scenes import Library
from hsisr_cli.benchmarking.store import RunStore
from hsisr_cli.catalog.files import data_folder
from hsisr_cli.io.guards import PathLike, guarding_files, note_read, scratch_folder
from hsisr_cli.metrics.scores import Peak
from hsisr_cli.parallel.machine import limit_threads, threads_for
from hsisr_cli.pipeline.evaluation.results import ByLabel
from hsisr_cli.pipeline.opening import Image
from hsisr_cli.pipeline.options import Resources
from hsisr_cli.pipeline.sensors.specs import Wavelengths
from hsisr_cli.privacy import public
from hsisr_cli.progress import as_progress
from hsisr_cli.raster import Array
from hsisr_cli.solvers.registry import find_method
from hsisr_cli.solvers.users_code import users_code

MethodLike = str | Callable[..., Array]


class BenchmarkKeywords(SimulationKeywords, PairKeywords, total=False):
    """Those that `benchmark` shares with `simulate` and with `fuse`."""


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
    *,
    all_datasets: bool = False,
    lr: Image | None = None,
    hr: Image | None = None,
    reference: Image | None = None,
    results: str | Sequence[str] | Mapping[str, Image] = (),
    commands: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    command_format: ByLabel | None = None,
    command_timeout: float | ByLabel | None = None,
    allow_commands: bool = False,
    result_scale: ByLabel | None = None,
    result_axes: ByLabel | None = None,
    result_variable: ByLabel | None = None,
    output: PathLike | None = None,
    save_results: PathLike | None = None,
    config: PathLike | None = None,
    seeds: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    metrics: str | Sequence[str] | None = None,
    border: int | None = None,
    peak: Peak | None = None,
    wavelengths: Wavelengths | None = None,
    blind: bool = False,
    studies: bool | None = None,
    reference_variable: str | None = None,
    reference_axes: str | None = None,
    reference_nodata: float | None = None,
    catalog: PathLike | Sequence[PathLike] = (),
    data_dir: PathLike | None = None,
    download: bool = False,
    allow_large_download: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
    download_progress: Callable[[int, int], object] | None = None,
    **keywords: Unpack[BenchmarkKeywords],
) -> Benchmark:
    """Compare methods on simulated or given pairs. No method's process holds the reference.

    The keywords of the simulation, such as `ratio`, replace each data set's protocol.
    The keywords with which `fuse` opens and prepares a pair, such as `area` and `lr_bands`, apply
    to a given pair.

    Args:
        datasets: Names from `hsisr datasets`, or paths of cubes. A folder, a pattern with
            `{scene}` or a file of four axes is a collection. By default, the bundled scene.
        methods: Names, or functions of `(lr, hr)` or of a Problem. A dictionary gives them labels.
            By default, every method, unless there are `results` or `commands`.
        all_datasets: Run every data set that is available.
        lr: With `hr`, your own pair, or a collection of pairs.
        reference: The true image of that pair. Without one, the no-reference scores are used.
        results: Other programs' results by label: paths, which may hold `{scene}`, or arrays.
        commands: Programs by label, such as `{"Rival": "rival {lr} {hr} {out}"}`. No shell is used.
        command_format: The extension of the files that a command gets. By default, `"tif"`.
        command_timeout: The seconds after which a command is stopped. By default, an hour.
        allow_commands: Agree to run the commands that `config` declares.
        result_scale: The range of the results, such as `"0-255"`, or `"0-1:0-2047"` with the
            reference's range after the colon. A dictionary gives a value for each label, here and
            in `result_axes`, `result_variable`, `command_format` and `command_timeout`.
        result_axes: The order of the results' axes, such as `"bands,rows,cols"`.
        result_variable: The array to take from result files that hold several.
        save_results: A folder, or a pattern with `{method}` and `{scene}`, for the fused cubes.
        output: A folder for the report, tables and figures. A stopped benchmark resumes from it.
            Without one, nothing is kept on disk.
        config: A YAML file that declares the benchmark. Keywords beat it.
        seeds: Repeat with this many seeds, starting from `seed`.
        parameters: By `"key"` for every method that has it, or by `"method.key"`.
        sweep: Several values for keys of the protocol or of the parameters: `{"ratio": [4, 8]}`.
        metrics: Those that the tables show, or `"all"`.
        border: How many pixels at each edge are not scored.
        peak: For PSNR and SSIM, as in `evaluate`.
        wavelengths: For a scene that has none.
        blind: Make the methods estimate the response, the blur and the shift.
        studies: Add the FCTN paper's studies. By default, only when every method is compared.
        reference_variable: With `reference_axes` and `reference_nodata`, as in `read`.
        catalog: Files with your own data sets and sensors.
        download: With `all_datasets`, fetch those that are missing.
        progress: Called with (done, total) runs. `download_progress` likewise, with bytes.

    Examples:
        >>> def enlarge(problem):
        ...     return problem.blur.interpolate(problem.hsi)
        >>> found = hsisr.benchmark("indian-pines", ["bicubic", enlarge])
        >>> [row["method"] for row in found.rows]
        ['bicubic', 'enlarge']
    """
    given = {**locals(), **keywords}
    plan, jobs = make_plan(given), Resources(jobs=jobs).jobs
    for name in plan.method_names:
        find_method(name).check_is_installed(name)
        note_read(*users_code(name))
    folder = None if output is None else outputs.check_folder(Path(output), overwrite=overwrite)
    fetching = download, allow_large_download, as_progress(download_progress)
    reading = {role: read_options(role, given) for role in ROLES}
    library = Library(plan.catalog, data_folder(data_dir), *fetching, wavelengths, reading)
    scenes, skipped = library.gather(plan)
    found, report = lay_out(plan, scenes, skipped), as_progress(progress)
    locate_results(found)
    if save_results is not None:
        plan_saving(found, Path(save_results), overwrite=overwrite)
    with ExitStack() as stack:
        kept_in = folder or stack.enter_context(scratch_folder())
        stack.enter_context(outputs.own_folder(kept_in, overwrite=overwrite))
        stack.enter_context(limit_threads(threads_for(jobs)))
        store = RunStore(kept_in / outputs.RUNS)
        run_benchmark(
            found, plan, store, jobs=jobs, scheduler=scheduler, progress=report, overwrite=overwrite
        )
        if folder:
            # Some disks have no locks.
            outputs.write_outputs(found, outputs.check_folder(folder, overwrite=overwrite))
    return Benchmark(found, folder)
