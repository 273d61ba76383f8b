"""Opening the scenes that a plan names, and saying why the others cannot be had."""

from dataclasses import dataclass
from pathlib import Path

from hsisr_cli import io
from hsisr_cli.benchmarking.plan import DEFAULT_DATASET, Plan
from hsisr_cli.benchmarking.results import Scene, Skipped
from hsisr_cli.catalog import Catalog, Dataset, open_dataset
from hsisr_cli.catalog.downloads import LARGE_DOWNLOAD_BYTES
from hsisr_cli.catalog.files import remedy
from hsisr_cli.catalog.opening import obtain_file, why_missing
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.simulate import find_dataset
from hsisr_cli.progress import Progress, no_progress


@dataclass(frozen=True)
class Library:
    """Where scenes come from. Those that only --all asks for are fetched only if ``download``."""

    catalog: Catalog
    folder: Path
    download: bool = False
    allow_large_download: bool = False
    progress: Progress = no_progress

    def gather(self, plan: Plan) -> tuple[list[Scene], list[Skipped]]:
        """A scene that is named must be there. The rest of --all may be skipped."""
        named = plan.datasets or ([] if plan.all_datasets else [DEFAULT_DATASET])
        scenes, skipped = [self._open(name) for name in dict.fromkeys(named)], []
        others = [found for name, found in self.catalog.datasets.items() if name not in named]
        for dataset in others if plan.all_datasets else ():
            try:
                self._obtain(dataset)
                scenes.append(self._open(dataset.name))
            except HsisrError as error:
                skipped.append(Skipped(dataset.name, str(error), self._remedy(dataset)))
        return scenes, skipped

    def _open(self, name: str) -> Scene:
        dataset = find_dataset(name, self.catalog)
        if dataset is None:
            return Scene(name, io.open_cube(name), None)
        source = open_dataset(
            dataset,
            self.folder,
            catalog=self.catalog,
            allow_large_download=self.allow_large_download,
            progress=self.progress,
        )
        return Scene(name, source, dataset)

    def _obtain(self, dataset: Dataset) -> None:
        if self.download:
            obtain_file(dataset, self.folder, self.allow_large_download, self.progress)
        elif reason := why_missing(dataset, self.folder):
            raise HsisrError(reason)

    def _remedy(self, dataset: Dataset) -> str:
        if not why_missing(dataset, self.folder):
            return f"Mend the file, or its entry in {dataset.entry.path}."
        by_hand = remedy(dataset, self.folder)
        if self.download or not dataset.urls:
            return by_hand
        large = (dataset.size_bytes or 0) > LARGE_DOWNLOAD_BYTES
        flags = "--download --allow-large-download" if large else "--download"
        return f"Add {flags}, or put {by_hand.removeprefix('Put ')}"
