"""Matrices and lists of wavelengths."""

import re
from pathlib import Path

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.ambiguity import settle
from hsisr_cli.io.bundles import stored_arrays
from hsisr_cli.io.failures import PathLike
from hsisr_cli.io.formats.dispatch import open_file
from hsisr_cli.io.locations import locate
from hsisr_cli.io.metadata import rescale
from hsisr_cli.io.tables.blocks import (
    WAVELENGTH_HEADING,
    WIDTH_HEADING,
    NumberBlock,
    find_blocks,
    is_count,
    join_blocks,
    looks_spectral,
    nanometres_factor,
)
from hsisr_cli.io.tables.cells import read_sheets
from hsisr_cli.io.text import read_text
from hsisr_cli.raster import Array


def read_matrix(path: PathLike) -> Array:
    """A table of numbers with no gaps, from text, a workbook, or an array file."""
    if (array := read_array(path)) is not None:
        return array
    return matrix_of(_only_sheet(path), path)


def read_array(path: PathLike) -> Array | None:
    """The matrix in a NumPy, MATLAB or one-band image file. None for any other kind of file."""
    if not re.search(r"\.(npy|npz|mat|h5|tiff?)(:[^.]+)?$", str(path), re.I):
        return None
    file, _, key = str(path).rpartition(":")
    stored = stored_arrays(Path(file)).get(key) if file else None
    if stored and stored.is_numeric and len(stored.shape) == 2:
        # As an image, a list of wavelengths beside it would make one of its axes the bands.
        return stored.read().astype(np.float64)
    place = locate(path)
    values = settle(open_file(place.paths[0], place.name, place.variable)).read()
    if values.shape[2] > 1:
        raise HsisrError(f"{path} holds a cube, where a matrix is expected. Check the path.")
    return values[..., 0].astype(np.float64)


def read_wavelengths(path: PathLike) -> tuple[float, ...]:
    """Band centres in nanometres, in the file's order."""
    return read_band_list(path)[0]


def read_band_list(path: PathLike) -> tuple[tuple[float, ...], tuple[float, ...] | None]:
    """Band centres in nanometres, and their widths if the file has a column of them."""
    block = join_blocks(_only_sheet(path), path)
    values, header = block.values, block.header
    lines = block.lines
    if len(values) == 1:
        values, header, lines = values.T, (), lines * values.size
    if not header and _has_decimal_commas(values, path):
        values = np.array(re.findall(r"\d+\.?\d*", read_text(path).replace(",", ".")), float)[
            :, None
        ]
    columns = [
        column for column, cells in enumerate(values.T) if looks_spectral(cells[~np.isnan(cells)])
    ]
    if np.isinf(values).any():
        line = lines[np.argwhere(np.isinf(values))[0, 0]]
        raise HsisrError(f"{path}, line {line}: a number is infinite. Correct it.")
    if not columns:
        raise HsisrError(f"{path} has no column of wavelengths. List one per band, in nm or µm.")
    named = [column for column in columns if header and WAVELENGTH_HEADING.search(header[column])]
    centres = (named or columns)[0]
    widths = [column for column, text in enumerate(header) if WIDTH_HEADING.search(text)]
    if str(path).lower().endswith(".spc") and centres + 1 < values.shape[1]:
        widths = [centres + 1]
    for column, what in zip([centres, *widths], ("wavelength", "width"), strict=False):
        blank = np.flatnonzero(np.isnan(values[:, column]))
        if 0 < len(blank) < len(values):
            raise HsisrError(f"{path}, line {lines[blank[0]]}: a {what} is missing. Fill it in.")
    factor = nanometres_factor(values[:, centres])
    fwhm = rescale(values[:, widths[0]], factor) if widths else None
    return rescale(values[:, centres], factor), fwhm


def matrix_of(blocks: list[NumberBlock], path: PathLike) -> Array:
    """The numbers without the row and column counts that pandas and R write around them."""
    block = join_blocks(blocks, path)
    values, lines = block.values, block.lines
    if len(values) > 1 and (is_count(values[0]) or (block.labels[:1] == ("",))):
        values, lines = values[1:], lines[1:]
    elif len(values) > 1 and np.isnan(values[0, 0]) and is_count(values[1:, 0], shortest=1):
        values, lines = values[1:, 1:], lines[1:]
    elif block.header[:1] == ("",) and is_count(values[:, 0], shortest=1):
        values = values[:, 1:]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise HsisrError(
            f"{path}, line {lines[row]}: number {column + 1} of {values.shape[1]} is missing "
            "or infinite. Correct that row."
        )
    return values


def no_numbers(path: PathLike) -> HsisrError:
    return HsisrError(f"{path} holds no table of numbers. Give a CSV, text or .xlsx file with one.")


def _only_sheet(path: PathLike) -> list[NumberBlock]:
    sheets = {title: find_blocks(rows, path) for title, rows in read_sheets(path).items()}
    filled = [title for title, blocks in sheets.items() if blocks]
    if not filled:
        raise no_numbers(path)
    if len(filled) > 1:
        raise HsisrError(f"{path} has numbers on the sheets {', '.join(filled)}. Save one alone.")
    return sheets[filled[0]]


def _has_decimal_commas(values: Array, path: PathLike) -> bool:
    """A column of numbers like 430,25 has been split into two of whole numbers."""
    if values.shape[1] != 2 or is_count(values[:, 0]) or str(path).lower().endswith(".xlsx"):
        return False
    return bool(re.fullmatch(r"(\s*\d+(,\d+)?\n)+\s*", read_text(path) + "\n"))
