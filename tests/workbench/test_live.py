import json

import numpy as np
import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import command

import senseloop
from senseloop import InputError, Live, RunError

TANK = """
inputs: [y, u]
models:
  tank: {type: Equations, inputs: [q], states: {h: 1}, derivatives: {h: q - h * abs(h)}}
blocks:
  filter:
    {type: EKF, model: tank, measures: [h], measurement_std: 0.1, process_std: 0.05, initial_std: 1,
     process_period: 0.5}
wires: [y -> filter.y, u -> filter.u]
outputs: {level: filter.estimate, std: filter.std}
"""
HYBRID = """
inputs: [y, u]
blocks:
  pulse: {type: Pulse, start: 0.4, width: 0.3, period: 1.1}
  noise: {type: WhiteNoise, power: 0.01, period: 0.25}
  total: {type: Sum, signs: "++++"}
  late: {type: TransportDelay, delay: 1.3}
  plant:
    {type: Equations, inputs: [v], states: {x: 0}, derivatives: {x: v - x + (t > 3.3)},
     process_std: 0.1, process_period: 0.7}
  relay: {type: Relay, on_above: 1.5, off_below: 1, high: -1}
  sensor: {type: SensorArray, period: 0.4, offset: 0.1, noise_std: 0.1, dropout: 0.2}
  probe: {type: SensorArray, noise_std: 0.3}
wires:
  - u -> total.in1
  - pulse -> total.in2
  - noise -> total.in3
  - total -> late -> plant -> relay -> total.in4
  - plant -> sensor
  - y -> probe
outputs: {x: plant, read: sensor, probe: probe}
simulation: {rtol: 1e-10, atol: 1e-12, seed: 3}
"""


@pytest.fixture(autouse=True, scope="module")
def _without_compiling():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SENSELOOP_NATIVE", "never")
        yield


def log(seed, count=30):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([0.05, 0.13, 0.4, 1.7], count)).round(2)
    y = np.where(random.random(count) < 0.2, np.nan, 1 + 0.1 * random.normal(size=count))
    return np.column_stack([times, y, random.uniform(0.5, 1.5, count)])


def replayed(text, rows, folder, values=None):
    """The batch run of the same diagram, with a file in place of each input."""
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="t,y,u", comments="")
    content = yaml.safe_load(text)
    for name in content.pop("inputs"):
        content["blocks"][name] = {"type": "DataFile", "path": "log.csv", "columns": [name]}
    outputs = content.pop("outputs")
    diagram = senseloop.build(content | {"record": list(outputs.values())}, folder=folder)
    result = diagram.with_values(values or {}).run()
    return np.column_stack([result[signal] for signal in outputs.values()])


def stepped(live, rows):
    return np.array([list(live.step(t, y=y, u=u).values()) for t, y, u in rows])


def opened(text, folder, values=None, **options):
    (folder / "live.yaml").write_text(text)
    return Live(folder / "live.yaml", values, **options)


@pytest.mark.parametrize(
    ("text", "values", "tolerance"),
    [
        (TANK, {}, 1e-13),
        (TANK, {"filter.period": 0.3}, 1e-13),
        (TANK, {"filter.type": "EnKF", "filter.members": 8, "filter.period": 0.9}, 1e-13),
        (HYBRID, {}, 1e-7),
        (HYBRID, {"simulation.solver": "rk4", "simulation.step": 0.07}, 1e-7),
    ],
    ids=["irregular", "periodic", "ensemble", "hybrid", "fixed steps"],
)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), pause=st.integers(0, 29))
@pytest.mark.filterwarnings("ignore:.*lies between two hits")
def test_steps_equal_the_batch_run_across_a_restart(
    tmp_path_factory, text, values, tolerance, seed, pause
):
    folder, rows = tmp_path_factory.mktemp("live"), log(seed)
    first, second = opened(text, folder, values), opened(text, folder, values)
    early = stepped(first, rows[:pause])
    first.save(folder / "state.json")
    second.restore(folder / "state.json")
    late = stepped(second, rows[pause:])
    np.testing.assert_array_equal(late, stepped(first, rows[pause:]))
    assert_allclose([*early, *late], replayed(text, rows, folder, values), rtol=0, atol=tolerance)


def test_a_long_delay_survives_a_restart(tmp_path):
    text = "inputs: [u]\nblocks: {late: {type: TransportDelay, delay: 150}}\nwires: [u -> late]"
    first, second = opened(text, tmp_path), opened(text, tmp_path)
    for t in range(200):
        first.step(1.7e9 + t, u=np.sin(t))
    first.save(tmp_path / "state.json")
    assert json.loads((tmp_path / "state.json").read_text())["overflows"][0]
    second.restore(tmp_path / "state.json")
    seen = [second.step(1.7e9 + t, u=0)["late"] for t in range(200, 340)]
    assert_allclose(seen, np.sin(np.arange(50, 190)), atol=1e-9)


def test_vectors_defaults_and_time_past_the_stop():
    diagram = senseloop.build("""
        inputs: {rates: [1, 2]}
        blocks: {total: {type: Integrator}}
        wires: [rates -> total]
        outputs: {total: total}
        simulation: {stop: 1}
    """)
    live = Live(diagram, channels={"rates": ["a", "b"]})
    live.step(10)
    live.step(11, rates=[0, -1])
    assert live.step(1e4)["total"] == pytest.approx([1, 2 - 9989])
    assert (live.time, live.channels("total")) == (1e4, ("a", "b"))


def test_a_failed_step_changes_nothing(tmp_path):
    rows, live = log(1), opened(TANK, tmp_path)
    stepped(live, rows[:10])
    with pytest.raises(RunError, match=r"'filter'.*'u' is missing"):
        live.step(rows[10, 0], y=1, u=None)
    assert_allclose(stepped(live, rows[10:]), replayed(TANK, rows, tmp_path)[10:])


@pytest.mark.parametrize(
    ("time", "inputs", "words"),
    [
        (5, {"y": 1, "u": 1}, "Give a time after it"),
        ("noon", {"y": 1, "u": 1}, "finite number"),
        (6, {"y": 1}, "input 'u' has no value"),
        (6, {"y": [1, 2], "u": 1}, "takes 1 number"),
        (6, {"y": "Bad", "u": 1}, "takes 1 number"),
        (6, {"yy": 1, "u": 1}, "Did you mean 'y'"),
    ],
)
def test_bad_steps(tmp_path, time, inputs, words):
    live = opened(TANK, tmp_path)
    live.step(5, y=None, u=1)
    with pytest.raises(InputError, match=words):
        live.step(time, **inputs)


def test_check_passes_what_runs_live(tmp_path, capsys):
    (file := tmp_path / "live.yaml").write_text(TANK)
    assert command(capsys, "check", file)[0] == 0
    assert command(capsys, "check", file, "--set", "filter.measures=[x]")[0] == 2


def test_process_noise_needs_its_period(tmp_path):
    with pytest.raises(InputError, match="Give `process_period`"):
        opened(TANK, tmp_path, {"filter.process_period": None})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "no whole state"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "Upgrade"),
        (lambda text: text.replace("EKF", "UKF"), "'filter' differs"),
        (lambda text: text.replace('"z": [', '"z": [0,'), "no whole state"),
    ],
)
def test_bad_states_are_refused(tmp_path, change, words):
    live, file = opened(TANK, tmp_path), tmp_path / "state.json"
    live.save(file)
    live.step(2, y=1, u=1)
    file.write_text(change(file.read_text()))
    with pytest.raises(InputError, match=words):
        live.restore(file)
    assert live.time == 2


def test_a_state_is_not_saved_over_the_diagram(tmp_path):
    with pytest.raises(InputError, match="is an input"):
        opened(TANK, tmp_path).save(tmp_path / "live.yaml")
    assert (tmp_path / "live.yaml").read_text() == TANK


def test_a_diagram_that_only_runs_live_loads_and_draws(tmp_path):
    diagram = senseloop.build(TANK).with_values({"filter.initial": 0, "filter.measurement_std": 1})
    diagram.draw(tmp_path / "tank.svg")
    assert "filter" in (tmp_path / "tank.svg").read_text("utf-8")
    assert Live(diagram).step(0, y=3, u=0)["level"] == pytest.approx(1.5)
    with pytest.raises(InputError, match="not sampled"):
        diagram.run()
