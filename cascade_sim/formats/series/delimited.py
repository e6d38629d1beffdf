"""Text tables: finding the separator, and splitting the lines by it."""

import csv
import re
from collections.abc import Sequence

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.series.grid import SPACES, Grid, Row, is_comment, spread
from cascade_sim.formats.series.numbers import is_number
from cascade_sim.formats.series.stamps import has_date
from cascade_sim.formats.series.words import month_number

# The order settles ties: commas and spaces also stand inside numbers and times.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_MOST_LINES_IN_A_CELL = 10
_SPACED_CELL = re.compile(
    r'"[^"]*"'
    r"|(?:(?i:date|dato|datum) (?i:time|tid|zeit|uhrzeit)\b"
    r"|\d+[-./]\d+[-./]\d+[ \t]+\d\d?:\d\d\S*(?: [AP]M\b)?(?: (?:[+-]\d\d:\d\d|UTC|[CE]ES?T)\b)?"
    r"|[^ \t]+)(?: [(\[][^()\[\]\d][^()\[\]]*[)\]])?"
)


def delimited_grid(text: str, file: str, encoding: str | None) -> Grid:
    lines = text.split("\n")
    sample = [lines[position][:5000] for position in spread(len(lines), 40)]
    stated = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE)
    if stated:
        lines[0] = ""
    separators = [stated[1]] if stated else []
    separator = _best_separator(sample, [*separators, *_SEPARATORS])
    if (bare := [_unwrapped(line) for line in sample]) != sample:
        rival = _best_separator(bare, _SEPARATORS)
        if _score(bare, rival) > _score(sample, separator):
            lines, separator = [_unwrapped(line) for line in lines], rival
    rows, numbers = _split(lines, separator, file)
    return Grid(file, "text", rows, numbers, encoding, separator)


def _unwrapped(line: str) -> str:
    """A spreadsheet that took a whole line for one cell saves it in quotes, perhaps with empty cells."""
    line = line.rstrip(",;\t")
    inner = line[1:-1]
    is_wrapped = len(line) > 1 and line[0] == line[-1] == '"' and '"' not in inner.replace('""', "")
    return inner.replace('""', '"') if is_wrapped else line


def _best_separator(sample: list[str], separators: Sequence[str]) -> str:
    text = "".join(sample)
    present = [separator for separator in separators if separator in text] or [","]
    if len(present) == 1:
        return present[0]
    scores = {separator: _score(sample, separator) for separator in present}
    # A stray row or two must not hand the file to spaces, which split almost anything into a date and more.
    return next(separator for separator in present if scores[separator] >= 0.8 * max(scores.values()))


def _score(sample: list[str], separator: str) -> int:
    return sum(_likeness_to_data(_cells(line, separator)) for line in sample)


def _likeness_to_data(row: Row) -> int:
    cells = [cell for cell in map(str.strip, row[:40]) if cell]
    if len(row) < 2 or not cells or is_comment(cells):
        return 0
    if any(map(has_date, cells)):
        return 2 + any(map(is_number, cells))
    is_counted = re.fullmatch(r"\d+([./-]\d+\.?)?", cells[0]) or month_number(cells[0])
    if is_counted or sum(map(str.isdecimal, cells)) > 1:
        return 1 + any(map(is_number, cells[1:]))
    return 0


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _split(lines: list[str], separator: str, file: str) -> tuple[Sequence[Row], Sequence[int]]:
    """Rows are tuples, which the garbage collector soon leaves alone. Lists made long files slow."""
    if separator == SPACES or not any('"' in line for line in lines):
        return [tuple(_cells(line, separator)) for line in lines], range(1, len(lines) + 1)
    # A quote in a comment opens no cell.
    ended = (f"{line.replace(chr(34), '') if line.startswith('# ') else line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            if reader.line_num - starts[-1] > _MOST_LINES_IN_A_CELL:
                raise csv.Error
            rows.append(tuple(row))
            starts.append(reader.line_num + 1)
    except csv.Error:
        cause = 'a quotation mark (") opens a cell here and does not close it, or the cell is far too long'
        raise InputError(Problem(cause, file=file, line=starts[-1])) from None
    return rows, starts[:-1]
