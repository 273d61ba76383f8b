"""What the user says about the sensors (--srf and --psf), turned into a response and a blur."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import numpy as np

from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.io.metadata import in_nanometres
from hsisr_cli.io.spectral_tables import Curves, read_matrix, read_response, read_wavelengths
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array, Metadata, Source
from hsisr_cli.raster.source import band_key, find_bands
from hsisr_cli.sensing.blur import FWHM_PER_SIGMA, Blur
from hsisr_cli.values import Number, PositiveInteger, PositiveNumber, checked, limits
from hsisr_cli.wording import describe_shape

# Shares of a curve's area that lie where the HSI has bands.
WELL_COVERED = 0.9
MOSTLY_COVERED = 0.5
BARELY_COVERED = 0.05

# Bands further apart than this many usual spacings have a gap between them.
GAP_SPACINGS = 3

logger = logging.getLogger(__name__)

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog

Spec: TypeAlias = str | os.PathLike[str] | Array
Wavelengths: TypeAlias = Spec | Sequence[float]

ESTIMATE = "estimate"
NARROWEST_FWHM = 0.01
WIDEST_FWHM_IN_COARSE_PIXELS = 16
_Gain = Annotated[Number, limits(ge=0.001, lt=1)]
_PAN = ("pan", "panchromatic")
_RESIZING = {"bicubic": Blur.bicubic, "lanczos": Blur.lanczos}
_RANGE = re.compile(r"(\d*\.?\d+)\s*[-–:,]\s*(\d*\.?\d+)\s*(?:[nuµ]m)?")


@dataclass(frozen=True, eq=False)
class Response:
    """The (MSI bands, HSI bands) matrix, and the MSI bands' names, centres and widths if known."""

    matrix: Array
    bands: Metadata = field(default_factory=Metadata)


@dataclass(frozen=True, eq=False)
class _Band:
    """One curve, at increasing wavelengths."""

    name: str
    wavelengths: Array
    values: Array

    def shares(self, starts: Array, ends: Array) -> Array:
        """The share of the curve's area in each stretch of wavelengths."""
        strips = np.diff(self.wavelengths) * (self.values[1:] + self.values[:-1])
        cumulative = np.concatenate([[0], np.cumsum(strips)]) / strips.sum()
        below = np.interp([starts, ends], self.wavelengths, cumulative)
        return np.asarray(below[1] - below[0])

    @property
    def centre(self) -> float:
        moment = np.trapezoid(self.wavelengths * self.values, self.wavelengths)
        return float(moment / np.trapezoid(self.values, self.wavelengths))

    @property
    def fwhm(self) -> float:
        return float(np.ptp(self.wavelengths[self.values >= self.values.max() / 2]))


def sample_curves(
    curves: Curves, label: str, hsi: Source, msi: Source | None, *, chosen: bool
) -> Response:
    """Each HSI band weighs as much as a curve's area around its centre; each row sums to one.

    Without an MSI, and unless the user has ``chosen`` them, bands that the HSI mostly misses are
    left out.
    """
    starts, ends = _stretches(hsi, label)
    bands = _split(curves, label)
    if msi is not None:
        bands = _match(bands, label, msi)
    shares = {band: band.shares(starts, ends) for band in bands}
    centres = hsi.metadata.wavelengths or ()
    usable = f"the usable bands of {hsi.name} ({min(centres):.0f}-{max(centres):.0f} nm)"
    if msi is None and not chosen:
        if not (bands := [band for band in bands if shares[band].sum() >= MOSTLY_COVERED]):
            raise HsisrError(
                f"No band of {label} lies within {usable}. Check the wavelengths, or choose "
                "another response."
            )
        if left_out := [band for band in shares if band not in bands]:
            logger.info("%s: left out %s, mostly outside %s.", label, _names(left_out), usable)
    if outside := [band for band in bands if shares[band].sum() < BARELY_COVERED]:
        raise HsisrError(
            f"{label}: no weights can be found for {_names(outside)}, outside {usable}. "
            "Check the wavelengths, or leave those bands out."
        )
    if partial := [band for band in bands if shares[band].sum() < WELL_COVERED]:
        parts = ", ".join(f"{1 - shares[band].sum():.0%} of {band.name}" for band in partial)
        text = f"{label}: {parts} lies outside {usable}. Only the part inside is used."
        warn("partial-response", text)
    matrix = np.array([shares[band] for band in bands])
    described = Metadata(
        wavelengths=tuple(round(band.centre, 2) for band in bands),
        fwhm=tuple(round(band.fwhm, 2) for band in bands),
        band_names=tuple(band.name for band in bands),
    )
    return Response(matrix / matrix.sum(axis=1, keepdims=True), described)


def _stretches(hsi: Source, label: str) -> tuple[Array, Array]:
    """The part of the spectrum that each HSI band stands for: nothing, if it is marked bad."""
    if hsi.metadata.wavelengths is None:
        raise HsisrError(
            f"{hsi.name} has no wavelengths, so the curves of {label} cannot be laid on its bands. "
            "Give them with --wavelengths, or give the response as a matrix."
        )
    centres = np.array(hsi.metadata.wavelengths, dtype=np.float64)
    order = [band for band in np.argsort(centres) if band not in hsi.metadata.bad_bands]
    steps = np.diff(centres[order])
    if not (steps > 0).any():
        raise HsisrError(
            f"{hsi.name} needs usable bands at two wavelengths at least for the curves of {label}. "
            "Give the response as a matrix."
        )
    usual = np.median(steps[steps > 0])
    reach = np.pad(np.where(steps > GAP_SPACINGS * usual, usual, steps), 1, constant_values=usual)
    starts, ends = centres.copy(), centres.copy()
    starts[order] -= reach[:-1] / 2
    ends[order] += reach[1:] / 2
    return starts, ends


def _split(curves: Curves, label: str) -> list[_Band]:
    # Measured curves dip below zero in their noise.
    wavelengths, values = curves.wavelengths_nm, curves.values.clip(min=0)
    bands = [_Band(name, wavelengths, row) for name, row in zip(curves.names, values, strict=True)]
    for band in bands:
        if not np.trapezoid(band.values, wavelengths) > 0:
            raise HsisrError(
                f"{label}: the curve of band {band.name} is zero everywhere. Choose the other "
                f"bands by name, as in {label}:NAME,NAME."
            )
    return bands


def _match(bands: list[_Band], label: str, msi: Source) -> list[_Band]:
    """The curve of each MSI band."""
    count, centres = msi.shape[2], msi.metadata.wavelengths or ()
    of_its_kind = [band for band in bands if (band_key(band.name) in _PAN) == (count == 1)]
    nearest = [min(of_its_kind or bands, key=lambda b: abs(b.centre - at)) for at in centres]
    for evidence, picked in (
        ("matched by name", _by_name(bands, msi.metadata.band_names or ())),
        ("matched by wavelength", [] if _missing(nearest, centres) else nearest),
        ("in that order", bands),
        ("going by their number", of_its_kind),
    ):
        if len(set(picked)) == len(picked) == count:
            logger.info("Bands of %s: %s of %s, %s.", msi.name, _names(picked), label, evidence)
            if odd := _missing(picked, centres):
                warn(
                    "wavelengths-outside-response",
                    f"The wavelengths in {msi.name} lie outside the curves of {_names(odd)}. "
                    "Check the sensor and the order of its bands.",
                )
            return picked
    raise HsisrError(
        f"{label} gives {len(bands)} bands ({_names(bands)}), but {msi.name} has {count}, and "
        "neither names nor wavelengths say which they are. List one for each, in the image's "
        f"order, as in {label}:{','.join(band.name for band in bands[:count])}."
    )


def _missing(bands: list[_Band], centres: tuple[float, ...]) -> list[_Band]:
    """Those that do not include the wavelength in their place."""
    return [b for b, at in zip(bands, centres, strict=False) if abs(b.centre - at) > b.fwhm / 2]


def _by_name(bands: list[_Band], names: tuple[str, ...]) -> list[_Band]:
    # Many programs call any image's bands b1, b2 or Band 1, Band 2, whatever they hold.
    if all(band_key(name) == f"b{number}" for number, name in enumerate(names, 1)):
        return []
    matches = (find_bands([band.name for band in bands], name) for name in names)
    return [bands[match[0]] for match in matches if len(match) == 1]


def _names(bands: list[_Band]) -> str:
    return ", ".join(band.name for band in bands)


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
        return Blur.mtf(ratio, checked("gain of the MTF", width, _Gain))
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
    return in_nanometres(values)


def asks_for_estimate(spec: Spec | None) -> bool:
    return isinstance(spec, str) and spec.strip().casefold() == ESTIMATE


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
                f"{label} is a {describe_shape(matrix.shape)} matrix, but it needs a row for "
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


def _parse_fwhm(text: str, ratio: int) -> float:
    bounds = limits(ge=NARROWEST_FWHM, le=WIDEST_FWHM_IN_COARSE_PIXELS * ratio)
    return float(checked("FWHM in gaussian:FWHM", text, Annotated[Number, bounds]))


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
