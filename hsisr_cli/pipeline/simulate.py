"""Making a coarse and a sharp image from one cube, which is then the answer to their fusion."""

import json
import logging
import math
from collections.abc import Iterator, Sequence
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
from hsisr_cli.pipeline.opening import in_memory_if_small, with_live_bands
from hsisr_cli.pipeline.records import make_record, recorded_sensors
from hsisr_cli.pipeline.sensor_specs import Response
from hsisr_cli.pipeline.simulation.faults import CloudyScene, Noise, WarpedScene, geocoded
from hsisr_cli.pipeline.simulation.observed import coarse_image, sharp_image
from hsisr_cli.pipeline.simulation.protocol import Degradation, SimulationProtocol
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Relabelled
from hsisr_cli.raster.scanning import live_bands, root_mean_square, windows
from hsisr_cli.raster.windows import Span
from hsisr_cli.wording import name_bands

logger = logging.getLogger(__name__)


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
    ``noise`` is for an image that was resampled after it was measured.
    """

    clean: Source
    snr: float
    seed: tuple[int, ...]
    dtype: np.dtype[Any]
    by_band: bool
    noise: Noise | None = None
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


def _cut_noise(noise: Noise | None, window: PixelWindow) -> Noise | None:
    return None if noise is None else lambda seed: Cutout(noise(seed), window)


def plan_simulation(
    source: Source, protocol: SimulationProtocol, catalog: Catalog
) -> list[NoisyImage]:
    """The three images of a Simulation, to be computed as they are read."""
    blur = protocol.blur_for(source)
    scene = whole_blocks(source, blur.ratio)
    if scene.shape != source.shape:
        logger.info(
            "%s is cropped from %d × %d to its top-left %d × %d pixels, a multiple of the ratio.",
            *(source.name, *source.shape[:2], *scene.shape[:2]),
        )
    if not (live := live_bands(scene)).any():
        raise HsisrError(f"{scene.name} has nothing to simulate from: it is all missing or zero.")
    if dead := np.flatnonzero(~live).tolist():
        logger.info("%s: neither image will have its dead %s.", scene.name, name_bands(dead))
    scene = with_live_bands(scene, live)
    return degrade(scene, protocol.settle(scene, blur, catalog))


def whole_blocks(scene: Source, ratio: int) -> Source:
    """The top left of the scene, with sides that are multiples of the ratio."""
    rows, cols = (side - side % ratio for side in scene.shape[:2])
    return in_memory_if_small(Cutout(scene, PixelWindow(0, 0, rows, cols)))


def degrade(scene: Source, degradation: Degradation) -> list[NoisyImage]:
    """As `plan_simulation`, for a scene of whole blocks whose dead bands are marked."""
    protocol, blur, response, snr_hsi, snr_msi = degradation
    ratio, seed, by_band = blur.ratio, protocol.seed, protocol.noise == "band"
    clouded = CloudyScene(scene, protocol.lr_clouds, ratio, (seed, 4))
    warped = WarpedScene(clouded, protocol, ratio, seed)
    blocks, faults = warped.common_blocks(blur), protocol.describe_faults()
    reference = Cutout(scene, blocks.refined(ratio))
    known, dtype = reference.metadata, scene.read(slice(1), slice(1)).dtype
    record = make_record(
        "simulate",
        ratio=ratio,
        response=response.matrix,
        blur=blur,
        shift=blur.shift,
        snr_hsi=None if math.isinf(snr_hsi) else snr_hsi,
        snr_msi=None if math.isinf(snr_msi) else snr_msi,
        seed=seed,
        **({"faults": faults} if faults else {}),
        **({"noise": "band"} if by_band else {}),
    )

    def noisy(role: str, clean: Source, metadata: Metadata, name: str, snr: float) -> NoisyImage:
        own = {"image": role, "wavelengths": list(metadata.wavelengths or ()) or None}
        if role == "lr" and (protocol.is_warped or protocol.has_real_edges):
            # A recorded shift stands for mirrored edges, and for the whole displacement.
            own["shift"] = None
        clean = Relabelled(clean, replace(metadata, record=record | own), name)
        return NoisyImage(clean, snr, (seed, Simulation._fields.index(role)), dtype, by_band)

    method = protocol.geocoding
    coarse, noise = (
        geocoded(warped, blur, method, seed) if method else (coarse_image(warped, blur), None)
    )
    on_blocks = replace(known, grid=known.grid and known.grid.window(0, 0, ratio))
    lr = noisy("lr", Cutout(coarse, blocks), on_blocks, "the coarse image", snr_hsi)
    sharp = sharp_image(CloudyScene(reference, protocol.clouds, ratio, (seed, 5)), response.matrix)
    return [
        replace(lr, noise=_cut_noise(noise, blocks)),
        noisy("hr", sharp, _sharp_metadata(known, response), "the sharp image", snr_msi),
        noisy("reference", reference, known, reference.name, math.inf),
    ]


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
    own = (metadata_to_json(public_metadata(image.metadata)) for image in images)
    return {
        "ratio": sensors.ratio,
        "response": sensors.response,
        "kernel": sensors.blur.shifted(sensors.shift or (0, 0)).weights,
        **({"wavelengths": lr.metadata.wavelengths} if lr.metadata.wavelengths else {}),
        OWN_METADATA: json.dumps(dict(zip(Simulation._fields, own, strict=True))),
    }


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
