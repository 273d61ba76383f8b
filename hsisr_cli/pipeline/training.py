"""Training patches and test scenes that share no pixel of the reference.

The scenes are divided first, and each part is then simulated as if it were a whole scene. So
neither the blur nor the level of the noise carries anything from one side to the other.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path

import numpy as np

from hsisr_cli import values
from hsisr_cli.catalog import Catalog
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.encoding import STORED
from hsisr_cli.io.formats.array_writers import TrainingSet, create_training_sets
from hsisr_cli.io.outputs import check_room
from hsisr_cli.notices import warn
from hsisr_cli.pipeline.opening import with_live_bands
from hsisr_cli.pipeline.simulate import (
    NoisyImage,
    SimulationProtocol,
    degrade,
    describe_simulation,
    whole_blocks,
)
from hsisr_cli.progress import Progress
from hsisr_cli.raster import Cutout, Mask, PixelWindow, Source
from hsisr_cli.raster.derived import amended
from hsisr_cli.raster.scanning import live_bands, spans, unmarked_bands, window_side
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.wording import count_of, describe_shape, name_bands, suggest

TRAIN, TEST = "train.h5", "test.h5"
_KEYS = ("ms", "pan", "gt")  # in the order of a Simulation
_CUBIC_REACH = 2  # in coarse pixels

logger = logging.getLogger(__name__)

_Sample = Sequence[NoisyImage]


@dataclass(frozen=True)
class TrainingSplit:
    """How to cut the scenes. ``patches`` and ``stride`` are in fine pixels.

    Attributes:
        test: A window of every scene as (row, col, rows, cols), or the names of whole scenes.
    """

    patches: values.PositiveInteger
    stride: values.PositiveInteger | None = None
    test: str | Sequence[int] | Sequence[str] | None = None

    def __post_init__(self) -> None:
        values.convert_fields(self)

    @property
    def step(self) -> int:
        return self.stride or self.patches

    @property
    def files(self) -> tuple[str, ...]:
        return (TRAIN,) if self.test is None else (TRAIN, TEST)

    def corners(self, image: Source) -> list[tuple[int, int]]:
        """The first pixel of each patch that fits in the image."""
        rows, cols = (range(0, side - self.patches + 1, self.step) for side in image.shape[:2])
        return list(product(rows, cols))

    def divide(self, scenes: Mapping[str, Source]) -> tuple[list[Source], dict[str, Source]]:
        """The parts to cut patches from, and the test scenes by name."""
        if self.test is None:
            return list(scenes.values()), {}
        listed = self.test.split(",") if isinstance(self.test, str) else np.ravel(self.test)
        names = [str(name).strip() for name in listed]
        if region := None if {*names} <= scenes.keys() else _region(names, len(scenes)):
            parts = [part for scene in scenes.values() for part in self._around(region, scene)]
            return parts, {name: Cutout(scene, region) for name, scene in scenes.items()}
        tested = {name: scenes[name] for pattern in names for name in _matching(pattern, scenes)}
        return [scene for name, scene in scenes.items() if name not in tested], tested

    def _around(self, region: PixelWindow, scene: Source) -> Iterator[Source]:
        """Above, below, left and right. They overlap by less than a patch, so none is cut twice."""
        whole, overlap = PixelWindow.around(scene), max(0, self.patches - self.step)
        if region.intersection(whole) != region:
            raise UsageError(
                f"The test region ends at row {region.bottom} and column {region.right}, but "
                f"{scene.name} has {describe_shape(whole.shape)} pixels. Give ROW,COL,ROWS,COLS."
            )
        beside = whole._replace(top=region.top - overlap, bottom=region.bottom + overlap)
        for window in (
            whole._replace(bottom=region.top),
            whole._replace(top=region.bottom),
            beside._replace(right=region.left),
            beside._replace(left=region.right),
        ):
            yield Cutout(scene, window.intersection(whole))


def _region(parts: Sequence[str], scene_count: int) -> PixelWindow | None:
    if scene_count == 1:
        values.checked("test region", ",".join(parts), values.Region)
    with suppress(ValueError):
        top, left, rows, cols = values.convert(parts, values.Region)
        return PixelWindow(top, left, top + rows, left + cols)
    return None


def _matching(pattern: str, scenes: Mapping[str, Source]) -> list[str]:
    found = [pattern] if pattern in scenes else [s for s in scenes if fnmatchcase(s, pattern)]
    if not found:
        raise UsageError(
            f"--test: there is no scene {pattern!r}.{suggest(pattern, scenes)} Give a region as "
            f"ROW,COL,ROWS,COLS, or some of {', '.join(scenes)}."
        )
    return found


def write_training_sets(
    scenes: Mapping[str, Source],
    split: TrainingSplit,
    protocol: SimulationProtocol,
    catalog: Catalog,
    folder: Path,
    progress: Progress,
) -> None:
    """The files appear together, once they are whole. Check the outputs first."""
    first = next(iter(scenes.values()))
    blur = protocol.blur_for(first)
    for flag, pixels in (("--patches", split.patches), ("--stride", split.step)):
        if pixels % blur.ratio:
            raise UsageError(f"{flag} is {pixels}: give a multiple of the ratio, {blur.ratio}.")
    parts, tested = split.divide(scenes)
    parts, tested = list(filter(split.corners, parts)), _of_one_size(tested, blur.ratio)
    if not (total := sum(len(split.corners(part)) for part in parts)):
        raise HsisrError(
            f"No patch of {split.patches} × {split.patches} pixels fits in what is left for "
            "training. Give smaller --patches, or less to --test."
        )
    live = _common_bands(scenes)
    response = protocol.settle(with_live_bands(first, live), blur, catalog)
    pixels = total * split.patches**2 + sum(math.prod(s.shape[:2]) for s in tested.values())
    check_room([(folder / TRAIN, 2 * pixels * len(live) * STORED.itemsize)], " Or raise --stride.")

    def simulated(part: Source) -> _Sample:
        scene = with_live_bands(whole_blocks(part, blur.ratio), live)
        return degrade(scene, protocol, blur, response)

    samples = {
        TRAIN: (patch for part in parts for patch in _patches(simulated(part), split)),
        TEST: map(simulated, tested.values()),
    }
    with create_training_sets([folder / name for name in split.files]) as files:
        sets = dict(zip(split.files, files, strict=True))
        for kind, (name, file) in enumerate(sets.items()):
            for sample in samples[name]:
                redrawn = [replace(each, seed=(*each.seed, kind, file.count)) for each in sample]
                _append(file, redrawn, blur.ratio)
                progress(sum(each.count for each in sets.values()), total + len(tested))
        if not sets[TRAIN].count:
            raise HsisrError("Every patch has missing pixels. Give smaller --patches.")
    logger.info("Wrote %s: %s.", folder / TRAIN, count_of(sets[TRAIN].count, "sample"))
    if tested:
        logger.info("Wrote %s. Its scenes, in order: %s.", folder / TEST, ", ".join(tested))


def _common_bands(scenes: Mapping[str, Source]) -> Mask:
    """Those that are live in every scene."""
    first, *others = scenes.values()
    for other in others:
        if other.shape[2] != first.shape[2]:
            raise HsisrError(
                f"{other.name} has {other.shape[2]} bands and {first.name} has {first.shape[2]}. "
                "All scenes of a training set need the same bands."
            )
    live: Mask = np.all([live_bands(scene) for scene in scenes.values()], axis=0)
    if not live.any():
        raise HsisrError(f"No band has data in every scene. Check {first.name} with `hsisr info`.")
    if dead := np.flatnonzero(~live).tolist():
        logger.info("The files hold zeros for the dead %s.", name_bands(dead))
    return live


def _of_one_size(scenes: Mapping[str, Source], ratio: int) -> dict[str, Source]:
    """An array holds scenes of one size, so larger ones are cut to their top left."""
    if not scenes:
        return {}
    sizes = {scene.shape[:2] for scene in scenes.values()}
    rows, cols = map(min, zip(*sizes, strict=True))
    if min(rows, cols) < ratio:
        raise UsageError(f"--test has {rows} × {cols} pixels, too few for a ratio of {ratio}.")
    if len(sizes) > 1:
        warn(
            "test-scenes-cut",
            f"The test scenes differ in size, so each is cut to {rows} × {cols} pixels.",
        )
    return {name: Cutout(scene, PixelWindow(0, 0, rows, cols)) for name, scene in scenes.items()}


def _patches(images: _Sample, split: TrainingSplit) -> Iterator[_Sample]:
    """Those with no missing pixel."""
    lr, hr, reference = (image.settled() for image in images)
    ratio = reference.clean.shape[0] // lr.clean.shape[0]
    for corner in split.corners(reference.clean):
        fine = PixelWindow(0, 0, split.patches, split.patches).moved(*corner)
        patch = lr.cut(fine.coarsened(ratio)), hr.cut(fine), reference.cut(fine)
        if all(np.isfinite(p.clean.read()[..., unmarked_bands(p.clean)]).all() for p in patch):
            yield patch


def _append(file: TrainingSet, sample: _Sample, ratio: int) -> None:
    shapes = {key: image.clean.shape for key, image in zip(_KEYS, sample, strict=True)}
    if not file.count:
        file.describe(describe_simulation([amended(image.clean, grid=None) for image in sample]))
    file.begin_sample(shapes | {"lms": shapes["gt"]})
    for key, image in zip(_KEYS, sample, strict=True):
        for (rows, cols), block in image.blocks():
            file.write(key, rows.start, cols.start, np.where(unmarked_bands(image.clean), block, 0))
    _enlarge(file, sample[0].clean, ratio)


def _enlarge(file: TrainingSet, lr: Source, ratio: int) -> None:
    """By cubic convolution, from the sample's own noisy coarse image alone."""
    for rows, cols in spans(*lr.shape[:2], math.ceil(window_side(lr.shape[2]) / ratio)):
        part = PixelWindow.sliced(lr, rows, cols)
        seen = part.grown(_CUBIC_REACH).intersection(PixelWindow.around(lr))
        enlarged = Blur.box(ratio).interpolate(file.read("ms", seen))
        kept = enlarged[part.relative_to(seen).refined(ratio).slices]
        file.write("lms", *part.refined(ratio)[:2], kept)
