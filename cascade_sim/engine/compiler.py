"""How the kernel is compiled and cached."""

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it can do without reference counts, which cost more than its arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LOCK, _PASS = "numba:compiler_lock", "numba:run_pass"


def compiled(function: Function) -> Function:
    """Compile a function that only other kernel functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """The same, for a small function on the path of every step or every solve."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where there is room."""
    # Numba names its cache after the function and watches one file only, so the name covers all the rest.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        _Announcer.is_kept = False
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _sources_digest() -> str:
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for path in sorted((Path(__file__).parent / "kernel").glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once in a process."""

    is_kept, has_spoken = True, False

    def on_start(self, _: object) -> None:
        if _Announcer.has_spoken:
            return
        _Announcer.has_spoken = True
        # The temporary folder is no fallback: others may write there, and a cache is code that gets run.
        how_often = (
            "once."
            if self.is_kept
            else "in every run, as there is no folder where it may be kept. To keep it, set the environment "
            "variable NUMBA_CACHE_DIR to a folder of your own that you can write to."
        )
        print(
            f"Compiling the simulator for this kind of case: up to half a minute, {how_often}",
            file=sys.stderr,
        )

    def on_end(self, _: object) -> None:
        pass


class _InterruptKeeper(event.Listener):  # type: ignore[misc]
    """Holds Ctrl-C until the compiler's next pass or its end, since LLVM's callbacks would swallow it."""

    depth, is_pressed = 0, False

    def on_start(self, started: Any) -> None:
        if not _is_main_thread():
            return
        if started.kind == _LOCK:
            signal.signal(signal.SIGINT, self._note)
            self.depth += 1
        elif self.is_pressed:
            raise KeyboardInterrupt

    def on_end(self, ended: Any) -> None:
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
