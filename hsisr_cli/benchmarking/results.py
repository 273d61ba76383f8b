"""What a benchmark found: its runs, their means over seeds, and the finished ones on disk."""

import hashlib
import json
import math
import statistics
import sys
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hsisr_cli._version import __version__
from hsisr_cli.benchmarking.plan import AUTHORS, PAPER_METHOD, TUNING, Plan, Variant
from hsisr_cli.catalog.schema import Dataset, PublishedScores
from hsisr_cli.errors import check_version
from hsisr_cli.inputs.collections import SceneImages
from hsisr_cli.io import atomic_path
from hsisr_cli.pipeline.simulate import SimulationProtocol
from hsisr_cli.plotting.previews import Pictures, Preview
from hsisr_cli.privacy import public
from hsisr_cli.raster import Array
from hsisr_cli.solvers.registry import files_checksum, unlabelled, users_code_checksum
from hsisr_cli.wording import describe_values

FORMAT_VERSION = 1
_GRADES = ("good", "doubtful", "none", None)


@dataclass(frozen=True, eq=False)
class Measurement:
    """One run's scores, and what it cost. A result that was read from a file has no cost.

    Attributes:
        convergence: [iteration, PSNR] pairs, if they were asked for.
        reading: The scale, axes and variable with which the result was read.
        verdict: With ``grade``, what the report of `fuse` says of a pair with no reference.
    """

    metrics: dict[str, float | None]
    band_psnr: list[float] = field(default_factory=list)
    convergence: list[list[float]] = field(default_factory=list)
    seconds: float | None = None
    peak_memory_bytes: int | None = None
    threads: int = 1
    warnings: list[str] = field(default_factory=list)
    preview: Preview | None = None
    result_sha256: str | None = None
    reading: dict[str, str] = field(default_factory=dict)
    verdict: str | None = None
    grade: str | None = None

    @property
    def quantities(self) -> dict[str, float | None]:
        return self.metrics | {"seconds": self.seconds, "peak_memory_bytes": self.peak_memory_bytes}


@dataclass(eq=False)
class Run:
    """One method on one pair. Its outcome is a measurement, or what went wrong.

    ``file`` is where its result is read from, or is to be saved.
    """

    seed: int
    outcome: Measurement | str | None = None
    reused: bool = False
    file: str | None = None

    @property
    def measurement(self) -> Measurement | None:
        return self.outcome if isinstance(self.outcome, Measurement) else None

    @property
    def error(self) -> str | None:
        return self.outcome if isinstance(self.outcome, str) else None


@dataclass(eq=False)
class ResultRow:
    """A variant's runs, one for each seed. If any of them failed, the row has no figures."""

    variant: Variant
    parameters: Mapping[str, Any]
    runs: list[Run]

    @property
    def error(self) -> str | None:
        return next((run.error for run in self.runs if run.error is not None), None)

    @property
    def measurements(self) -> list[Measurement]:
        return [] if self.error is not None else [r.measurement for r in self.runs if r.measurement]

    @property
    def warnings(self) -> list[str]:
        """Those of the first run that had any."""
        found = (run.measurement.warnings for run in self.runs if run.measurement)
        return next(filter(None, found), [])

    @property
    def readings(self) -> list[dict[str, str]]:
        """Each different way in which its results were read, if anything was stated."""
        stated = [run.measurement.reading for run in self.runs if run.measurement]
        return [each for index, each in enumerate(stated) if each and each not in stated[:index]]

    @property
    def verdict(self) -> str | None:
        """That of its worst run."""
        worst = max(self.measurements, key=lambda each: _GRADES.index(each.grade), default=None)
        return worst.verdict if worst else None

    @property
    def rank(self) -> tuple[bool, int, float]:
        """A row that passes the checks comes before any that does not, whatever its gain."""
        grade = max((_GRADES.index(each.grade) for each in self.measurements), default=0)
        return self.error is not None, grade, -(self.mean("gain") or 0)

    def mean(self, quantity: str) -> float | None:
        values = self._values(quantity)
        return sum(values) / len(values) if values else None

    def spread(self, quantity: str) -> float | None:
        """The sample standard deviation."""
        values = self._values(quantity)
        defined = len(values) > 1 and all(map(math.isfinite, values))
        return statistics.stdev(values) if defined else None

    def _values(self, quantity: str) -> list[float]:
        values = (each.quantities.get(quantity) for each in self.measurements)
        return [value for value in values if value is not None]


@dataclass(frozen=True, eq=False)
class Scene:
    """A reference to simulate from, or a given pair.

    Attributes:
        key: What {scene} stands for.
        dataset: None for files that were given by their paths.
        position: Its index in its collection, and the number of scenes there.
    """

    name: str
    key: str
    images: SceneImages
    dataset: Dataset | None = None
    collection: str | None = None
    position: tuple[int, int] = (0, 1)

    @property
    def is_given(self) -> bool:
        return self.images.lr is not None


@dataclass(eq=False)
class Comparison:
    """Every method on one data set under one protocol.

    Attributes:
        condition: The swept values of the protocol.
        requested: None for a given pair.
        published: Only if the protocol is the one that they were published for.
        in_first_condition: Whether it is its scene's first comparison.
        parameters: The data set's own, by method.
        studies: Further rows, by the name of the study.
        protocol: The whole protocol, as it was simulated or stated.
        checksums: Of the reference and of both inputs, by seed.
    """

    scene: Scene
    condition: Mapping[str, Any]
    requested: SimulationProtocol | None
    published: PublishedScores | None
    in_first_condition: bool
    parameters: Mapping[str, Mapping[str, Any]]
    rows: list[ResultRow]
    studies: dict[str, list[ResultRow]] = field(default_factory=dict)
    shape: tuple[int, int, int] | None = None
    protocol: dict[str, Any] = field(default_factory=dict)
    checksums: dict[int, dict[str, str]] = field(default_factory=dict)
    pictures: Pictures | None = None
    scene_count: int = 1

    @property
    def in_detail(self) -> bool:
        """Whether it gets images, curves and studies. Of a collection, only one scene does."""
        return self.in_first_condition and self.scene.position[0] == 0

    @property
    def title(self) -> str:
        condition = describe_values(self.condition)
        mean = f"mean of {self.scene_count} scenes" * (self.scene_count > 1)
        details = ", ".join(filter(None, (mean, condition)))
        return f"{self.scene.name} ({details})" if details else self.scene.name

    def all_rows(self) -> Iterable[tuple[str | None, ResultRow]]:
        """Each row, after the name of its study if it is part of one."""
        yield from ((None, row) for row in self.rows)
        yield from ((study, row) for study, rows in self.studies.items() for row in rows)

    def runs_with(self, seed: int) -> list[tuple[str | None, ResultRow, Run]]:
        rows = self.all_rows()
        return [(study, row, run) for study, row in rows for run in row.runs if run.seed == seed]

    def published_figures(self, variant: Variant) -> Mapping[str, float]:
        """Only a method as its authors ran it has any, and the paper's with no band graph."""
        if self.published is None or variant.outside:
            return {}
        method, settings = unlabelled(variant.method), variant.settings
        if method == PAPER_METHOD and settings == {"graph": "none"}:
            return self.published.without_graph
        is_as_published = settings in ({}, {TUNING: AUTHORS}, {"graph": "literal"})
        return self.published.results.get(method, {}) if is_as_published else {}


@dataclass(frozen=True)
class Skipped:
    """A data set that could not be opened."""

    dataset: str
    reason: str
    remedy: str


@dataclass(frozen=True, eq=False)
class Results:
    """All the comparisons of a benchmark. ``metrics`` are those of the plan that they can have."""

    plan: Plan
    comparisons: list[Comparison]
    skipped: list[Skipped]
    environment: Mapping[str, Any]
    metrics: tuple[str, ...]

    @property
    def has_references(self) -> bool:
        """Either all scenes have one, or none does."""
        return self.comparisons[0].scene.images.reference is not None

    @property
    def has_verdicts(self) -> bool:
        return any(run.measurement.verdict for run in self.runs if run.measurement)

    def rank_rows(self) -> None:
        """Put the best verdict first. All comparisons keep one order, so that they line up."""
        rows = pooled(self.comparisons).rows
        order = sorted(range(len(rows)), key=lambda index: rows[index].rank)
        for comparison in self.comparisons:
            comparison.rows = [comparison.rows[index] for index in order]

    @property
    def means(self) -> list[Comparison]:
        """For each collection and protocol, a comparison whose rows hold all its scenes' runs."""
        return list(map(pooled, by_collection(self.comparisons)))

    @property
    def summarised(self) -> list[Comparison]:
        return summarised(self.comparisons)

    @property
    def runs(self) -> list[Run]:
        return [
            run for found in self.comparisons for _, row in found.all_rows() for run in row.runs
        ]

    def by_dataset(self) -> dict[str, list[Comparison]]:
        """The comparisons of each data set or collection."""
        return _grouped(self.comparisons, lambda found: found.scene.collection or found.scene.name)


def by_collection(comparisons: Iterable[Comparison]) -> list[list[Comparison]]:
    """The scenes of each collection, for each protocol."""
    members = (found for found in comparisons if found.scene.collection)
    return [*_grouped(members, lambda one: repr((one.scene.collection, one.condition))).values()]


def _grouped(
    comparisons: Iterable[Comparison], key: Callable[[Comparison], str]
) -> dict[str, list[Comparison]]:
    groups: dict[str, list[Comparison]] = {}
    for found in comparisons:
        groups.setdefault(key(found), []).append(found)
    return groups


def summarised(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Each data set, with a collection as one."""
    alone = [found for found in comparisons if not found.scene.collection]
    return alone + list(map(pooled, by_collection(comparisons)))


def pooled(members: list[Comparison]) -> Comparison:
    """One whose rows hold the runs of all these scenes. It has a shape if they all have it."""
    rows = [
        replace(alike[0], runs=[run for row in alike for run in row.runs])
        for alike in zip(*(member.rows for member in members), strict=True)
    ]
    first = next((member for member in members if member.protocol), members[0])
    scene = replace(first.scene, name=first.scene.collection or first.scene.name)
    shape = first.shape if all(member.shape == first.shape for member in members) else None
    return replace(first, scene=scene, rows=rows, studies={}, shape=shape, scene_count=len(members))


@dataclass(frozen=True)
class RunStore:
    """An NPZ file for each finished run, named by a digest of all that could change its result."""

    folder: Path

    def load(self, key: str) -> Measurement | None:
        """None if the run is absent, or its file is damaged."""
        path = self.folder / f"{key}.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                maps = dict(stored)
            values = json.loads(maps.pop("values").tobytes())
            check_version(path, values.pop("format_version"), FORMAT_VERSION)
            return Measurement(**values, preview=Preview(**maps) if maps else None)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    def save(self, key: str, measurement: Measurement) -> None:
        values = {"format_version": FORMAT_VERSION, **asdict(measurement)}
        maps = values.pop("preview") or {}
        values = public(values)
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.folder / f"{key}.npz") as path, path.open("wb") as file:
            np.savez(file, values=np.frombuffer(json.dumps(values).encode(), np.uint8), **maps)


def run_key(method: str, inputs: list[Any]) -> str:
    """``inputs`` holds the checksums, the parameters and the seed, as JSON values."""
    described = [method, unlabelled(method), inputs, software(), users_code_checksum(method)]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


def array_checksum(values: Array) -> str:
    """SHA-256 of the values as little-endian float32, in (rows, cols, bands) order."""
    return hashlib.sha256(np.ascontiguousarray(values, "<f4").data).hexdigest()


@cache
def software() -> dict[str, str]:
    """The source is digested too, because an edited checkout keeps its version number."""
    return {
        "hsisr": __version__,
        "hsisr_source_sha256": files_checksum(Path(__file__).parents[1].rglob("*.py")),
        "python": sys.version.split()[0],
        **{library: metadata.version(library) for library in ("numpy", "scipy")},
    }
