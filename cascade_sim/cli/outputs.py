"""Where a command's results go: its files, and then standard output."""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cascade_sim.cli.saved_cases import is_saved_case
from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.atomic import require_writable

Saver = Callable[[Path], None]

_WOULD_BE_LOST = "it is one of the inputs or another output, and would be lost; name another file"


class NotSavedError(Exception):
    """The result is printed, but a file is not where it was asked for."""


def output_paths(arguments: argparse.Namespace, **endings: tuple[str, ...]) -> list[Path | None]:
    """Refuse, before any long work, a destination that cannot be written or that would destroy an input."""
    named = [getattr(arguments, key, None) for key in ("schedule", "levels")]
    named += [text.partition("=")[2] or text for text in getattr(arguments, "ensemble", ())]
    taken = {Path(name).resolve() for name in (*arguments.cases, *arguments.files_read, *filter(None, named))}
    state = Path(arguments.state).resolve() if getattr(arguments, "state", None) else None
    taken -= {state}
    paths = [Path(name) if (name := getattr(arguments, key)) else None for key in endings]
    for path, (key, allowed) in zip(paths, endings.items(), strict=True):
        if path is None:
            continue
        require_writable(path)
        if key == "save_case":
            _require_free_for_a_case(path, arguments.cases, taken | {state})
        elif path.resolve() in taken:  # A rolling run may replace the state that it started from.
            raise InputError(Problem(_WOULD_BE_LOST, file=str(path)))
        if path.suffix.lower() not in allowed:
            raise InputError(
                Problem(f"this is saved as {' or '.join(allowed[:2])}; give it that ending", file=str(path))
            )
        taken.add(path.resolve())
    return paths


def _require_free_for_a_case(path: Path, cases: list[str], taken: set[Path | None]) -> None:
    """A planner keeps one file through the day, so a case that --save-case wrote may be written over."""
    if path.resolve() not in taken:
        return
    if path.resolve() not in (Path(case).resolve() for case in cases):
        raise InputError(Problem(_WOULD_BE_LOST, file=str(path)))
    if not is_saved_case(path):
        cause = f"{_WOULD_BE_LOST}, since only a case that --save-case wrote may be written over"
        raise InputError(Problem(cause, file=str(path)))


def deliver(
    arguments: argparse.Namespace, savers: dict[Path | None, Saver], text: object, fields: dict[str, Any]
) -> None:
    """Save each file, and print `text` or with --json `fields`. A file that fails costs nothing else."""
    failures = []
    for path, save in savers.items():
        if path is None:
            continue
        try:
            save(path)
        except InputError as error:
            spare = _saved_elsewhere(path.name, save)
            where = f"Saved as {spare} instead; move it somewhere safe." if spare else f"{path} is not saved."
            failures.append(f"{error}\n{where}")
        else:
            print(f"Saved {path}", file=sys.stderr)
    failure = "\n".join(failures)
    try:
        print(json.dumps(fields | ({"error": failure} if failure else {})) if arguments.json else text)
        sys.stdout.flush()
    finally:  # Standard output may be on the same full disk.
        if failure:
            raise NotSavedError(failure)


def _saved_elsewhere(name: str, save: Saver) -> Path | None:
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="cascade-sim-"))
        with suppress(InputError):
            save(folder / name)
            return folder / name
        folder.rmdir()
    return None
