import itertools
import json
import os

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from placing_support import random_basis, random_snapshots, snapshots_of, tubular_snapshots

from senseloop.blocks.design.placement import exchange, search
from senseloop.blocks.design.placement.constraints import Constraints
from senseloop.blocks.design.placement.criteria import CRITERIA
from senseloop.blocks.design.placement.layout import place
from senseloop.blocks.design.placement.storage import layout_json, load_layout
from senseloop.blocks.design.reduction.basis import pod
from senseloop.engine.errors import InputError

EXACT = [name for name in CRITERIA if name != "qr"]
NAMES = [f"{field}.{i}" for field in "CT" for i in range(5)]
NOISE = 0.1


def score(basis, chosen, criterion):
    """A layout's value from its definition, signed so that more is better."""
    rows = basis.modes[list(chosen)]
    if criterion == "posterior_variance":
        information = rows.T / (NOISE**2 + basis.residual[list(chosen)]) @ rows
        covariance = np.linalg.inv(information + np.diag(1 / basis.variances))
        return -np.mean(np.diag(basis.modes @ covariance @ basis.modes.T) + basis.residual)
    return {
        "min_eigenvalue": lambda matrix: np.linalg.eigvalsh(matrix)[0],
        "min_diagonal": lambda matrix: np.diag(matrix).min(),
        "trace": np.trace,
        "determinant": np.linalg.det,
        "qr": np.linalg.det,
    }[criterion](rows.T @ rows)


def obeys(grid, chosen, wishes):
    places = grid[chosen]
    names, count = set(places.names), wishes.count
    counts = {field: places.fields.count(field) for field in set(places.fields)}
    return (
        (count is None or count in (counts, len(names)))
        and set(wishes.required) <= names <= set(wishes.candidates or grid.names)
        and not names & set(wishes.forbidden)
        and sum(wishes.costs.get(name, 1) for name in names) <= (wishes.budget or np.inf)
        and all(
            places.fields[i] != places.fields[j]
            or abs(places.positions[i] - places.positions[j]) >= wishes.spacing
            for i, j in itertools.combinations(range(len(names)), 2)
        )
    )


def brute_force(basis, wishes, criterion):
    fewest = 1 if criterion == "posterior_variance" else basis.size
    sizes = range(fewest, 7) if wishes.count is None else [4]
    layouts = (c for size in sizes for c in itertools.combinations(range(len(basis.grid)), size))
    return max(
        (score(basis, c, criterion) for c in layouts if obeys(basis.grid, c, wishes)), default=None
    )


@st.composite
def wishes(draw):
    shuffled = draw(st.permutations(NAMES))
    count = draw(st.sampled_from([4, {"C": 2, "T": 2}, {"C": 1, "T": 3}, None]))
    priced = count is None or draw(st.booleans())
    return Constraints(
        count=count,
        candidates=draw(st.sampled_from([None, shuffled[:-1]])),
        required=shuffled[: draw(st.integers(0, 2))],
        forbidden=shuffled[2 : draw(st.integers(2, 4))],
        spacing=draw(st.sampled_from([0, 2])),
        costs={name: draw(st.integers(3, 9)) / 2 for name in NAMES} if priced else {},
        budget=draw(st.integers(8, 10)) if priced else None,
    )


def check_against_brute_force(seed, wishes, criterion):
    basis = random_basis(seed, nodes=5)
    best = brute_force(basis, wishes, criterion)
    if best is None:
        with pytest.raises(InputError):
            place(basis, wishes, criterion, noise_std=NOISE)
        return
    layout = place(basis, wishes, criterion, noise_std=NOISE)
    chosen = [basis.grid.index[name] for name in layout.sensors.names]
    assert obeys(basis.grid, chosen, wishes)
    assert layout.value == pytest.approx(abs(score(basis, chosen, criterion)), rel=1e-6)
    assert np.all(np.sign(best) * layout.history[:, 1] >= best - 1e-6 * abs(best))
    if criterion != "qr":
        assert layout.proven
        assert layout.value == pytest.approx(abs(best), rel=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), wishes=wishes())
def test_every_constraint_under_every_criterion(criterion, seed, wishes):
    check_against_brute_force(seed, wishes, criterion)


@pytest.mark.parametrize("left_out", ["guided_search", "cutting_planes"])
@settings(max_examples=20, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), wishes=wishes(), criterion=st.sampled_from(EXACT))
def test_each_exact_method_finds_the_optimum_unaided(left_out, seed, wishes, criterion):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, left_out, lambda *_: None)
        for name in ("fedorov_exchange", "iterated_local_search"):
            patch.setattr(exchange, name, lambda *_: None)
        check_against_brute_force(seed, wishes, criterion)


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (6, [0.201473, 0.229435, 0.115691, 6.4e-6]),
        (8, [0.272913, 0.305154, 0.122852, 2.0e-5]),
        (10, [0.339073, 0.384109, 0.235340, 0.088962]),
    ],
)
def test_the_optima_of_the_tubular_reactor(count, expected):
    basis = pod(tubular_snapshots(), modes=3)
    best, guided, trace = (place(basis, Constraints(count), name) for name in EXACT[:3])
    assert best.proven and guided.proven and trace.proven
    found = [best.value, guided.value, guided.eigenvalues[0], trace.eigenvalues[0]]
    assert found == pytest.approx(expected, abs=6e-7)


def test_qr_picks_the_pivots():
    basis = random_basis(3, modes=5, nodes=20)
    pivots = scipy.linalg.qr(basis.modes.T, pivoting=True)[2][:5]
    assert place(basis, Constraints(5), "qr").sensors.names == basis.grid[sorted(pivots)].names


def test_arrays_over_subdomains_solve_equation_a7():
    basis = pod(random_snapshots(4, nodes=18), modes={"T": 4}, mass=True)
    cells = basis.modes.reshape(6, 3, 4) * np.sqrt(basis.weights).reshape(6, 3, 1)
    blocks = cells.swapaxes(1, 2) @ cells
    np.testing.assert_allclose(blocks.sum(axis=0), np.eye(4), atol=1e-12)
    pairs = itertools.combinations(blocks, 2)
    layout = place(basis, Constraints(2), subdomains=6)
    assert layout.value == pytest.approx(max(np.linalg.eigvalsh(a + b)[0] for a, b in pairs))
    assert (len(layout.sensors), len(layout.places)) == (2, 6)


def test_an_array_keeps_clear_of_a_forbidden_place():
    basis = pod(random_snapshots(4, nodes=18), modes={"T": 4}, mass=True)
    inside = place(basis, Constraints(2), subdomains=6).places.names[1]
    assert inside not in place(basis, Constraints(2, forbidden=[inside]), subdomains=6).places.names


@pytest.mark.parametrize("criterion", EXACT)
def test_fields_with_their_own_modes_each_get_their_best_layout(criterion):
    def best(modes, count):
        basis = pod(random_snapshots(5), modes=modes)
        return place(basis, Constraints(count), criterion, noise_std=NOISE)

    layout = best({"C": 2, "T": 3}, {"C": 3, "T": 4})
    assert layout.sensors.names == best({"C": 2}, 3).sensors.names + best({"T": 3}, 4).sensors.names
    chosen = [layout.basis.grid.index[name] for name in layout.sensors.names]
    assert layout.value == pytest.approx(abs(score(layout.basis, chosen, criterion)))


def test_a_search_that_runs_out_of_time_gives_a_layout_and_a_bound():
    basis = pod(snapshots_of(np.random.default_rng(0).normal(size=(12, 10_000))), modes=10)
    layout = place(basis, Constraints(30, spacing=50), time_limit=0.1)
    assert layout.timed_out and not layout.proven
    assert len(layout.sensors) == 30 and np.diff(layout.sensors.positions).min() >= 50
    assert 0 < layout.value < layout.bound < np.sort(np.sum(basis.modes**2, axis=1))[-30:].sum()


def test_the_solver_s_stray_output_is_discarded(monkeypatch, capfd):
    real, calls = scipy.optimize.milp, []

    def chatty(*args, **options):
        calls.append(os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution\n"))
        return real(*args, **options)

    monkeypatch.setattr(scipy.optimize, "milp", chatty)
    monkeypatch.setattr(search, "guided_search", lambda *_: None)
    place(random_basis(0), Constraints(4))
    os.write(1, b"afterwards")
    assert calls and capfd.readouterr().out == "afterwards"


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        (Constraints(2), "2 sensors cannot determine 3 modes"),
        (Constraints(), "give a `count`"),
        (Constraints(13), "only 12 places are open"),
        (Constraints({"T": 4}, forbidden=["T@0..2"]), "4 sensors of 'T' .* only 3 places"),
        (Constraints({"X": 4}), "no field 'X'"),
        (Constraints(3, required=["T"]), "6 places are required"),
        (Constraints(4, required=["T.1"], forbidden=["T"]), "'T.1' is required, but"),
        (Constraints(4, required=["T.1", "T.2"], spacing=2), "closer than the spacing"),
        (Constraints(5, spacing=3), "do not fit .* spacing of 3"),
        (Constraints(4, budget=3), "do not fit .* budget of 3"),
        (Constraints(budget=2), "3 sensors, the fewest .* budget of 2"),
        (Constraints(4, costs={"T": -1}), "cannot be negative"),
        (Constraints(4, forbidden=["T.66"]), "`forbidden`: there is no place 'T.66'"),
    ],
)
def test_refusals(wishes, message):
    with pytest.raises(InputError, match=message):
        place(random_basis(0), wishes)


def test_places_that_are_blind_to_a_mode_are_refused():
    with pytest.raises(InputError, match="every mode can be told apart"):
        place(random_basis(0, modes=2, separate=True), Constraints(4, candidates=["C"]))


def test_a_saved_layout_reconstructs_as_before(tmp_path):
    layout = place(random_basis(0, centre=True), Constraints(2), "posterior_variance", noise_std=1)
    (path := tmp_path / "layout.json").write_text(layout_json(layout))
    loaded, readings = load_layout(path), np.array([[1.0, 2.0]])
    assert layout_json(loaded) == layout_json(layout)
    np.testing.assert_allclose(loaded.reconstruction()(readings), layout.reconstruction()(readings))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"weights": [1]}, "'weights' should have 4 entries"),
        ({"basis": None}, "not a saved layout .basis"),
    ],
)
def test_a_damaged_layout_is_refused(tmp_path, change, message):
    stored = json.loads(layout_json(place(random_basis(0), Constraints(4))))
    (path := tmp_path / "layout.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=message):
        load_layout(path)
