"""How a scene is degraded: as the user says, or else as its data set does, or else by default."""

import logging
import math
import os
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsisr_cli import values
from hsisr_cli.catalog import Catalog, Dataset
from hsisr_cli.catalog.schema import NoiseKind
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.pipeline.sensor_specs import (
    Response,
    Spec,
    asks_for_estimate,
    describe_response,
    resolve_blur,
)
from hsisr_cli.pipeline.simulation.faults import SimulatedFaults
from hsisr_cli.raster import Metadata, Source
from hsisr_cli.raster.scanning import unmarked_bands
from hsisr_cli.sensing.blur import Blur
from hsisr_cli.wording import count_of

DEFAULT_RATIO = 4
DEFAULT_SNR_HSI, DEFAULT_SNR_MSI = 35.0, 40.0
# The first sensor whose range, in nanometres, the scene spans is the default.
DEFAULT_SENSORS = {"ikonos": (450, 850), "rgb": (420, 680)}
BROAD_BANDS = 4

LOWEST_SNR = -100
LONGEST_SHIFT_IN_COARSE_PIXELS = 16

logger = logging.getLogger(__name__)


class Degradation(NamedTuple):
    """A protocol, and what it comes to for a scene. The blur holds the ratio and the shift."""

    protocol: "SimulationProtocol"
    blur: Blur
    response: Response
    snr_hsi: float
    snr_msi: float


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

    def settle(self, scene: Source, blur: Blur, catalog: Catalog) -> Degradation:
        """Fill in the defaults, and say what is used. The scene's dead bands must be marked."""
        srf = _default_sensor(scene) if self.srf is None else self.srf
        response = (
            _broad_bands(scene) if srf is None else describe_response(srf, scene, None, catalog)
        )
        snr_hsi = DEFAULT_SNR_HSI if self.snr_hsi is None else float(self.snr_hsi)
        snr_msi = DEFAULT_SNR_MSI if self.snr_msi is None else float(self.snr_msi)
        for what, value, key in (
            ("Ratio", blur.ratio, "ratio"),
            ("Response", _describe(srf, response), "srf"),
            ("Blur", blur.name, "psf"),
            ("Noise in the coarse image", _describe_noise(snr_hsi), "snr_hsi"),
            ("Noise in the sharp image", _describe_noise(snr_msi), "snr_msi"),
        ):
            flag = f"--{key.replace('_', '-')}"
            origin = f" (the default; see {flag})" if getattr(self, key) is None else ""
            logger.info("%s: %s%s.", what, value, origin)
        if any(blur.shift):
            logger.info("Shift of the coarse image: (%g, %g) fine pixels.", *blur.shift)
        if faults := self.describe_faults():
            logger.info("Faults: %s.", ", ".join(f"{key} {value}" for key, value in faults.items()))
        return Degradation(self, blur, _without_dead_bands(response, scene), snr_hsi, snr_msi)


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


def _without_dead_bands(response: Response, scene: Source) -> Response:
    matrix = response.matrix * unmarked_bands(scene)
    blind = ~matrix.any(axis=1)
    if blind.any():
        raise HsisrError(
            f"Sharp band {blind.argmax() + 1} of the response sees only dead bands of "
            f"{scene.name}. Leave it out."
        )
    return replace(response, matrix=matrix)


def _describe(srf: Spec | None, response: Response) -> str:
    bands = count_of(len(response.matrix), "band")
    if srf is None:
        return f"{bands}, the means of equal runs of the scene's"
    names = ", ".join(response.bands.band_names or ()) or bands
    return f"{names}, from {srf if isinstance(srf, str | os.PathLike) else 'the given matrix'}"


def _describe_noise(snr: float) -> str:
    return "none" if math.isinf(snr) else f"SNR {snr:g} dB"
