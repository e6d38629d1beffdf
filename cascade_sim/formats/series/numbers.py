"""Numbers as people write them: decimal commas, thousands marks, other minus signs, a unit in the cell."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cascade_sim.formats.series.grid import Grid
from cascade_sim.model.base import LARGEST_NUMBER, shown
from cascade_sim.model.quantities import is_unit

_MARKS = {".": "point", ",": "comma"}
_AS_NINES = str.maketrans("012345678o", "9999999990")
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
_LEADING_ZERO = re.compile(r"0(?<![\d.,]0)")
_PARTS = re.compile(
    r"'?([-+(]?) ?([€$£]?) ?(-?)([\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?)([-)]?) ?(\D.*)?"
)
_BODIES = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|\d+|(?=.\d))(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Numbers:
    """`values` are NaN for empty cells, missing marks, and the `faulty`: digits that make no number."""

    values: NDArray[np.float64]
    faulty: NDArray[np.bool_]
    decimal: str
    unit: str | None = None


def is_number(cell: str) -> bool:
    return cell.isdecimal() or bool(_marks_that_fit(cell.translate(_AS_NINES)) or _marks_that_fit(cell))


def read_numbers(
    cells: Sequence[str],
    lines: NDArray[np.int64],
    grid: Grid,
    decimal: str | None,
    neighbours: Callable[[], Iterable[str]],
) -> Numbers:
    """Read a column. Where 1.234 or 1,234 could be either, its other cells decide, or else `neighbours`."""
    text = "\n".join(cells)
    shapes = _shapes(text)
    mark = decimal or _decimal_mark(shapes, cells, lines, grid, neighbours)
    if text.count("\n") < len(cells) and all(
        re.fullmatch(rf"(-?[09]+([{mark}]9*)?)?", shape) for shape in shapes
    ):
        plain = text.replace(",", ".").split("\n")
        values, units = np.array([cell or "nan" for cell in plain] if "" in shapes else plain, float), set()
        faulty = np.zeros(len(cells), bool)
    else:
        marks = mark if decimal and not grid.typed else mark + mark.translate(str.maketrans(".,", ",."))
        read = {cell: _number(cell, marks) for cell in set(cells)}
        values = np.array([read[cell][0] for cell in cells])
        units = {unit for _, unit in read.values() if unit}
        nonsense = {
            cell for cell, (value, _) in read.items() if value != value and not _is_missing_mark(cell)
        }
        faulty = np.fromiter(map(nonsense.__contains__, cells), bool, len(cells))
        if len(units) > 1:
            first = next(read[cell][1] for cell in cells if read[cell][1])
            row = next(row for row, cell in enumerate(cells) if read[cell][1] not in ("", first))
            cause = f"{shown(cells[row])} is in another unit than the {first} above it. Use one in a column"
            raise grid.error(cause, lines[row])
    faulty |= np.abs(values) > LARGEST_NUMBER
    return Numbers(np.where(faulty, np.nan, values), faulty, _MARKS[mark], units.pop() if units else None)


def _is_missing_mark(cell: str) -> bool:
    return cell.startswith("#") or not any(map(str.isdigit, cell))


def _shapes(text: str) -> set[str]:
    """Return the distinct cells once digits are nines. A leading zero stays, since no thousand starts so."""
    return set(_LEADING_ZERO.sub("o", text.replace("o", "O")).translate(_AS_NINES).split("\n"))


@lru_cache(maxsize=4096)
def _marks_that_fit(cell: str) -> str:
    return "".join(mark for mark in _MARKS if not np.isnan(_number(cell, mark)[0]))


def _certain_marks(shapes: Iterable[str]) -> set[str]:
    return set(map(_marks_that_fit, shapes)) & set(_MARKS)


def _could_be_either(cell: str) -> bool:
    return len(_marks_that_fit(cell)) == 2 and _number(cell, ".")[0] != _number(cell, ",")[0]


def _decimal_mark(
    shapes: set[str],
    cells: Sequence[str],
    lines: NDArray[np.int64],
    grid: Grid,
    neighbours: Callable[[], Iterable[str]],
) -> str:
    certain = _certain_marks(shapes)
    doubtful = {"," if "," in shape else "." for shape in shapes if _could_be_either(shape)}
    if not doubtful:
        return "," if certain == {","} else "."
    certain = certain or _certain_marks(_shapes("\n".join(neighbours())))
    if grid.typed and "," in doubtful:
        # A workbook's own numbers say nothing of how its text was typed.
        certain.discard(".")
    if len(certain) == 1:
        return certain.pop()
    row = next(row for row, cell in enumerate(cells) if _could_be_either(cell))
    one, other = sorted(_number(cells[row], mark)[0] for mark in _MARKS)
    doubt = f"{shown(cells[row])} could be {one:g} or {other:g}"
    if not certain and len(doubtful) == 1:
        mark = doubtful.pop()
        has_whole_numbers = any(re.fullmatch("-?9{1,3}", shape) for shape in shapes)
        if mark == "." and (
            grid.separator == "," or (grid.separator in (" ", "\t") and not has_whole_numbers)
        ):
            return mark
        if not has_whole_numbers and grid.separator != ",":
            advice = "If that is wrong, set the option decimal to point or comma"
            grid.warn(f"{doubt}, and its {_MARKS[mark]} was read as a decimal mark. {advice}")
            return mark
    raise grid.error(f"{doubt}. Set the option decimal to point or comma", lines[row])


def _number(cell: str, marks: str) -> tuple[float, str]:
    """Return the value by the first decimal mark that fits, or NaN, and any unit written beside it."""
    if not cell.isascii():
        # Only by compatibility would the 3 in "5³" pass for a digit.
        cell = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)[¹²³]", "?", cell)).translate(_LOOKALIKES)
    if len(cell) > 60 or not (parts := _PARTS.fullmatch(cell)):
        return np.nan, ""
    opening, currency, minus, body, closing, unit = parts.groups("")
    signs = opening + minus + closing
    if signs not in ("", "+", "-", "()") or (unit and (currency or not _is_unit_shape(unit))):
        return np.nan, ""
    for mark in marks:
        if _BODIES[mark].fullmatch(body):
            digits = body.replace("," if mark == "." else ".", "").replace("'", "").replace(" ", "")
            return float(digits.replace(",", ".")) * (1 if signs in ("", "+") else -1), currency or unit
    return np.nan, ""


def _is_unit_shape(unit: str) -> bool:
    return is_unit(unit) or is_unit(unit.replace("9", "3"))
