"""The ASCII format's lines, cut into blocks, and the data types that a block may hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from cascade_sim.errors import InputError, Place, Problem, suggestion
from cascade_sim.formats.shop.horizon import SECONDS_IN
from cascade_sim.formats.shop.values import AsciiSeries, as_number_or_blank
from cascade_sim.model.base import as_number, shown
from cascade_sim.model.time import FIRST_YEAR, LAST_YEAR

OBJECT_TYPES = (
    *("RESERVOIR", "PLANT", "GENERATOR", "NEEDLE_COMB", "PUMP", "GATE", "TUNNEL", "RIVER", "JUNCTION"),
    *("JUNCTION_GATE", "CREEK_INTAKE", "PRESSURE_POINT", "MARKET", "MULTI_MARKET", "CONTRACT", "THERMAL"),
    *("RESERVE_GROUP", "DISCHARGE_GROUP", "PRODUCTION_GROUP", "COMMIT_GROUP", "CUT_GROUP", "BID_GROUP"),
    *("VOLUME_CONSTRAINT", "INTERLOCK_CONSTRAINT", "INFLOW_SERIES", "SCENARIO", "BUSBAR", "AC_LINE"),
    *("DC_LINE",),
)
KEYWORDS = (
    *("OPTIMIZATION", "GLOBAL_SETTINGS", "CONNECT", "STARTRES", "SIZE", "NETWORK", "INITIAL_STATE"),
    *("LOSE_SPILL", "PLANT_OUTLET", "MULTI_OBJECT_DATA", "NAMELIST", "NAMELIST_ICC", "CUTORDER"),
    *("SHOP_WATER_VALUES", "SHOP_EXT_WATER_VALUES"),
)
_BLOCKS_OF_NAMES = ("STARTRES", "INITIAL_STATE", "LOSE_SPILL", "NAMELIST")
_COMMENT = re.compile(r"(^|\s)#.*")
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)\d{3}", re.ASCII)


class RowFault(ValueError):
    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.line = line


class Row(NamedTuple):
    line: int
    words: list[str]

    def fault(self, cause: str) -> RowFault:
        return RowFault(cause, self.line)

    def expect(self, least: int, most: int | None, what: str) -> list[str]:
        if len(self.words) < least or len(self.words) > (most or len(self.words)):
            hint = suggestion(self.words[0], OBJECT_TYPES + KEYWORDS) if self.words[0].isalpha() else ""
            raise self.fault(f"expected {what}, found {shown(' '.join(self.words))}.{hint}".rstrip("."))
        return self.words

    def number(self, position: int) -> float:
        try:
            return as_number(self.words[position])
        except ValueError as error:
            raise self.fault(str(error)) from None

    def numbers(self, count: int, what: str) -> list[float]:
        return [self.number(position) for position in range(len(self.expect(count, count, what)))]

    def whole(self, position: int) -> int:
        if (number := self.number(position)) % 1:
            raise self.fault(f"expected a whole number, found {shown(self.words[position])}")
        return int(number)

    def stamp(self, position: int) -> str:
        digits = self.words[position]
        found = _STAMP.fullmatch(digits.ljust(17, "0")) if len(digits) >= 8 else None
        try:
            if found is None or not FIRST_YEAR < int(found[1]) < LAST_YEAR:
                raise ValueError
            year, month, day, hour, minute, second = map(int, found.groups())
            return str(datetime(year, month, day, hour, minute, second))
        except ValueError:
            raise self.fault(
                f"expected a time as in 2026010507 (yyyymmddhh), found {shown(digits)}"
            ) from None


@dataclass
class Block:
    header: Row
    rows: list[Row] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        return self.header.words[0].upper()

    @property
    def is_closed(self) -> bool:
        """Tell whether it ends in a closing tag. Such a block has lines within that look like headers."""
        return bool(self.rows) and self.rows[-1].words[0].upper() == f"/{self.keyword}"

    def row(self, position: int, what: str) -> Row:
        if position >= len(self.rows):
            raise (self.rows[-1] if self.rows else self.header).fault(f"a line with {what} must follow")
        return self.rows[position]

    def end_at(self, count: int) -> None:
        if len(self.rows) > count:
            stray = self.rows[count]
            hint = suggestion(stray.words[0], OBJECT_TYPES + KEYWORDS)
            raise stray.fault(
                f"expected a new block, found {shown(' '.join(stray.words))}.{hint}".rstrip(".")
            )


class Parsed(NamedTuple):
    """A value as YAML would hold it, the unit that the file gave for it, and the lines of its parts."""

    value: Any
    unit: str = ""
    lines: dict[Place, int] | None = None


def blocks_in(text: str, file: str) -> Iterator[Block]:
    block = None
    for line, content in enumerate(text.split("\n"), start=1):
        if not (words := _COMMENT.sub("", content).split()):
            continue
        if _is_header(words, block):
            yield from [block] if block else []
            block = Block(Row(line, words))
        elif block:
            block.rows.append(Row(line, words))
        else:
            hint = suggestion(words[0], OBJECT_TYPES + KEYWORDS)
            cause = f"expected a block such as RESERVOIR attributes, found {shown(' '.join(words))}.{hint}"
            raise InputError(Problem(cause.rstrip("."), file=file, line=line))
    yield from [block] if block else []


def _is_header(words: list[str], block: Block | None) -> bool:
    """Counts of rows cannot be trusted, so a block ends only where the next begins."""
    keyword = words[0].upper()
    if block and block.keyword == "MULTI_OBJECT_DATA" and not block.is_closed:
        return False
    if keyword not in KEYWORDS and keyword not in OBJECT_TYPES:
        return False
    if block and block.keyword in _BLOCKS_OF_NAMES and keyword in OBJECT_TYPES:
        # A reservoir or a plant may well be called "Reservoir" or "Plant".
        is_unit = len(words) > 2 and words[1].upper() in ("GENERATOR", "PUMP")
        return words[0] == "MARKET" or (len(words) > 2 and not is_unit)
    return True


def is_series_header(row: Row) -> bool:
    return len(row.words) > 3 and row.words[3][0].isalpha()


def parse_value(block: Block) -> Parsed:
    """Tell the data type by the shape of the first row."""
    first = block.row(0, "its value")
    if is_series_header(first):
        return parse_series(block.rows)
    if len(first.words) > 4 and (
        first.words[4][0].isalpha() or any(len(r.words) == 2 for r in block.rows[1:2])
    ):
        return parse_curve(block.rows)
    if len(block.rows) == 1:
        return Parsed(first.words if len(first.words) > 1 else first.words[0])
    return Parsed(
        [row.numbers(1, "one value, or the header of a curve or a series")[0] for row in block.rows]
    )


def parse_curve(rows: list[Row]) -> Parsed:
    header, *points = rows
    words = header.expect(4, None, "id, number, ref, count, x unit and y unit")
    pairs = [row.numbers(2, "x and y") for row in points]
    if not pairs and header.whole(3):
        raise header.fault("the curve's points must follow")
    curve = {"ref": header.number(2), "x": [x for x, _ in pairs], "y": [y for _, y in pairs]}
    return Parsed([curve], " ".join(words[5:]).upper(), {(0,): header.line})


def parse_series(rows: list[Row]) -> Parsed:
    header, *points = rows
    words = header.expect(8, None, "id, number, start, time unit, period, data type, unit and count")
    unit = words[3].lower().removesuffix("s")
    if unit not in SECONDS_IN:
        raise header.fault(f"expected a time unit such as HOUR or MINUTE, found {shown(words[3])}")
    if header.whole(5) not in (-1, 0):
        raise header.fault(f"the data type is -1 (values hold) or 0 (linear), found {shown(words[5])}")
    if not points:
        raise header.fault("the series' times and values must follow")
    series, lines = AsciiSeries(), dict[Place, int]()
    series.repeats_after, series.linear = round(header.number(4) * SECONDS_IN[unit]), header.whole(5) == 0
    for row in points:
        _, value = row.expect(2, 2, "a time and a value")
        if (stamp := row.stamp(0)) in series:
            raise row.fault(f"{stamp} is given twice; it also stands on line {lines[stamp,]}")
        try:
            as_number_or_blank(value)
        except ValueError as error:
            raise row.fault(str(error)) from None
        series[stamp], lines[stamp,] = value, row.line
    return Parsed(series, words[6].upper(), lines)
