"""What must change no result, on random diagrams."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import run

GAINS = st.sampled_from([-1.5, -0.5, 0.25, 1.0])
PERIODS = st.sampled_from([0.1, 0.25, "1/3"])
STAGES = st.one_of(
    st.builds(dict, type=st.just("Gain"), gain=GAINS),
    st.builds(dict, type=st.just("Integrator"), initial=GAINS),
    st.builds(dict, type=st.just("ZeroOrderHold"), period=PERIODS),
    st.builds(dict, type=st.just("UnitDelay"), period=PERIODS, initial=GAINS),
    st.builds(dict, type=st.just("TransportDelay"), delay=PERIODS),
    st.just({"type": "Saturation", "lower": -0.4, "upper": 0.6}),
    st.just({"type": "Relay", "on_above": 0.31, "off_below": -0.23}),
)
CHAINS = st.lists(STAGES, min_size=2, max_size=4)
SIMULATION = {"stop": 3, "output_period": 0.25, "rtol": 1e-9, "atol": 1e-11}


def feedback_loop(chain):
    """A sine drives the chain, and a lag feeds its end back."""
    names = [f"b{place}" for place in range(len(chain))]
    blocks = {
        "drive": {"type": "Sine", "period": 2.1, "phase": 0.3},
        "error": {"type": "Sum", "signs": "+-"},
        "lag": {"type": "TransferFunction", "numerator": 1, "denominator": [0.5, 1]},
        **dict(zip(names, chain, strict=True)),
    }
    wires = [f"{a} -> {b}" for a, b in zip(["error", *names], [*names, "lag"], strict=True)]
    wires += ["drive -> error.in1", "lag -> error.in2"]
    return {"blocks": blocks, "wires": wires, "simulation": SIMULATION}


@settings(max_examples=10)
@given(CHAINS, st.randoms())
def test_neither_order_nor_a_second_run_changes_a_result(chain, random):
    diagram = feedback_loop(chain)
    blocks, wires = list(diagram["blocks"].items()), list(diagram["wires"])
    random.shuffle(blocks)
    random.shuffle(wires)
    first, again = run(diagram), run(diagram)
    shuffled = run(diagram | {"blocks": dict(blocks), "wires": wires})
    for name in first:
        assert (first[name] == again[name]).all()
        assert (first[name] == shuffled[name]).all()


@settings(max_examples=10)
@given(CHAINS)
def test_what_is_recorded_changes_no_result(chain):
    diagram = feedback_loop(chain)
    everything = run(diagram, {"simulation.output_period": 0.01})
    little = run(diagram | {"record": ["lag"]}, {"simulation.output_period": 1.5})
    assert little["lag"] == pytest.approx(everything["lag"][::150], abs=1e-6)


@settings(max_examples=10)
@given(CHAINS)
def test_wrapping_in_a_subsystem_changes_no_result(tmp_path_factory, chain):
    folder, flat = tmp_path_factory.mktemp("wrapped"), feedback_loop(chain)
    names = [f"b{place}" for place in range(len(chain))]
    inner = {
        "inputs": ["u"],
        "outputs": {"y": names[-1]},
        "blocks": dict(zip(names, chain, strict=True)),
        "wires": [" -> ".join(["u", *names])],
    }
    (folder / "chain.yaml").write_text(yaml.safe_dump(inner))
    wrapped = feedback_loop([{"type": "Subsystem", "diagram": "chain.yaml"}])
    assert run(wrapped, folder=folder)["lag"] == pytest.approx(run(flat)["lag"], abs=1e-8)


@settings(max_examples=15)
@given(
    st.integers(1, 4),
    st.integers(0, 10**6),
    st.sampled_from(["auto", "rk45", "bdf", "rosenbrock", "rk4"]),
)
def test_a_linear_diagram_matches_the_matrix_exponential(size, seed, solver):
    random = np.random.default_rng(seed)
    matrix, start = random.normal(size=(size, size)), random.normal(size=size)
    blocks, wires = {}, []
    for row in range(size):
        blocks[f"x{row}"] = {"type": "Integrator", "initial": start[row]}
        blocks[f"sum{row}"] = {"type": "Sum", "signs": "+" * size}
        wires.append(f"sum{row} -> x{row}")
        for column in range(size):
            blocks[f"a{row}{column}"] = {"type": "Gain", "gain": matrix[row, column]}
            wires.append(f"x{column} -> a{row}{column} -> sum{row}.in{column + 1}")
    simulation = SIMULATION | {"solver": solver, "step": 0.005}
    result = run({"blocks": blocks, "wires": wires, "simulation": simulation})
    exact = np.array([expm(matrix * time) @ start for time in result.time])
    found = np.column_stack([result[f"x{row}"] for row in range(size)])
    np.testing.assert_allclose(found, exact, atol=1e-6 * np.abs(exact).max())
