"""A real Dask scheduler and worker processes, all on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from study_support import begun, eventually, rows_of, started, witnessed_project
from support import command

import senseloop
from senseloop.plugin import Block, Field, Number
from senseloop.studies import cluster

pytest.importorskip("distributed", reason="needs the `cluster` extra")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address and the folder of two workers, each with a cache of its own."""
    home = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:

        def start(name, *arguments):
            (folder := home / name).mkdir()
            words = [sys.executable, "-m", f"distributed.cli.dask_{name.rstrip('12')}", *arguments]
            words += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            own = {"SENSELOOP_CACHE": str(folder), "DASK_TEMPORARY_DIRECTORY": str(folder)}
            process = subprocess.Popen(
                words, cwd=folder, env=os.environ | own, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)

        file = home / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        for name in ("worker1", "worker2"):
            start(name, "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], home


def test_the_table_is_that_of_a_local_run_though_a_worker_is_killed(capsys, dask, tmp_path):
    sweep = [*witnessed_project(tmp_path / "project"), "--over", "witness.tag=0:1:19", "--seeds", 3]
    (tmp_path / "gate").touch()
    command(capsys, *sweep, "--out", tmp_path / "local")
    for name in ("gate", "begun"):
        (tmp_path / name).unlink()
    with started(*sweep, "--scheduler", dask[0], "--out", tmp_path / "remote") as process:
        try:
            held = eventually(lambda: [pid for pid, tag, _ in begun(tmp_path) if tag >= 5])
            os.kill(held[0], signal.SIGKILL)
        finally:
            (tmp_path / "gate").touch()
        text = process.communicate(timeout=120)[0]
    assert process.returncode == 0, text
    assert len(begun(tmp_path)) > 60 and len({pid for pid, *_ in begun(tmp_path)}) == 2
    for name in ("runs.csv", "table.csv"):
        assert (tmp_path / "remote" / name).read_text() == (tmp_path / "local" / name).read_text()


def test_workers_need_none_of_the_projects_files(capsys, dask, monkeypatch, tmp_path):
    sweep = [*witnessed_project(project := tmp_path / "project"), "--seeds", 2]
    sweep += ["--over", f"feed.log.path=../feed.csv,{project / 'other.csv'}"]
    (project / "other.csv").write_text("time,flow\n0,8\n1,9\n")
    command(capsys, *sweep, "--out", tmp_path / "local")
    pack = cluster.JobBundle.of

    def pack_and_remove(preflight):
        bundle = pack(preflight)
        shutil.rmtree(project)
        preflight.files.clear()
        return bundle

    monkeypatch.setattr(cluster.JobBundle, "of", pack_and_remove)
    assert command(capsys, *sweep, "--scheduler", dask[0], "--out", tmp_path / "remote")[0] == 0
    rows = rows_of(tmp_path / "remote" / "runs.csv")
    assert rows == rows_of(tmp_path / "local" / "runs.csv")
    assert [row["status"] for row in rows] == ["ok"] * 4


def test_a_design_is_made_once_and_travels(dask, tmp_path):
    (tmp_path / "step.py").write_text(
        f"""
from pathlib import Path
from senseloop.engine.core.design import DesignStep

class Counted(DesignStep):
    def design(self):
        with Path({str(tmp_path / "tally")!r}).open("a") as file:
            file.write("x")
        return 1
"""
    )

    class Doubled(Block):
        value: Number = Field(description="Half the output.")

        def input_ports(self):
            return ()

        def output(self, t, x, u):
            return 2 * self.value

    text = """
    design: {step: {type: Counted}}
    blocks: {source: {type: Doubled, value: 1}}
    simulation: {stop: 1}
    """
    diagram = senseloop.build(text, plugins=[tmp_path / "step.py", Doubled])
    runs = diagram.sweep({"source.value": [1, 2, 3]}, scheduler=dask[0]).runs
    assert [row["final.source"] for row in runs] == [2, 4, 6]
    assert (tmp_path / "tally").read_text() == "xx"  # by `build` and by the study, by no worker


def test_compare_and_network_give_the_local_tables(dask):
    diagram = senseloop.build(
        """
        blocks:
          plant: {type: Equations, period: 1, states: {x: 0}, updates: {x: x / 2}, process_std: 1}
          sensors: {type: SensorArray, period: 1, catalogue: [{place: x, accuracy: 1, cost: 2}]}
          observer:
            type: Variant
            choices:
              ekf: {type: EKF, model: plant, sensors: sensors, process_std: 1, initial_std: 1}
              half: {type: Gain, gain: 0.5}
          score: {type: Scorer}
        wires: [plant -> sensors -> observer -> score.estimate, plant -> score.truth]
        simulation: {stop: 20}
        """
    )

    def scores(**where):
        compared = diagram.compare("observer", seeds=1, **where).runs
        return repr([*compared, *diagram.network([0, 2], **where).table])

    assert scores(scheduler=dask[0]) == scores()


def test_another_version_on_a_worker_is_refused(dask, monkeypatch):
    monkeypatch.setattr("senseloop.engine.cache.source_version", lambda: "another")
    diagram = senseloop.build("{blocks: {clock: {type: Clock}}, simulation: {stop: 1}}")
    with pytest.raises(senseloop.RunError, match="another version of senseloop"):
        diagram.sweep(scheduler=dask[0])


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    diagram = senseloop.build("{blocks: {clock: {type: Clock}}, simulation: {stop: 1}}")
    with socket.socket() as deaf, pytest.raises(senseloop.InputError, match="no scheduler"):
        deaf.bind(("127.0.0.1", 0))
        diagram.sweep(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
