"""Processes that share a cache make each entry once."""

import multiprocessing
import shutil
import time

import pytest

import senseloop
from senseloop import Result
from senseloop.engine import cache
from senseloop.engine.running import simulate


def _design(tally):
    def make():
        with tally.open("a") as file:
            file.write("x")
        time.sleep(0.1)
        return 7

    assert cache.remembered("design", str(tally), make) == 7


def test_a_design_that_three_processes_want_is_made_once(tmp_path):
    fork = multiprocessing.get_context("fork")
    processes = [fork.Process(target=_design, args=[tmp_path / "tally"]) for _ in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0, 0]
    assert (tmp_path / "tally").read_text() == "x"


def test_a_claim_turns_others_away_until_it_ends():
    path = cache.entry("native", "claimed")
    with cache.locking(path) as first, cache.locking(path, wait=False) as second:
        assert (first, second) == (True, False)
    with cache.locking(path, wait=False) as third:
        assert third


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_short_run_compiles_when_many_more_are_expected(monkeypatch):
    monkeypatch.delenv("SENSELOOP_NATIVE", raising=False)
    diagram = """
    blocks: {expected: {type: WhiteNoise, power: 1, period: 0.01}}
    simulation: {stop: 2}
    """

    def run(text):
        return Result._of(simulate(senseloop.build(text)._circuit, runs_ahead=1e9), 0, list)

    assert run(diagram).summary["evaluator"] == "native"
