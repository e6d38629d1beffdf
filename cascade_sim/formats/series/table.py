"""A grid's rows of data under their headings, without the titles, comments and footers around them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cascade_sim.formats.series.grid import Grid, Row, column_of, spread
from cascade_sim.formats.series.headers import Heading
from cascade_sim.formats.series.numbers import is_number
from cascade_sim.formats.series.stamps import Integers, Mask


@dataclass(frozen=True, eq=False)
class Table:
    """`anchor` is the column by which rows of data were told from others: a date, or a part of one."""

    grid: Grid
    rows: Sequence[Row]
    lines: Integers
    headings: Sequence[Heading]
    header_line: int | None
    titles: Sequence[str]
    anchor: int
    _cells: dict[int, list[str]] = field(default_factory=dict, repr=False)

    @property
    def columns(self) -> range:
        return range(len(self.headings))

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            self._cells[column] = column_of(self.rows, column)
        return self._cells[column]

    def sample(self, column: int, most: int = 24) -> list[str]:
        """Return some of a column's cells that are not empty."""
        return list(filter(None, column_of([self.rows[row] for row in spread(len(self.rows), most)], column)))

    def has_numbers(self, column: int) -> bool:
        return any(map(is_number, self.sample(column))) or any(map(is_number, set(self.cells(column))))

    def only(self, kept: Integers) -> "Table":
        return replace(
            self, rows=[self.rows[row] for row in kept.tolist()], lines=self.lines[kept], _cells={}
        )

    def refuse_first(self, faulty: Mask, column: int, cause: str) -> None:
        """Raise for the first faulty row, if any, quoting its cell."""
        if faulty.any():
            row = int(faulty.argmax())
            raise self.grid.error(f'"{self.cells(column)[row][:80]}" {cause}', self.lines[row])
