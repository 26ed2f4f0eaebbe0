"""After a plugin's behaviour changes, no plan, machine code, design or stored run is stale."""

import importlib
import math
import os
import subprocess
import sys

import casadi
import numpy as np
import pytest

import senseloop
from senseloop.blocks.plants.plant import Plant
from senseloop.engine import cache
from senseloop.engine.core import DesignStep, fingerprint, user_classes
from senseloop.engine.parameters import Reference
from senseloop.engine.running import compile_job
from senseloop.loading.draft import Draft
from senseloop.plugin import Block, Clock, Number, NumericBlock, Signal, Timetable

K = {"value": 2}
CALLS, CALLBACKS = [], []
LINE = """
blocks: {u: {type: Constant, value: 1}, it: {type: %s}}
wires: [u -> it]
simulation: {stop: 1}
"""


class Traced(Block):
    offset: Number = 0

    def output(self, t, x, u):
        CALLS.append("traced")
        return K["value"] * u + self.offset


class Prepared(Block):
    _gain: Number = 0.0

    def prepare(self):
        self._gain = float(K["value"])

    def output(self, t, x, u):
        return self._gain * u


class Timed(Block):
    def timetable(self, horizon):
        return Timetable(np.zeros(1), np.full(1, K["value"]))

    def output(self, t, x, u):
        return self.row * u


class Numeric(NumericBlock):
    def clock(self):
        return Clock.every(1)

    def output(self, t, x, u):
        return K["value"] * u


class Calling(Block):
    def clock(self):
        return Clock.every(1)

    def output(self, t, x, u):
        gain = K["value"]
        return self.call_python(lambda u: gain * u, 1, u)


class _Multiply(casadi.Callback):
    def __init__(self, gain):
        super().__init__()
        self.gain = gain
        self.construct("multiply", {})

    def eval(self, arguments):
        return [self.gain * arguments[0]]


class OwnCallback(Block):
    def clock(self):
        return Clock.every(1)

    def output(self, t, x, u):
        CALLBACKS.append(_Multiply(K["value"]))
        return CALLBACKS[-1](u)


class Scoring(Block):
    def output(self, t, x, u):
        return u

    def scores(self, recording):
        return {"k": K["value"]}


class Settling(Plant):
    def input_ports(self):
        return ()

    def state_signal(self):
        return Signal(("h",))

    def initial_state(self):
        return 0.0

    def derivative(self, t, x, u):
        return K["value"] - x


class Choose(DesignStep):
    def design(self):
        return float(K["value"])


class Designed(Block):
    gain: Reference[float]

    def output(self, t, x, u):
        return self.gain * u


@pytest.fixture
def changes():
    def values():
        for K["value"] in (2, 5):
            yield K["value"]

    return values()


def swept(diagram, folder, column="final.it"):
    """The value at an input of 1, and how many runs were added to the store."""
    store = folder / "runs.jsonl"
    before = store.read_text().count("\n") if store.exists() else 0
    rows = list(diagram.sweep({"u.value": [1, 2]}, store=folder, workers=1).runs)
    return rows[0][column], store.read_text().count("\n") - before


@pytest.mark.parametrize(
    ("kind", "again"),
    [(Traced, 0), (Prepared, 0), (Timed, 0), (Numeric, 2), (Calling, 2), (OwnCallback, 2)],
)
def test_runs_and_studies_follow_a_global(tmp_path, changes, kind, again):
    first = senseloop.build(LINE % kind.__name__, plugins=[kind])
    for k in changes:
        diagram = senseloop.build(LINE % kind.__name__, plugins=[kind])
        assert diagram.run()["it"][-1] == first.run()["it"][-1] == k
        assert [swept(diagram, tmp_path) for _ in "ab"] == [(k, 2), (k, again)]


def test_scores_are_computed_again(tmp_path, changes):
    diagram = senseloop.build(LINE % "Scoring", plugins=[Scoring])
    for k in changes:
        assert swept(diagram, tmp_path, "it.k") == (k, 2)


def test_a_design_step_runs_again(tmp_path, changes):
    text = LINE % "Designed, gain: k" + "design: {k: {type: Choose}}"
    for k in changes:
        diagram = senseloop.build(text, plugins=[Designed, Choose])
        assert [swept(diagram, tmp_path) for _ in "ab"] == [(k, 2), (k, 0)]


def test_a_class_that_is_defined_again(changes):
    for k in changes:
        scope = {"Block": Block, "__name__": "__main__"}
        exec(f"class Again(Block):\n def output(self, t, x, u): return {k} * u", scope)
        assert senseloop.build(LINE % "Again", plugins=[scope["Again"]]).run()["it"][-1] == k


@pytest.mark.parametrize("estimator", ["EKF", "EnKF"])
def test_steady_states_snapshots_subsystems_and_models(tmp_path, changes, estimator):
    (tmp_path / "inner.yaml").write_text(
        "{blocks: {p: {type: Settling, steady: true}}, outputs: {y: p}, simulation: {stop: 1}}"
    )
    text = f"""
    design: {{shots: {{type: Snapshots, diagram: inner.yaml, signal: p.state}}}}
    models: {{copy: {{type: Settling}}}}
    blocks:
      inner: {{type: Subsystem, diagram: inner.yaml}}
      zero: {{type: Equations, states: {{h: 0}}, derivatives: {{h: 0}}}}
      sensors: {{type: SensorArray, period: 0.5, noise_std: 1}}
      it: {{type: {estimator}, model: copy, sensors: sensors, process_std: 1e-6, initial_std: 1e-6}}
    wires: [zero -> sensors -> it]
    record: [inner.y, it.estimate]
    simulation: {{stop: 1}}
    """
    for k in changes:
        diagram = senseloop.build(text, folder=tmp_path, plugins=[Settling])
        result = diagram.run()
        assert result["inner.y"][0] == pytest.approx(k)
        assert diagram._netlist.designs["shots"][1].values == pytest.approx(k)
        assert result["it.estimate"][-1] == pytest.approx(k * (1 - math.exp(-1)), rel=1e-3)


def test_a_sweep_traces_once_and_loads_share_the_plan():
    one, other = (senseloop.build(LINE % f"Traced, offset: {n}", plugins=[Traced]) for n in (1, 2))
    assert compile_job(one._circuit).plan is compile_job(other._circuit).plan
    CALLS.clear()
    one.sweep({"it.offset": [1, 2, 3]}, seeds=2, workers=1)
    assert CALLS == ["traced"]


def plugin_file(folder, head):
    (folder / "plugin.py").write_text(
        f"from senseloop.plugin import Block\n{head}\n"
        "class Rate(Block):\n    def output(self, t, x, u): return GAIN * u\n"
    )
    return folder / "plugin.py"


@pytest.mark.parametrize(
    "head",
    [
        "from kinetics import GAIN",
        "import os\nGAIN = float(os.environ['PLUGIN_GAIN'])",
        "import pathlib\nGAIN = float(pathlib.Path(__file__).with_name('gain').read_text())",
    ],
    ids=["module", "variable", "file"],
)
def test_a_plugin_file_follows_what_it_read_at_import(tmp_path, monkeypatch, head):
    monkeypatch.syspath_prepend(tmp_path)
    sys.modules.pop("kinetics", None)
    for k in (2, 50):
        (tmp_path / "kinetics.py").write_text(f"GAIN = {k}")
        (tmp_path / "gain").write_text(str(k))
        monkeypatch.setenv("PLUGIN_GAIN", str(k))
        importlib.invalidate_caches()
        diagram = senseloop.build(LINE % "Rate", plugins=[plugin_file(tmp_path, head)])
        assert diagram.run()["it"][-1] == k


@pytest.mark.parametrize("imported_before", [False, True])
def test_a_plugin_file_follows_what_its_functions_import(tmp_path, monkeypatch, imported_before):
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("late_kinetics", "late_constants"):
        sys.modules.pop(name, None)
    (tmp_path / "late_kinetics.py").write_text("from late_constants import GAIN")
    (tmp_path / "plugin.py").write_text(
        "from senseloop.plugin import Block\n"
        "class Rate(Block):\n"
        "    def output(self, t, x, u):\n"
        "        import late_kinetics\n"
        "        return late_kinetics.GAIN * u\n"
    )
    edited = tmp_path / ("late_kinetics.py" if imported_before else "late_constants.py")
    for k in (2, 50, 700):
        edited.write_text(f"GAIN = {k}")
        importlib.invalidate_caches()
        if imported_before:
            importlib.import_module("late_kinetics")
        assert senseloop.build(LINE % "Rate", plugins=[tmp_path / "plugin.py"]).run()["it"][-1] == k


def test_new_processes_reuse_only_what_is_unchanged(tmp_path):
    plugin_file(tmp_path, "from kinetics import GAIN")
    script = f"""
import senseloop
diagram = senseloop.build({LINE % "Rate"!r}, plugins=["plugin.py"])
print(next(iter(diagram.sweep(store="kept", workers=1).runs))["final.it"])
"""
    environment = os.environ | {"SENSELOOP_NATIVE": "always"}
    for k, stored in ((2, 1), (2, 1), (50, 2)):
        (tmp_path / "kinetics.py").write_text(f"GAIN = {k}")
        said = subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment
        )
        assert float(said) == k
        assert (tmp_path / "kept" / "runs.jsonl").read_text().count("\n") == stored


def test_logs_with_the_same_columns_share_a_plan_and_need_no_file_once_loaded(tmp_path):
    text = """
    design: {shots: {type: Snapshots, path: %s.csv}}
    models: {m: {type: Equations, states: {a: 0}, derivatives: {a: -a}}}
    blocks:
      log: {type: DataFile, path: %s.csv}
      it: {type: EKF, model: m, process_std: 1, initial_std: 1, measures: [a], measurement_std: 1}
    wires: [log -> it]
    """
    diagrams = []
    for name, rows in (("one", "0,1\n1,4\n"), ("two", "0,3\n0.7,5\n2,9\n")):
        (tmp_path / f"{name}.csv").write_text("time,a\n" + rows)
        diagrams.append(senseloop.build(text % (name, name), folder=tmp_path))
        (tmp_path / f"{name}.csv").unlink()
    results = [diagram.run() for diagram in diagrams]
    assert [result["log"][-1] for result in results] == [4, 9]
    assert diagrams[0]._job.plan is diagrams[1]._job.plan
    assert "failed" not in results[0]._repr_html_()


@pytest.mark.parametrize("name", ["cstr", "gluconic", "heater", "tubular"])
def test_library_blocks_have_no_user_code(name):
    circuit = Draft.of_file(name).circuit()
    assert cache.is_certain(fingerprint([circuit.blocks, circuit.netlist.designs]))
    job = compile_job(circuit)
    assert not user_classes(job.model)
