"""What tables of numbers mean: response curves in several layouts, matrices and wavelengths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.axes import settle
from hsisr_cli.io.cells import (
    BAND_HEADING,
    WAVELENGTH_HEADING,
    WIDTH_HEADING,
    CellRow,
    NumberBlock,
    find_blocks,
    is_count,
    is_number,
    join_blocks,
    looks_spectral,
    read_sheets,
)
from hsisr_cli.io.formats.arrays import stored_arrays
from hsisr_cli.io.formats.dispatch import open_file
from hsisr_cli.io.guards import PathLike
from hsisr_cli.io.metadata import in_nanometres, nanometres_factor
from hsisr_cli.io.paths import locate
from hsisr_cli.io.text import read_text
from hsisr_cli.notices import warn
from hsisr_cli.raster import Array
from hsisr_cli.raster.source import find_bands, name_words

_SPREAD_HEADING = re.compile(r"(?<![a-z])(st\.? ?d|sd\b|sigma|uncert|error)", re.I)


class Curve(NamedTuple):
    """One band's samples in nm or µm, in any order, with NaN for an empty cell."""

    name: str
    wavelengths: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Curves:
    """Relative responses: ``values`` is (bands, samples), at increasing wavelengths."""

    names: tuple[str, ...]
    wavelengths_nm: Array
    values: Array


def read_response(path: PathLike, bands: Sequence[str] | None = None) -> Curves | Array:
    """The curves in a table, or its numbers as they stand if it has no wavelengths.

    Args:
        bands: The bands to take, in order, by name or number. In a workbook of several sensors,
            a word from the title of a sheet comes first. For a file of arrays, one key.
    """
    if bands and len(bands) == 1 and bands[0] in stored_arrays(Path(path)):
        return read_matrix(f"{path}:{bands[0]}")
    sheets = read_response_sheets(path)
    title, bands = _choose_sheet(sheets, list(bands or ()), path)
    response = sheets[title]
    if not bands:
        return response
    if isinstance(response, Curves):
        chosen = [_find_band(response.names, band, path) for band in bands]
        names = tuple(response.names[index] for index in chosen)
        return Curves(names, response.wavelengths_nm, response.values[chosen])
    numbers = [str(row + 1) for row in range(len(response))]
    return response[[_find_band(numbers, band, path) for band in bands]]


def read_response_sheets(path: PathLike) -> dict[str, Curves | Array]:
    """The response on each sheet that has one. Other files are one sheet with no title."""
    if (array := read_array(path)) is not None:
        return {"": array}
    sheets = read_sheets(path)
    found = {title: find_curves(rows, path) for title, rows in sheets.items()}
    found = {title: curves for title, curves in found.items() if curves}
    # NASA's workbooks give each band a sheet, where any further column is the spread.
    if len(found) > 2 and all(len(curves) <= 2 for curves in found.values()):
        found = {"": [curves[0]._replace(name=title) for title, curves in found.items()]}
    if found:
        return {title: _on_one_axis(curves, path) for title, curves in found.items()}
    return {title: _matrix_of(block, path) for title, block in _tables(sheets, path).items()}


def _on_one_axis(curves: list[Curve], path: PathLike) -> Curves:
    """Gaps inside a curve are bridged, and it is zero beyond its ends."""
    samples = [_sorted_samples(curve, path) for curve in curves]
    axis = np.unique(np.concatenate([wavelengths for wavelengths, _ in samples]))
    if len(axis) < 2:
        raise HsisrError(f"{path} has one wavelength only, and a curve needs several.")
    values = np.array([np.interp(axis, *sample, left=0, right=0) for sample in samples])
    return Curves(tuple(curve.name for curve in curves), axis, values)


def _sorted_samples(curve: Curve, path: PathLike) -> tuple[Array, Array]:
    if np.isnan(curve.wavelengths[~np.isnan(curve.values)]).any():
        raise HsisrError(f"{path}: a response of band {curve.name} has no wavelength. Fill it in.")
    if np.isinf(curve.values).any():
        raise HsisrError(f"{path}: band {curve.name} has an infinite response. Correct it.")
    points = np.column_stack([in_nanometres(curve.wavelengths), curve.values])
    wavelengths, values = np.unique(points[~np.isnan(curve.values)], axis=0).T
    if not wavelengths.size:
        raise HsisrError(f"{path}: band {curve.name} has no values. Fill or remove its column.")
    # Two values at one wavelength draw the edge of a box; at many, they are two curves.
    repeated = wavelengths[1:][np.diff(wavelengths) == 0]
    if len(repeated) > 2:
        raise HsisrError(
            f"{path}: band {curve.name} has two responses at {repeated[0]:g} nm. "
            "Give each band a column, or a line with its name above its rows."
        )
    return wavelengths + 1e-6 * np.append(False, np.diff(wavelengths) == 0), values


def _choose_sheet(
    sheets: dict[str, Curves | Array], bands: list[str], path: PathLike
) -> tuple[str, list[str]]:
    """The sheet's title, and the bands that are left once it has been named."""
    if bands:
        titles = [title for title in sheets if set(name_words(bands[0])) <= set(name_words(title))]
        owners = [
            title
            for title, response in sheets.items()
            if isinstance(response, Curves) and find_bands(response.names, bands[0], partly=True)
        ]
        if len(titles) == 1 and not bands[0].isdigit() and (len(sheets) > 1 or not owners):
            is_band = owners == titles and len(name_words(bands[0])) > len(name_words(titles[0]))
            return titles[0], bands if is_band else bands[1:]
        if len(owners) == 1:
            return owners[0], bands
    if len(sheets) == 1:
        return next(iter(sheets)), bands
    first, *others = sheets
    word = next((w for w in name_words(first) if w not in name_words(" ".join(others))), first)
    raise HsisrError(
        f"{path} has responses on several sheets: {', '.join(sheets)}. Name one before the "
        f"bands, as in {path}:{','.join([word.upper(), *bands])}."
    )


def _find_band(names: Sequence[str], wanted: str, path: PathLike) -> int:
    matches = find_bands(names, wanted, partly=True)
    if len(matches) == 1:
        return matches[0]
    if matches:
        alike = ", ".join(names[index] for index in matches)
        raise HsisrError(f"{path}: the band {wanted!r} could be any of {alike}. Name it in full.")
    raise HsisrError(f"{path} has no band {wanted!r}. Choose from: {', '.join(names)}.")


def find_curves(rows: list[CellRow], path: PathLike) -> list[Curve]:
    """The curves on a sheet. None are found if it has no wavelengths."""
    if curves := _one_sample_a_row(rows, path):
        return curves
    blocks = find_blocks(rows, path)
    if not blocks:
        return []
    if _are_stacked(blocks):
        return _stacked(blocks)
    block = join_blocks(blocks, path)
    if any(re.search(r"wave ?number|cm\W{0,2}-1", text, re.I) for text in block.header):
        raise HsisrError(f"{path} is tabulated by wavenumber. Convert it to nm or µm.")
    if str(path).lower().endswith(".spc"):
        block = NumberBlock(block.values[:, :2], ("wavelength", "fwhm"))
    return _centres_and_widths(block) or _columns_or_rows(block, path)


def _is_axis(values: Array, heading: str = "") -> bool:
    """Small numbers with no heading could as well be weights, so these must be in order."""
    if len(values) < 2 or not looks_spectral(values):
        return False
    steps = np.diff(values)
    ordered = len(values) > 4 and ((steps > 0).all() or (steps < 0).all())
    in_nanometres = nanometres_factor(values) == 1 and np.ptp(values) > 0
    return bool(ordered or in_nanometres or WAVELENGTH_HEADING.search(heading))


def _columns_or_rows(block: NumberBlock, path: PathLike) -> list[Curve]:
    """Where bands are named by wavelength both ways fit, and the longer axis is the one."""
    upright = [] if block.labels else _columns(block.values, block.header)
    sideways = _columns(*_turned(block))
    if not (upright or sideways):
        _refuse_broken_axis(block, path)
    found = max(upright, sideways, key=lambda curves: len(curves[0].values) if curves else 0)
    if found and found is upright:
        _warn_of_empty_columns(block, path)
    return found


def _warn_of_empty_columns(block: NumberBlock, path: PathLike) -> None:
    """One that stands before another column of wavelengths only keeps two tables apart."""
    headings = block.header or ("",) * block.values.shape[1]
    unnamed = [
        str(column + 1)
        for column, (heading, following) in enumerate(pairwise(headings))
        if np.isnan(block.values[:, column]).all()
        and not (heading or WAVELENGTH_HEADING.search(following))
    ]
    for name in (*unnamed, *map(repr, block.unfilled)):
        warn("empty-column", f"{path}: the column {name} has no values, so it is not a band.")


def _turned(block: NumberBlock) -> tuple[Array, tuple[str, ...]]:
    """The values and the header of a table whose wavelengths run along its top."""
    values, header = block.values, block.header
    if block.labels:
        return values.T, block.labels
    if len(header) > 1 and all(map(is_number, header[1:])):
        values = np.vstack([[np.nan, *map(float, header[1:])], values])
    if np.isnan(values[0, 0]):
        return values[:, 1:].T, ("", *(f"{number:g}" for number in values[1:, 0]))
    return values.T, ()


def _columns(values: Array, header: tuple[str, ...]) -> list[Curve]:
    """A column for each band, to the right of its wavelengths, which bands may share or not."""
    if len(values) > 1 and np.isnan(values[0, 0]) and not header:
        values, header = values[1:], ("", *(f"{number:g}" for number in values[0, 1:]))
    headings = header or ("",) * values.shape[1]
    axes = [
        column
        for column, heading in enumerate(headings)
        if _is_axis(values[~np.isnan(values[:, column]), column], heading)
        and (WAVELENGTH_HEADING.search(heading) or column <= is_count(values[:, 0]))
    ]
    curves: list[Curve] = []
    for column, heading in enumerate(headings):
        counts_rows = column == 0 and is_count(values[:, 0])
        unused = np.isnan(values[:, column]).all() and not heading
        if not axes or column in axes or counts_rows or unused or _SPREAD_HEADING.search(heading):
            continue
        axis = values[:, max((axis for axis in axes if axis < column), default=axes[0])]
        curves.append(Curve(heading or str(len(curves) + 1), axis, values[:, column]))
    return curves


def _refuse_broken_axis(block: NumberBlock, path: PathLike) -> None:
    """A table headed as curves must not pass for a matrix because of one bad wavelength."""
    values, header = (
        (block.values.T, block.labels) if block.labels else (block.values, block.header)
    )
    if len(header) > 1 and WAVELENGTH_HEADING.search(header[0]):
        raise HsisrError(
            f"{path}: {header[0]!r} must list several wavelengths, all in nm or all in µm, but "
            f"runs from {min(values[:, 0]):g} to {max(values[:, 0]):g}. Correct it."
        )


def _are_stacked(blocks: list[NumberBlock]) -> bool:
    """Each block is a band: wavelength, response and perhaps its spread."""
    if len(blocks) < 2 or not all(
        block.values.shape[1] in (2, 3) and not block.labels and looks_spectral(block.values[:, 0])
        for block in blocks
    ):
        return False
    wavelengths = np.concatenate([block.values[:, 0] for block in blocks])
    restarts = len(set(np.sign(np.diff(wavelengths)))) > 1
    return restarts or all(_own_notes(block, blocks) for block in blocks)


def _own_notes(block: NumberBlock, blocks: list[NumberBlock]) -> list[str]:
    others = {note for other in blocks if other is not block for note in other.notes}
    return [note for note in block.notes if note not in others and re.search(r"[^\W_]", note)]


def _stacked(blocks: list[NumberBlock]) -> list[Curve]:
    names = []
    for number, block in enumerate(blocks, start=1):
        notes = _own_notes(block, blocks)
        about_bands = [note for note in notes if re.search(r"\bband(?![a-z])", note, re.I)]
        names.append((about_bands or notes or [str(number)])[-1].split())
    # What every name starts with is the sensor's, not the band's.
    while all(len(words) > 1 and words[0] == names[0][0] for words in names):
        names = [words[1:] for words in names]
    return [
        Curve(" ".join(words), block.values[:, 0], block.values[:, 1])
        for words, block in zip(names, blocks, strict=True)
    ]


def _centres_and_widths(block: NumberBlock) -> list[Curve]:
    """A row for each band, with its centre and its width at half maximum: Gaussians."""
    widths = [column for column, text in enumerate(block.header) if WIDTH_HEADING.search(text)]
    centres = [
        column
        for column, values in enumerate(block.values.T)
        if column not in widths and looks_spectral(values)
    ]
    if len(widths) != 1 or not centres or not (block.values[:, widths[0]] > 0).all():
        return []
    pairs = block.values[:, [centres[0], widths[0]]]
    pairs = pairs * nanometres_factor(pairs[:, 0])
    numbers = block.values[:, 0] if centres[0] and widths[0] else range(1, len(pairs) + 1)
    names = block.labels or [f"{number:g}" for number in numbers]
    in_widths = np.linspace(-2, 2, 41)
    return [
        Curve(name, centre + width * in_widths, 16.0 ** -(in_widths**2))
        for name, (centre, width) in zip(names, pairs, strict=True)
    ]


def _one_sample_a_row(rows: list[CellRow], path: PathLike) -> list[Curve]:
    """The columns are band, wavelength and response, in any order."""
    for position, header in enumerate(rows):
        bands = [c for c, text in enumerate(header.cells) if BAND_HEADING.fullmatch(text)]
        axes = [c for c, text in enumerate(header.cells) if WAVELENGTH_HEADING.search(text)]
        rest = [c for c, text in enumerate(header.cells) if text and c not in bands + axes]
        if len(bands) == len(axes) == len(rest) == 1 and not WIDTH_HEADING.search(header.text):
            body = [row for row in rows[position + 1 :] if not row.is_comment]
            return _grouped(body, (bands[0], axes[0], rest[0]), path)
    return []


def _grouped(rows: list[CellRow], columns: tuple[int, int, int], path: PathLike) -> list[Curve]:
    samples: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        name, wavelength, value = ("".join(row.cells[c : c + 1]) for c in columns)
        if not (is_number(wavelength) and is_number(value)):
            raise HsisrError(
                f"{path}, line {row.line}: {row.text!r} lacks a wavelength or a response. "
                "Correct it."
            )
        samples.setdefault(name, []).append((float(wavelength), float(value)))
    return [Curve(name, *np.array(points).T) for name, points in samples.items()]


def read_matrix(path: PathLike) -> Array:
    """A table of numbers with no gaps, from text, a workbook, or an array file."""
    array = read_array(path)
    return _matrix_of(_only_table(path), path) if array is None else array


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
    block = _only_table(path)
    values, header, lines = block.values, block.header, block.lines
    if len(values) == 1:
        values, header, lines = values.T, (), lines * values.size
    # A column of numbers like 430,25 has been split into two of whole numbers.
    is_split = not header and values.shape[1] == 2 and not is_count(values[:, 0])
    text = read_text(path) if is_split and not str(path).lower().endswith(".xlsx") else ""
    if re.fullmatch(r"(\s*\d+(,\d+)?\n)+\s*", text + "\n"):
        values = np.array(text.replace(",", ".").split(), float)[:, None]
    if np.isinf(values).any():
        line = lines[np.argwhere(np.isinf(values))[0, 0]]
        raise HsisrError(f"{path}, line {line}: a number is infinite. Correct it.")
    columns = [n for n, cells in enumerate(values.T) if looks_spectral(cells[~np.isnan(cells)])]
    if not columns:
        raise HsisrError(f"{path} has no column of wavelengths. List one per band, in nm or µm.")
    named = [column for column in columns if header and WAVELENGTH_HEADING.search(header[column])]
    centres = values[:, (named or columns)[0]]
    for row in np.flatnonzero(np.isnan(centres)):
        raise HsisrError(f"{path}, line {lines[row]}: a wavelength is missing. Fill it in.")
    return in_nanometres(centres)


def _matrix_of(block: NumberBlock, path: PathLike) -> Array:
    """The numbers without the row and column counts that pandas and R write around them."""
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


def _tables(sheets: dict[str, list[CellRow]], path: PathLike) -> dict[str, NumberBlock]:
    found = {title: find_blocks(rows, path) for title, rows in sheets.items()}
    if not any(found.values()):
        raise HsisrError(
            f"{path} holds no table of numbers. Give a CSV, text or .xlsx file with one."
        )
    return {title: join_blocks(blocks, path) for title, blocks in found.items() if blocks}


def _only_table(path: PathLike) -> NumberBlock:
    if len(tables := _tables(read_sheets(path), path)) > 1:
        raise HsisrError(f"{path} has numbers on the sheets {', '.join(tables)}. Save one alone.")
    return next(iter(tables.values()))
