"""Keeping each finished step of a long run, so that another run can go on from there."""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.atomic import replacing, write_text
from cascade_sim.model.case import Case

CHECKPOINT_FORMAT = 1
Arrays = dict[str, Any]


class Checkpoint:
    """A folder with a file for each step, written whole or not at all. With no folder, nothing is kept."""

    def __init__(self, folder: Any, case: Case, *options: object) -> None:
        if not isinstance(folder, str | os.PathLike | None):
            raise InputError(f"checkpoint is the name of a folder, found {folder}")
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        fingerprint = hashlib.sha256(f"{case.as_json()} {options}".encode()).hexdigest()
        label = self.folder / "checkpoint.json"
        text = json.dumps({"checkpoint_format": CHECKPOINT_FORMAT, "fingerprint": fingerprint})
        try:
            self.folder.mkdir(exist_ok=True)
            if not label.exists() and any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise self._refusal("this folder holds other files; name a new one for the checkpoint")
            if label.exists() and label.read_bytes().strip() != text.encode():
                raise self._refusal("this checkpoint is of another case or other options; name a new folder")
        except OSError as error:
            raise self._refusal(f"it cannot be used as a checkpoint's folder: {error.strerror}") from None
        write_text(label, text)

    def _refusal(self, cause: str) -> InputError:
        return InputError(Problem(cause, file=str(self.folder)))

    def step(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            return compute()
        path = self.folder / f"{name}.npz"
        if path.exists():
            try:
                with np.load(path) as stored:
                    return dict(stored)
            except (OSError, ValueError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile):
                raise InputError(
                    Problem("it is damaged; delete it, and that step is done again", file=str(path))
                ) from None
        arrays = compute()
        with replacing(path) as partial:
            np.savez(partial, **arrays)
        return arrays

    def forget(self, pattern: str) -> None:
        for path in self.folder.glob(f"{pattern}.npz") if self.folder else ():
            path.unlink()
