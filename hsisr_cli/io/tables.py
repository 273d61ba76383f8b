"""Find the numbers among the titles, headings and notes of a table."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hsisr_cli.cube import Array
from hsisr_cli.errors import HsisrError
from hsisr_cli.io.cells import Row, is_missing, is_number, read_sheets
from hsisr_cli.io.failures import PathLike
from hsisr_cli.io.metadata import LARGEST_MICROMETRES, rescale
from hsisr_cli.io.text import read_text

WAVELENGTH_HEADING = re.compile(
    r"wave(?!n)|wellenl|longueur|longitud|lambda|λ|micro|nanom|(?<![a-z])(wv?l|[nuµμ]m)(?![a-z])",
    re.I,
)
WIDTH_HEADING = re.compile(r"fwhm|width", re.I)
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average", re.I)


@dataclass(frozen=True, eq=False)
class Block:
    """An unbroken run of rows of numbers, with NaN for an empty cell.

    Attributes:
        header: The heading of each column of ``values``, if there is a row of them.
        labels: The text that begins each row, if the rows begin with text.
        notes: The lines of text above the block, the header among them.
    """

    values: Array
    header: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()


def read_matrix(path: PathLike) -> Array:
    """A table of numbers with no gaps, from text, a workbook, or an array file."""
    if (array := read_array(path)) is not None:
        return array
    return matrix_of(_only_sheet(path), path)


def read_array(path: PathLike) -> Array | None:
    """The matrix in a NumPy, MATLAB or one-band image file. None for any other kind of file."""
    if not re.search(r"\.(npy|npz|mat|h5|tiff?)(:[^.]+)?$", str(path), re.I):
        return None
    from hsisr_cli.io.reading import read

    values = read(path).data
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
    if len(values) == 1:
        values, header = values.T, ()
    if not header and _has_decimal_commas(values, path):
        values = np.array(re.findall(r"\d+\.?\d*", read_text(path).replace(",", ".")), float)[
            :, None
        ]
    columns = [column for column in range(values.shape[1]) if looks_spectral(values[:, column])]
    if not columns:
        raise HsisrError(f"{path} has no column of wavelengths. List one per band, in nm or µm.")
    named = [column for column in columns if header and WAVELENGTH_HEADING.search(header[column])]
    centres = (named or columns)[0]
    widths = [column for column, text in enumerate(header) if WIDTH_HEADING.search(text)]
    if str(path).lower().endswith(".spc") and centres + 1 < values.shape[1]:
        widths = [centres + 1]
    factor = nanometres_factor(values[:, centres])
    fwhm = rescale(values[:, widths[0]], factor) if widths else None
    return rescale(values[:, centres], factor), fwhm


def looks_spectral(values: Array) -> bool:
    """Whether numbers could all be optical wavelengths in one unit, rather than a row count."""
    if values.size == 0 or not np.isfinite(values).all():
        return False
    if values.min() >= LARGEST_MICROMETRES:
        return bool(values.max() < 1e5)
    return bool(values.min() >= 0.1 and values.max() < 20 and (values % 1).any())


def nanometres_factor(wavelengths: Array) -> float:
    return 1e3 if wavelengths.max() < LARGEST_MICROMETRES else 1.0


def find_blocks(rows: list[Row], path: PathLike) -> list[Block]:
    """The runs of numbers in a sheet. Text that looks like a mistyped number is an error."""
    rows = [row for row in rows if not _SUMMARY.fullmatch(row.cells[0].rstrip(":"))]
    plain = [row for row in rows if _holds_numbers(row, 0)]
    labelled = [row for row in rows if _holds_numbers(row, 1) and not _holds_numbers(row, 0)]
    label_columns = int(len(labelled) > len(plain))
    data = labelled if label_columns else plain
    if not data:
        return []
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    blocks: list[Block] = []
    above: list[Row] = []
    run: list[Row] = []
    for row in rows:
        # Among labelled rows, a short one is a title such as "Version 3".
        if _holds_numbers(row, label_columns) and (not label_columns or 2 * len(row.cells) > width):
            run.append(row)
            continue
        _refuse_typo(row, width, label_columns, bool(run), path)
        if run:
            blocks.append(_block(above, run, label_columns))
            above, run = [], []
        above.append(row)
    return [*blocks, _block(above, run, label_columns)] if run else blocks


def join_blocks(blocks: list[Block], path: PathLike) -> Block:
    """One table from the pieces that notes or repeated headings cut it into."""
    first = blocks[0]
    for block in blocks:
        if block.values.shape[1] != first.values.shape[1]:
            raise HsisrError(
                f"{path}, line {block.lines[0]}: a table of {block.values.shape[1]} columns "
                f"follows one of {first.values.shape[1]}. Keep one table in the file."
            )
    labels = tuple(label for block in blocks for label in block.labels)
    lines = tuple(line for block in blocks for line in block.lines)
    return Block(np.vstack([b.values for b in blocks]), first.header, labels, first.notes, lines)


def matrix_of(blocks: list[Block], path: PathLike) -> Array:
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
            f"{path}, line {lines[row]}: number {column + 1} of {values.shape[1]} is missing. "
            "Every row of a matrix needs the same count of finite numbers."
        )
    return values


def is_count(values: Array, shortest: int = 4) -> bool:
    """Whether numbers run 0, 1, 2... or 1, 2, 3..."""
    return len(values) >= shortest and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def no_numbers(path: PathLike) -> HsisrError:
    return HsisrError(f"{path} holds no table of numbers. Give a CSV, text or .xlsx file with one.")


def _only_sheet(path: PathLike) -> list[Block]:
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


def _holds_numbers(row: Row, start: int) -> bool:
    cells = row.cells[start:]
    complete = all(is_number(cell) or is_missing(cell) for cell in cells)
    return not row.is_comment and complete and any(map(is_number, cells))


def _refuse_typo(row: Row, width: int, start: int, after_data: bool, path: PathLike) -> None:
    cells = row.cells[start:]
    odd = [cell for cell in cells if not (is_number(cell) or is_missing(cell))]
    if row.is_comment or len(row.cells) != width or not odd:
        return
    mostly_numbers = len(odd) == 1 and len(cells) > 2 and not WAVELENGTH_HEADING.search(odd[0])
    if is_number(cells[0]) or (after_data and (mostly_numbers or cells[0][:1].isdigit())):
        raise HsisrError(f"{path}, line {row.line}: {odd[0]!r} is not a number. Correct it.")


def _block(above: list[Row], run: list[Row], label_columns: int) -> Block:
    width = max(len(row.cells) for row in run)
    values = np.full((len(run), width - label_columns), np.nan)
    for target, row in zip(values, run, strict=True):
        cells = row.cells[label_columns:]
        target[: len(cells)] = [np.nan if is_missing(cell) else float(cell) for cell in cells]
    return Block(
        values,
        header=_header(above, width)[label_columns:],
        labels=tuple(row.cells[0] for row in run) if label_columns else (),
        notes=tuple(row.text for row in above),
        lines=tuple(row.line for row in run),
    )


def _header(above: list[Row], width: int) -> tuple[str, ...]:
    """The nearest row above with a name for each column. A row of units repeats itself."""
    fitting = [
        row.cells[:width]
        for row in above[-3:]
        if len(row.cells) == width
        or (
            len(row.cells) > width
            and not row.is_comment
            and WAVELENGTH_HEADING.search(row.cells[0])
        )
    ]
    fitting = [cells for cells in fitting if re.search(r"[^\W_]", "".join(cells))]
    distinct = [cells for cells in fitting if len(set(cells[1:])) == width - 1]
    return tuple((distinct or fitting or [[]])[-1])
