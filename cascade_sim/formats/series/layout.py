"""Finding the table in a grid: which rows are data, and which name the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from cascade_sim.formats.series.grid import SPACES, Grid, is_comment, spread
from cascade_sim.formats.series.headers import Heading, split_unit
from cascade_sim.formats.series.numbers import is_number
from cascade_sim.formats.series.stamps import Integers, Mask, dated_cells, has_date, is_clock
from cascade_sim.formats.series.table import Table, column_of
from cascade_sim.formats.series.words import calendar_part, folded, month_number, names_time
from cascade_sim.formats.text import from_text_cell
from cascade_sim.model.base import shown
from cascade_sim.model.quantities import is_unit, resembles_unit

Row = Sequence[str]

TIME_EXAMPLES = "as in 2026-01-05 07:00, 05.01.2026 07:00 or 2026-W02"
_MOST_TITLE_ROWS = 500
_MOST_HEADER_ROWS = 4
_NUMERIC_DATE = r"\d+(?:[.,/-]\d+\.?)?"


def find_table(grid: Grid) -> Table:
    anchor, is_data = _anchor(grid)
    positions = _main_run(grid, anchor, is_data)
    rows = [grid.rows[position] for position in positions.tolist()]
    lines = np.asarray(grid.lines)[positions]
    sample = [rows[row] for row in spread(len(rows), 24)]
    header = _header_rows(grid, int(positions[0]), anchor, sample)
    header_rows = [_header_cells(grid.rows[position]) for position in header]
    if len(header) == 1 and _lacks_time_heading(header_rows[0], anchor, sample):
        header_rows[0].insert(0, "")
    width = max(map(len, [*rows, *header_rows]))
    above = grid.rows[: header[0] if header else positions[0]][-_MOST_TITLE_ROWS:]
    titles = [title for row in above if (title := _as_line(row, grid))]
    # A title with a separator in it passes for an upper row of the header, and may still give the unit.
    titles += [_as_line(row, grid) for row in header_rows[:-1] if not _is_unit_row(row, anchor)][:-1]
    headings, named_by = _headings(header_rows, anchor, width)
    header_line = grid.lines[header[named_by]] if header else None
    table = Table(grid, rows, lines, headings, header_line, titles, anchor)
    _refuse_shifted_cells(
        table, max((at + 1 for row in header_rows for at, cell in enumerate(row) if cell), default=0)
    )
    return table


def _as_line(row: Row, grid: Grid) -> str:
    return (", " if grid.separator == "," else " ").join(filter(None, map(str.strip, row)))


def _anchor(grid: Grid) -> tuple[int, Mask]:
    """Return a column that holds a date, or a number that stands for one, and the rows in which it does."""
    sample = [grid.rows[position] for position in spread(len(grid.rows), 40)]
    dates = Counter(
        column
        for row in sample
        if not is_comment(row)
        for column, cell in enumerate(row[:100])
        if has_date(cell.strip())
    )
    dated = min((column for column in dates if 2 * dates[column] > max(dates.values())), default=None)
    counted = _counted_anchor(grid) if dated is None or dates[dated] < 3 else None
    if counted and (dated is None or counted[1].sum() > 2 * dates[dated]):
        return counted
    if dated is None:
        if any(is_number(cell.strip()) for row in sample for cell in row):
            first = next(position for position, row in enumerate(grid.rows) if _has_number(row))
            cause = f"no column holds dates, in {shown(_as_line(grid.rows[first], grid))} or below"
            raise grid.error(f"{cause}. Write them {TIME_EXAMPLES}", grid.lines[first])
        raise grid.error(f"there are no rows with a time and a value. Times are written {TIME_EXAMPLES}")
    is_data = dated_cells(column_of(grid.rows, dated))
    if dated:
        is_data &= ~np.fromiter(map(is_comment, grid.rows), bool)
    return dated, is_data


def _counted_anchor(grid: Grid) -> tuple[int, Mask] | None:
    """Find dates written as numbers: under a heading such as Year or Date, or first in a bare table."""
    top = [row for row in grid.rows[:_MOST_TITLE_ROWS] if any(row)]
    for position, row in enumerate(top):
        cells = [] if _has_number(row) else _header_cells(row)[:100]
        for column in sorted(range(len(cells)), key=lambda column: calendar_part(cells[column]) == "hour"):
            below = column_of(top[position + 1 : position + 4], column)
            if names_time(cells[column]) and any(map(_is_counted, below)):
                return column, np.fromiter(map(_is_counted, column_of(grid.rows, column)), bool)
    firsts = column_of(grid.rows, 0)
    is_data = np.array(
        [bool(re.fullmatch(r"(1[7-9]|2[0-2])\d\d(\d{4}(\d\d){0,3})?", cell)) for cell in firsts]
    )
    return (0, is_data) if is_data.sum() > 1 else None


def _is_counted(cell: str) -> bool:
    return bool(cell.isdecimal() or re.fullmatch(_NUMERIC_DATE, cell) or month_number(cell))


def _has_number(row: Row) -> bool:
    return any(is_number(cell.strip()) for cell in row)


def _main_run(grid: Grid, anchor: int, is_data: Mask) -> Integers:
    """Return the positions of the table's rows, refusing any row that has values and a broken time."""
    dated = np.flatnonzero(is_data)
    if not len(dated):
        raise grid.error(f"there are no rows with a time and a value. Times are written {TIME_EXAMPLES}")
    runs = _runs(grid, anchor, dated)
    main = max(reversed(runs), key=len)
    for run in runs:
        if run is not main and len(run) > (2 if run[0] > main[0] else 9):
            line = grid.lines[run[0]]
            if 2 * len(run) > len(main):
                cause = (
                    f"one table starts here and another on line {grid.lines[main[0]]}, with other headings"
                )
                raise grid.error(f"{cause}. Keep one table in a file", line)
            grid.warn(f"the table of {len(run)} rows from line {line} has other headings, and was not read")
    return _with_undated_rows(grid, anchor, main, is_data)


def _runs(grid: Grid, anchor: int, dated: Integers) -> list[Integers]:
    """Part the dated rows wherever a new header stands between them. The same header again parts nothing."""

    def header_above(position: int, floor: int) -> list[list[str]]:
        rows = (grid.rows[above] for above in range(position - 1, max(floor, position - 20), -1))
        texts = [
            [folded(cell) for cell in row] for row in rows if not is_comment(row) and not _has_number(row)
        ]
        return [row for row in texts if any(row[:anchor]) or any(row[anchor + 1 :])]

    cuts, header = [0], header_above(int(dated[0]), -1)
    for cut in (np.flatnonzero(np.diff(dated) > 1) + 1).tolist():
        between = header_above(int(dated[cut]), int(dated[cut - 1]))
        names = column_of(between, anchor)
        is_header = any(names_time(name) or not name for name in names) or (cut - cuts[-1] < 3 and not header)
        if between and is_header and between != header[: len(between)]:
            cuts, header = [*cuts, cut], between
    return [dated[first:last] for first, last in pairwise([*cuts, len(dated)])]


def _with_undated_rows(grid: Grid, anchor: int, run: Integers, is_data: Mask) -> Integers:
    """Take in rows that leave out the date above them and give only the hour."""
    first, last = int(run[0]), int(run[-1])
    clocks = [column for column, cell in enumerate(grid.rows[first]) if is_clock(cell.strip())]

    def continues_day(row: Row) -> bool:
        return not column_of([row], anchor)[0] and any(is_clock(column_of([row], at)[0]) for at in clocks)

    while last + 1 < len(grid.rows) and continues_day(grid.rows[last + 1]):
        last += 1
    taken = []
    around = np.arange(max(first - 1, 0), min(last + 2, len(grid.rows)))
    for position in around[~is_data[around]].tolist():
        row = grid.rows[position]
        cell, is_inside = column_of([row], anchor)[0], first < position <= last
        if is_inside and continues_day(row):
            taken.append(position)
        elif is_comment(row) or not _has_number([*row[:anchor], *row[anchor + 1 :]]):
            continue
        elif cell[:1].isdigit() or (is_inside and cell.startswith("#")):
            cause = f"{shown(cell)} cannot be read as a time. Write it as in the other rows"
            raise grid.error(cause, grid.lines[position])
        elif is_inside:
            # Daily sums stand between the days of some exports. A lost row leaves a gap, which is reported.
            continue
        elif position < first and not any(cell.strip() and not is_number(cell.strip()) for cell in row):
            grid.warn(f"line {grid.lines[position]} has numbers and no time, and was taken for the header")
    return np.union1d(run, np.array(taken, np.int64)) if taken else run


def _header_cells(row: Row) -> list[str]:
    cells = [from_text_cell(" ".join(cell.split())) for cell in row]
    if cells[:1] == ["#"]:
        return cells[1:]
    return [cells[0].lstrip("# "), *cells[1:]] if is_comment(cells) else cells


def _header_rows(grid: Grid, first: int, anchor: int, sample: list[Row]) -> list[int]:
    """Return the rows just above the data that have text over its columns, from the top down."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    numeric = {column for row in sample[:5] for column, cell in enumerate(row) if is_number(cell.strip())}
    named = (numeric or set(range(width))) - {anchor}
    found: list[int] = []
    for position in range(first - 1, max(first - 30, -1), -1):
        row = grid.rows[position]
        cells = _header_cells(row)
        is_rule = all(re.fullmatch(r"[-=:+_ ]{3,}|", cell) for cell in cells)
        if (
            is_rule
            or (is_comment(row)
            and not (len(cells) == width and names_time(cells[min(anchor, width - 1)])))
        ):
            if found and not any(cells) and not _is_unit_row(_header_cells(grid.rows[found[0]]), anchor):
                break
            continue
        fits = len(cells) in (width, width - 1) if grid.separator == SPACES else True
        is_lone_name = not found and width == 2 and len(cells) == 1 and len(cells[0].split()) == 1
        if not (fits and (any(cells[column] for column in named if column < len(cells)) or is_lone_name)):
            if found or not (any(cells[:anchor]) or any(cells[anchor + 1 :])):
                if found or len(cells) <= anchor or not names_time(cells[anchor]) or not fits:
                    break
        found.insert(0, position)
        if len(found) == _MOST_HEADER_ROWS or is_comment(row):
            break
    return found


def _lacks_time_heading(header: Row, anchor: int, sample: list[Row]) -> bool:
    """R and pandas may write no heading at all over the first column."""
    is_short = all(len(row) == len(header) + 1 and row[-1].strip() for row in sample)
    has_decimal_commas = all(cell.strip().lstrip("-").isdecimal() for row in sample for cell in row[-2:])
    return (
        anchor == 0 and is_short and bool(header[0]) and not names_time(header[0]) and not has_decimal_commas
    )


def _is_unit_row(row: Row, anchor: int) -> bool:
    cells = [cell.strip("()[] ") for column, cell in enumerate(row) if column != anchor and cell]
    # USGS puts each column's width and type under its name, as in 14n.
    fits = [
        bool(is_unit(cell) or resembles_unit(cell) or re.fullmatch(r"-*|\d+[sdn]", cell) or ":" in cell)
        and not re.search(r"\w{3}:\w", cell)
        for cell in cells
    ]
    return bool(fits) and 2 * sum(fits) > len(fits) - (len(fits) > 2)


def _headings(rows: list[list[str]], anchor: int, width: int) -> tuple[list[Heading], int]:
    """Return each column's heading, and which of the header's rows gives the names."""
    rows = [[*row, *[""] * (width - len(row))] for row in rows] or [[""] * width]
    worded = [at for at, row in enumerate(rows) if not _is_unit_row(row, anchor)] or [0]
    timed = [at for at, row in enumerate(rows) if names_time(row[anchor])]
    main = next((at for at in reversed(worded) if at in timed), timed[-1] if timed else worded[-1])
    # A name over a group of columns stands over the first of them only.
    groups = [list(accumulate(row, lambda left, cell: cell or left)) for row in rows[:main]]
    texts, contexts = [], []
    for column in range(width):
        own = [row[column] for row in rows]
        text = own[main] or next((cell for cell in reversed(own) if cell), "")
        others = [cell for at, cell in enumerate(own) if at != main and cell and cell != text]
        units = [row[column].strip("()[] ") for at, row in enumerate(rows) if at != main and at not in worded]
        unit = next((unit for unit in units if is_unit(unit) or resembles_unit(unit)), None)
        texts.append(f"{text} ({unit})" if unit and not split_unit(text)[1] else text)
        above = [row[column] for row in groups if row[column]]
        contexts.append(tuple(dict.fromkeys([*above, *others])))
    return _made_distinct(texts, contexts), main


def _made_distinct(texts: list[str], contexts: list[tuple[str, ...]]) -> list[Heading]:
    counts = Counter(texts)
    texts = [
        " ".join([*(cell for cell in context if cell not in text), text])
        if text and counts[text] > 1
        else text
        for text, context in zip(texts, contexts, strict=True)
    ]
    counts = Counter(texts)
    return [
        Heading(
            text if text and counts[text] == 1 else f"{text} column {number}".strip(), context, bool(text)
        )
        for number, (text, context) in enumerate(zip(texts, contexts, strict=True), 1)
    ]


def _refuse_shifted_cells(table: Table, header_width: int) -> None:
    """A decimal comma among commas, or a blank among spaces, moves values under the wrong heading."""
    grid = table.grid
    widths = np.fromiter(map(len, table.rows), np.int64)
    if grid.separator == "," and header_width:
        for row in np.flatnonzero(widths > header_width).tolist():
            if any(map(str.strip, table.rows[row][header_width:])) and _has_split_number(table.rows[row]):
                cause = f"this row has {widths[row]} cells and the header {header_width}"
                advice = "If its numbers hold commas, put them in quotes or separate the cells with ;"
                raise grid.error(f"{cause}. {advice}", table.lines[row])
    elif grid.separator == SPACES and widths.min() < widths.max():
        counts = np.array([sum(map(is_number, row)) for row in table.rows])
        usual_width, usual_count = np.bincount(widths).argmax(), np.bincount(counts).argmax()
        numbers_in_date = 0 if has_date(table.rows[0][table.anchor]) else 3
        odd = (widths != usual_width) & (counts != usual_count) & (counts > numbers_in_date)
        if odd.any():
            cause = f"this row has {widths[odd][0]} cells and most have {usual_width}"
            advice = "Write - where a value is missing, and no spaces within a number"
            raise grid.error(f"{cause}, so its values may be misplaced. {advice}", table.lines[odd][0])


def _has_split_number(row: Row) -> bool:
    return any(
        re.fullmatch(r"\s*-?[\d. ]*\d", left) and re.fullmatch(r"\d[\d.]*\s*", right)
        for left, right in pairwise(row)
    )
