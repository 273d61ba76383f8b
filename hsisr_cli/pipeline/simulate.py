"""Making a coarse and a sharp image from one cube, which is then the answer to their fusion."""

import logging
import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli.catalog import Catalog, Dataset, load_catalog, open_dataset
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import check_output, create_cube
from hsisr_cli.io.outputs import check_room
from hsisr_cli.io.writing import STALE_SIDECARS, STORED
from hsisr_cli.pipeline.images import (
    Image,
    Relabelled,
    as_source,
    in_memory_if_small,
    with_live_bands,
)
from hsisr_cli.pipeline.records import make_record
from hsisr_cli.pipeline.sensors.curves import Response
from hsisr_cli.pipeline.sensors.specs import Spec, Wavelengths, resolve_wavelengths
from hsisr_cli.pipeline.simulation.faults import Clouded, Edges, Warped
from hsisr_cli.pipeline.simulation.observed import CoarseImage, SharpImage
from hsisr_cli.pipeline.simulation.protocol import Degradation, SimulationProtocol
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.scanning import Span, live_bands, root_mean_square, unmarked_bands, windows
from hsisr_cli.wording import name_bands

logger = logging.getLogger(__name__)


class Simulation(NamedTuple):
    """The coarse hyperspectral image, the sharp multispectral one, and the cube that they show."""

    lr: Cube
    hr: Cube
    reference: Cube


def simulate(
    scene: Image,
    *,
    ratio: int | None = None,
    srf: Spec | None = None,
    psf: Spec | None = None,
    snr_hsi: float | None = None,
    snr_msi: float | None = None,
    shift: tuple[float, float] | None = None,
    turn: float = 0,
    drift: float = 0,
    clouds: float = 0,
    lr_clouds: float = 0,
    edges: Edges | None = None,
    seed: int = 0,
    wavelengths: Wavelengths | None = None,
    catalog: Catalog | None = None,
    data_dir: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Degrade a scene into the two images that `fuse` takes.

    What is left as None comes from the data set's own protocol, or else from a logged default.

    Args:
        scene: A data set's name, a path, a Cube or a (rows, cols, bands) array.
        ratio: Coarse pixel size over fine pixel size. The scene is cut to a multiple of it.
        srf: A sensor's name, a table of curves, or a (sharp bands, bands) matrix.
        psf: ``box``, ``gaussian[:FWHM]`` or a kernel.
        snr_hsi: In decibels; ``math.inf`` adds no noise. ``snr_msi`` likewise.
        shift: How far down and right the coarse image shows the scene, in fine pixels.
        turn: Degrees by which the coarse image is turned clockwise.
        drift: The usual size of a smooth displacement of the coarse image, in fine pixels.
        clouds: The share of the sharp image under clouds and shadows. ``lr_clouds`` likewise.
        edges: ``ground`` cuts all three images from the middle of the scene, so that the coarse
            one shows real ground beyond their edge, not a ``mirror`` image.
        wavelengths: The band centres, a file of them, or a range such as ``400-1000``.
    """
    protocol = SimulationProtocol(ratio, srf, psf, snr_hsi, snr_msi, shift, seed)
    protocol = replace(
        protocol, turn=turn, drift=drift, clouds=clouds, lr_clouds=lr_clouds, edges=edges
    )
    catalog = catalog or load_catalog()
    if dataset := find_dataset(scene, catalog):
        scene = open_dataset(dataset, data_dir, catalog=catalog)
        protocol = protocol.completed_by(dataset)
    images = plan_simulation(as_source(scene, "scene"), protocol, catalog, wavelengths)
    return Simulation(*(image.load() for image in images))


def find_dataset(scene: object, catalog: Catalog) -> Dataset | None:
    """The data set that ``scene`` names. A bare word that is no file must name one."""
    if not isinstance(scene, str):
        return None
    bare_word = scene.replace("-", "").replace("_", "").isalnum()
    if scene in catalog.datasets or (bare_word and not Path(scene).exists()):
        return catalog.dataset(scene)
    return None


@dataclass(frozen=True, eq=False)
class NoisyImage:
    """An image with white Gaussian noise of variance mean(image²) / 10^(snr / 10)."""

    clean: Source
    snr: float
    seed: tuple[int, int]
    dtype: np.dtype[Any]

    def blocks(self) -> Iterator[tuple[Span, Array]]:
        clean = in_memory_if_small(self.clean)
        sigma = 0 if math.isinf(self.snr) else root_mean_square(clean) * 10 ** (-self.snr / 20)
        rng = np.random.default_rng(self.seed)
        has_data = False
        for span in windows(clean):
            values = clean.read(*span)
            has_data = has_data or not np.isnan(values).all()
            yield span, (rng.normal(values, sigma) if sigma else values).astype(self.dtype)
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


def plan_simulation(
    source: Source,
    protocol: SimulationProtocol,
    catalog: Catalog,
    wavelengths: Wavelengths | None = None,
) -> list[NoisyImage]:
    """The three images of a Simulation, to be computed as they are read."""
    if wavelengths is not None:
        centres = resolve_wavelengths(wavelengths, source)
        source = Relabelled(source, replace(source.metadata, wavelengths=centres))
    blur = protocol.blur_for(source)
    scene = _mark_dead_bands(in_memory_if_small(_cut_to_multiple(source, blur.ratio)))
    degradation = protocol.settle(scene, blur, catalog)
    dtype = scene.read(slice(1), slice(1)).dtype
    levels = (degradation.snr_hsi, degradation.snr_msi, math.inf)
    return [
        NoisyImage(clean, levels[index], (degradation.seed, index), dtype)
        for index, clean in enumerate(_observe(scene, degradation))
    ]


def output_paths(folder: Path) -> list[Path]:
    return [folder / f"{image}.tif" for image in Simulation._fields]


def check_outputs(folder: Path, *, overwrite: bool, inputs: Sequence[Source | str] = ()) -> None:
    if folder.exists():
        for path in output_paths(folder):
            check_output(path, overwrite=overwrite, inputs=inputs)


def write_simulation(
    images: Sequence[NoisyImage], folder: Path, progress: Progress = no_progress
) -> None:
    """Write the three files aside, and put them in place once all are whole."""
    folder.mkdir(parents=True, exist_ok=True)
    check_room(folder, folder, sum(math.prod(i.clean.shape) for i in images) * STORED.itemsize)
    # Each image costs about one pass over the scene, whatever its own size.
    total = 100 * len(images)
    with tempfile.TemporaryDirectory(prefix=".hsisr-", dir=folder) as aside:
        staged = output_paths(Path(aside))
        for index, (image, path) in enumerate(zip(images, staged, strict=True)):
            count = len(windows(image.clean))
            with create_cube(path, image.clean.shape, image.clean.metadata) as writer:
                for done, ((rows, cols), block) in enumerate(image.blocks(), 1):
                    writer.write(rows.start, cols.start, block)
                    progress(100 * index + 100 * done // count, total)
        for path, target in zip(staged, output_paths(folder), strict=True):
            path.replace(target)
            for suffix in STALE_SIDECARS:
                Path(f"{target}{suffix}").unlink(missing_ok=True)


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


def _observe(scene: Source, degradation: Degradation) -> tuple[Source, Source, Source]:
    blur, response, spoilage = degradation.blur, degradation.response, degradation.spoilage
    ratio, seed, faults = blur.ratio, degradation.seed, spoilage.describe_faults()
    warped = Warped(Clouded(scene, spoilage.lr_clouds, ratio, (seed, 4)), spoilage, ratio, seed)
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
        **({"faults": faults} if faults else {}),
    )

    def recorded(metadata: Metadata, image: str) -> Metadata:
        own = {"image": image, "wavelengths": list(metadata.wavelengths or ()) or None}
        if image == "lr" and (spoilage.is_warped or spoilage.has_real_edges):
            # A recorded shift stands for mirrored edges, and for the whole displacement.
            own["shift"] = None
        return replace(metadata, record=record | own)

    coarse = replace(known, grid=known.grid and known.grid.window(0, 0, blur.ratio))
    sharp, live = _sharp_metadata(known, response), unmarked_bands(scene)
    degraded = CoarseImage(warped, live, blur, Metadata(), "the coarse image")
    clouded = Clouded(reference, spoilage.clouds, ratio, (seed, 5))
    return (
        Relabelled(Cutout(degraded, blocks), recorded(coarse, "lr")),
        SharpImage(clouded, live, response.matrix, recorded(sharp, "hr"), "the sharp image"),
        Relabelled(reference, recorded(known, "reference")),
    )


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
