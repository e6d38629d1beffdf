"""What a user sees, and can do, during a long wait."""

import ctypes
import importlib
import io
import signal
import sys
from unittest.mock import Mock

import numba
import pytest
from numba.core.compiler_lock import global_compiler_lock

from cascade_sim.engine import compiler
from cascade_sim.progress import progress


@pytest.fixture(autouse=True)
def forget_the_entry_points_made_here(monkeypatch):
    monkeypatch.setattr(compiler, "ENTRY_POINTS", [])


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


@pytest.fixture
def start_afresh(tmp_path, monkeypatch):
    """Import an entry point anew, as a new process would. Returns its answer and whether it was compiled."""
    imports = "from cascade_sim.engine.compiler import entry_point, inlined\n"
    (tmp_path / "cached_helper.py").write_text(imports + "@inlined\ndef factor():\n    return 2\n")
    (tmp_path / "cached_entry.py").write_text(
        imports + "from cached_helper import factor\n@entry_point\ndef scaled(x):\n    return factor() * x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def start():
        scaled = importlib.import_module("cached_entry").scaled
        try:
            return scaled(21), bool(scaled.dispatcher.stats.cache_misses)
        finally:
            del sys.modules["cached_entry"], sys.modules["cached_helper"]

    return start


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "one bit changed": lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_compiled_again_once(start_afresh, tmp_path, suffix, damage):
    assert [start_afresh(), start_afresh()] == [(42, True), (42, False)]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [start_afresh(), start_afresh()] == [(42, True), (42, False)]


def test_an_edit_to_a_helper_or_to_the_kernel_is_compiled(start_afresh, tmp_path, monkeypatch):
    (kernel := tmp_path / "kernel").mkdir()
    monkeypatch.setattr(compiler, "_KERNEL_FOLDER", kernel)
    assert start_afresh() == (42, True)
    helper = tmp_path / "cached_helper.py"
    helper.write_text(helper.read_text().replace("return 2", "return 3"))
    assert start_afresh() == (63, True)
    (kernel / "physics.py").write_text("G = 9.81")
    assert [start_afresh(), start_afresh()] == [(63, True), (63, False)]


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
