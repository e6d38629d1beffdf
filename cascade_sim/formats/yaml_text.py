"""YAML with line numbers and size limits. Every scalar stays text: the model knows what is a number."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from cascade_sim.errors import InputError, Place, Problem
from cascade_sim.formats.text import read_text

LARGEST_FILE = 64 * 2**20
DEEPEST_NESTING = 32
MOST_VALUES = 5_000_000
MOST_ALIASED_VALUES = 500_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_LOOKALIKES = str.maketrans({"\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "})


@dataclass(frozen=True)
class Document:
    """Nested mappings and lists, and the line on which each place stands.

    One made from several files has `files` too, for the places that do not come from `file`.
    """

    file: str
    content: Any
    lines: Mapping[Place, int]
    files: Mapping[Place, str] = field(default_factory=dict)
    bare: frozenset[Place] = frozenset()  # The keys with nothing after their colon.

    def source_of(self, place: Place) -> tuple[str, int | None]:
        """Return the file and the line of a place, or of the nearest place that holds it."""
        for length in range(len(place), 0, -1):
            if place[:length] in self.lines:
                return self.files.get(place[:length], self.file), self.lines[place[:length]]
        return self.file, 1 if self.lines else None


def read_yaml(path: Path) -> Document:
    return parse_yaml(read_text(path, max_bytes=LARGEST_FILE), str(path))


def parse_yaml(text: str, file: str) -> Document:
    """Parse one document, refusing repeated keys and anything beyond the limits before building it."""
    text = text.translate(_LOOKALIKES) if not text.isascii() else text
    builder = _Builder(yaml.parse(text, _Loader), file)
    try:
        content = builder.document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_problem(error, text, file)) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError(Problem("this holds a control character", file=file, line=line)) from None
    if builder.problems:
        raise InputError(builder.problems)
    return Document(file, content, builder.lines, bare=frozenset(builder.bare))


def _syntax_problem(error: yaml.MarkedYAMLError, text: str, file: str) -> Problem:
    line = error.problem_mark.line + 1 if error.problem_mark else None
    cause = f"this is not valid YAML: {error.problem}"
    faulty = "".join(text.split("\n")[line - 1 : line]) if line else ""
    if faulty.startswith("```"):
        cause = "remove the ``` lines, which came along when the text was copied"
    elif re.match(r" *\t", faulty):
        cause = "the line is indented with a tab; YAML takes spaces only"
    elif "escape" in str(error.problem) or "hexdecimal" in str(error.problem):
        cause += "; write a Windows path without double quotes, or with / for \\"
    elif error.context_mark and error.context_mark.line + 1 != line:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return Problem(cause, file=file, line=line)


class _Builder:
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file = events, file
        self.lines: dict[Place, int] = {}
        self.problems: list[Problem] = []
        self.bare: set[Place] = set()
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.count = self.aliased = self.deepest = 0

    def refuse(self, cause: str, event: Any) -> NoReturn:
        raise InputError(Problem(cause, file=self.file, line=event.start_mark.line + 1))

    def document(self) -> Any:
        content = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if content is not None and value is not None:
                    self.refuse(
                        'a second document starts here after "---"; put it in a file of its own', event
                    )
                content = value if content is None else content
        return content

    def value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, place)
        count, deepest, self.deepest = self.count, self.deepest, len(place)
        self.grow(1, len(place), event)
        if isinstance(event, yaml.ScalarEvent):
            value: Any = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(place)
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - count, self.deepest - len(place)
        self.deepest = max(deepest, self.deepest)
        return value

    def alias(self, event: Any, place: Place) -> Any:
        if event.anchor not in self.anchors:
            self.refuse(f'"*{event.anchor}" refers to no finished "&{event.anchor}" before it', event)
        value, size, depth = self.anchors[event.anchor]
        self.aliased += size
        if self.aliased > MOST_ALIASED_VALUES:
            self.refuse(f"aliases expand to more than the limit of {MOST_ALIASED_VALUES:,} values", event)
        self.grow(size, len(place) + depth, event)
        self.deepest = max(self.deepest, len(place) + depth)
        return value

    def grow(self, size: int, depth: int, event: Any) -> None:
        self.count += size
        if self.count > MOST_VALUES:
            self.refuse(f"the file holds more than the limit of {MOST_VALUES:,} values", event)
        if depth > DEEPEST_NESTING:
            self.refuse(f"the nesting is deeper than the limit of {DEEPEST_NESTING} levels", event)

    def sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            inner = (*place, len(items))
            if not isinstance(event, yaml.ScalarEvent):
                self.lines[inner] = event.start_mark.line + 1
            items.append(self.value(event, inner))
        return items

    def mapping(self, place: Place) -> dict[str, Any]:
        items: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse("a key must be plain text", event)
            key, line = event.value, event.start_mark.line + 1 if event.start_mark else 0
            inner = (*place, key)
            value = self.value(start := next(self.events), inner)
            if value is None and getattr(start, "value", None) == "":
                self.bare.add(inner)
            if key == "<<" and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        self.refuse('"<<" takes a mapping, as in <<: *name', event)
                    inherited = source | inherited
                continue
            if key in items:
                cause = f'"{key}" is given twice; it also stands on line {self.lines[inner]}'
                self.problems.append(Problem(cause, place, self.file, line))
            items[key], self.lines[inner] = value, line
        return inherited | items


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True


def to_yaml(content: Any) -> str:
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
