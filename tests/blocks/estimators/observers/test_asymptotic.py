import copy
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq
from support import refusal, run

from senseloop.blocks.estimators.observers.asymptotic.invariants import invariants, sufficient_sets
from senseloop.engine.errors import InputError, InputWarning

WIRES = [
    "feed -> plant.feed",
    "feed -> observer.u",
    "plant.state -> sensors -> observer.y",
    "plant.state -> bounds.truth",
    "observer.estimate -> bounds.estimate",
]
LATE = {"type": "FirstOrderHold", "period": 0.1, "mode": "interpolate"}


def observed(plant, stop, **observer):
    """S turns into twice as much P. Only S is measured, and the observer's model has no rate."""
    reaction = {"rate": "k * S / (1 + S)", "yields": {"S": -1, "P": 2}}
    plant = plant | {"inputs": ["feed"], "constants": {"k": 1}, "reactions": {"r": reaction}}
    blind = copy.deepcopy(plant) | {"reactions": {"r": reaction | {"rate": 0}}}
    guess = {"model": "blind", "initial": {"P": "P + 1"}}
    return {
        "models": {"blind": blind},
        "blocks": {
            "feed": {"type": "Step", "time": 1.03, "before": 2, "after": 3},
            "plant": plant,
            "sensors": {"type": "SensorArray", "measures": ["S"]},
            "observer": {"type": "AsymptoticObserver", **guess, **observer},
            "bounds": {"type": "ErrorBounds"},
        },
        "wires": list(WIRES),
        "simulation": {"stop": stop, "output_period": 0.1, "rtol": 1e-8},
    }


def tank(dilution=0.5, **observer):
    exchange = {
        "S": {"coefficient": dilution, "surroundings": "feed"},
        "P": {"coefficient": dilution},
    }
    plant = {"type": "Equations", "states": {"S": 1, "P": 0}, "exchange": exchange}
    return observed(plant, 8, **observer)


def tube(side="left", nodes=21, s=None, p=None, **observer):
    """Diffusion and exchange both differ between the two species."""
    plant = {
        "type": "ReactionDiffusion",
        "length": 2,
        "nodes": nodes,
        "velocity": 1 if side == "left" else -1,
        "fields": {
            "S": {"diffusion": 0.9, "initial": 2, side: {"inflow": "feed"}} | (s or {}),
            "P": {"diffusion": 0.4, side: {"inflow": 0}} | (p or {}),
        },
        "exchange": {"S": {"coefficient": 0.7, "surroundings": 1}, "P": {"coefficient": 0.2}},
    }
    return observed(plant, 12, **observer)


def sampled(diagram, hold=None, **sensors):
    diagram["blocks"]["sensors"] |= {"period": 0.1, **sensors}
    if hold:
        diagram["blocks"]["hold"] = hold
        diagram["wires"][2] = "plant.state -> sensors -> hold -> observer.y"
    return diagram


def error(result, late=0):
    estimate, truth = result["observer.estimate.P"], result["plant.state.P"]
    return estimate[late:] - truth[: len(truth) - late]


yield_matrices = arrays(
    int, st.tuples(st.integers(2, 5), st.integers(1, 3)), elements=st.integers(-2, 2)
)


@given(yield_matrices)
def test_the_sufficient_sets_are_those_of_a_search_through_all(yields):
    rank, places = np.linalg.matrix_rank(yields), range(len(yields))
    every = [
        list(rows)
        for rows in combinations(places, rank)
        if not rows or np.linalg.matrix_rank(yields[list(rows)]) == rank
    ]
    assert list(sufficient_sets(yields, places)) == every


@given(yield_matrices, st.integers(1, 4), st.sampled_from([1e-9, 1.0, 1e9]))
def test_invariants_cancel_every_reaction_in_any_units_or_are_refused(yields, count, unit):
    count, names = min(count, len(yields) - 1), "ABCDE"[: len(yields)]
    possible = np.linalg.matrix_rank(yields[:count]) == np.linalg.matrix_rank(yields)
    scaled = yields * np.r_[unit, np.ones(len(yields) - 1)][:, None]
    if possible:
        weights = invariants(scaled, names, names[:count])
        assert yields[count:] + weights @ scaled[:count] == pytest.approx(0, abs=1e-5)
    else:
        with pytest.raises(InputError, match="Measure one of these sets"):
            invariants(scaled, names, names[:count])


def test_a_tanks_error_decays_at_the_dilution_rate():
    result = run(tank())
    assert error(result) == pytest.approx(np.exp(-0.5 * result.time), abs=1e-6)
    assert result.scores["observer"]["invariants"] == {"P": {"S": pytest.approx(2)}}
    assert result.scores["bounds"]["by_species"]["P"]["final_bound"] == pytest.approx(np.exp(-4))


def test_a_dilution_that_varies_is_followed_but_has_no_bound():
    result = run(tank("feed / 4"))
    flushed = np.where(result.time < 1.03, result.time / 2, 0.75 * result.time - 1.03 / 4)
    assert error(result) == pytest.approx(np.exp(-flushed), abs=1e-6)
    assert "remark" in result.scores["bounds"]


def test_a_batch_keeps_its_error_and_says_so():
    with pytest.warns(InputWarning, match="nothing flushes 'P'"):
        assert error(run(tank(0))) == pytest.approx(1, abs=1e-6)


def test_the_error_does_not_depend_on_the_kinetics():
    slow, fast = (run(tube(), {"plant.constants.k": k}) for k in (1, 6))
    assert np.abs(fast["plant.state"] - slow["plant.state"]).max() > 1
    assert error(fast) == pytest.approx(error(slow), abs=1e-6)


@pytest.mark.parametrize("side", ["left", "right"])
def test_unequal_coefficients_and_a_step_in_the_feed_converge_at_the_predicted_rate(side):
    mu = 1 / (2 * 0.4)
    root = brentq(lambda k: k * np.tan(k) - mu, 0.1, 1.5)  # of the half length, which is 1
    rate = 0.4 * (mu**2 + root**2) + 0.2
    result = run(tube(side, 41))
    norms = np.linalg.norm(error(result), axis=1)
    assert np.log(norms[60] / norms[80]) / 2 == pytest.approx(rate, rel=2e-3)
    assert result.scores["observer"]["decay_rate"]["P"] == pytest.approx(rate, rel=2e-3)
    assert norms[-1] < 1e-5


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(("form", "limit"), [("laplacian", 0.02), ("quasi_steady", 1e-5)])
def test_modal_forms_converge_with_unequal_coefficients(form, limit, side):
    result = run(tube(side, form=form, modes=6))
    assert np.abs(error(result)[-1]).max() < limit
    theory = result.scores["bounds"]["by_species"]["P"]
    assert theory["final_error"] < theory["final_bound"]


@pytest.mark.parametrize("form", ["laplacian", "quasi_steady"])
def test_all_the_modes_together_are_the_full_observer(form):
    modal, full = run(tube(nodes=7, form=form, modes=7)), run(tube(nodes=7))
    assert error(modal) == pytest.approx(error(full), abs=1e-6)


@pytest.mark.parametrize("form", [{}, {"form": "quasi_steady", "modes": 4}])
def test_ends_with_given_values(form):
    result = run(tube(s={"left": {"value": "feed"}}, p={"left": {"value": 0.5}}, **form))
    assert np.abs(error(result)[-1]).max() < 1e-5


def test_recycle_needs_the_full_form():
    recycled = {"p": {"left": {"inflow": "0.3 * outlet(P)"}}}
    assert np.abs(error(run(tube(**recycled)))[-1]).max() < 1e-3
    assert "Set `form` to full" in refusal(tube(**recycled, form="quasi_steady", modes=3))


def test_a_late_observer_sees_inputs_and_time_as_they_were():
    """With the present feed, the step would enter the balance a period early: an error of 0.1."""
    result = run(sampled(tank("0.5 + 0.05 * t"), LATE))
    time = result.time[:-1]
    assert error(result, 1) == pytest.approx(np.exp(-0.5 * time - 0.025 * time**2), abs=1e-6)


def test_no_estimate_depends_on_a_later_sample():
    def estimates(spike):
        diagram = sampled(tube(nodes=7, form="quasi_steady", modes=3), LATE)
        diagram["blocks"] |= {
            "fault": {"type": "Step", "time": 1.95, "after": spike},
            "read": {"type": "Sum", "signs": "++"},
        }
        diagram["wires"][2:3] = [
            "plant.state -> read.in1",
            "fault -> read.in2",
            "read -> sensors -> hold -> observer.y",
        ]
        return run(diagram, {"simulation.output_period": 0.05})["observer.estimate"]

    changed = np.abs(estimates(5) - estimates(0)).max(axis=1) > 1e-9
    assert changed.argmax() == 41  # the first output after the sample at t = 2


def test_a_missing_sample_leaves_the_last_one_standing():
    result = run(sampled(tank(), dropout=0.3))
    readings, held = result["sensors"], result["observer.estimate.S"]
    gaps = np.flatnonzero(np.isnan(readings[1:])) + 1
    assert len(gaps) > 10
    assert held[gaps] == pytest.approx(held[gaps - 1])
    present = ~np.isnan(readings)
    assert held[present] == pytest.approx(readings[present])
    assert error(result)[present] == pytest.approx(np.exp(-0.5 * result.time[present]), abs=1e-6)


@pytest.mark.parametrize("wired", [True, False])
def test_held_samples_stay_within_a_region_that_shows_between_them(wired):
    diagram = sampled(tank(), period=0.4)
    if not wired:
        del diagram["wires"][:2]
        for plant in (diagram["blocks"]["plant"], diagram["models"]["blind"]):
            plant["inputs"] = {"feed": 3}
    result = run(diagram)
    theory = result.scores["bounds"]["by_species"]["P"]
    beyond = np.abs(error(result)) - np.exp(-0.5 * result.time)
    assert 0.1 * theory["region"] < np.abs(beyond).max() < theory["region"]


def test_the_measured_species_are_picked_from_a_whole_state():
    diagram = tank(measures=["S"])
    diagram["wires"][2] = "plant.state -> observer.y"
    del diagram["blocks"]["sensors"]
    assert error(run(diagram))[-1] == pytest.approx(np.exp(-4), abs=1e-6)


@pytest.mark.parametrize("diagram", [tank(), tube(nodes=7)])
def test_the_report_draws_the_bounds(diagram, tmp_path):
    run(diagram).save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Propositions 1 and 2" in page
    assert "failed" not in page


@pytest.mark.parametrize(
    ("diagram", "words"),
    [
        (tank(measures=["s"]), "Did you mean 'S'"),
        (tank(measures=["P"]), "input 'y' must hold P"),
        (tank(initial={"P": "1 / 0"}), "finite number"),
        (tank(model="feed"), "no `reactions`"),
        (tank(form="laplacian", modes=1), "no modes"),
        (tube(form="laplacian"), "Give both or neither"),
        (tube(form="laplacian", modes=22), "only 21 modes"),
        (tube(form="laplacian", modes={"S": 2}), "the estimated fields are P"),
        (tube(s={"left": {"value": 1}}), "unknown without the rates"),
        (tube(p={"left": {"value": 1}}, form="laplacian", modes=2), "given `value`"),
        (sampled(tube(), measures=None, at={"S": [0, 1]}), "Put a Reconstructor"),
        (sampled(tube(), measures=None), "none is left to estimate"),
    ],
)
def test_refusals(diagram, words):
    assert words in refusal(diagram)
