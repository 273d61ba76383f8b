"""What the user says about the sensors (--srf and --psf), turned into a response and a blur."""

import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.metadata import LARGEST_MICROMETRES, rescale
from hsisr_cli.io.tables.matrices import read_matrix, read_wavelengths
from hsisr_cli.io.tables.responses import Curves, read_response
from hsisr_cli.pipeline.sensors.curves import Response, sample_curves
from hsisr_cli.raster import Array, Source
from hsisr_cli.sensing.blur import FWHM_PER_SIGMA, Blur
from hsisr_cli.values import Number, PositiveInteger, PositiveNumber, checked

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog

Spec: TypeAlias = str | os.PathLike[str] | Array
Wavelengths: TypeAlias = Spec | Sequence[float]

ESTIMATE = "estimate"
NARROWEST_FWHM = 0.01
WIDEST_FWHM_IN_COARSE_PIXELS = 16
_RESIZING = {"bicubic": Blur.bicubic, "lanczos": Blur.lanczos}
_RANGE = re.compile(r"(\d*\.?\d+)\s*[-–:,]\s*(\d*\.?\d+)\s*(?:[nuµ]m)?")

logger = logging.getLogger(__name__)


def resolve_response(
    spec: Spec | None, hsi: Source, msi: Source | None, catalog: "Catalog | None" = None
) -> Array | None:
    """The (MSI bands, HSI bands) response, or None if it is to be estimated."""
    if spec is None or asks_for_estimate(spec):
        return None
    return describe_response(spec, hsi, msi, catalog).matrix


def describe_response(
    spec: Spec, hsi: Source, msi: Source | None, catalog: "Catalog | None" = None
) -> Response:
    """The response, with what is known of the bands that it makes."""
    if not isinstance(spec, str | os.PathLike):
        return Response(_fit_matrix(_as_table(spec, "response"), "The response", hsi, msi))
    text = os.fspath(spec)
    source, bands = _split_band_choice(text)
    found = _look_up(source, bands, msi, catalog)
    if isinstance(found, Curves):
        return sample_curves(found, source, hsi, msi, chosen=bands is not None)
    return Response(_fit_matrix(found, text, hsi, msi))


def product_response(hsi: Source, msi: Source) -> Array | None:
    """By the curves that came with the sharp product, or else by its sensor in the catalogue."""
    product, names = msi.metadata.product, msi.metadata.band_names
    if not (product and names):
        return None
    if all(name in product.curves for name in names):
        measured = [product.curves[name] for name in names]
        at = np.unique(np.concatenate([curve[0] for curve in measured]))
        values = np.stack([np.interp(at, curve[0], curve[1], 0, 0) for curve in measured])
        curves = Curves(names, at, values)
        return sample_curves(curves, product.name, hsi, None, chosen=True).matrix
    return resolve_response(product.sensor and f"{product.sensor}:{','.join(names)}", hsi, None)


def resolve_blur(spec: Spec | None, ratio: int) -> Blur | None:
    """The unshifted blur, or None if it is to be estimated."""
    if spec is None or asks_for_estimate(spec):
        return None
    if not isinstance(spec, str | os.PathLike):
        return Blur.from_kernel(ratio, _as_table(spec, "blur kernel"), "kernel")
    text = os.fspath(spec)
    shape, colon, width = text.strip().casefold().partition(":")
    if shape == "box" and not colon:
        return Blur.box(ratio)
    if shape in _RESIZING and not colon and not Path(text).is_file():
        return _RESIZING[shape](ratio)
    if shape == "mtf" and colon:
        return Blur.mtf(ratio, _parse_gain(width))
    if shape == "gaussian" and "=" in width:
        return _sized_gaussian(width, ratio)
    if shape == "gaussian":
        return Blur.gaussian(ratio, _parse_fwhm(width, ratio) if colon else None)
    if not _names_a_file(text):
        raise UsageError(
            f"The blur {text!r} is neither a file nor one of box, gaussian, gaussian:FWHM, "
            f"gaussian:size=N,sigma=S, mtf:GAIN, bicubic, lanczos and {ESTIMATE}."
        )
    return Blur.from_kernel(ratio, read_matrix(Path(text)), Path(text).name)


def resolve_wavelengths(spec: Wavelengths, image: Source) -> tuple[float, ...]:
    """Band centres in nanometres, from a file, a list, or the first and last as in 400-1000."""
    if not isinstance(spec, str | os.PathLike):
        label, values = "The list of wavelengths", _as_table(spec, "wavelengths").ravel()
    elif ends := _RANGE.fullmatch(label := os.fspath(spec)):
        values = np.linspace(float(ends[1]), float(ends[2]), image.shape[2])
    else:
        values = np.array(read_wavelengths(Path(label)))
    if len(values) != image.shape[2]:
        raise HsisrError(
            f"{label} gives {len(values)} wavelengths, but {image.name} has {image.shape[2]} "
            "bands. Give one for each band."
        )
    if not (np.isfinite(values) & (values > 0)).all():
        raise UsageError(f"{label}: wavelengths must be positive, in nanometres or micrometres.")
    return rescale(values.tolist(), 1e3 if values.max() < LARGEST_MICROMETRES else 1)


def asks_for_estimate(spec: Spec | None) -> bool:
    return isinstance(spec, str) and spec.strip().casefold() == ESTIMATE


def check_ratio(ratio: float) -> None:
    """Refuse anything but coarse pixel size over fine pixel size: its inverse is a common slip."""
    if not 1 <= ratio < math.inf:
        hint = f" Did you mean {1 / ratio:.3g}?" if 0 < ratio < 1 else ""
        raise UsageError(
            f"The ratio is the coarse pixel size divided by the fine one, so it is at least 1, "
            f"not {ratio:g}.{hint}"
        )


def _split_band_choice(text: str) -> tuple[str, list[str] | None]:
    source, colon, choice = text.rpartition(":")
    if not colon or Path(text).exists() or choice.startswith(("/", "\\")):
        return text, None
    bands = [name.strip() for name in choice.split(",")]
    if not all(bands):
        raise UsageError(f"The response {text!r} lacks a band name. Write it as {source}:B2,B3.")
    return source, bands


def _look_up(
    source: str, bands: list[str] | None, msi: Source | None, catalog: "Catalog | None"
) -> Curves | Array:
    if _names_a_file(source):
        return read_response(Path(source), bands)
    from hsisr_cli.catalog import load_catalog

    catalog = catalog or load_catalog()
    if bands:
        return catalog.sensor_curves(f"{source}:{','.join(bands)}")
    usual = catalog.sensor_curves(source)
    if msi is None or msi.shape[2] == len(usual.names):
        return usual
    # The image may hold bands that the sensor's usual set leaves out, such as its panchromatic one.
    sensor = catalog.sensors.get(source) or catalog.sensors[source.strip().lower()]
    return sensor.curves([band.name for band in sensor.bands])


def _names_a_file(text: str) -> bool:
    path = Path(text)
    return path.is_file() or len(path.parts) > 1 or path.suffix[1:].isalpha()


def _as_table(values: Array | Sequence[float], role: str) -> Array:
    try:
        return np.atleast_2d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise UsageError(f"The {role} must be a name, a path or a table of numbers.") from error


def _fit_matrix(matrix: Array, label: str, hsi: Source, msi: Source | None) -> Array:
    """The matrix with a row for each MSI band. Its values are used as they are."""

    def fits(shape: tuple[int, ...]) -> bool:
        return shape[1:] == hsi.shape[2:] and (msi is None or shape[0] == msi.shape[2])

    if not fits(matrix.shape):
        if not fits(matrix.T.shape):
            rows = f"the {msi.shape[2]} bands of {msi.name}" if msi else "the sharp image's bands"
            raise HsisrError(
                f"{label} is a {' × '.join(map(str, matrix.shape))} matrix, but it needs a row for "
                f"each of {rows} and a column for each of the {hsi.shape[2]} bands of {hsi.name}."
            )
        logger.info("%s has a column for each sharp band, so it was transposed.", label)
        matrix = matrix.T
    unusable = ~np.isfinite(matrix).all(axis=1) | ~matrix.any(axis=1)
    if unusable.any():
        raise HsisrError(
            f"{label}: the weights of sharp band {unusable.argmax() + 1} are all zero, or not all "
            "finite. Mend them, or leave that band out."
        )
    return np.ascontiguousarray(matrix, dtype=np.float64)


def _parse_gain(text: str) -> float:
    gain: float = checked("gain of the MTF", text, Number)
    if not 0.001 <= gain < 1:
        raise UsageError(f"The gain of the MTF is {text}: give 0.001 to 0.999, as in mtf:0.3.")
    return gain


def _sized_gaussian(text: str, ratio: int) -> Blur:
    given = dict(re.findall(r"(\w+)\s*=\s*([^,;\s]+)", text))
    if "sigma" not in given or given.keys() - {"size", "sigma"}:
        raise UsageError(f"The Gaussian {text!r} is not of the form gaussian:size=7,sigma=3.")
    sigma = checked("Gaussian's sigma", given["sigma"], PositiveNumber)
    if "size" not in given:
        return Blur.gaussian(ratio, _parse_fwhm(str(sigma * FWHM_PER_SIGMA), ratio))
    size = checked("Gaussian's size", given["size"], PositiveInteger)
    if size > (widest := 2 * WIDEST_FWHM_IN_COARSE_PIXELS * ratio):
        raise UsageError(f"The Gaussian's size is {size}: give at most {widest}.")
    return Blur.sized_gaussian(ratio, size, sigma)


def _parse_fwhm(text: str, ratio: int) -> float:
    try:
        fwhm = float(text)
    except ValueError:
        fwhm = math.nan
    widest = WIDEST_FWHM_IN_COARSE_PIXELS * ratio
    if not NARROWEST_FWHM <= fwhm <= widest:
        raise UsageError(
            f"The Gaussian blur's FWHM is {text!r}, but it must be a number of fine pixels from "
            f"{NARROWEST_FWHM} to {widest}, as in gaussian:{ratio}."
        )
    return fwhm
