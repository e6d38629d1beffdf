"""What a killed writer leaves is cleared away, and what a live one is writing never is."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from cascade_sim.formats import partial_files
from cascade_sim.formats.atomic import replacing, require_writable, write_text

WRITER = """
import sys
from pathlib import Path
from cascade_sim.formats.atomic import replacing
with replacing(Path("slow.txt")) as partial:
    partial.write_text("all of it")
    print("writing", flush=True)
    sys.stdin.readline()
"""


@contextmanager
def writer_in(folder):
    """Another process, which waits in mid-write until its input is closed."""
    line = [sys.executable, "-c", WRITER]
    with subprocess.Popen(line, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"writing"
        yield process


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def age(folder, days):
    for path in folder.iterdir():
        then = path.stat().st_mtime - days * 86400
        os.utime(path, (then, then))


@pytest.mark.parametrize("later", [require_writable, lambda path: write_text(path, "new")])
def test_a_later_write_clears_away_what_a_killed_writer_left(tmp_path, later):
    with writer_in(tmp_path) as writer:
        writer.kill()
    assert any(".partial" in name for name in names_in(tmp_path))
    later(tmp_path / "other.txt")
    assert set(names_in(tmp_path)) <= {"other.txt"}


def test_a_live_writer_is_left_alone_however_slow_it_is(tmp_path):
    with writer_in(tmp_path) as writer:
        age(tmp_path, days=30)
        write_text(tmp_path / "other.txt", "new")
    assert (writer.returncode, (tmp_path / "slow.txt").read_text()) == (0, "all of it")
    assert names_in(tmp_path) == ["other.txt", "slow.txt"]


def test_a_write_in_the_same_process_is_left_alone(tmp_path):
    with replacing(tmp_path / "outer.txt") as partial:
        partial.write_text("outer")
        write_text(tmp_path / "inner.txt", "inner")
    assert (tmp_path / "outer.txt").read_text() == "outer"


def test_another_machines_file_is_left_for_a_day(tmp_path, monkeypatch):
    with writer_in(tmp_path) as writer:
        writer.kill()
    left = names_in(tmp_path)
    monkeypatch.setattr(partial_files, "_HOST", "00000000")
    partial_files.clear_abandoned(tmp_path)
    assert names_in(tmp_path) == left
    age(tmp_path, days=2)
    partial_files.clear_abandoned(tmp_path)
    assert names_in(tmp_path) == []


def test_a_users_files_with_like_names_are_left_alone(tmp_path):
    own = [".notes.partial", ".notes.partial.lock", "plan.partial.csv", "uv.lock"]
    for name in own:
        (tmp_path / name).touch()
    write_text(tmp_path / "x.txt", "new")
    assert names_in(tmp_path) == [*own, "x.txt"]
