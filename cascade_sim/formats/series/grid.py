"""Rows of text cells: the one form into which every kind of file is turned."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cascade_sim.errors import CaseWarning, InputError, Problem

Row = Sequence[str]

SPACES = " "


@dataclass(frozen=True, eq=False)
class Grid:
    """`lines` has each row's line in the file. `typed` says that numbers were stored as such, not as text."""

    file: str
    kind: str
    rows: Sequence[Row]
    lines: Sequence[int]
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    hidden: bool = False
    typed: bool = False
    units: Mapping[int, str] = field(default_factory=dict)

    def problem(self, cause: str, line: int | None = None) -> Problem:
        return Problem(self._on_sheet(cause), file=self.file, line=None if line is None else int(line))

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self.problem(cause, line))

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.file}: {self._on_sheet(message)}", CaseWarning, stacklevel=2)

    def as_line(self, row: Row) -> str:
        return (", " if self.separator == "," else " ").join(filter(None, map(str.strip, row)))

    def _on_sheet(self, text: str) -> str:
        return f'on sheet "{self.sheet}", {text}' if self.sheet and self.kind == "workbook" else text


def cell_of(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def column_of(rows: Sequence[Row], column: int) -> list[str]:
    return [row[column].strip() if column < len(row) else "" for row in rows]


def number_cell(number: float) -> str:
    """Spell a stored number so that its point cannot be taken for a thousands mark."""
    if number != number:
        return ""
    text = repr(number).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def is_comment(row: Row) -> bool:
    # A spreadsheet's error values, such as #N/A and #REF!, also start with the sign.
    first = row[0].lstrip() if row else ""
    is_error = first == "#N/A" or (first.isupper() and first.endswith(("!", "?")) and " " not in first)
    return first.startswith(("#", "//", "```")) and not is_error


def spread(count: int, most: int) -> list[int]:
    """Return the first positions and some from all over, so that a long title or footer cannot fill them."""
    return sorted({*range(min(count, most // 2)), *range(0, count, max(1, 2 * count // most))})
