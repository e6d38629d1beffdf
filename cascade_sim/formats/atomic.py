"""Writing a file so that it is either whole or untouched."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.partial_files import clear_abandoned, partial_file

_BLOCK = 4096  # bytes


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the writing ends well."""
    target = Path(os.path.realpath(path))
    try:
        _require_access(path)
        clear_abandoned(target.parent)
        with partial_file(target.parent, path.suffix) as partial:
            try:
                yield partial
                with partial.open("r+b") as written:
                    os.fsync(written.fileno())
                partial.replace(target)
            except (OSError, RuntimeError) as error:
                raise _failure(path, _true_cause(error, partial)) from None
    except OSError as error:
        raise _failure(path, error.strerror or str(error)) from None


def _failure(path: Path, cause: str) -> InputError:
    return InputError(Problem(f"it could not be written and is as it was: {cause}", file=str(path)))


def _true_cause(error: Exception, partial: Path) -> str:
    """netCDF calls a full disk "Permission denied" or "HDF error", so ask the disk itself."""
    try:
        with partial.open("ab") as file:
            _try_writing(file, 16 * _BLOCK)
    except OSError as plainer:
        error = plainer
    return getattr(error, "strerror", None) or str(error)


def _try_writing(file: IO[bytes], size: int) -> None:
    """Unlike the free space that a disk reports, this also meets a quota."""
    file.write(os.urandom(size))
    file.flush()
    os.fsync(file.fileno())


def require_writable(path: Path) -> None:
    """Refuse a destination that cannot work, so that a long run need not end in that."""
    try:
        _require_access(path)
        folder = Path(os.path.realpath(path)).parent
        clear_abandoned(folder)  # They may be what fills the disk.
        with tempfile.TemporaryFile(dir=folder) as file:
            _try_writing(file, _BLOCK)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from None


def _require_access(path: Path) -> None:
    if not path.parent.is_dir():
        raise _refusal(path, f'there is no folder "{path.parent}"')
    if path.exists() and not path.is_file():
        raise _refusal(path, "it is a folder or a device, not a file")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise _refusal(path, "it or its folder is read-only")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(Problem(f"it cannot be written: {cause}", file=str(path)))


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding=encoding, newline="\n")
