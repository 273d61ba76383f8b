"""Results in every format: strict JSON, CSV that a spreadsheet will not run, and markup."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hsisr_cli import values
from hsisr_cli.plotting.markup import Table, to_latex, to_markdown
from hsisr_cli.privacy import public

FORMATS = ("json", "csv", "markdown", "latex")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBERS = re.compile(r"(-?(\d+(\.\d+)?(e[-+]?\d+)?|inf)(,|\Z))+")


@dataclass(frozen=True)
class Tabulation:
    """Some results, ready for any format.

    Attributes:
        document: For JSON.
        records: For CSV: a line each, all with the same keys.
        tables: For people.
    """

    document: Mapping[str, Any]
    records: Sequence[Mapping[str, Any]]
    tables: Sequence[Table]

    def to_text(self, format: str) -> str:
        match values.checked("format", format, values.one_of(*FORMATS)):
            case "json":
                return to_json(self.document)
            case "csv":
                return to_csv(list(self.records[0]), [[*each.values()] for each in self.records])
            case "markdown":
                return "\n".join(map(to_markdown, self.tables))
        return "\n".join(map(to_latex, self.tables))


def to_json(value: Any) -> str:
    """JSON with null for NaN and the infinities, which JSON has no words for."""
    return json.dumps(public(_plain(value)), indent=2, allow_nan=False) + "\n"


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV with numbers at full precision, and an empty cell for None and NaN."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        text = public(value).replace("\r", "\n")
        is_formula = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBERS.fullmatch(text)
        return f"'{text}" if is_formula else text
    return None if isinstance(value, float) and math.isnan(value) else value
