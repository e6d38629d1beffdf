"""The grammar of a cell that holds a date, a time of day, or an interval of either.

A cell's shape is its text with every digit as 9. A column has few shapes, so each is parsed once,
and the digits of all its cells are then picked out together.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cascade_sim.formats.series.words import month_number
from cascade_sim.formats.series.zones import LABEL_OFFSETS

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Where a field's digits stand in a shape, or its value if letters give it.
Template = dict[str, slice | int]

ABSENT = -1
_LONGEST_CELL = 100
_AS_NINES = str.maketrans("012345678", "9" * 9)
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212", "-" * 6)

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|ma|ti|on|to|lø|lö|sø|sö|di|mi|do|so|må)[a-z]{0,8}\.?,? )"
_DATES = (
    r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
    r"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)(?P=mark) ?(?P<year>9999|99)\.?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[t/ _:]99:?99)",
    rf"(?P<day>99?)\.?[-/ ]?{_NAME}[-/ ,]*(?P<year>9999|99)",
    rf"{_NAME} (?P<day>99?),? (?P<year>9999)",
    r"(?P<year>9999)[- ]?(?:[wuv]|week|uke|kw) ?(?P<week>99?)(?:-(?P<weekday>9))?",
    r"(?:[wuv]|week|uke|uge|vecka|kw)\.? ?(?P<week>99?)[ ,/-]+(?P<year>9999)",
    r"(?P<year>9999)[-/m](?P<month>99)",
    r"(?P<month>99?)[-/](?P<year>9999)",
    rf"{_NAME}[ -]+(?P<year>9999)",
)
_BEFORE_CLOCK = r"t|,? +(?:klo?\.? ?)?|[/_:]"
_CLOCK = (
    r"(?P<hour>99?)(?P<fold>[ab](?!\.?m))?"
    r"(?:[:.]?(?P<minute>99)(?:[:.]?(?P<seconds>99)(?:[.,](?P<tenth>9)9*)?)?)?"
    r"(?!9)(?: ?(?P<half>[ap])\.?m\b\.?| uhr)?(?: ?(?P<late_fold>[ab]\b|\*))?"
)
_ZONE = (
    r" ?\(?(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>99?)"
    r"(?::?(?P<zone_minute>99))?(?::(?P<zone_seconds>99))?"
    r"|(?P<label>z|[a-z]{3,4}))\)?(?:\[[\w/]+\])?"
)
_UNTIL = r" ?(?:--?|/|to|til|till|bis) ?"


@dataclass(frozen=True)
class Fields:
    """What a column's cells hold, such as `year` or `end_hour`. A field is ABSENT in cells that lack it."""

    readable: Mask
    values: dict[str, Integers]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Integers:
        return self.values[name] if name in self.values else np.full(len(self.readable), ABSENT)

    def counted(self, name: str) -> Integers:
        """Return a field that counts as 0 where it is left out."""
        return np.maximum(self[name], 0)

    def of_end(self) -> "Fields":
        ends = {name[4:]: values for name, values in self.values.items() if name.startswith("end_")}
        return Fields(self.readable, ends)


def has_date(cell: str) -> bool:
    return len(cell) > 5 and "year" in _template(_tidy(cell).translate(_AS_NINES))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day or a range of hours, and could not be a plain number."""
    template = _template(_tidy(cell).translate(_AS_NINES))
    return "hour" in template and "year" not in template and (":" in cell or "end_hour" in template)


def dated_cells(cells: Sequence[str]) -> Mask:
    shapes = _joined(cells).translate(_AS_NINES).split("\n")
    dated = {shape: "year" in _template(shape) for shape in set(shapes)}
    return np.fromiter(map(dated.__getitem__, shapes), bool, len(cells))


def read_fields(cells: Sequence[str]) -> Fields:
    text = _joined(cells)
    rows_of = defaultdict(list)
    for row, shape in enumerate(text.translate(_AS_NINES).split("\n")):
        rows_of[shape].append(row)
    letters = np.frombuffer(f"{text}\n".encode("ascii", "replace"), np.uint8)
    line_ends = np.flatnonzero(letters == ord("\n"))
    fields = Fields(np.zeros(len(cells), bool), {})
    for shape, listed_rows in rows_of.items():
        rows = np.array(listed_rows)
        starts = line_ends[rows] - len(shape)
        for name, source in _template(shape).items():
            fields.readable[rows] = True
            column = fields.values.setdefault(name, fields[name])
            column[rows] = source if isinstance(source, int) else _digits(letters, starts, source)
    return fields


def _digits(letters: NDArray[np.uint8], starts: Integers, span: slice) -> Integers:
    number = np.zeros(len(starts), np.int64)
    for place in range(span.start, span.stop):
        number = 10 * number + letters[starts + place] - ord("0")
    return number


def _joined(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") >= len(cells):
        text = "\n".join(cell.replace("\n", " ") for cell in cells)
    return _tidy(text)


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return re.sub("  +", " ", text) if "  " in text else text


@lru_cache(maxsize=4096)
def _template(shape: str) -> Template:
    """Return where a shape has its fields, or nothing if it is no time."""
    if len(shape) > _LONGEST_CELL or "9" not in shape:
        return {}
    shape = shape.lower()
    for start, position in _points(shape, int(shape.startswith("'"))):
        is_bare_hour = "hour" in start and "minute" not in start and "half" not in start
        # "2026-01-05 12" may well be a date and a value.
        if position == len(shape) and not (is_bare_hour and re.search(r"9,? 99?$", shape)):
            return start
        if until := _match(_UNTIL, shape, position):
            for end, last in _points(shape, until.end()):
                if last == len(shape) and ("year" in start if "year" in end else "hour" in start):
                    return start | {f"end_{name}": source for name, source in end.items()}
    return {}


def _points(shape: str, position: int) -> Iterator[tuple[Template, int]]:
    """Give each way to read a date, a time or both from a position, and where that reading stops."""
    if re.fullmatch(r"'?9*[.,]?9*", shape) is None:
        weekday = _match(_WEEKDAY, shape, position) if shape[position : position + 1].isalpha() else None
        for begin in (position, weekday.end()) if weekday else (position,):
            for date, after in _dates(shape, begin):
                if gap := _match(_BEFORE_CLOCK, shape, after):
                    yield from ((date | clock, end) for clock, end in _clocks(shape, gap.end(), dated=True))
                yield date, after
    yield from _clocks(shape, position, dated=False)


def _dates(shape: str, position: int) -> Iterator[tuple[Template, int]]:
    for pattern in _DATES:
        if not (found := _match(pattern, shape, position)):
            continue
        template, groups = _digit_spans(found), found.groupdict()
        if groups.get("mark"):
            template["mark"] = ord(groups["mark"])
        if groups.get("name"):
            if (month := month_number(groups["name"])) is None:
                continue
            template["month"] = month
        yield template, found.end()


def _clocks(shape: str, position: int, *, dated: bool) -> Iterator[tuple[Template, int]]:
    if not (found := _match(_CLOCK, shape, position)):
        return
    clock = _digit_spans(found)
    if found["half"]:
        clock["half"] = int(found["half"] == "p")
    if fold := found["fold"] or found["late_fold"]:
        clock["fold"] = int(fold != "a")
    if found.end() < len(shape) and (zone := _match(_ZONE, shape, found.end())):
        if zone["label"] in LABEL_OFFSETS:
            yield clock | {"label": list(LABEL_OFFSETS).index(zone["label"])}, zone.end()
        # Without a date or minutes, a dash starts the end of a range.
        elif zone["sign"] == "+" or (zone["sign"] and dated and found["minute"]):
            yield clock | _digit_spans(zone) | {"west": int(zone["sign"] == "-")}, zone.end()
    yield clock, found.end()


def _match(pattern: str, shape: str, position: int) -> re.Match[str] | None:
    # Compiled on first use: most files need few of the patterns, and start-up time counts.
    return re.compile(pattern).match(shape, position)


def _digit_spans(found: re.Match[str]) -> Template:
    return {
        name: slice(*found.span(name)) for name, text in found.groupdict().items() if text and "9" in text
    }
