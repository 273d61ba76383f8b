"""Making a coarse and a sharp image from one cube, which is then the answer to their fusion."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.catalog import Catalog, Dataset
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import create_cube
from hsisr_cli.io.encoding import STORED
from hsisr_cli.io.formats.array_writers import check_fits, write_bundle
from hsisr_cli.io.formats.arrays import OWN_METADATA
from hsisr_cli.io.metadata import metadata_to_json, public_metadata
from hsisr_cli.io.outputs import check_room, output_folder
from hsisr_cli.pipeline.opening import (
    in_memory_if_small,
    with_live_bands,
)
from hsisr_cli.pipeline.records import make_record, recorded_sensors
from hsisr_cli.pipeline.sensor_specs import Response
from hsisr_cli.pipeline.simulation.faults import CloudyScene, GeocodedSensor, WarpedScene
from hsisr_cli.pipeline.simulation.observed import CoarseImage, SharpImage
from hsisr_cli.pipeline.simulation.protocol import Degradation, SimulationProtocol
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Relabelled
from hsisr_cli.raster.scanning import live_bands, root_mean_square, unmarked_bands, windows
from hsisr_cli.raster.windows import Span
from hsisr_cli.wording import name_bands

logger = logging.getLogger(__name__)

_Noise = Callable[[tuple[int, ...]], Source]


class Simulation(NamedTuple):
    """The coarse hyperspectral image, the sharp multispectral one, and the cube that they show."""

    lr: Cube
    hr: Cube
    reference: Cube


def find_dataset(scene: object, catalog: Catalog) -> Dataset | None:
    """The data set that ``scene`` names. A bare word that is no file must name one."""
    if not isinstance(scene, str):
        return None
    bare_word = scene.replace("-", "").replace("_", "").isalnum()
    is_named = catalog.names(scene, Path(scene)) or (bare_word and not Path(scene).exists())
    return catalog.dataset(scene) if is_named else None


@dataclass(frozen=True, eq=False)
class NoisyImage:
    """An image with white Gaussian noise of variance mean(image²) / 10^(snr / 10).

    The mean is over each band alone if ``by_band``. A ``level`` takes the place of its root.
    If the image was resampled after it was measured, ``noise`` gives, for a seed, what became of
    white noise of unit variance.
    """

    clean: Source
    snr: float
    seed: tuple[int, ...]
    dtype: np.dtype[Any]
    by_band: bool
    noise: _Noise | None = None
    level: Array | float | None = None

    def cut(self, window: PixelWindow) -> "NoisyImage":
        """A part of the image."""
        clean = in_memory_if_small(Cutout(self.clean, window))
        return replace(self, clean=clean, noise=_cut_noise(self.noise, window))

    def settled(self) -> "NoisyImage":
        """With its level measured, so that any part of it gets the noise of the whole."""
        clean, level = in_memory_if_small(self.clean), self.level
        if level is None and not math.isinf(self.snr):
            level = root_mean_square(clean, by_band=self.by_band)
        return replace(self, clean=clean, level=level)

    def redrawn(self, *numbers: int) -> "NoisyImage":
        """With another draw of the noise for each choice of numbers."""
        return replace(self, seed=(*self.seed, *numbers))

    def blocks(self) -> Iterator[tuple[Span, Array]]:
        settled = self.settled()
        clean, level = settled.clean, settled.level
        sigma = None if level is None else level * 10 ** (-self.snr / 20)
        rng = np.random.default_rng(self.seed)
        has_data = False
        for span in windows(clean):
            values = clean.read(*span)
            has_data = has_data or not np.isnan(values).all()
            if sigma is not None and self.noise:
                values = values + sigma * self.noise(self.seed).read(*span)
            elif sigma is not None:
                values = rng.normal(values, sigma)
            yield span, values.astype(self.dtype)
        if not has_data:
            raise HsisrError(
                f"The scene has so many missing pixels that none is left in {clean.name}. "
                "Check its nodata value with `hsisr info`."
            )

    def load(self) -> Cube:
        values = np.empty(self.clean.shape, self.dtype)
        for span, block in self.blocks():
            values[span] = block
        return Cube(values, self.clean.metadata, self.clean.name)


def _cut_noise(noise: _Noise | None, window: PixelWindow) -> _Noise | None:
    return None if noise is None else lambda seed: Cutout(noise(seed), window)


def plan_simulation(
    source: Source,
    protocol: SimulationProtocol,
    catalog: Catalog,
) -> list[NoisyImage]:
    """The three images of a Simulation, to be computed as they are read."""
    blur = protocol.blur_for(source)
    scene = _mark_dead_bands(in_memory_if_small(_cut_to_multiple(source, blur.ratio)))
    return degrade(scene, protocol.settle(scene, blur, catalog))


def degrade(scene: Source, degradation: Degradation) -> list[NoisyImage]:
    """As `plan_simulation`, for a scene of whole blocks whose dead bands are marked."""
    dtype = scene.read(slice(1), slice(1)).dtype
    levels = (degradation.snr_hsi, degradation.snr_msi, math.inf)
    images, coarse_noise = _observe(scene, degradation)
    lr, hr, reference = (
        NoisyImage(
            clean, levels[index], (degradation.seed, index), dtype, degradation.noise_by_band
        )
        for index, clean in enumerate(images)
    )
    return [replace(lr, noise=coarse_noise), hr, reference]


def output_paths(folder: Path) -> list[Path]:
    """The three TIFF files of a simulation."""
    return [folder / f"{image}.tif" for image in Simulation._fields]


def write_simulation(
    images: Sequence[NoisyImage], folder: Path, progress: Progress = no_progress
) -> None:
    """The three files appear together, once all are whole. Check the outputs first."""
    paths = output_paths(folder)
    sizes = [math.prod(image.clean.shape) * STORED.itemsize for image in images]
    check_room(zip(paths, sizes, strict=True))
    # Each image costs about one pass over the scene, whatever its own size.
    total = 100 * len(images)
    with output_folder(folder), ExitStack() as stack:
        for index, (image, path) in enumerate(zip(images, paths, strict=True)):
            cube = create_cube(path, image.clean.shape, image.clean.metadata, overwrite=True)
            writer, count = stack.enter_context(cube), len(windows(image.clean))
            for done, ((rows, cols), block) in enumerate(image.blocks(), 1):
                writer.write(rows.start, cols.start, block)
                progress(100 * index + 100 * done // count, total)
    for image, path in zip(images, paths, strict=True):
        logger.info("Wrote %s: %d × %d pixels, %d bands.", path, *image.clean.shape)


def write_together(images: Sequence[NoisyImage], path: Path) -> None:
    """One MAT, HDF5 or NPZ file with the three images as (rows, cols, bands), and the sensors."""
    sizes = [math.prod(image.clean.shape) * STORED.itemsize for image in images]
    check_fits(path, max(sizes))
    check_room([(path, sum(sizes))])
    arrays = (image.load().data.astype(STORED, copy=False) for image in images)
    described = describe_simulation([image.clean for image in images])
    with output_folder(path.parent):
        write_bundle(path, dict(zip(Simulation._fields, arrays, strict=True)) | described)
    logger.info("Wrote %s, with %s.", path, ", ".join((*Simulation._fields, *described)))


def describe_simulation(images: Sequence[Source]) -> dict[str, Any]:
    """The small arrays that go into one file with the three images."""
    lr, hr, _ = images
    sensors = recorded_sensors(lr, hr)
    assert sensors.blur
    own: dict[str, Any] = {}
    for role, image in zip(Simulation._fields, images, strict=True):
        metadata = public_metadata(image.metadata)
        own[role] = metadata_to_json(metadata)
    return {
        "ratio": sensors.ratio,
        "response": sensors.response,
        "kernel": sensors.blur.shifted(sensors.shift or (0, 0)).weights,
        **({"wavelengths": lr.metadata.wavelengths} if lr.metadata.wavelengths else {}),
        OWN_METADATA: json.dumps(own),
    }


def _cut_to_multiple(source: Source, ratio: int) -> Source:
    rows, cols, _ = source.shape
    kept = PixelWindow(0, 0, rows - rows % ratio, cols - cols % ratio)
    if kept.shape != (rows, cols):
        logger.info(
            "%s is cropped from %d × %d to its top-left %d × %d pixels, a multiple of the ratio.",
            *(source.name, rows, cols, *kept.shape),
        )
    return Cutout(source, kept)


def _mark_dead_bands(scene: Source) -> Source:
    live = live_bands(scene)
    if not live.any():
        raise HsisrError(f"{scene.name} has nothing to simulate from: it is all missing or zero.")
    if dead := np.flatnonzero(~live).tolist():
        logger.info("%s: neither image will have its dead %s.", scene.name, name_bands(dead))
    return with_live_bands(scene, live)


def _observe(scene: Source, degradation: Degradation) -> tuple[list[Source], _Noise | None]:
    """The three images without noise, and the coarse one's noise if that is not white."""
    blur, response, faults = degradation.blur, degradation.response, degradation.faults
    ratio, seed, described = blur.ratio, degradation.seed, faults.describe_faults()
    warped = WarpedScene(
        CloudyScene(scene, faults.lr_clouds, ratio, (seed, 4)), faults, ratio, seed
    )
    blocks = warped.common_blocks(blur)
    reference = Cutout(scene, blocks.refined(ratio))
    known = reference.metadata
    record = make_record(
        "simulate",
        ratio=blur.ratio,
        response=response.matrix,
        blur=blur,
        shift=blur.shift,
        snr_hsi=None if math.isinf(degradation.snr_hsi) else degradation.snr_hsi,
        snr_msi=None if math.isinf(degradation.snr_msi) else degradation.snr_msi,
        seed=seed,
        **({"faults": described} if described else {}),
        **({"noise": "band"} if degradation.noise_by_band else {}),
    )

    def recorded(metadata: Metadata, image: str) -> Metadata:
        own = {"image": image, "wavelengths": list(metadata.wavelengths or ()) or None}
        if image == "lr" and (faults.is_warped or faults.has_real_edges):
            # A recorded shift stands for mirrored edges, and for the whole displacement.
            own["shift"] = None
        return replace(metadata, record=record | own)

    coarse = replace(known, grid=known.grid and known.grid.window(0, 0, blur.ratio))
    sharp, live = _sharp_metadata(known, response), unmarked_bands(scene)
    degraded: Source = CoarseImage(warped, live, blur, Metadata(), "the coarse image")
    noise = None
    if faults.geocoding:
        sensor = GeocodedSensor(warped, blur, faults.geocoding, seed)
        degraded, noise = sensor.signal(), _cut_noise(sensor.noise, blocks)
    clouded = CloudyScene(reference, faults.clouds, ratio, (seed, 5))
    return [
        Relabelled(Cutout(degraded, blocks), recorded(coarse, "lr")),
        SharpImage(clouded, live, response.matrix, recorded(sharp, "hr"), "the sharp image"),
        Relabelled(reference, recorded(known, "reference")),
    ], noise


def _sharp_metadata(scene: Metadata, response: Response) -> Metadata:
    def if_shared(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return values[:1] * len(response.matrix) if values and len(set(values)) == 1 else None

    return replace(
        response.bands,
        wavelength_units=scene.wavelength_units,
        units=scene.units,
        scales=if_shared(scene.scales),
        offsets=if_shared(scene.offsets),
        nodata=scene.nodata,
        grid=scene.grid,
    )
