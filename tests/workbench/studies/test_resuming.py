"""Nothing is lost, repeated or mixed in."""

import os
import signal

import psutil
import pytest
from study_support import begun, eventually, rows_of, started, witnessed_project
from support import command

import senseloop
from senseloop.engine.progress import watched_by
from senseloop.plugin import Block


def _alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["kill", "interrupt", "worker dies"])
def test_a_sweep_that_is_stopped_and_resumed_equals_one_left_alone(
    capsys, monkeypatch, tmp_path, how
):
    sweep = [*witnessed_project(tmp_path / "project"), "--over", "witness.tag=0:1:9", "--seeds", 2]
    sweep += ["--workers", 2, "--out"]
    journal = tmp_path / "resumed" / "runs.jsonl"
    with started(*sweep, journal.parent, start_new_session=True) as process:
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
    assert "10 of 20 runs were stored already" in command(capsys, *sweep, journal.parent)[1]
    again = sorted(run[1:] for run in begun(tmp_path)[12:])
    assert again == [(tag, seed) for tag in range(5, 10) for seed in range(2)]
    command(capsys, *sweep, tmp_path / "alone")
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
    sweep = [*witnessed_project(tmp_path / "project"), "--over", "witness.tag=1,2", "--out"]
    command(capsys, *sweep, tmp_path / "out")
    before, path = rows_of(tmp_path / "out" / "runs.csv"), tmp_path / "project" / file
    path.write_text(path.read_text().replace(old, new))
    assert "stored already" not in command(capsys, *sweep, tmp_path / "out")[1]
    command(capsys, *sweep, tmp_path / "fresh")
    after = rows_of(tmp_path / "out" / "runs.csv")
    assert after == rows_of(tmp_path / "fresh" / "runs.csv") and after != before


def test_a_wider_study_reuses_a_narrower_one_whatever_the_title(capsys, tmp_path):
    sweep = [*witnessed_project(tmp_path / "project"), "--out", tmp_path / "out", "--over"]
    command(capsys, *sweep, "witness.tag=1,2")
    with (tmp_path / "project" / "study.yaml").open("a") as file:
        file.write("title: Another\n# and a remark\n")
    assert (
        "2 of 6 runs were stored" in command(capsys, *sweep, "witness.tag=0,1,2", "--seeds", 2)[1]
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
