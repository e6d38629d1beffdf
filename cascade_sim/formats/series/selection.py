"""Picking what the user means from a file: the sheet, the rows and the column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cascade_sim.errors import InputError, Problem, listed, suggestion
from cascade_sim.formats.series.grid import Grid
from cascade_sim.formats.series.headers import Heading, find_column, matching_columns, quoted, split_unit
from cascade_sim.formats.series.numbers import is_number
from cascade_sim.formats.series.stamps import Integers
from cascade_sim.formats.series.table import Table
from cascade_sim.formats.series.time_columns import TimeColumns
from cascade_sim.formats.series.words import folded, names_code, words_in


@dataclass(frozen=True, eq=False)
class Selection:
    """A table cut down to the rows asked for. `filters` are the columns that picked them."""

    table: Table
    time: TimeColumns
    filters: frozenset[int]

    @cached_property
    def others(self) -> list[int]:
        """The columns that do not tell the time."""
        taken = {*self.time.used, *self.time.unused, self.time.zone}
        return [column for column in self.table.columns if column not in taken]

    @cached_property
    def numeric(self) -> list[int]:
        return [at for at in self.others if at not in self.filters and self.table.has_numbers(at)]

    @cached_property
    def measured(self) -> list[int]:
        """The columns of numbers that are not headed as flags or identifiers."""
        texts = {column: self.table.headings[column].text for column in self.numeric}
        return [
            at for at, text in texts.items() if split_unit(text)[1] or not names_code(text)
        ] or self.numeric

    def headings(self, columns: list[int]) -> list[Heading]:
        return [self.table.headings[column] for column in columns]

    def has_column(self, name: str) -> bool:
        return bool(matching_columns(name, self.headings(self.others))[0])

    def column(self, name: str | None) -> tuple[int, bool]:
        """Return the column of values, and whether `name` is only a part of its heading."""
        grid = self.table.grid
        if name is None:
            if len(self.measured) == 1:
                return self.measured[0], False
            if not self.measured:
                raise grid.error("no column beside the time holds numbers", self.table.lines[0])
            choices = quoted(self.headings(self.measured))
            raise grid.error(f"several columns could be meant: {choices}. Name one in the option column")
        if not self.others:
            raise grid.error(f'there is no column "{name}", nor any other beside the time')
        found, is_whole = matching_columns(name, self.headings(self.others))
        if len(found) > 1 and not is_whole:
            # A column of text, such as the flags that go with a flow, is no rival. An empty one is.
            rivals = [self.others[at] for at in found if not self.is_text(self.others[at])]
            if len(rivals) == 1:
                return rivals[0], True
        return self.others[find_column(name, self.headings(self.others), grid, "column")], not is_whole

    def is_text(self, column: int) -> bool:
        return any(cell[:1].isalpha() for cell in self.table.sample(column)) and column not in self.numeric

    def label_column(self, label: str) -> int | None:
        """Return the one column of text that has a label, such as an area, among its cells."""
        texts = [column for column in self.others if self.is_text(column)]
        found = [column for column in texts if len(_rows_with(self.table, column, label))]
        return found[0] if len(found) == 1 else None

    def telling_apart(self, row: int, other: int) -> str | None:
        """Spell a filter that would keep only one of two rows, where a column of labels tells them apart."""
        for column in sorted(self.others, key=lambda column: not self.is_text(column)):
            cells = self.table.cells(column)
            labels = list(dict.fromkeys(cells))
            is_label = self.is_text(column) or names_code(self.table.headings[column].text)
            if cells[row] != cells[other] and cells[other] and (is_label or 10 * len(labels) < len(cells)):
                name = self.table.headings[column].text
                example = f"{{{name}: {cells[other]}}}"
                return f'"{name}" has {listed(labels)}: pick one with the option where, as in {example}'
        return None


def filtered(table: Table, where: tuple[tuple[str, str], ...]) -> tuple[Table, frozenset[int]]:
    columns = [find_column(name, table.headings, table.grid, "where") for name, _ in where]
    for column, (_, wanted) in zip(columns, where, strict=True):
        rows = _rows_with(table, column, wanted)
        if not len(rows):
            labels = list(dict.fromkeys(table.cells(column)))
            cause = (
                f'no row has "{wanted}" under "{table.headings[column].text}".{suggestion(wanted, labels)}'
            )
            raise table.grid.error(f"{cause} It has {listed(labels, 12)}")
        table = table.only(rows)
    return table, frozenset(columns)


def _rows_with(table: Table, column: int, wanted: str) -> Integers:
    """Match a label whole, or as the one label that has it as a word, as NO2 in BZN|NO2."""
    cells = table.cells(column)
    labels = set(cells)
    found = {wanted} & labels or {label for label in labels if folded(label) == folded(wanted)}
    if not found and not is_number(wanted):
        found = {label for label in labels if folded(wanted) in words_in(label)}
        found = found if len(found) == 1 else set()
    return np.flatnonzero(np.fromiter(map(found.__contains__, cells), bool, len(cells)))


def named_sheet(grids: list[Grid], name: str, file: str) -> Grid:
    names = [grid.sheet for grid in grids if grid.sheet]
    for grid in sorted(grids, key=lambda grid: grid.sheet != name):
        if folded(grid.sheet or "") == folded(name):
            return grid
    known = (
        f"{suggestion(name, names)} The sheets are {listed(names, 12)}" if names else " This is a text file"
    )
    raise InputError(Problem(f'there is no sheet "{name}".{known}', file=file))
