"""Through a linked folder, `..` leads where the system says."""

from pathlib import Path

import pytest

import senseloop
from senseloop.studies.network import _standalone_yaml
from senseloop.studies.preflight import Preflight
from senseloop.studies.sweep import _measure
from senseloop.studies.task import Task

DIAGRAM = """
blocks:
  log: {type: DataFile, path: ../data/log.csv}
  part: {type: Subsystem, diagram: ../data/part.yaml, set: {log.path: ../data/log.csv}}
  guess: {type: Constant, value: 5}
simulation: {stop: 1}
"""


@pytest.fixture
def diagram(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, value in (("real/data", 1), ("home/data", 99)):
        Path(folder).mkdir(parents=True)
        Path(folder, "log.csv").write_text(f"time,a\n0,{value}\n1,{value}\n")
        Path(folder, "part.yaml").write_text(
            "{blocks: {log: {type: DataFile, path: none}}, outputs: {out: log}}"
        )
    Path("real/diagrams").mkdir()
    Path("real/diagrams/d.yaml").write_text(DIAGRAM)
    Path("home/diagrams").symlink_to("../real/diagrams")
    return senseloop.load("home/diagrams/d.yaml")


def read_by(diagram):
    result = diagram.run()
    return result["log"][-1], result["part"][-1]


def test_data_files_and_subsystems(diagram):
    assert read_by(diagram) == (1, 1)
    assert read_by(senseloop.load("home/diagrams/../diagrams/d.yaml")) == (1, 1)


@pytest.mark.parametrize("folder", ["home", "home/diagrams", "home/diagrams/a", "home/diagrams/.."])
def test_a_fitted_diagram_elsewhere(diagram, folder):
    diagram.fit("guess.value", match={"guess": "log"}).save(f"{folder}/fitted.yaml")
    assert read_by(senseloop.load(f"{folder}/fitted.yaml")) == (1, 1)


def test_a_winning_diagram(diagram):
    assert read_by(senseloop.build(_standalone_yaml(diagram._draft, diagram._circuit, {}))) == (
        1,
        1,
    )


def test_a_job_bundle(diagram, tmp_path):
    pytest.importorskip("cloudpickle")
    from senseloop.studies.cluster import JobBundle

    bundle = JobBundle.of(Preflight(Task(diagram._draft, _measure), [{}]))
    Path("real").rename("gone")
    assert read_by(senseloop.Diagram(bundle.unpack(tmp_path / "mirror")[0].draft)) == (1, 1)
