"""Split text and workbooks into cells, and find the numbers among titles, headings and notes."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import PathLike, note_read, parsing
from hsisr_cli.io.metadata import nanometres_factor
from hsisr_cli.io.text import LARGEST_TEXT_BYTES, read_text
from hsisr_cli.raster import Array

MOST_CELLS, MOST_LINES = 4_000_000, 200_000
_MOST_COLUMNS, _SAMPLED_LINES = 20_000, 40
_SPACES = r"\s+"
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
# It stands in for the sign that begins a comment, whose cells may be the headings.
_COMMENT_MARK = "\x01"

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.I | re.A)
_MISSING = re.compile(r"|[-–—.]|#?n/?a|nan|null|none", re.I)
_COMMENT = re.compile(r"^\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|;;(?=\s*[^\s;\d]))[#%/;\s]*")
_WRITTEN_NUMBER = re.compile(
    r"(?P<digits>[-+]?[\d.,][\d.,' ’]*?)(?P<power>[ed][-+]?\d+)?\s*(?P<unit>%|nm|[uµμ]m)?", re.I
)
_MARK = re.compile("[.,]")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' ’]\d{{3}})+") for mark in ".,"}


WAVELENGTH_HEADING = re.compile(
    r"wave(?!n)|wellenl|longueur|longitud|lambda|λ|micro|nanom|(?<![a-z])(wv?l|[nuµμ]m)(?![a-z])",
    re.I,
)
WIDTH_HEADING = re.compile(r"fwhm|width", re.I)
BAND_HEADING = re.compile(r"(band|channel)s?[ _]?(name|id|number|no\.?)?|name", re.I)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_SUMMARY = re.compile(r"((grand |sub)?total|sum|mean|average):?", re.I)


class CellRow(NamedTuple):
    """The cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]
    is_comment: bool = False

    @property
    def text(self) -> str:
        return " ".join(cell for cell in self.cells if cell)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def read_sheets(path: PathLike) -> dict[str, list[CellRow]]:
    """The filled rows of each sheet but the notes. A text file is one sheet with no name."""
    file = Path(path).expanduser()
    with parsing(path, "a table"):
        if file.suffix.lower() in (".xls", ".ods"):
            raise HsisrError(f"{path}: {file.suffix} cannot be read. Save it as .xlsx or .csv.")
        is_workbook = file.is_file() and (file.suffix == ".xlsx" or zipfile.is_zipfile(file))
        sheets = _workbook_rows(file) if is_workbook else {"": _text_rows(path)}
    sheets = {title: _tidy(rows) for title, rows in sheets.items()}
    return {title: rows for title, rows in sheets.items() if not _is_prose(rows)} or sheets


def _is_prose(rows: list[CellRow]) -> bool:
    numeric = [is_number(cell) for row in rows for cell in row.cells if cell]
    return sum(numeric) <= len(numeric) / 2


def _workbook_rows(path: Path) -> dict[str, list[CellRow]]:
    import openpyxl

    note_read(path)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > 8 * LARGEST_TEXT_BYTES:
            raise HsisrError(f"{path} is too large for a table. Save the one sheet as .csv.")
    sheets = {}
    # openpyxl warns about every feature of Excel's that it leaves out.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows, count = [], 0
            for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                count += max(len(values), 1)
                _check_size(path, lines=line if any(values) else 0, cells=count)
                rows.append(CellRow(line, ["" if cell is None else str(cell) for cell in values]))
            if sheet.sheet_state == "visible":
                sheets[sheet.title] = rows
    return sheets


def _text_rows(path: PathLike) -> list[CellRow]:
    text = read_text(path).translate({0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None})
    _check_size(path, lines=text.strip().count("\n") + 1)
    lines = [_marked(line) for line in text.rstrip().split("\n")]
    if declared := re.match(r' *"?sep=(.)"? *\n', text):
        delimiter, lines[0] = declared[1], ""
    else:
        # pandas would tell the delimiter from the first line alone, which may be a title.
        data = [line for line in lines if re.search(r"\d", line) and line[0] != _COMMENT_MARK]
        sample = [
            line for line in data[:: len(data) // _SAMPLED_LINES + 1] if not line.count('"') % 2
        ]
        clean = {d: sum(map(_is_cleanly_split, _split(sample, d, path))) for d in _DELIMITERS}
        # Spaces count half, as cells hold them too.
        delimiter = max(clean, key=lambda each: clean[each] / (2 if each == _SPACES else 1))
    return [
        CellRow(line, [first.lstrip(_COMMENT_MARK), *others], first.startswith(_COMMENT_MARK))
        for line, (first, *others) in enumerate(_split(lines, delimiter, path), start=1)
    ]


def _split(lines: list[str], delimiter: str, path: PathLike) -> list[list[str]]:
    import pandas as pd

    if delimiter == _SPACES:
        # A unit in brackets belongs to the heading before it.
        lines = [re.sub(r"(?<=\S) (?=[(\[])", "\xa0", line) for line in lines]
    gap = _SPACES if delimiter == _SPACES else re.escape(delimiter)
    width = max((len(re.split(gap, line)) for line in lines), default=1)
    _check_size(path, width=width, cells=width * len(lines))
    table = pd.read_csv(
        io.StringIO("\n".join(lines) + "\n"),
        sep=delimiter,
        names=range(width),
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    return cast(list[list[str]], table.to_numpy().tolist())


def _marked(line: str) -> str:
    """A comment loses its quotes, which need not be paired. One that ends a line is dropped."""
    line = line.rstrip(",; ")
    if _COMMENT.match(line):
        return _COMMENT.sub(_COMMENT_MARK, line).replace('"', "")
    return re.sub(r"\s+#\s.*", "", line)


def _is_cleanly_split(cells: list[str]) -> bool:
    """Whether there are several numbers, and no other cell is made of pieces of numbers."""
    filled = [cell for cell in map(_trim, cells) if not is_missing(cell)]
    others = [cell for cell in filled if not any(is_number(_respell(cell, m)) for m in ".,")]
    pieces = [cell for cell in others if re.fullmatch(r"[-+\d\s.,;|eE%]+", cell)]
    return len(filled) - len(others) > 1 and not pieces


def _check_size(path: PathLike, *, lines: int = 0, width: int = 0, cells: int = 0) -> None:
    if width > _MOST_COLUMNS:
        raise HsisrError(
            f"{path} has a line of {width:,} cells, and a table may have {_MOST_COLUMNS:,} "
            "columns. Check the path, or use one number a line."
        )
    if cells > MOST_CELLS:
        raise HsisrError(f"{path} has too many cells for a table. Check the path, or trim it.")
    if lines > MOST_LINES:
        raise HsisrError(
            f"{path} has over {MOST_LINES:,} lines, which is the most that a table may have. "
            "For curves, a step of 1 nm is fine enough."
        )


def _tidy(rows: list[CellRow]) -> list[CellRow]:
    """Trim the cells, respell the numbers, and drop blank rows and blank outer columns."""
    rows = [row._replace(cells=[_trim(cell) for cell in row.cells]) for row in rows]
    rows = [row for row in rows if any(row.cells)]
    data = [row.cells for row in rows if not row.is_comment]
    decimal = _decimal_mark(cell for cells in data for cell in cells)
    margin = min((_count_empty(cells) for cells in data if any(map(is_number, cells))), default=0)
    tidy = []
    for row in rows:
        # The headings of centres and widths lose that of an empty column of names too.
        names_bands = BAND_HEADING.fullmatch(row.cells[0]) and WIDTH_HEADING.search(row.text)
        cells = row.cells[margin if names_bands else min(margin, _count_empty(row.cells)) :]
        cells = cells[: len(cells) - _count_empty(reversed(cells))]
        tidy.append(row._replace(cells=[_respell(cell, decimal) for cell in cells]))
    return tidy


def _trim(cell: str) -> str:
    """Without the quote or formula by which spreadsheets keep a number as text."""
    if is_number(cell):
        return cell
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    return re.sub(r"""^'(?=[-+\d])|^="(.*)"$""", r"\1", cell)


def _count_empty(cells: Iterable[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), 0)


def _decimal_mark(cells: Iterable[str]) -> str:
    """Told from the numbers in which the last mark cannot be one between thousands."""
    votes, seen = {".": 0, ",": 0}, set()
    for cell in cells:
        if (marks := _MARK.findall(cell)) and (number := _WRITTEN_NUMBER.fullmatch(cell)):
            seen.add(marks[-1])
            votes[marks[-1]] += not _GROUPED[marks[-1]].fullmatch(number["digits"])
    return "," if votes[","] > votes["."] or (seen == {","} and not votes["."]) else "."


def _respell(cell: str, decimal: str) -> str:
    """A number in Python's spelling. Anything else is returned as it is."""
    if (decimal == "." and is_number(cell)) or not (number := _WRITTEN_NUMBER.fullmatch(cell)):
        return cell
    whole, mark, fraction = number["digits"].partition(decimal)
    if _GROUPED["," if decimal == "." else "."].fullmatch(whole):
        whole = re.sub("[.,' ’]", "", whole)
    power = (number["power"] or "").lower().replace("d", "e")
    text = (whole + mark + fraction).replace(",", ".") + power
    if not is_number(text):
        return cell
    return f"{float(text) / 100:.15g}" if number["unit"] == "%" else text


@dataclass(frozen=True, eq=False)
class NumberBlock:
    """An unbroken run of rows of numbers, with NaN for an empty cell.

    Attributes:
        header: The heading of each column of ``values``, if there is a row of them.
        labels: The text that begins each row, if the rows begin with text.
        notes: The lines of text above the block, the header among them.
        unfilled: The headings that follow the last column with a value.
    """

    values: Array
    header: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    lines: tuple[int, ...] = ()
    unfilled: tuple[str, ...] = ()


def find_blocks(rows: list[CellRow], path: PathLike) -> list[NumberBlock]:
    """The runs of numbers in a sheet. Text that looks like a mistyped number is an error."""
    rows = _without_remarks([row for row in rows if not _SUMMARY.fullmatch(row.cells[0])])
    plain = [row for row in rows if _holds_numbers(row, 0)]
    labelled = [row for row in rows if _holds_numbers(row, 1) and not _holds_numbers(row, 0)]
    label_columns = int(len(labelled) > len(plain))
    data = labelled if label_columns else plain
    if not data:
        return []
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    blocks: list[NumberBlock] = []
    above: list[CellRow] = []
    run: list[CellRow] = []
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


def join_blocks(blocks: list[NumberBlock], path: PathLike) -> NumberBlock:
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
    return replace(first, values=np.vstack([b.values for b in blocks]), labels=labels, lines=lines)


def looks_spectral(values: Array) -> bool:
    """Whether numbers could all be optical wavelengths in one unit, rather than a row count."""
    if values.size == 0 or not np.isfinite(values).all():
        return False
    if nanometres_factor(values.min()) == 1:
        return bool(values.max() < 1e5)
    return bool(values.min() >= 0.1 and values.max() < 20 and (values % 1).any())


def is_count(values: Array, shortest: int = 4) -> bool:
    """Whether numbers run 0, 1, 2... or 1, 2, 3..."""
    return len(values) >= shortest and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _holds_numbers(row: CellRow, start: int) -> bool:
    cells = row.cells[start:]
    return not row.is_comment and not any(map(_is_text, cells)) and any(map(is_number, cells))


def _is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _without_remarks(rows: list[CellRow]) -> list[CellRow]:
    """Drop the columns after the first that have text, and never a number, beside the numbers."""
    data = [row for row in rows if not row.is_comment and any(map(is_number, row.cells))]
    cells = [(column, cell) for row in data for column, cell in enumerate(row.cells)]
    numeric = {column for column, cell in cells if is_number(cell)}
    remarks = {column for column, cell in cells if column and column not in numeric and cell}
    if not remarks:
        return rows
    width = max(numeric | remarks) + 1
    return [
        row._replace(cells=[cell for column, cell in enumerate(row.cells) if column not in remarks])
        if len(row.cells) == width or is_number(row.cells[0])
        else row
        for row in rows
    ]


def _refuse_typo(row: CellRow, width: int, start: int, after_data: bool, path: PathLike) -> None:
    cells = row.cells[start:]
    texts = [cell for cell in cells if _is_text(cell)]
    if row.is_comment or len(row.cells) != width or not texts:
        return
    numbers = np.array([cell for cell in cells if is_number(cell)], float)
    # A heading may name bands by number or wavelength, or be the wavelengths of a turned table.
    could_head = not start and (
        WAVELENGTH_HEADING.search(texts[0])
        or (looks_spectral(numbers) and (np.diff(numbers) > 0).all() and not after_data)
        or (np.isin(numbers, range(1000)).all() and len(set(numbers)) == len(numbers))
    )
    if (
        is_number(cells[0])
        or _SPREADSHEET_ERROR.fullmatch(texts[0])
        or (after_data and cells[0][:1].isdigit())
        or (len(texts) == 1 and numbers.size and not could_head)
    ):
        raise HsisrError(f"{path}, line {row.line}: {texts[0]!r} is not a number. Correct it.")


def _block(above: list[CellRow], run: list[CellRow], label_columns: int) -> NumberBlock:
    width = max(len(row.cells) for row in run)
    values = np.full((len(run), width - label_columns), np.nan)
    for target, row in zip(values, run, strict=True):
        cells = row.cells[label_columns:]
        target[: len(cells)] = [np.nan if is_missing(cell) else float(cell) for cell in cells]
    header = _header(above, width)
    return NumberBlock(
        values,
        header=header[label_columns:width],
        labels=tuple(row.cells[0] for row in run) if label_columns else (),
        notes=tuple(row.text for row in above),
        lines=tuple(row.line for row in run),
        unfilled=tuple(filter(None, header[width:])),
    )


def _header(above: list[CellRow], width: int) -> tuple[str, ...]:
    """The nearest row above with a name for each column. A row of units repeats itself."""

    def fits(row: CellRow) -> bool:
        # Columns with a heading and no values may follow the others.
        heads_more = not row.is_comment and WAVELENGTH_HEADING.search(row.cells[0])
        is_wide_enough = len(row.cells) >= width if heads_more else len(row.cells) == width
        return is_wide_enough and bool(re.search(r"[^\W_]", row.text))

    fitting = [row.cells for row in above[-3:] if fits(row)]
    distinct = [cells for cells in fitting if len(set(cells[1:width])) == width - 1]
    return tuple((distinct or fitting or [[]])[-1])
