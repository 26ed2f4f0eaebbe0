"""Reaction networks and steady starts, on a stirred tank."""

import numpy as np
import pytest
from support import refusal, run

NETWORK = {
    "reactions": {"growth": {"rate": "mu * S / (2 + S) * X", "yields": {"X": 1, "S": "-1 / Y"}}},
    "exchange": {"X": {"coefficient": "D"}, "S": {"coefficient": "D", "surroundings": 10}},
}


def chemostat(**changes):
    tank = {
        "type": "Equations",
        "inputs": {"D": 0.2},
        "constants": {"mu": 0.6, "Y": 0.5},
        "states": {"X": 1, "S": 5},
    }
    return {"blocks": {"tank": tank | changes}, "simulation": {"stop": 10, "rtol": 1e-9}}


def test_a_network_adds_to_the_derivatives_what_it_says():
    growth = "mu * S / (2 + S) * X"
    by_hand = {"X": f"{growth} - D * X - 0.1 * X", "S": f"-{growth} / Y + D * (10 - S)"}
    found = run(chemostat(**NETWORK, derivatives={"X": "-0.1 * X"}))["tank.state"]
    assert found == pytest.approx(run(chemostat(derivatives=by_hand))["tank.state"], rel=1e-7)


def test_a_steady_start_is_monods_steady_state():
    found = run(chemostat(**NETWORK, steady=True))["tank.state"]
    assert found == pytest.approx(np.broadcast_to([4.5, 1], found.shape), rel=1e-7)


def test_a_steady_start_follows_the_parameters():
    run(chemostat(**NETWORK, steady=True))
    found = run(chemostat(**NETWORK, steady=True), {"tank.constants.mu": 0.4})["tank.state"]
    assert found[0] == pytest.approx([4, 2])


def test_percentages_are_of_the_steady_state():
    diagram = chemostat(**NETWORK, steady=True)
    diagram["blocks"]["sensors"] = {"type": "SensorArray", "period": 0.02, "noise_std": "10%"}
    readings = run(diagram | {"wires": ["tank.state -> sensors"]})["sensors"]
    assert readings.std(axis=0) == pytest.approx([0.45, 0.1], rel=0.15)


def test_a_sampled_plant_starts_at_its_fixed_point():
    halving = {"states": {"x": 0}, "updates": {"x": "x / 2 + 3"}, "period": 1, "offset": 2}
    assert run(chemostat(**halving, steady=True))["tank.state"] == pytest.approx(6)


def test_a_field_with_given_ends_starts_steady():
    field = {"diffusion": 1, "source": 2, "left": {"value": 1}, "right": {"value": 3}}
    rod = {"type": "ReactionDiffusion", "length": 1, "nodes": 5, "fields": {"T": field}}
    result = run({"blocks": {"rod": rod | {"steady": True}}, "simulation": {"stop": 1}})
    z = np.linspace(0, 1, 5)
    assert result["rod.state"][0] == pytest.approx(1 + 2 * z + z * (1 - z))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reactions": {"r": {"rate": 1, "yields": {"x": 1}}}}, "Did you mean 'X'"),
        ({"reactions": {"r": {"rate": 1, "yields": {"X": "S"}}}}, "a yield is a finite constant"),
        ({"reactions": {"r": {"rate": "muu", "yields": {"X": 1}}}}, "Did you mean 'mu'"),
        ({"exchange": {"O2": {"coefficient": 1}}}, "there is no 'O2'"),
        ({"period": 1}, "for a continuous plant"),
        (
            {"steady": True, "reactions": {}, "exchange": {}, "derivatives": {"X": 1, "S": 0}},
            "no steady state",
        ),
    ],
)
def test_refusals(changes, words):
    assert words in refusal(chemostat(**NETWORK | changes))


def test_a_steady_start_needs_a_default_for_each_input():
    diagram = chemostat(**NETWORK, steady=True, inputs=["D"])
    diagram["blocks"]["flow"] = {"type": "Constant", "value": 0.2}
    assert "Give them defaults" in refusal(diagram | {"wires": ["flow -> tank"]})
