"""What a user sees, and can do, during a long wait."""

import ctypes
import io
import signal
import sys
from unittest.mock import Mock

import numba
import pytest
from numba.core.compiler_lock import global_compiler_lock

from cascade_sim.engine import compiler
from cascade_sim.progress import progress


def work(monkeypatch, steps, seconds):
    now = [1000.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    monkeypatch.setattr("cascade_sim.progress.time", Mock(monotonic=lambda: now[0]))
    monkeypatch.setattr("cascade_sim.progress._last_lines", {})
    for _ in progress(range(steps), "Sweep", unit="stages"):
        now[0] += seconds


def test_a_log_gets_a_plain_line_now_and_then(monkeypatch, capsys):
    work(monkeypatch, 4, 1)
    assert capsys.readouterr() == ("", "")
    work(monkeypatch, 5, 10)
    first, second, end = capsys.readouterr().err.split("\n")
    assert (first, second[:20], end) == (
        "Sweep: 1 of 5 stages in 00:10, 00:40 left",
        "Sweep: 4 of 5 stages",
        "",
    )


@pytest.mark.parametrize("traits", [{"isatty": lambda _: True}, {"__module__": "ipykernel.iostream"}])
def test_a_terminal_or_a_notebook_gets_a_bar(monkeypatch, traits):
    monkeypatch.setattr(sys, "stderr", stream := type("Stream", (io.StringIO,), traits)())
    work(monkeypatch, 4, 1)
    assert "\rSweep:  75%|" in stream.getvalue()


def test_with_nowhere_to_cache_the_cure_is_named_once(monkeypatch, capsys):
    monkeypatch.setattr(compiler._Announcer, "has_spoken", False)
    monkeypatch.setattr(compiler._Announcer, "is_kept", True)
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", Mock(side_effect=RuntimeError))
    for _ in range(2):
        with compiler.announcing_compilation():
            compiler.entry_point(lambda: 1)()
    said = capsys.readouterr().err
    assert (said.count("NUMBA_CACHE_DIR"), "once" in said) == (1, False)


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost():
    usual, function = signal.signal(signal.SIGINT, signal.default_int_handler), numba.njit(lambda: 1)
    try:
        with pytest.raises(KeyboardInterrupt), compiler.announcing_compilation(), global_compiler_lock:
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
            function()
        assert (function.signatures, signal.getsignal(signal.SIGINT)) == ([], signal.default_int_handler)
        assert function() == 1
    finally:
        signal.signal(signal.SIGINT, usual)
