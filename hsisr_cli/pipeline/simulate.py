"""Making a coarse and a sharp image from one cube, which is then the answer to their fusion."""

import json
import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsisr_cli import values
from hsisr_cli.catalog import Catalog, Dataset
from hsisr_cli.catalog.schema import NoiseKind
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io import create_cube
from hsisr_cli.io.encoding import STORED
from hsisr_cli.io.formats.array_writers import check_fits, write_bundle
from hsisr_cli.io.formats.arrays import OWN_METADATA
from hsisr_cli.io.metadata import metadata_to_json, public_metadata
from hsisr_cli.io.outputs import check_room, output_folder
from hsisr_cli.pipeline.opening import in_memory_if_small, with_live_bands
from hsisr_cli.pipeline.records import make_record, recorded_sensors
from hsisr_cli.pipeline.sensor_specs import (
    Response,
    Spec,
    asks_for_estimate,
    describe_response,
    resolve_blur,
)
from hsisr_cli.pipeline.simulation.faults import Noise, SimulatedFaults, clouded, geocoded, warped
from hsisr_cli.pipeline.simulation.observed import coarse_image, sharp_image
from hsisr_cli.progress import Progress, no_progress
from hsisr_cli.raster import Array, Cube, Cutout, Metadata, PixelWindow, Source
from hsisr_cli.raster.derived import Relabelled
from hsisr_cli.raster.scanning import live_bands, root_mean_square, unmarked_bands, windows
from hsisr_cli.raster.windows import Span
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.wording import count_of, name_bands

DEFAULT_RATIO = 4
DEFAULT_SNR_HSI, DEFAULT_SNR_MSI = 35.0, 40.0
# The first sensor whose range, in nanometres, the scene spans is the default.
DEFAULT_SENSORS = {"ikonos": (450, 850), "rgb": (420, 680)}
BROAD_BANDS = 4

LOWEST_SNR = -100
LONGEST_SHIFT_IN_COARSE_PIXELS = 16

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SimulationProtocol(SimulatedFaults):
    """How to simulate a pair. None takes the default, and an infinite SNR means no noise.

    Attributes:
        phase: The pixel of each block, from 0, at which the blur is sampled. None is the middle.
        noise: Whether the SNR is that of the whole ``image``, or of each ``band``.
    """

    ratio: values.Ratio | None = None
    srf: Spec | None = None
    psf: Spec | None = None
    snr_hsi: values.Decibels | None = None
    snr_msi: values.Decibels | None = None
    shift: values.Shift | None = None
    seed: values.WholeNumber = 0
    phase: values.WholeNumber | None = None
    noise: NoiseKind = "image"

    def __post_init__(self) -> None:
        super().__post_init__()
        if asks_for_estimate(self.srf) or asks_for_estimate(self.psf):
            raise UsageError("A simulation has nothing to estimate from. Name a response or blur.")
        for snr in (self.snr_hsi, self.snr_msi):
            if snr is not None and not snr >= LOWEST_SNR:
                raise UsageError(
                    f"The SNR is {snr}: give at least {LOWEST_SNR} dB, or inf for no noise."
                )

    def completed_by(self, dataset: Dataset) -> "SimulationProtocol":
        keys = ("ratio", "srf", "psf", "snr_hsi", "snr_msi")
        open_keys = [key for key in keys if getattr(self, key) is None]
        return replace(self, **{key: getattr(dataset, key) for key in open_keys})

    def blur_for(self, scene: Source) -> Blur:
        rows, cols, _ = scene.shape
        ratio = int(self.ratio or DEFAULT_RATIO)
        if ratio > min(rows, cols):
            raise HsisrError(
                f"{scene.name} has {rows} × {cols} pixels, too few for a ratio of {ratio}. Choose "
                "a smaller --ratio, or check the order of its axes with `hsisr info`."
            )
        shift = (0.0, 0.0) if self.shift is None else self.shift
        longest = min(LONGEST_SHIFT_IN_COARSE_PIXELS * ratio, rows - 1, cols - 1)
        if max(map(abs, shift)) > longest:
            raise HsisrError(
                f"A shift of ({shift[0]:g}, {shift[1]:g}) is too long for {scene.name} at a ratio "
                f"of {ratio}. Give at most {longest} fine pixels each way."
            )
        blur = resolve_blur(self.psf, ratio) or Blur.box(ratio)
        if self.phase is None:
            return blur.shifted(shift)
        if self.phase >= ratio:
            raise UsageError(
                f"The phase is {self.phase}: at a ratio of {ratio}, give 0 to {ratio - 1}."
            )
        # A kernel of even size has no middle tap. As in MATLAB, the earlier of two is taken.
        down, across = (
            (ratio - 1) / 2 - self.phase - (1 - side % 2) / 2 for side in blur.kernel.shape
        )
        return blur.shifted((shift[0] + down, shift[1] + across))

    @property
    def snrs(self) -> tuple[float, float]:
        """Those of the coarse and the sharp image."""
        return (
            DEFAULT_SNR_HSI if self.snr_hsi is None else float(self.snr_hsi),
            DEFAULT_SNR_MSI if self.snr_msi is None else float(self.snr_msi),
        )

    def settle(self, scene: Source, blur: Blur, catalog: Catalog) -> Response:
        """Find the response, and say all that is used. The scene's dead bands must be marked."""
        response, described = _response(self.srf, scene, catalog)
        coarse, sharp = ("none" if math.isinf(snr) else f"SNR {snr:g} dB" for snr in self.snrs)
        for what, value, key in (
            ("Ratio", blur.ratio, "ratio"),
            ("Response", described, "srf"),
            ("Blur", blur.name, "psf"),
            ("Noise in the coarse image", coarse, "snr_hsi"),
            ("Noise in the sharp image", sharp, "snr_msi"),
        ):
            flag = f"--{key.replace('_', '-')}"
            origin = f" (the default; see {flag})" if getattr(self, key) is None else ""
            logger.info("%s: %s%s.", what, value, origin)
        if any(blur.shift):
            logger.info("Shift of the coarse image: (%g, %g) fine pixels.", *blur.shift)
        if faults := self.describe_faults():
            logger.info("Faults: %s.", ", ".join(f"{key} {value}" for key, value in faults.items()))
        matrix = response.matrix * unmarked_bands(scene)
        if (blind := ~matrix.any(axis=1)).any():
            raise HsisrError(
                f"Sharp band {blind.argmax() + 1} of the response sees only dead bands of "
                f"{scene.name}. Leave it out."
            )
        return replace(response, matrix=matrix)


def _response(srf: Spec | None, scene: Source, catalog: Catalog) -> tuple[Response, str]:
    """That which was asked for, or else the default, and what it is in words."""
    srf = _default_sensor(scene) if srf is None else srf
    found = _broad_bands(scene) if srf is None else describe_response(srf, scene, None, catalog)
    bands = ", ".join(found.bands.band_names or ()) or count_of(len(found.matrix), "band")
    if srf is None:
        return found, f"{bands}, the means of equal runs of the scene's"
    origin = srf if isinstance(srf, str | os.PathLike) else "the given matrix"
    return found, f"{bands}, from {origin}"


def _default_sensor(scene: Source) -> str | None:
    if scene.metadata.wavelengths is None:
        logger.info("%s has no wavelengths; --wavelengths would allow a real sensor.", scene.name)
        return None
    centres = np.array(scene.metadata.wavelengths)[unmarked_bands(scene)]
    for sensor, (first, last) in DEFAULT_SENSORS.items():
        inside = np.count_nonzero((first <= centres) & (centres <= last))
        if centres.min() <= first and centres.max() >= last and inside >= 2 * BROAD_BANDS:
            return sensor
    return None


def _broad_bands(scene: Source) -> Response:
    """Each sharp band is the mean of an equal run of neighbouring bands."""
    live = np.flatnonzero(unmarked_bands(scene))
    wavelengths = scene.metadata.wavelengths
    if wavelengths:
        live = live[np.argsort(np.take(wavelengths, live), kind="stable")]
    runs = np.array_split(live, np.clip(len(live) // 2, 1, BROAD_BANDS))
    matrix = np.array([np.isin(np.arange(scene.shape[2]), run) / len(run) for run in runs])
    centres = wavelengths and tuple((matrix @ wavelengths).round(2).tolist())
    return Response(matrix, Metadata(wavelengths=centres))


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
    return degrade(scene, protocol, blur, protocol.settle(scene, blur, catalog))


def whole_blocks(scene: Source, ratio: int) -> Source:
    """The top left of the scene, with sides that are multiples of the ratio."""
    rows, cols = (side - side % ratio for side in scene.shape[:2])
    return in_memory_if_small(Cutout(scene, PixelWindow(0, 0, rows, cols)))


def degrade(
    scene: Source, protocol: SimulationProtocol, blur: Blur, response: Response
) -> list[NoisyImage]:
    """As `plan_simulation`, for a scene of whole blocks whose dead bands are marked."""
    snr_hsi, snr_msi = protocol.snrs
    ratio, seed, by_band = blur.ratio, protocol.seed, protocol.noise == "band"
    seen = clouded(scene, protocol.lr_clouds, ratio, (seed, 4))
    seen, blocks = warped(seen, protocol, blur, seed)
    reference, faults = Cutout(scene, blocks.refined(ratio)), protocol.describe_faults()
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
        geocoded(seen, blur, method, seed) if method else (coarse_image(seen, blur), None)
    )
    on_blocks = replace(known, grid=known.grid and known.grid.window(0, 0, ratio))
    lr = noisy("lr", Cutout(coarse, blocks), on_blocks, "the coarse image", snr_hsi)
    sharp = sharp_image(clouded(reference, protocol.clouds, ratio, (seed, 5)), response.matrix)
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
