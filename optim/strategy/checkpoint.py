"""Keeping each finished step of a long run, so that another run can go on from there."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.atomic import replacing, write_text
from cascade_sim.formats.text import read_text
from cascade_sim.model.case import Case
from cascade_sim.version import __version__

CHECKPOINT_FORMAT = 1
Arrays = dict[str, Any]
_DAMAGE = (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Checkpoint:
    """A folder with a file for each step, written whole or not at all. With no folder, nothing is kept."""

    def __init__(self, folder: Any, case: Case, *options: object) -> None:
        if not isinstance(folder, str | os.PathLike | None):
            raise InputError(f"checkpoint is the name of a folder, found {folder}")
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        self.fingerprint = hashlib.sha256(f"{__version__} {case.as_json()} {options}".encode()).hexdigest()
        label = self.folder / "checkpoint.json"
        fields = {"checkpoint_format": CHECKPOINT_FORMAT, "fingerprint": self.fingerprint}
        try:
            self.folder.mkdir(exist_ok=True)
            if not label.exists() and any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise self._refusal("this folder holds other files; name a new one for the checkpoint")
            if label.exists() and _read_label(label) != fields:
                raise self._refusal(
                    "this checkpoint is of another case, other options or another version; name a new folder"
                )
        except OSError as error:
            raise self._refusal(f"it cannot be used as a checkpoint's folder: {error.strerror}") from None
        write_text(label, json.dumps(fields))

    def _refusal(self, cause: str) -> InputError:
        return InputError(Problem(cause, file=str(self.folder)))

    def step(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            return compute()
        path = self.folder / f"{name}.npz"

        def stamp(arrays: Arrays) -> str:
            return f"{self.fingerprint} {name} {sorted(arrays)}"

        if path.exists():
            try:
                with path.open("rb") as file, np.load(file) as stored:
                    arrays = dict(stored)
            except _DAMAGE:
                arrays = {}
            if str(arrays.pop("checkpoint_step", "")) != stamp(arrays):
                cause = "it is damaged or from another run; delete it, and that step is done again"
                raise InputError(Problem(cause, file=str(path)))
            return arrays
        arrays = compute()
        with replacing(path) as partial:
            np.savez(partial, checkpoint_step=stamp(arrays), **arrays)
        return arrays

    def forget(self, pattern: str) -> None:
        for path in self.folder.glob(f"{pattern}.npz") if self.folder else ():
            path.unlink()


def _read_label(path: Path) -> object:
    try:
        return json.loads(read_text(path, max_bytes=100_000))
    except (json.JSONDecodeError, RecursionError):
        raise InputError(
            Problem("it is damaged; name a new folder for the checkpoint", file=str(path))
        ) from None
