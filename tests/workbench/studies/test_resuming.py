"""Nothing is lost, repeated or mixed in."""

import os
import signal
import time

import psutil
import pytest
from study_support import begun, eventually, rows_of, started, witnessed_project
from support import command

import senseloop
from senseloop.engine.core import DesignStep
from senseloop.engine.parameters import File
from senseloop.engine.progress import watched_by
from senseloop.loading.draft import Draft
from senseloop.plugin import Block
from senseloop.studies.runs import Execution
from senseloop.studies.sweep import sweep


def _alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["kill", "interrupt", "worker dies"])
def test_a_sweep_that_is_stopped_and_resumed_equals_one_left_alone(
    capsys, monkeypatch, tmp_path, how
):
    words = [*witnessed_project(tmp_path / "project"), "--over", "witness.tag=0:1:9", "--seeds", 2]
    words += ["--workers", 2, "--out"]
    journal = tmp_path / "resumed" / "runs.jsonl"
    with started(*words, journal.parent, start_new_session=True) as process:
        try:
            eventually(lambda: len(begun(tmp_path)) == 12 and journal.read_text().count("\n") == 10)
            workers = {pid for pid, *_ in begun(tmp_path)}
            if how == "interrupt":
                os.killpg(process.pid, signal.SIGINT)
            else:
                os.kill(process.pid if how == "kill" else min(workers), signal.SIGKILL)
            text = process.communicate(timeout=60)[0]
            eventually(lambda: not any(map(_alive, workers)))
        finally:
            (tmp_path / "gate").touch()
    if how != "kill":
        assert process.returncode == 1
        assert "10 of 20 runs are stored" in text and "Traceback" not in text

    with journal.open("a") as file:
        file.write('{"format": 1, "key": "cut sho')
    monkeypatch.setenv("WITNESS_IGNORES", str(os.getpid()))
    assert "10 of 20 runs were stored already" in command(capsys, *words, journal.parent)[1]
    again = sorted(run[1:] for run in begun(tmp_path)[12:])
    assert again == [(tag, seed) for tag in range(5, 10) for seed in range(2)]
    command(capsys, *words, tmp_path / "alone")
    for name in ("runs.csv", "table.csv"):
        assert (journal.parent / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("study.yaml", "noise_std: 0.1", "noise_std: 0.2"),
        ("parts/feed.yaml", "[flow]", "[level]"),
        ("feed.csv", "0.5,3", "0.5,4"),
        ("witness.py", "u + self.tag", "u - self.tag"),
    ],
)
def test_no_run_of_a_changed_diagram_is_mixed_in(capsys, tmp_path, file, old, new):
    words = [*witnessed_project(tmp_path / "project"), "--over", "witness.tag=1,2", "--out"]
    command(capsys, *words, tmp_path / "out")
    before, path = rows_of(tmp_path / "out" / "runs.csv"), tmp_path / "project" / file
    path.write_text(path.read_text().replace(old, new))
    assert "stored already" not in command(capsys, *words, tmp_path / "out")[1]
    command(capsys, *words, tmp_path / "fresh")
    after = rows_of(tmp_path / "out" / "runs.csv")
    assert after == rows_of(tmp_path / "fresh" / "runs.csv") and after != before


def test_a_wider_study_reuses_a_narrower_one_whatever_the_title(capsys, tmp_path):
    words = [*witnessed_project(tmp_path / "project"), "--out", tmp_path / "out", "--over"]
    command(capsys, *words, "witness.tag=1,2")
    with (tmp_path / "project" / "study.yaml").open("a") as file:
        file.write("title: Another\n# and a remark\n")
    assert (
        "2 of 6 runs were stored" in command(capsys, *words, "witness.tag=0,1,2", "--seeds", 2)[1]
    )


def test_a_file_that_changes_meanwhile_stops_the_study(tmp_path):
    witnessed_project(project := tmp_path / "project")
    diagram = senseloop.load(project / "study.yaml", plugins=[project / "witness.py"])
    with (
        watched_by(lambda *_: (project / "feed.csv").write_text("time,flow\n0,1\n1,2\n")),
        pytest.raises(senseloop.RunError, match=r"feed.csv changed.*\n1 of 3 runs are stored"),
    ):
        diagram.sweep(seeds=3, workers=1, store=tmp_path / "out")


def test_a_run_in_error_is_tried_again(tmp_path):
    class Fickle(Block):
        def input_ports(self):
            return ()

        def output(self, t, x, u):
            return t

        def scores(self, recording):
            return {"length": len((tmp_path / "needed").read_text())}

    text = "{blocks: {fickle: {type: Fickle}}, simulation: {stop: 1}}"
    diagram = senseloop.build(text, plugins=[Fickle])
    (row,) = diagram.sweep(store=tmp_path).runs
    assert row["status"] == "error" and "FileNotFoundError" in row["message"]
    (tmp_path / "needed").write_text("abc")
    (row,) = diagram.sweep(store=tmp_path).runs
    assert row["fickle.length"] == 3


def test_files_whose_names_differ_in_a_digit_are_each_followed(tmp_path):
    for number in (1, 2):
        (tmp_path / f"{number}.csv").write_text(f"time,y\n0,0\n1,{number}\n")
    text = "blocks: {log: {type: DataFile, path: 1.csv, time: time, columns: [y]}}"

    def finals():
        diagram = senseloop.build(text, folder=tmp_path)
        runs = diagram.sweep({"log.path": ["1.csv", "2.csv"]}, store=tmp_path).runs
        return [row["final.log"] for row in runs]

    assert finals() == [1, 2]
    (tmp_path / "2.csv").write_text("time,y\n0,0\n1,30\n")
    assert finals() == [1, 30]


def test_a_file_that_changes_during_a_design_step_stops_the_study(tmp_path):
    class Slow(DesignStep):
        data: File

        def design(self):
            time.sleep(0.03)  # past a tick of the file system's clock
            self.data.write_text("edited meanwhile")
            return 1

    (tmp_path / "data").write_text("as read")
    text = "{design: {slow: {type: Slow, data: data}}, blocks: {c: {type: Clock}}}"
    draft = Draft.of_text(text, "study", tmp_path, [Slow]).with_values({"simulation.stop": 1})
    with pytest.raises(senseloop.RunError, match="data changed"):
        sweep(draft, {}, 1, Execution())
