"""Loading case files, ours or SHOP's, laid over one another; and writing our own."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import CaseWarning, InputError, Place, Problem, collected_warnings, dotted
from cascade_sim.formats import shop
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.atomic import write_text
from cascade_sim.formats.records import read_record
from cascade_sim.formats.results import is_netcdf, stored_case
from cascade_sim.formats.series import SeriesFiles
from cascade_sim.formats.series.options import OPTION_NAMES
from cascade_sim.formats.text import read_text
from cascade_sim.formats.yaml_text import LARGEST_FILE, Document, parse_yaml, read_yaml, to_yaml
from cascade_sim.model.base import as_mapping, keys_of
from cascade_sim.model.case import Case
from cascade_sim.model.draft import Draft
from cascade_sim.model.entries import Entry, entries_in, holds_states, records_in
from cascade_sim.model.overlay import drop_bare_headings, keys_in, overlaid, placed, replace_at
from cascade_sim.model.sections import CASE_FORMAT
from cascade_sim.model.series import PerPeriod, Sampled, as_series
from cascade_sim.model.time import Time
from cascade_sim.model.versions import format_fault
from cascade_sim.model.watercourse import Watercourse

_FILE_KEYS = {"file", *OPTION_NAMES, "columns", "scale"}


@dataclass(frozen=True)
class _SeriesFile:
    """A `{file, column}` that waits for the horizon, which a later file may still change."""

    spec: Mapping[str, Any]
    folder: Path


def load(*paths: PathLike | Sequence[PathLike], changes: Mapping[str, object] | None = None) -> Case:
    """Read a case from files, and the series files that they name.

    Parameters
    ----------
    *paths : path or sequence of paths
        Case files in our YAML, SHOP's YAML or SHOP's ASCII, or a saved result. Each is laid over those
        before it, so that a later one wins.
    changes : mapping, optional
        Laid over them all, as by `Case.updated`. Here a series may also be {"file": ..., "column": ...}.

    Returns
    -------
    Case
        With every series converted to the case's units: Mm3, m, m3/s, MW and currency/MWh.

    Raises
    ------
    InputError
        With the file, line and cause of every fault.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> _ = cs.example("two-plants", "example")
    >>> cs.load("example/case.yaml", changes={"time.duration": "6h"})
    <Case 'Two plants, test 4': 3 reservoirs, 2 plants, 2026-01-05 00:00 to 2026-01-05 06:00>
    """
    files = [
        Path(path) for given in paths for path in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    if not files:
        raise InputError("name at least one case file")
    with collected_warnings() as notes:
        documents = _documents(files)
    fields: dict[str, Any] = {}
    for document in documents:
        drop_bare_headings(document.content, document.bare, fields)
        fields = overlaid(fields, document.content)
    for key, value in (changes or {}).items():
        content = _change(keys_in(key, fields), as_mapping(value), fields)
        documents.append(_with_series_files(Document(f'The change "{key}"', content, {}), Path()))
        fields = overlaid(fields, documents[-1].content)

    with collected_warnings() as series_notes:
        problems = [*_python_spellings(documents), *_read_series_files(fields)]
    notes += [*series_notes, *(note for document in documents for note in _notes_of(document))]
    if notes and isinstance(fields.get("notes") or [], list):
        fields["notes"] = list(dict.fromkeys(notes))
    try:
        case = Case(**fields)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(_located(problem, documents) for problem in problems)
    return case


def _change(keys: list[str], value: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Nest a change. One that names an option of a series file, as in price.column, keeps its others."""
    held: Any = fields
    for depth, key in enumerate(keys):
        if isinstance(held, _SeriesFile) and key in _FILE_KEYS:
            spec = overlaid(held.spec, placed(keys[depth:], value))
            return placed(keys[:depth], _SeriesFile(spec, Path() if key == "file" else held.folder))
        held = held.get(key) if isinstance(held, Mapping) else None
    return placed(keys, value)


def _python_spellings(documents: list[Document]) -> list[Problem]:
    """A case takes `from_` because Python reserves `from`. A file has one spelling."""
    return [
        Problem('unknown key "from_". Did you mean "from"?', place, document.file, line)
        for document in documents
        for place, line in document.lines.items()
        if place[-1:] == ("from_",)
    ]


def _notes_of(document: Document) -> list[str]:
    notes = document.content.get("notes")
    return notes if isinstance(notes, list) and all(isinstance(note, str) for note in notes) else []


def _documents(files: list[Path]) -> list[Document]:
    """Return each file's content in our own terms. SHOP's files in a row are one model."""
    sources = []
    problems: list[Problem] = []
    for path in files:
        try:
            sources.append(_source(path))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    documents = []
    for is_shop, run in groupby(sources, key=lambda source: source[0]):
        if is_shop:
            documents.append(shop.translate([document for _, document in run]))
        else:
            documents += [part for _, document in run for part in _own_documents(_in_known_format(document))]
    return documents


def _source(path: Path) -> tuple[bool, Document]:
    """Return whether a file is SHOP's, and what it holds."""
    if is_netcdf(path):
        return False, Document(str(path), _tied_to_its_periods(stored_case(path)), {})
    text = read_text(path, max_bytes=LARGEST_FILE)
    if shop.is_ascii(text):
        return True, shop.parse_ascii(text, str(path))
    document = parse_yaml(text, str(path))
    if not isinstance(document.content, dict):
        cause = (
            "it is empty"
            if document.content is None
            else "it is not a case: expected keys such as time and watercourse"
        )
        raise InputError(Problem(cause, file=str(path), line=1))
    return shop.is_shop_yaml(document.content), document


def _tied_to_its_periods(stored: dict[str, Any]) -> dict[str, Any]:
    """A result stores dated series as lists, which must not move along with a changed start."""
    time = Draft(stored).root.child("time").parsed(Time)
    for place, entry, value in list(entries_in(stored)):
        if time and entry.unit and isinstance(value, list):
            with suppress(ValueError):  # A list of outages has its own dates, and a fault is told later.
                if isinstance(series := as_series(value), PerPeriod):
                    replace_at(stored, place, replace(series, edges=time.edges))
    return stored


def _in_known_format(document: Document) -> Document:
    """Each file is judged alone, since a later file's format would hide an earlier one's."""
    stated = document.content.get("format") if isinstance(document.content, dict) else None
    if stated is not None and (fault := format_fault("case", CASE_FORMAT, stated)):
        raise InputError(Problem(fault, ("format",), *document.source_of(("format",))))
    return document


def _own_documents(document: Document) -> list[Document]:
    folder = Path(document.file).parent
    if "state_format" in document.content:
        raise InputError(
            Problem("this is a saved state; give it with --state, or to resume()", file=document.file)
        )
    # A bare heading, such as "limits:" with its lines commented out, changes nothing.
    for place in document.bare:
        if len(place) == 1:
            del document.content[place[0]]
        elif len(place) == 2 and place[0] in ("watercourse", "initial", "schedule", "limits", "market"):
            del document.content[place[0]][place[1]]
    keys = document.content.keys()
    if keys & keys_of(Watercourse).keys() and not keys & {"watercourse", "time"}:
        return [_as_watercourse(document)]
    documents = [_with_series_files(document, folder)]
    if isinstance(name := document.content.get("watercourse"), str):
        del documents[0].content["watercourse"]
        path = folder / name.replace("\\", "/")
        if not path.is_file():
            line = document.lines.get(("watercourse",))
            raise InputError(Problem(f'there is no file "{path}"', ("watercourse",), document.file, line))
        documents.insert(0, _as_watercourse(_in_known_format(read_yaml(path))))
    return documents


def _as_watercourse(document: Document) -> Document:
    content = document.content
    if isinstance(content, dict) and "watercourse" in content:
        return replace(document, content={"watercourse": content["watercourse"]})
    outer = {
        key: content.pop(key) for key in ("format", "notes") if isinstance(content, dict) and key in content
    }
    lines = {
        place if place[0] in outer else ("watercourse", *place): line
        for place, line in document.lines.items()
    }
    bare = frozenset(("watercourse", *place) for place in document.bare)
    return Document(document.file, {**outer, "watercourse": content}, lines, bare=bare)


def _with_series_files(document: Document, folder: Path) -> Document:
    content = overlaid({}, document.content)
    for place, entry, value in list(entries_in(content)):
        if entry.unit and _is_file_spec(value):
            replace_at(content, place, _SeriesFile(value, folder))
    for place, _, value in list(records_in(content)):
        if _is_file_spec(value):
            replace_at(content, place, _SeriesFile(value, folder))
    return replace(document, content=content)


def _is_file_spec(value: object) -> bool:
    """Options alone count too, since a later change may bring the file."""
    if not isinstance(value, Mapping) or not value:
        return False
    return "file" in value or "column" in value or value.keys() <= _FILE_KEYS


def _read_series_files(fields: dict[str, Any]) -> list[Problem]:
    """Put each file's values in its place. A stand-in for a faulty one keeps the rest open to checking."""
    time = Draft(fields).root.child("time").parsed(Time)
    files = SeriesFiles()
    return [
        *_read_series(fields, files, time),
        *_read_records(fields, files, time.timezone if time else "UTC"),
    ]


def _read_series(fields: dict[str, Any], files: SeriesFiles, time: Time | None) -> list[Problem]:
    problems = []
    for place, entry, value in list(entries_in(fields)):
        if not entry.unit or not isinstance(value, _SeriesFile):
            continue
        replace_at(fields, place, 0)
        if time is None:
            if not fields.get("time"):
                problems.append(Problem("a series from a file needs the case's time", place))
            continue
        read = (
            files.states
            if holds_states(place)
            else partial(files.for_case, uneven_held=place[0] == "schedule", edges=time.whole_edges)
        )
        try:
            if entry.blank_means and "fill" not in value.spec:
                replace_at(fields, place, _read_with_blanks(files, value, time, entry, place))
                continue
            instants, values = read(
                value.spec,
                folder=value.folder,
                start=time.first,
                end=time.last,
                timezone=time.timezone,
                unit=str(entry.unit),
            )
            replace_at(fields, place, Sampled(instants, values, time.last, is_cut=True))
        except InputError as error:
            problems += [_from_series_file(problem, place) for problem in error.problems]
    return problems


def _read_with_blanks(
    files: SeriesFiles, file: _SeriesFile, time: Time, entry: Entry, place: Place
) -> Sampled:
    """Read a series that has no value in its empty cells, before its first row and after its last."""
    where: dict[str, Any] = {"folder": file.folder, "timezone": time.timezone, "blanks_allowed": True}
    first, last = files.span(file.spec, start=time.first, end=time.last, **where)
    first, last = max(first, time.first), min(last, time.last)
    if first >= last:  # Its dates are likelier to be wrong, and reading it for the whole horizon says so.
        first, last = time.first, time.last
    edges = time.whole_edges if (first, last) == (time.first, time.last) else None
    instants, values = files.for_case(
        file.spec, start=first, end=last, unit=str(entry.unit), edges=edges, **where
    )
    if first > time.first:
        instants, values = np.r_[time.first, instants], np.r_[np.nan, values]
    if last < time.last:
        instants, values = np.r_[instants, last], np.r_[values, np.nan]
    if np.isnan(values).any():
        when = time.local(max(int(instants[np.isnan(values)][0]), time.first))
        text = f"{dotted(place)} has blanks in its file, first at {when}; {entry.blank_means} then"
        warnings.warn(text, CaseWarning, stacklevel=2)
    return Sampled(instants, values, time.last, is_cut=True)


def _read_records(fields: dict[str, Any], files: SeriesFiles, timezone: str) -> list[Problem]:
    problems = []
    for place, unit, value in list(records_in(fields)):
        if not isinstance(value, _SeriesFile):
            continue
        replace_at(fields, place, {"start": "2000-01-01", "step": "1d", "values": [0]})
        try:
            record = read_record(
                files, value.spec, value.folder, timezone, unit, scenarios="scenarios" in place[2:]
            )
            replace_at(fields, place, record)
        except InputError as error:
            problems += [_from_series_file(problem, place) for problem in error.problems]
    return problems


def _from_series_file(problem: Problem, place: Place) -> Problem:
    """A fault on a row stays with its table. Any other is put right in the case, at the key that names it."""
    if problem.file and problem.line:
        return problem
    return Problem(f"{problem.file}: {problem.cause}" if problem.file else problem.cause, place)


def _located(problem: Problem, documents: list[Document]) -> Problem:
    """Blame the last file that has the most of the problem's place."""
    if problem.file:
        return problem
    place = problem.place
    document = max(reversed(documents), key=lambda document: _depth(document.content, place))
    if _depth(document.content, place) == 0:
        document = next(d for d in reversed(documents) if d.lines or d is documents[0])
    file, line = document.source_of(place)
    return replace(problem, file=file, line=line)


def _depth(content: Any, place: Iterable[str | int]) -> int:
    depth = 0
    for key in place:
        if not (isinstance(content, Mapping) and key in content):
            break
        content, depth = content[key], depth + 1
    return depth


def save_case(case: Case, path: PathLike) -> None:
    """Write one self-contained file. A case that is only a watercourse is written as a watercourse file."""
    content = case.plain()
    if content.keys() <= {"format", "name", "notes", "watercourse"}:
        content = {
            "format": CASE_FORMAT,
            **({"notes": content["notes"]} if case.notes else {}),
            **content["watercourse"],
        }
    write_text(Path(path), to_yaml(content))
