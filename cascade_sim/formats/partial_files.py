"""The hidden file that is written before it takes its target's place, and clearing away abandoned ones.

A writer holds a lock for as long as its partial file exists. The operating system lets go of the lock when
the writer dies, even by `kill -9`, so a free lock shows that the file is abandoned. The lock is on a second
file, since netCDF locks the file that it writes.
"""

import os
import platform
import re
import secrets
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

_HOST = f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"
_LOCK_NAME = re.compile(r"\.(?P<host>[0-9a-f]{8})-[0-9a-f]{12}\.partial(\.[^.]*)?\.lock")
# A shared disk may not pass locks on between machines, so another machine's file must also be this old.
_OTHER_HOST_WAIT = 24 * 3600  # seconds

_unfinished: set[Path] = set()


@contextmanager
def partial_file(folder: Path, suffix: str) -> Iterator[Path]:
    """Yield a new, empty file. Unless it has been moved by then, it is removed on leaving."""
    partial = folder / f".{_HOST}-{secrets.token_hex(6)}.partial{suffix}"
    _unfinished.add(partial)
    try:
        with _held(_lock_of(partial)):
            partial.touch()
            yield partial
    finally:
        _discard(partial)


def discard_unfinished() -> None:
    """Clear up for a process that is about to end at once."""
    for partial in list(_unfinished):
        _discard(partial)


def clear_abandoned(folder: Path) -> None:
    """Remove the partial files whose writers have died. Whatever is in doubt is left."""
    try:
        names = [name for name in os.listdir(folder) if name.endswith(".lock")]  # noqa: PTH208  It is faster.
    except OSError:
        return
    for name in names:
        if match := _LOCK_NAME.fullmatch(name):
            with suppress(OSError):
                lock = folder / name
                if match["host"] == _HOST or time.time() - lock.stat().st_mtime > _OTHER_HOST_WAIT:
                    _remove_if_free(lock)


def _lock_of(partial: Path) -> Path:
    return partial.with_name(f"{partial.name}.lock")


def _held(lock: Path) -> IO[bytes]:
    """Create a lock file, and hold it until it is closed."""
    while True:
        file = lock.open("wb")
        if sys.platform != "win32":
            with suppress(OSError):  # On a disk that has no locks, nobody can find this one free either.
                fcntl.flock(file, fcntl.LOCK_EX)
        if lock.exists():  # Another writer may have found it free in the moment before it was locked.
            return file
        file.close()


def _remove_if_free(lock: Path) -> None:
    """Remove a lock file and its partial file, or raise OSError if the lock is held."""
    partial = lock.with_suffix("")
    if sys.platform == "win32":
        lock.unlink()  # Windows refuses to remove an open file.
        partial.unlink(missing_ok=True)
    else:
        with lock.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            partial.unlink(missing_ok=True)
            lock.unlink()


def _discard(partial: Path) -> None:
    with suppress(OSError):
        os.truncate(partial, 0)  # netCDF keeps a failed file open, and with it the room that it took.
    with suppress(OSError):
        partial.unlink(missing_ok=True)
        _lock_of(partial).unlink()
    _unfinished.discard(partial)
