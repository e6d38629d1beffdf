"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cascade_sim.errors import InputError, Problem


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the writing ends well."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        require_writable(path)
        partial.touch()
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError.
        cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
        raise InputError(
            Problem(f"it could not be written and is as it was: {cause}", file=str(path))
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def require_writable(path: Path) -> None:
    """Refuse a destination that cannot work, so that a long run need not end in that."""
    if not path.parent.is_dir():
        cause = f'there is no folder "{path.parent}"'
    elif path.exists() and not path.is_file():
        cause = "it is a folder or a device, not a file"
    elif not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        cause = "it or its folder is read-only"
    else:
        return
    raise InputError(Problem(f"it cannot be written: {cause}", file=str(path)))


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding=encoding, newline="\n")
