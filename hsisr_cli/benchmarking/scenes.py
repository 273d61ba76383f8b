"""Opening the scenes that a plan names, and saying why the others cannot be had."""

from dataclasses import dataclass
from pathlib import Path

from hsisr_cli import io
from hsisr_cli.benchmarking.plan import DEFAULT_DATASET, Plan
from hsisr_cli.benchmarking.results import Scene, Skipped
from hsisr_cli.catalog import Catalog, Dataset, open_dataset
from hsisr_cli.catalog.downloads import LARGE_DOWNLOAD_BYTES
from hsisr_cli.catalog.files import remedy, scenes_in
from hsisr_cli.catalog.opening import obtain_file, obtain_with_advice, why_missing
from hsisr_cli.errors import HsisrError
from hsisr_cli.pipeline.images import with_wavelengths
from hsisr_cli.pipeline.sensors.specs import Wavelengths
from hsisr_cli.pipeline.simulate import find_dataset
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Source


@dataclass(frozen=True)
class Library:
    """Where scenes come from. Those that only --all asks for are fetched only if ``download``."""

    catalog: Catalog
    folder: Path
    download: bool = False
    allow_large_download: bool = False
    progress: Progress = no_progress
    wavelengths: Wavelengths | None = None

    def gather(self, plan: Plan) -> tuple[list[Scene], list[Skipped]]:
        """A scene that is named must be there. The rest of --all may be skipped."""
        named = plan.datasets or ([] if plan.all_datasets else [DEFAULT_DATASET])
        scenes, skipped = [scene for name in dict.fromkeys(named) for scene in self._open(name)], []
        others = [found for name, found in self.catalog.datasets.items() if name not in named]
        for dataset in others if plan.all_datasets else ():
            try:
                self._obtain(dataset)
                scenes += self._scenes_of(dataset)
            except HsisrError as error:
                skipped.append(Skipped(dataset.name, str(error), self._remedy(dataset)))
        return scenes, skipped

    def _open(self, name: str) -> list[Scene]:
        if dataset := find_dataset(name, self.catalog):
            return self._scenes_of(dataset)
        return [Scene(name, with_wavelengths(io.open_cube(name), self.wavelengths), None)]

    def _scenes_of(self, dataset: Dataset) -> list[Scene]:
        def opened(one: Dataset) -> Source:
            return with_wavelengths(
                open_dataset(one, self.folder, catalog=self.catalog), self.wavelengths
            )

        path, _ = obtain_with_advice(
            dataset, self.folder, self.catalog, self.allow_large_download, self.progress
        )
        if dataset.scene or not dataset.scenes:
            return [Scene(dataset.name, opened(dataset), dataset)]
        members = map(dataset.one_scene, scenes_in(dataset, path))
        return [Scene(one.name, opened(one), one, dataset.name) for one in members]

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
