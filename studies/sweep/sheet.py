"""CSV lines in which no name can become a spreadsheet's formula."""

import csv
import io
import re
from collections.abc import Iterable

Cell = str | float | bool | None
Cells = dict[str, Cell]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Where the list separator is a semicolon, a spreadsheet starts a new cell at each one.
_RISK = re.compile(r"""(^|;)(?=[\s"]*[=+\-@'＝＋－＠])""")
_GUARD = re.compile(r"(^|;)'")


def csv_line(cells: Iterable[Cell]) -> bytes:
    """One record, always on one line. Text that could start a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_written, cells))
    return text.getvalue().encode(errors="replace")


def read_line(line: bytes) -> list[str]:
    """The cells of a line that `csv_line` made, without its apostrophes."""
    cells = next(csv.reader([line.decode(errors="replace")]), [])
    return [_GUARD.sub(r"\1", cell) if "'" in cell else cell for cell in cells]


def _written(cell: Cell) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return f"{cell + 0:.15g}"
    text = cell if cell.isprintable() else "".join(c if c.isprintable() else " " for c in cell)
    return text if _NUMBER.fullmatch(text) else _RISK.sub(r"\1'", text)
