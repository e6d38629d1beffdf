"""How the kernel, and any other Numba code, is compiled and cached."""

import functools
import hashlib
import signal
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it can do without reference counts, which cost more than its arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_KERNEL_FOLDER = Path(__file__).parent / "kernel"
_LOCK, _PASS = "numba:compiler_lock", "numba:run_pass"
_WHERE_TO_KEEP = "set the environment variable NUMBA_CACHE_DIR to a folder of your own that you can write to"

ENTRY_POINTS: list["_EntryPoint"] = []  # Those of the modules that have been imported.


def compiled(function: Function) -> Function:
    """Compile a function that only other kernel functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """The same, for a small function on the path of every step or every solve."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def expanded(function: Function) -> Function:
    """For one named step of a longer function. It is pasted into its caller, and not compiled on its own.

    Numba optimises all that a function calls once more for each level of calls, and this adds no level.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that only Python calls. It releases the GIL, and is cached where there is room."""
    ENTRY_POINTS.append(_EntryPoint(function))
    return cast(Function, ENTRY_POINTS[-1])


class _EntryPoint:
    """A compiled function whose cache files are checked before Numba reads them.

    Numba trusts those files. One cut short makes it raise, and one with a changed byte may be run as it is.
    So each gets a checksum beside it, and one that fails it is deleted, which Numba takes as a cache miss.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        # Numba names its cache after the function and watches one file only, so the name covers all the rest.
        self._key = _cache_key(function)
        function.__qualname__ += f"_{self._key}"
        self._lock = threading.Lock()
        self._is_verified = False
        self._compilations = 0
        try:
            self.dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:
            self._go_without_cache()

    def __call__(self, *arguments: object) -> object:
        if not self._is_verified:
            self._discard_damaged_files()
        try:
            return self.dispatcher(*arguments)
        finally:
            if len(self.dispatcher.stats.cache_misses) > self._compilations:
                self._write_checksums()

    def _go_without_cache(self) -> None:
        _Announcer.is_kept = False
        self.dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)

    def _cache_files(self) -> list[Path]:
        folder = self.dispatcher.stats.cache_path
        return [] if folder is None else list(Path(folder).glob(f"*_{self._key}-*.nb[ic]"))

    def _discard_damaged_files(self) -> None:
        with self._lock:
            if self._is_verified:
                return
            try:
                for path in self._cache_files():
                    if not _is_intact(path):
                        path.unlink(missing_ok=True)
            except OSError:
                self._go_without_cache()
            self._is_verified = True

    def _write_checksums(self) -> None:
        with self._lock:
            self._compilations = len(self.dispatcher.stats.cache_misses)
            for path in self._cache_files():
                with suppress(OSError):  # With no checksum, the next process compiles again.
                    _checksum_file(path).write_bytes(_checksum(path))


def compilations() -> int:
    """Count the variants of entry points that this process has compiled, and not found in the cache."""
    return sum(len(entry.dispatcher.stats.cache_misses) for entry in ENTRY_POINTS)


def cache_folders() -> list[Path]:
    """Return where the entry points are kept. It is an OSError if one of them cannot be."""
    folders = {entry.dispatcher.stats.cache_path for entry in ENTRY_POINTS}
    if None in folders:
        raise OSError(f"there is no folder where compiled code may be kept; {_WHERE_TO_KEEP}")
    return sorted(map(Path, folders))


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.crc")


def _is_intact(path: Path) -> bool:
    try:
        return _checksum_file(path).read_bytes() == _checksum(path)
    except OSError:
        return False


def _cache_key(function: Callable[..., object]) -> str:
    """A digest of the kernel, these options, the function's own file and those of the helpers it imports."""
    sources = {Path(__file__), *_KERNEL_FOLDER.glob("*.py"), *_files_reached_from(function)}
    digest = hashlib.sha256(f"{function.__qualname__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(sources):
        with suppress(OSError):  # A function typed at a prompt has no file.
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _files_reached_from(function: Callable[..., object]) -> set[Path]:
    files, waiting = set(), [function]
    while waiting:
        each = waiting.pop()
        if (file := each.__code__.co_filename) not in files:
            files.add(file)
            waiting += [value.py_func for value in each.__globals__.values() if is_jitted(value)]
    return set(map(Path, files))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once in a process."""

    is_kept, has_spoken = True, False

    def on_start(self, _: object) -> None:
        if _Announcer.has_spoken:
            return
        _Announcer.has_spoken = True
        # The temporary folder is no fallback: others may write there, and a cache is code that gets run.
        how_often = (
            'once. The command "cascade-sim compile" does it for every kind beforehand.'
            if self.is_kept
            else f"in every run, as there is no folder where it may be kept. To keep it, {_WHERE_TO_KEEP}."
        )
        print(
            f"Compiling the simulator for this kind of case: up to a minute, {how_often}",
            file=sys.stderr,
        )

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that explains the wait itself."""
    had_spoken, _Announcer.has_spoken = _Announcer.has_spoken, True
    try:
        yield
    finally:
        _Announcer.has_spoken = had_spoken


class _InterruptKeeper(event.Listener):  # type: ignore[misc]
    """Holds Ctrl-C until the compiler's next pass or its end, since LLVM's callbacks would swallow it."""

    depth, is_pressed = 0, False

    def on_start(self, started: event.Event) -> None:
        if not _is_main_thread():
            return
        if started.kind == _LOCK:
            signal.signal(signal.SIGINT, self._note)
            self.depth += 1
        elif self.is_pressed:
            raise KeyboardInterrupt

    def on_end(self, ended: event.Event) -> None:
        if not _is_main_thread() or ended.kind != _LOCK:
            return
        self.depth -= 1
        if not self.depth:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self.is_pressed:
                raise KeyboardInterrupt

    def _note(self, *_: object) -> None:
        self.is_pressed = True


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Surround a call of the kernel, which may have to be compiled first."""
    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compile", _Announcer()))
        if _is_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            keeper = _InterruptKeeper()
            for kind in (_LOCK, _PASS):
                stack.enter_context(event.install_listener(kind, keeper))
        yield
