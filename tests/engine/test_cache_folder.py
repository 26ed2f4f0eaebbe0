"""Whatever happens to the cache folder or the compiler, results stay right."""

import errno
import math
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from support import run

from senseloop.engine import cache
from senseloop.engine.cache import disk, memory
from senseloop.engine.symbolic import native

DECAY = """
blocks: {p: {type: Equations, states: {h: 1}, derivatives: {h: -h}}}
simulation: {stop: 1, solver: rk4, step: 0.01, output_period: 0.01}
"""
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SENSELOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(disk, "_UNWRITABLE", cache.OneWarning())
    monkeypatch.setattr(native, "_NO_MACHINE_CODE", cache.OneWarning())
    forget()
    yield tmp_path / "cache"
    forget()


def forget():
    for kept in memory._MEMORY.values():
        kept.values.clear()


def evaluator():
    forget()
    result = run(DECAY)
    assert result["p.state"][-1] == pytest.approx(math.exp(-1), rel=1e-5)
    return result.summary["evaluator"]


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def replace_by_folder(path):
    path.unlink()
    (path / "inside").mkdir(parents=True)


DAMAGES = pytest.mark.parametrize(
    "damage",
    [
        flip,
        replace_by_folder,
        lambda path: os.truncate(path, 0),
        lambda path: os.truncate(path, path.stat().st_size // 2),
    ],
    ids=["flipped", "folder", "empty", "truncated"],
)


@DAMAGES
def test_a_damaged_value_is_made_again_and_stored(damage):
    cache.remembered("design", "key", lambda: bytes(1000))
    damage(cache.entry("design", "key"))
    for make in (lambda: bytes(1000), lambda: "made a third time"):
        forget()
        assert cache.remembered("design", "key", make) == bytes(1000)


@needs_compiler
@DAMAGES
def test_damaged_machine_code_is_made_again_and_harms_no_loaded_copy(folder, monkeypatch, damage):
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    assert evaluator() == "native"
    for path in (folder / "native").iterdir():
        damage(path)
    assert run(DECAY).summary["evaluator"] == evaluator() == "native"
    monkeypatch.setenv("CC", "false")
    assert evaluator() == "native"


def test_the_least_recently_used_entries_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("SENSELOOP_CACHE_MB", "0.35")
    paths = [cache.entry("design", str(number)) for number in range(4)]
    for number, path in enumerate(paths[:3]):
        cache.write(path, bytes(100_000))
        os.utime(path, (number, number))
    (notes := folder / "design" / "notes").write_bytes(bytes(500_000))
    cache.read(paths[0])
    cache.write(paths[3], bytes(100_000))
    assert [path.exists() for path in [*paths, notes]] == [True, False, True, True, True]


def test_what_a_killed_process_left_is_cleared_but_not_what_is_in_use(folder, tmp_path):
    script = f"""
import os, pathlib
from senseloop.engine import cache
path = cache.entry("design", "killed")
with cache.locking(path), cache.atomic_write(path) as new:
    with cache.atomic_write(pathlib.Path({str(tmp_path / "out" / "a.csv")!r})):
        new.write_text("half")
        os._exit(1)
"""
    subprocess.run([sys.executable, "-c", script], check=False)
    assert len([*tmp_path.rglob(".part-*"), *folder.glob("locks/*")]) == 3
    with cache.scratch_folder(folder / "design") as used:
        cache.read(cache.entry("steady", "other"))
        with cache.atomic_write(tmp_path / "out" / "a.csv") as new:
            new.write_text("whole")
        assert [*tmp_path.rglob(".part-*"), *folder.glob("locks/*")] == [used]


@needs_compiler
def test_a_cache_that_cannot_be_written_is_reported_once(folder, monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    folder.write_text("a file in the way")
    with pytest.warns(RuntimeWarning, match="cannot be written.*SENSELOOP_CACHE") as seen:
        assert evaluator() == evaluator() == "native"
        assert cache.remembered("design", "key", lambda: 7) == 7
    assert len(seen) == 1


def test_a_full_disk_leaves_no_part_of_an_entry(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert cache.remembered("design", "key", lambda: 7) == 7
    assert not list(folder.glob("*/*"))


@pytest.mark.parametrize(
    ("compiler", "cause"),
    [("no-such", "not found"), ("false", "exit status 1"), ("true", "no output"), ("'", "valid")],
)
def test_a_compiler_is_reported_once_and_only_if_needed(monkeypatch, compiler, cause):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("SENSELOOP_NATIVE", "auto")
    with warnings.catch_warnings(action="error"):
        evaluator()
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    with pytest.warns(RuntimeWarning, match=f"{cause}.*set CC") as seen:
        assert evaluator() == evaluator() == "casadi"
    assert len(seen) == 1
