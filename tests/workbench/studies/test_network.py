"""The best sensors for each budget."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study_support import rows_of
from support import command, refusal

import senseloop
from senseloop.loading.draft import Draft
from senseloop.studies.genetic import evolve
from senseloop.studies.space import Space

WALKS = """
blocks:
  plant: {type: Subsystem, diagram: walks.yaml}
  sensors:
    type: SensorArray
    period: 1
    noise_std: 1
    catalogue:
      - {place: [a, b], accuracy: 2, cost: 0.1}
      - {place: a, accuracy: 0.5, cost: 0.2}
      - {place: b, accuracy: 1, cost: 0.5}
  observer: {type: KalmanFilter, model: plant, sensors: sensors, process_std: 1, initial_std: 1}
  score: {type: Scorer}
wires: [plant -> sensors -> observer -> score.estimate, plant -> score.truth]
simulation: {stop: 2000, output_period: 1}
"""
OFFERS = [
    {"": (math.inf, 0), "a 2.0": (2, 0.1), "a 0.5": (0.5, 0.2)},
    {"": (math.inf, 0), "b 2.0": (2, 0.1), "b 1.0": (1, 0.5)},
]


def steady_rmse(std):
    """Of the Kalman filter for x' = 0.9 x + w, from the Riccati recursion."""
    variance = 1
    for _ in range(200):
        variance = 1 / (1 / (0.81 * variance + 1) + std**-2)
    return variance**0.5


@pytest.fixture
def walks(tmp_path):
    (tmp_path / "walks.yaml").write_text(
        """
blocks:
  x:
    type: Equations
    period: 1
    states: {a: 0, b: 0}
    updates: {a: 0.9 * a, b: 0.9 * b}
    process_std: 1
outputs: {state: x.state}
"""
    )
    (tmp_path / "study.yaml").write_text(WALKS)
    return tmp_path / "study.yaml"


@pytest.mark.parametrize("search", ["exhaustive", "genetic"])
def test_winners_and_indexes_are_those_of_the_riccati_equation(walks, search):
    theory = {}
    for (first, (a, cost_a)), (second, (b, cost_b)) in itertools.product(*map(dict.items, OFFERS)):
        index = (steady_rmse(0.5) / steady_rmse(a) + steady_rmse(1) / steady_rmse(b)) / 2
        theory[", ".join(filter(None, [first, second])) or "none"] = index, cost_a + cost_b
    findings = senseloop.load(walks).network([0, 0.2, 0.3, 1], search=search, seeds=3)
    for row in findings.table:
        affordable = [name for name in theory if theory[name][1] < row["budget"] + 1e-9]
        assert row["network"] == max(affordable, key=theory.get)
    runs = [(row["network"], row["seed"], row["index"]) for row in findings.runs]
    assert len({run[:2] for run in runs}) == len(runs) == 27
    for name, _, index in runs:
        assert index == pytest.approx(theory[name][0], abs=0.05)


def test_a_winner_runs_from_anywhere_and_gives_the_tables_errors(capsys, walks, tmp_path):
    out = tmp_path / "far" / "away"
    status, text = command(capsys, "network", walks, "--out", out)
    rows = rows_of(out / "table.csv")
    assert status == 0 and "9 of 9 networks" in text
    assert [float(row["budget"]) for row in rows] == [k / 20 for k in range(1, 15)]
    assert (out / "report.html").read_text().count("<figure>") == 2
    for row in rows[::4]:
        found = senseloop.load(out / row["diagram"]).run().scores["score"]["by_channel"]
        assert [found[x]["rmse"] for x in "ab"] == [float(row[f"rmse.{x}"]) for x in "ab"]
    command(capsys, "network", out / "budget-0.2.yaml", "--out", tmp_path / "again", "--no-report")
    assert rows_of(tmp_path / "again" / "table.csv") == rows


def test_it_says_where_the_winner_is_not_clearly_better(walks):
    same = [{"place": ["a", "b"], "accuracy": 1, "cost": 1}]
    findings = senseloop.load(walks, {"sensors.catalogue": same}).network([1, 2], seeds=4)
    assert [row["clear"] for row in findings.table] == [False, True]
    assert findings.notes[-1].startswith("At budget 1, the winner is not clearly better")


def test_several_arrays_and_the_nodes_of_a_field_are_places():
    text = """
    blocks:
      rod: {type: ReactionDiffusion, length: 1, nodes: 3, fields: {T: {diffusion: 1, initial: 1}}}
      left: &array
        {type: SensorArray, period: 1, noise_std: 1, catalogue: [{place: T, accuracy: 1, cost: 1}]}
      right: *array
      score: {type: Scorer}
    wires: [rod -> left -> score.estimate, rod -> right, rod -> score.truth]
    simulation: {stop: 2}
    """
    findings = senseloop.build(text).network([1], workers=1)
    assert "ran 8 of 64 networks" in findings.notes[0]
    assert {"left.T.0 1.0", "right.T.2 1.0"} < {row["network"] for row in findings.runs}


def test_a_small_budget_is_searched_exhaustively_however_many_places_there_are():
    text = """
    blocks:
      rod: {type: ReactionDiffusion, length: 1, nodes: 45, fields: {T: {diffusion: 1, initial: 1}}}
      probes:
        {type: SensorArray, period: 1, noise_std: 1, catalogue: [{place: T, accuracy: 1, cost: .1}]}
      score: {type: Scorer}
    wires: [rod -> probes -> score.estimate, rod -> score.truth]
    simulation: {stop: 1, output_period: 1}
    """
    diagram = senseloop.build(text)
    space = Space(Draft.of_text(text, "rod", Path()).circuit())
    count = sum(math.comb(45, fitted) for fitted in range(4))
    assert len(set(space.within(0.3))) == count
    assert space.exceeds(count - 1, 0.3) and not space.exceeds(count, 0.3)
    notes = diagram.network([0.1], workers=1).notes
    assert notes[0] == "Exhaustive search ran 47 of 3.5e+13 networks."


@given(st.lists(st.integers(2, 5), min_size=1, max_size=6), st.integers(0, 12), st.integers(0, 99))
def test_the_genetic_algorithm_keeps_to_the_budget_and_asks_nothing_twice(options, budget, seed):
    asked = []

    def fitness(networks):
        asked.extend(networks)
        return {genes: float(genes[0]) for genes in networks}

    found = evolve(options, sum, [budget], fitness, np.random.default_rng(seed))
    assert sorted(asked) == sorted(found) and len(asked) <= 20 + 10 * 10
    assert all(sum(genes) <= budget and np.less(genes, options).all() for genes in asked)


def test_the_genetic_algorithm_beats_as_many_random_draws():
    def fitness(networks):
        return {genes: 2.0 ** sum(genes) for genes in networks}

    random = np.random.default_rng(0)
    bred = [max(map(sum, evolve([4] * 16, sum, [99], fitness, random))) for _ in range(10)]
    drawn = random.integers(4, size=(10, 120, 16)).sum(axis=2).max(axis=1)
    assert np.mean(bred) > drawn.mean() + 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "sensors.catalogue=[]"], "no SensorArray has a `catalogue`"),
        (["--set", "sensors.catalogue.1.place=c"], "no channel 'c'"),
        (["--set", "sensors.catalogue.1.cost=-1"], "cost"),
        (["--set", "sensors.catalogue.1.accuracy=1%"], "nominal value"),
        (["--set", "sensors.catalogue.1.accuracy=[1, 2]"], "one size"),
        (["--budgets", "1,-2"], "zero or more"),
        (["--budgets", "cheap"], "zero or more"),
        (["--budgets", "0:1:5000"], "limit of 1,000 budgets"),
        (["--search", "exhaustive", "--seeds", 200_000], "Lower the greatest budget"),
        (["--search", "genetik"], "Did you mean 'genetic'"),
    ],
)
def test_bad_input(capsys, walks, tmp_path, arguments, words):
    status, text = command(capsys, "network", walks, *arguments, "--out", tmp_path / "out")
    assert status == 2 and words in text


def test_a_faulty_catalogue_is_placed_on_its_line(walks):
    text = WALKS.replace("place: b", "place: c")
    assert refusal(text, folder=walks.parent).startswith("diagram:11: block 'sensors'")
