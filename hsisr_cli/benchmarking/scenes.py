"""Opening the scenes that a plan names, and saying why the others cannot be had."""

import logging
import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from hsisr_cli.benchmarking.plan import ROLES, Plan
from hsisr_cli.benchmarking.results import Scene, Skipped
from hsisr_cli.catalog import Catalog, Dataset, open_dataset
from hsisr_cli.catalog.opening import (
    LARGE_DOWNLOAD_BYTES,
    listed_scenes,
    obtain_file,
    obtain_with_advice,
    remedy,
    scenes_in,
    take_subset,
    why_missing,
)
from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.collections import (
    ALONE,
    SCENE,
    SceneImages,
    matched_scenes,
    scenes_of,
    split_key,
)
from hsisr_cli.io import ReadOptions
from hsisr_cli.io.paths import public_name
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.opening import Image, as_source, with_wavelengths
from hsisr_cli.pipeline.sensor_specs import Wavelengths
from hsisr_cli.pipeline.simulate import find_dataset
from hsisr_cli.privacy import public_names
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Source
from hsisr_cli.raster.derived import amended

DEFAULT_DATASET = "indian-pines"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Library:
    """Where scenes come from. Those that can be done without are fetched only if ``download``.

    ``reading`` says how to read the files of "lr", "hr" and "reference".
    """

    catalog: Catalog
    folder: Path
    download: bool = False
    allow_large_download: bool = False
    progress: Progress = no_progress
    wavelengths: Wavelengths | None = None
    reading: Mapping[str, ReadOptions] = field(default_factory=lambda: defaultdict(ReadOptions))

    def gather(self, plan: Plan) -> tuple[list[Scene], list[Skipped]]:
        """A data set that is named must be there, unless it has a fallback."""
        scenes: list[Scene] = []
        skipped: list[Skipped] = []
        for name in dict.fromkeys(plan.datasets):
            fallback = plan.fallbacks.get(name)
            scenes += self._or_fallback(name, fallback, skipped) if fallback else self.open(name)
        if given := plan.values_of(ROLES):
            scenes += self.open_given(given)
        if plan.all_datasets:
            tried = {*plan.datasets, *(scene.dataset.name for scene in scenes if scene.dataset)}
            others = [name for name in self.catalog.datasets if name not in tried]
            scenes += [scene for name in others for scene in self._if_available(name, skipped)]
            if missing := [each.dataset for each in skipped if each.dataset in others]:
                logger.info(
                    "Not available in %s: %s. `hsisr datasets` and the report say how to get them.",
                    *(self.folder, ", ".join(missing)),
                )
        if not scenes and skipped:
            text = f"None of them is here, so the bundled {DEFAULT_DATASET} is used."
            warn("no-data-set", text, is_doubt=False)
        scenes = scenes or self.open(DEFAULT_DATASET)
        names = public_names(scene.collection or scene.name for scene in scenes)
        return [_called(scene, names[scene.collection or scene.name]) for scene in scenes], skipped

    def open(self, name: str) -> list[Scene]:
        """The scenes of a data set, a file, a folder or a pattern."""
        if dataset := find_dataset(name, self.catalog):
            return self._scenes_of(dataset)
        found = scenes_of(name, self.reading["reference"])
        return self._listed(name, {key: opener() for key, opener in found.items()})

    def open_given(self, images: Mapping[str, Image]) -> list[Scene]:
        """Those of "lr", "hr" and perhaps "reference": paths, patterns, folders or arrays."""
        paths = {role: p for role, p in images.items() if isinstance(p, str | os.PathLike)}
        name = os.fspath(paths.get("reference", paths.get("lr", "the given pair")))
        if paths.keys() == images.keys():
            found = matched_scenes(paths, self.reading)
            return self._listed(name, {key: opener() for key, opener in found.items()})
        opened = {role: as_source(i, role, self.reading[role]) for role, i in images.items()}
        return self._listed(name, {ALONE: SceneImages(**opened)})

    def references(self, image: Image) -> dict[str, Source]:
        """The cubes to simulate from, by their names."""
        if not isinstance(image, str | os.PathLike):
            source = as_source(image, "scene", self.reading["reference"])
            return {"the array": with_wavelengths(source, self.wavelengths)}
        found = {scene.key: scene.images.reference for scene in self.open(os.fspath(image))}
        if not all(found.values()):
            raise HsisrError(f"{image} holds a pair, but no reference to simulate from.")
        return {name: cube for name, cube in found.items() if cube}

    def _scenes_of(self, dataset: Dataset) -> list[Scene]:
        def opened(one: Dataset) -> SceneImages:
            return SceneImages(reference=open_dataset(one, self.folder, catalog=self.catalog))

        path, _ = obtain_with_advice(
            dataset, self.folder, self.catalog, self.allow_large_download, self.progress
        )
        if dataset.scenes and not dataset.scene:
            found = {key: opened(dataset.one_scene(key)) for key in scenes_in(dataset, path)}
        elif listed := listed_scenes(dataset, path):
            found = {key: _subset(dataset, opener()) for key, opener in listed.items()}
        else:
            found = {ALONE: opened(dataset)}
        return self._listed(dataset.name, found, dataset)

    def _listed(
        self, name: str, found: Mapping[str, SceneImages], dataset: Dataset | None = None
    ) -> list[Scene]:
        if ALONE in found:
            file = Path(split_key(public_name(name))[0])
            key = (dataset.scene or name) if dataset else file.resolve().stem
            return [Scene(name, key, self._with_wavelengths(found[ALONE]), dataset)]
        return [
            Scene(name, key, self._with_wavelengths(images), dataset, name, (index, len(found)))
            for index, (key, images) in enumerate(found.items())
        ]

    def _with_wavelengths(self, images: SceneImages) -> SceneImages:
        lr, hr, reference = images
        if lr is None:
            assert reference
            return SceneImages(reference=with_wavelengths(reference, self.wavelengths))
        if reference and reference.shape[2] == lr.shape[2] and not lr.metadata.wavelengths:
            lr = amended(lr, wavelengths=reference.metadata.wavelengths)
        return SceneImages(with_wavelengths(lr, self.wavelengths), hr, reference)

    def _or_fallback(self, name: str, fallback: str, skipped: list[Skipped]) -> list[Scene]:
        if scenes := self._if_available(name, skipped):
            return scenes
        missing, scenes = skipped[-1], self._if_available(fallback, skipped)
        outcome = f"so {fallback} takes its place" if scenes else f"and neither is {fallback}"
        cause = f" {missing.reason}" if self.download else ""
        text = f"{name} is not available, {outcome}.{cause} {missing.remedy}"
        warn("data-set-missing", text, is_doubt=False)
        return scenes

    def _if_available(self, name: str, skipped: list[Skipped]) -> list[Scene]:
        dataset = self.catalog.dataset(name)
        try:
            if self.download:
                obtain_file(dataset, self.folder, self.allow_large_download, self.progress)
            elif reason := why_missing(dataset, self.folder):
                raise HsisrError(reason)
            return self._scenes_of(dataset)
        except HsisrError as error:
            skipped.append(Skipped(name, str(error), self._remedy(dataset)))
            return []

    def _remedy(self, dataset: Dataset) -> str:
        if not why_missing(dataset, self.folder):
            return f"Correct the file, or its entry in {dataset.entry.path}."
        by_hand = remedy(dataset, self.folder)
        if self.download or not dataset.urls:
            return by_hand
        large = (dataset.size_bytes or 0) > LARGE_DOWNLOAD_BYTES
        flags = "--download --allow-large-download" if large else "--download"
        return f"Add {flags}, or put {by_hand.removeprefix('Put ')}"


def _called(scene: Scene, name: str) -> Scene:
    """``name`` is the scene's, or else its collection's."""
    if not scene.collection:
        return replace(scene, name=name)
    own = name.replace(SCENE, scene.key) if SCENE in name else f"{name.rstrip('/')}/{scene.key}"
    return replace(scene, name=own, collection=name)


def _subset(dataset: Dataset, images: SceneImages) -> SceneImages:
    if images.lr is None:
        assert images.reference
        return SceneImages(reference=take_subset(dataset, images.reference))
    for key in dataset.model_fields_set & {"crop", "drop_bands"}:
        dataset.entry.fail(key, "a given pair is used as it is. Use --area or --lr-bands.")
    return images._replace(lr=take_subset(dataset, images.lr))
