"""Several experiments in one fit, validation, and the report."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import command

import senseloop
from senseloop.fitting.page import autocorrelation

RAMP = """\
parameters: {rate: 0.1, c0: 1}
blocks:
  log: {type: DataFile, path: log.csv, columns: [c]}
  tank: {type: Equations, states: {c: c0}, derivatives: {c: rate}}
"""
WALK = """\
models:
  walk: {type: Equations, states: {x: 0}, derivatives: {x: 0}}
blocks:
  log: {type: DataFile, path: log.csv, where: {batch: A}}
  filter:
    {type: KalmanFilter, model: walk, measures: [x], measurement_std: 1,
     process_std: 1, initial_std: 3}
wires: [log -> filter.y]
"""
TIMES = np.array([0, 10, 20])
BATCHES = {"A": [1, 2, 3], "B": [5, 8, 11], "C": [7, 8, 12]}


@pytest.fixture(autouse=True)
def _without_compiling(monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "never")


def write(folder, series):
    rows = [
        f"{name},{t},{c}\n" for name, pair in series.items() for t, c in zip(*pair, strict=True)
    ]
    (folder / "log.csv").write_text("".join(["batch,time,c\n", *rows]))


@pytest.fixture
def ramp(tmp_path):
    write(tmp_path, {name: (TIMES, values) for name, values in BATCHES.items()})
    (tmp_path / "ramp.yaml").write_text(RAMP)
    return ["fit", tmp_path / "ramp.yaml", "--vary", "rate", "--match", "tank=log"]


@pytest.mark.parametrize("guess", [0.1, 0.3])
def test_batches_share_a_rate_and_a_noise_level_as_in_a_linear_regression(ramp, capsys, guess):
    options = "--each log.where.batch=A,B --vary-each c0 --validate log.where.batch=C --json"
    status, said = command(
        capsys, *ramp, "--vary", f"rate={guess}", *options.split(), "--no-report"
    )
    found = json.loads(said.splitlines()[0])
    design = np.column_stack([np.tile(TIMES, 2), np.repeat(np.eye(2), 3, axis=0)])
    values, (squares,), *_ = np.linalg.lstsq(design, BATCHES["A"] + BATCHES["B"])
    assert (status, values[0]) == (0, pytest.approx(0.2))
    assert list(found["values"]) == ["parameters.rate", "parameters.c0[A]", "parameters.c0[B]"]
    assert_allclose(list(found["values"].values()), values, atol=1e-6)
    assert_allclose(found["covariance"], squares / 3 * np.linalg.inv(design.T @ design), rtol=1e-5)
    assert found["validation"]["C"]["rmse of tank"] == pytest.approx(np.std([7, 6, 8]))
    fitted = senseloop.load(ramp[1].with_name("ramp-fitted.yaml")).run()
    assert_allclose(fitted["tank.state"], [0, 2, 4], atol=1e-6)


def test_two_copies_of_a_model_beside_two_logs_of_a_gauge(ramp):
    blocks = {}
    for name in "AB":
        blocks[f"log{name}"] = {"type": "DataFile", "path": "log.csv", "where": {"batch": name}}
        start = {"c": BATCHES[name][0]}
        blocks[name] = {"type": "Equations", "states": start, "derivatives": {"c": "rate"}}
    diagram = senseloop.build(
        {"parameters": {"rate": 0.11}, "blocks": blocks}, folder=ramp[1].parent
    )
    found = diagram.fit("rate", match={"A": "logA", "B": "logB"})
    assert found.values == {"parameters.rate": pytest.approx(0.2)}
    assert "one noise level" in found.notes[-1]


def test_process_noise_means_the_same_in_logs_of_different_intervals(tmp_path):
    random, series = np.random.default_rng(0), {}
    for name, step in (("A", 2), ("B", 8), ("C", 0.5)):
        walk = np.cumsum(np.sqrt(step) * random.normal(size=25))
        series[name] = step * np.arange(25), walk + random.normal(size=25)
    write(tmp_path, series)

    def likelihood(std, names):
        total = 0
        for t, y in map(series.get, names):
            covariance = 9 + std**2 * np.minimum.outer(t, t) / 2 + np.eye(len(t))
            total += stats.multivariate_normal.logpdf(y, cov=covariance)
        return total

    best = optimize.minimize_scalar(lambda std: -likelihood(std, "AB"), bounds=(0.1, 9)).x
    found = senseloop.build(WALK, folder=tmp_path).fit(
        "filter.process_std",
        each={"log.where.batch": ["A", "B"]},
        validate={"log.where.batch": "C"},
    )
    (std,) = found.values.values()
    assert std == pytest.approx(best, 1e-3)
    assert found.validation["C"]["log_likelihood"] == pytest.approx(likelihood(std, "C"))
    found.save(tmp_path / "out.yaml")
    other = senseloop.load(tmp_path / "out.yaml", {"log.where.batch": "B"}).run()
    assert other.scores["filter"]["log_likelihood"] == pytest.approx(likelihood(std, "B"))


def test_a_late_result_is_matched_at_the_time_it_was_taken(tmp_path):
    (tmp_path / "log.csv").write_text("t,known,c\n0,3,10\n2,9,14\n4,5,18\n6,9,22\n")
    diagram = senseloop.build(RAMP.replace("columns", "available: known, columns"), folder=tmp_path)
    found = diagram.fit(["rate", "c0"], match={"tank": "log"})
    assert_allclose(list(found.values.values()), [2, 10], rtol=1e-6)


def test_the_report_escapes_labels_and_replaces_only_itself(ramp, capsys):
    write(ramp[1].parent, {"<b>$A$": (TIMES, [1, 2.1, 3])})
    options = ["--each", "log.where.batch=<b>$A$", "--validate", "log.where.batch=<b>$A$"]
    status, said = command(capsys, *ramp, *options)
    assert (status, "no independent test" in said) == (0, True)
    text = (page := ramp[1].with_name("ramp-fitted.html")).read_text()
    assert (text.count("<img"), "<b>" in text, "Validation on &lt;b&gt;" in text) == (
        2,
        False,
        True,
    )
    page.write_text(text + "My notes")
    assert "in the way" in command(capsys, *ramp, *options)[1]


def test_autocorrelation():
    residuals = np.random.default_rng(0).normal(size=20)
    whole = np.correlate(residuals, residuals, "full")[19:]
    assert_allclose(autocorrelation(residuals), whole[1:11] / whole[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--each log.where.batch=A,D", "no row has 'D'"),
        ("--each log.where.batch=A,A", "same experiment twice"),
        ("--each log.where.batch=A,B --each parameters.c0=1,2,3", "as many as the others"),
        ("--each log.where.batch=A,B --each parameters.rate=1,2", "Use --vary-each"),
        ("--each log.where.batch=A --validate log.wher.batch=C", "Did you mean 'where'"),
        ("--each log.where.batch", "no right side"),
    ],
)
def test_refusals(ramp, capsys, options, words):
    status, said = command(capsys, *ramp, *options.split())
    assert (status, words in said) == (2, True), said
