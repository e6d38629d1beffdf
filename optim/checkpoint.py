"""Keeping each finished step of a long run, so that another run can go on from there."""

import hashlib
import json
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.toolkit.model import Case
from cascade_sim.toolkit.support import (
    CaseWarning,
    InputError,
    PathLike,
    Problem,
    __version__,
    read_text,
    replacing,
    write_text,
)

# Raise it when steps that were stored would be wrong for today's programs, or cannot be read.
CHECKPOINT_FORMAT = 1
Arrays = dict[str, Any]  # By name: arrays of any type, or numbers, which come back as arrays.
_DAMAGE = (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Checkpoint:
    """A folder with a file for each step, written whole or not at all. With no folder, nothing is kept.

    The case and the `options` are its fingerprint: a run with others is refused.
    """

    def __init__(self, folder: PathLike | None, case: Case, *options: object) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        label = self.folder / "checkpoint.json"
        try:
            self.folder.mkdir(exist_ok=True)
            if not label.exists() and any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise self._refusal("this folder holds other files; name a new one for the checkpoint")
        except OSError as error:
            raise self._refusal(f"it cannot be used as a checkpoint's folder: {error.strerror}") from None
        self.fingerprint = hashlib.sha256(
            json.dumps([case.as_text(), options], default=float).encode()
        ).hexdigest()
        fields = {"checkpoint_format": CHECKPOINT_FORMAT, "fingerprint": self.fingerprint}
        if not label.exists():
            write_text(label, json.dumps(fields | {"version": __version__}))
        stored = _read_label(label)
        if stored.get("checkpoint_format") != CHECKPOINT_FORMAT:
            raise self._refusal("this version cannot go on from this checkpoint's format; name a new folder")
        if stored.get("fingerprint") != self.fingerprint:
            raise self._refusal("this checkpoint is of another case or other options; name a new folder")
        if (version := stored.get("version")) != __version__:
            warnings.warn(f"the checkpoint {self.folder} has the work of version {version}", CaseWarning, 2)

    def _refusal(self, cause: str) -> InputError:
        return InputError(Problem(cause, file=str(self.folder)))

    def step(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return what is stored under this name, or else compute it and store it."""
        if self.folder is None:
            return compute()
        path = self.folder / f"{name}.npz"
        if path.exists():
            return self._read(path)
        arrays = compute()
        self._write(path, arrays)
        return arrays

    def _stamp(self, path: Path, arrays: Arrays) -> str:
        return f"{self.fingerprint} {path.stem} {sorted(arrays)}"

    def _read(self, path: Path) -> Arrays:
        try:
            with path.open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
        except _DAMAGE:
            arrays = {}
        stamp = str(arrays.pop("checkpoint_step", ""))
        if stamp != self._stamp(path, arrays):
            cause = "it is damaged or from another run; delete it, and that step is done again"
            raise InputError(Problem(cause, file=str(path)))
        return arrays

    def _write(self, path: Path, arrays: Arrays) -> None:
        """A disk that fills up does not end the run."""
        try:
            with replacing(path) as partial:
                np.savez(partial, checkpoint_step=self._stamp(path, arrays), **arrays)
        except InputError as error:
            self.folder = None
            cause = error.problems[0].cause
            warnings.warn(f"the run went on with no checkpoint from {path}: {cause}", CaseWarning, 3)

    def forget(self, pattern: str) -> None:
        """Delete the steps whose names match."""
        for path in self.folder.glob(f"{pattern}.npz") if self.folder else ():
            path.unlink()


def _read_label(path: Path) -> dict[str, object]:
    try:
        return dict(json.loads(read_text(path, max_bytes=100_000)))
    except (TypeError, ValueError, RecursionError):
        raise InputError(
            Problem("it is damaged; name a new folder for the checkpoint", file=str(path))
        ) from None
