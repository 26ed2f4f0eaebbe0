"""Workers start whatever other threads hold, and a script without a guard is told so."""

import subprocess
import sys

import pytest

START = """
import senseloop
from senseloop.studies import local

text = "{blocks: {x: {type: Equations, states: {h: 1}, derivatives: {h: -h}}}, "
text += "simulation: {stop: 1}}"
"""

# The thread takes the locks after the study's own first trace, just before the fork.
THREADED = """
import threading
from senseloop.engine import symbolic
from senseloop.engine.model import Model

held, forking, real = threading.Event(), threading.Event(), local.safe_to_fork

def trace():
    with getattr(Model.equations, "lock", threading.Lock()):
        with symbolic.LOCK:
            held.set()
            forking.wait()
        threading.Event().wait()

def beside_a_trace():
    threading.Thread(target=trace, daemon=True).start()
    held.wait()
    forking.set()
    return real()

local.safe_to_fork = beside_a_trace
over = {"x.derivatives.h": ["-h", "-2*h", "-h*h"]}
print(senseloop.build(text).sweep(over, workers=2).counts)
"""

UNGUARDED = """
local._START_METHOD = "spawn"
try:
    senseloop.build(text[:-1] + ", title: " + "x" * 200_000 + "}").sweep(seeds=2, workers=2)
except senseloop.RunError as error:
    print(error)
"""


def output_of(script, folder):
    (folder / "study.py").write_text(START + script)
    words = [sys.executable, folder / "study.py"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_workers_inherit_no_lock_of_another_thread(tmp_path):
    assert "'runs': 3, 'failed': 0" in output_of(THREADED, tmp_path)


def test_a_script_without_a_guard_is_told_so(tmp_path):
    assert 'if __name__ == "__main__":' in output_of(UNGUARDED, tmp_path)
