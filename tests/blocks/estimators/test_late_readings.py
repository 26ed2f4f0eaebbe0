"""Filters on linear plants against batch least squares, whenever the readings arrive.

The plant is x' = A x + [0, 1] u. Process noise comes once in each unit of time, and everything
happens at whole times, so the reference is one least-squares problem in all the noise.
"""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import run

import senseloop

A = np.array([[-0.1, 1], [-0.3, -0.2]])
STOP, PRIOR, NOISE = 14, np.array([2.0, 1.0]), np.array([0.1, 0.3])
MODEL = {
    "type": "Equations",
    "inputs": ["u"],
    "states": {"p": 1, "v": 0},
    "derivatives": {"p": "-0.1 * p + v", "v": "-0.3 * p - 0.2 * v + u"},
}
FILTER = {
    "model": "plant",
    "initial_std": PRIOR.tolist(),
    "process_std": NOISE.tolist(),
    "process_period": 1,
    "rtol": 1e-9,
}
few = settings(max_examples=8, phases=[Phase.generate])


def least_squares(readings, time, known_at=None):
    """The mean and std at `time`. A reading is (taken, arrived, state, value, std).

    The input steps to 1 at t = 2.5.
    """
    means, gains = [np.array([1.0, 0])], [np.eye(2, 2 * STOP + 2) * PRIOR[:, None]]
    for k in range(STOP):
        forced = np.linalg.solve(A, (expm(A * np.clip(k + 1 - 2.5, 0, 1)) - np.eye(2))[:, 1])
        means.append(expm(A) @ means[-1] + forced)
        gains.append(expm(A) @ gains[-1] + np.eye(2, 2 * STOP + 2, 2 * k + 2) * NOISE[:, None])
    used = [one for one in readings if one[1] <= (time if known_at is None else known_at)]
    rows = np.array([gains[taken][state] / std for taken, _, state, _, std in used]).reshape(
        -1, 2 * STOP + 2
    )
    misfit = [(value - means[taken][state]) / std for taken, _, state, value, std in used]
    covariance = np.linalg.inv(np.eye(2 * STOP + 2) + rows.T @ rows)
    mean = means[time] + gains[time] @ covariance @ rows.T @ misfit
    return mean, np.sqrt(np.diag(gains[time] @ covariance @ gains[time].T))


def check(result, readings, hits, share=1e-5, smoothed=False):
    for time in hits:
        mean, std = least_squares(readings, time, STOP if smoothed else None)
        names = ("it.smoothed", "it.smoothed_std") if smoothed else ("it.estimate", "it.std")
        assert (np.abs(result[names[0]][time] - mean) < share * std).all()
        assert_allclose(result[names[1]][time], std, rtol=share)


ON_THE_WAY = {
    "nothing": ({"type": "Gain", "gain": 1}, 0),
    "gain": ({"type": "Gain", "gain": -3}, 0),
    "formula": ({"type": "Equations", "inputs": ["y"], "outputs": {"out": "(y - 32) / 1.8"}}, 0),
    "hold": ({"type": "ZeroOrderHold", "period": 1}, 0),
    "unit delay": ({"type": "UnitDelay", "period": 1}, 1),
    "short delay": ({"type": "TransportDelay", "delay": 2, "initial": 7}, 2),
    "long delay": ({"type": "TransportDelay", "delay": 5}, 5),
}
ROUTES = st.fixed_dictionaries(
    {
        "before": st.sampled_from(["nothing", "gain", "formula", "short delay"]),
        "period": st.integers(1, 4),
        "offset": st.integers(0, 3),
        "after": st.sampled_from(sorted(ON_THE_WAY)),
    }
)


def wired(routes, seed, **options):
    """Runs a diagram with a sensor for each state. Gives the result, and what the sensors read."""
    blocks = {"u": {"type": "Step", "time": 2.5}, "plant": MODEL, "y": {"type": "Mux"}}
    blocks["it"] = FILTER | {"sensors": ["gauge0", "gauge1"], "period": 1, **options}
    wires = ["u -> plant", "u -> it.u", "y -> it.y"]
    for state, route in enumerate(routes):
        timing = {"period": route["period"], "offset": route["offset"], "dropout": 0.2}
        blocks[f"gauge{state}"] = {"type": "SensorArray", "noise_std": 0.5, **timing}
        blocks |= {f"{side}{state}": ON_THE_WAY[route[side]][0] for side in ("before", "after")}
        way = " -> ".join(f"{name}{state}" for name in ("before", "gauge", "after"))
        wires.append(f"plant.state.{'pv'[state]} -> {way} -> y.in{state + 1}")
    simulation = {"stop": STOP, "output_period": 1, "seed": seed}
    result, readings = run({"blocks": blocks, "wires": wires, "simulation": simulation}), []
    for state, route in enumerate(routes):
        slope, shift = {"gain": (-3, 0), "formula": (1 / 1.8, -32 / 1.8)}.get(
            route["before"], (1, 0)
        )
        early, late = (ON_THE_WAY[route[side]][1] for side in ("before", "after"))
        for time in range(route["offset"], STOP + 1, route["period"]):
            value = (result[f"gauge{state}"][time].item() - shift) / slope
            if time >= early and np.isfinite(value):
                readings.append((time - early, time + late, state, value, 0.5 / abs(slope)))
    return result, readings


@pytest.mark.parametrize("kind", ["KalmanFilter", "EKF", "UKF", "MHE"])
@few
@given(st.tuples(ROUTES, ROUTES), st.integers(0, 99))
def test_generated_wiring_gives_batch_least_squares(kind, routes, seed):
    more = {"horizon": 3} if kind == "MHE" else {}
    result, readings = wired(routes, seed, type=kind, smooth=True, **more)
    check(result, readings, range(STOP + 1))
    check(result, readings, range(STOP + 1), smoothed=True)
    assert result.scores["it"]["readings"] == sum(one[1] <= STOP for one in readings)


@pytest.mark.parametrize("kind", ["EnKF", "ParticleFilter"])
def test_the_monte_carlo_filters_come_close(kind):
    late = {"before": "gain", "period": 2, "offset": 1, "after": "long delay"}
    prompt = {"before": "nothing", "period": 4, "offset": 0, "after": "hold"}
    result, readings = wired([late, prompt], 1, type=kind, members=3000, rtol=1e-6)
    check(result, readings, range(STOP + 1), share=0.25)


def test_without_a_period_it_runs_when_readings_arrive():
    late = {"before": "nothing", "period": 4, "offset": 1, "after": "long delay"}
    prompt = {"before": "formula", "period": 4, "offset": 3, "after": "gain"}
    result, readings = wired([late, prompt], 0, type="UKF", period=None, smooth=True)
    hits = [3, 6, 7, 10, 11, 14]
    check(result, readings, hits)
    check(result, readings, hits, smoothed=True)


LIVE = {
    "inputs": ["fast", "lab"],
    "outputs": {"estimate": "it.estimate", "std": "it.std"},
    "models": {"plant": MODEL},
    "blocks": {
        "u": {"type": "Step", "time": 2.5},
        "y": {"type": "Mux"},
        "it": FILTER | {"type": "UKF", "measures": ["v", "p"], "measurement_std": [1, 0.1]},
    },
    "wires": ["fast -> y.in1", "lab -> y.in2", "y -> it.y", "u -> it.u"],
}


@few
@given(
    st.dictionaries(st.integers(0, STOP), st.integers(0, 5), min_size=3, max_size=7),
    st.integers(0, STOP),
    st.sampled_from([None, 1]),
)
def test_live_readings_out_of_order_and_across_a_restart(tmp_path_factory, ages, pause, period):
    """Each estimate is that of the readings so far, so none can depend on a later one."""
    file, diagram = tmp_path_factory.mktemp("live") / "state.json", senseloop.build(LIVE)
    live, readings = senseloop.Live(diagram, {"it.period": period}, late={"lab": 5}), []
    for time in range(STOP + 1):
        fast, lab = np.sin(time), None
        if time % 5 == 4 and time not in ages:
            continue  # no step at all
        readings.append((time, time, 1, fast, 1))
        if time in ages:
            lab = senseloop.Reading(np.cos(time), taken=max(time - ages[time], 0))
            readings.append((lab.taken, time, 0, lab.value, 0.1))
        found = live.step(time, fast=fast, lab=lab)
        assert_allclose([found["estimate"], found["std"]], least_squares(readings, time), atol=1e-6)
        if time == pause:
            live.save(file)
            live = senseloop.Live(diagram, {"it.period": period}, late={"lab": 5})
            live.restore(file)
    assert len(live._history.steps) <= 6


def test_a_live_input_through_a_delay():
    courier = {"courier": {"type": "TransportDelay", "delay": 3}}
    wires = ["fast -> y.in1", "lab -> courier -> y.in2", "y -> it.y", "u -> it.u"]
    live = senseloop.Live(
        senseloop.build(LIVE | {"blocks": LIVE["blocks"] | courier, "wires": wires})
    )
    readings = []
    for time in (0, 1, 2, 4, 5, 9, 10, 14):
        readings += [(time, time, 1, np.sin(time), 1), (time, time + 3, 0, np.cos(time), 0.1)]
        found = live.step(time, fast=np.sin(time), lab=np.cos(time))
        assert_allclose([found["estimate"], found["std"]], least_squares(readings, time), atol=1e-6)


@pytest.mark.parametrize(
    ("late", "taken", "cause"),
    [
        ({"lab": 5}, 2, "6 old, which is over its window of 5"),
        ({"lab": 50}, 0, "before the first step"),
        ({"lab": 5}, 9, "Give a time up to 8"),
        (None, 7, r"takes no late readings.*late=\{'lab'"),
    ],
)
def test_a_reading_that_cannot_be_placed_is_refused(late, taken, cause):
    live = senseloop.Live(senseloop.build(LIVE), late=late)
    live.step(1, fast=0, lab=None)
    with pytest.raises(senseloop.InputError, match=cause):
        live.step(8, fast=0, lab=senseloop.Reading(1, taken))
    assert live.time == 1


def test_too_many_readings_under_way_change_nothing():
    diagram = senseloop.build(LIVE)
    live, other = (senseloop.Live(diagram, {"it.max_pending": 1}, late={"lab": 9}) for _ in "ab")
    for one in (live, other):
        one.step(0, fast=0, lab=None)
        one.step(4, fast=0, lab=senseloop.Reading(1, 2))
    with pytest.raises(senseloop.RunError, match="Raise `max_pending`"):
        live.step(5, fast=0, lab=senseloop.Reading(1, 1))
    assert_allclose(*(one.step(6, fast=1, lab=None)["estimate"] for one in (live, other)), rtol=0)


@pytest.mark.parametrize("gap", [50, 5000])
def test_over_a_gap_the_noise_passes_through_the_dynamics(tmp_path, gap):
    """The variance of x' = -x / 2 with a kick of 0.2 in each unit of time tends to a limit."""
    (tmp_path / "log.csv").write_text(f"t,x\n0,1\n1,1\n{1 + gap},\n")
    result = run(
        """
        models: {lag: {type: Equations, states: {x: 0}, derivatives: {x: -x / 2}}}
        blocks:
          log: {type: DataFile, path: log.csv}
          it: {type: EKF, model: lag, measurement_std: 1, process_std: 0.2, process_period: 1}
        wires: [log -> it.y]
        """,
        folder=tmp_path,
    )
    assert result["it.std"][-1] == pytest.approx(0.2 / np.sqrt(1 - np.exp(-1)), rel=1e-5)


def test_an_observer_compares_a_late_reading_with_its_estimate_of_that_time():
    result = run("""
        blocks:
          plant: {type: Equations, states: {x: 0}, derivatives: {x: cos(t)}}
          gauge: {type: SensorArray}
          pipe: {type: TransportDelay, delay: 1, initial: 5}
          it: {type: Luenberger, model: plant, sensors: gauge, gain: 0.3, initial: 1}
        wires: [plant -> gauge -> pipe -> it.y]
        simulation: {stop: 40, output_period: 1}
    """)
    # The error obeys e' = -0.3 e(t - 1) from t = 1 on.
    error = (result["it.estimate"] - result["plant.state"]).ravel()
    assert_allclose(error[[1, 2, 3, 40]], [1, 0.7, 0.4 + 0.09 / 2, 0], atol=1e-5)


def test_the_smoother_gives_the_state_at_the_times_of_late_rows(tmp_path):
    rows = "".join(f"{t},{t},{t + 1.5}\n" for t in range(6))
    (tmp_path / "log.csv").write_text(f"t,x,known\n{rows}")
    content = """
        models:
          line: {type: Equations, states: {x: 0, v: 1}, derivatives: {x: v, v: 0}}
        blocks:
          log: {type: DataFile, path: log.csv, available: known}
          it: {type: KalmanFilter, model: line, initial_std: 1, measurement_std: 0.01, smooth: true}
        wires: [log -> it.y]
    """
    result = run(content, folder=tmp_path)
    assert {0, 1, 1.5} <= set(result.time)
    assert result["it.smoothed.x"] == pytest.approx(result.time)
