import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import DATA, command

import senseloop

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 60)) - 0.05
TIMES -= TIMES[0]
LAG = """\
# A lag, driven by a unit step.
parameters:
  gain: 0.5  # a guess
  tau: 3
blocks:
  data: {type: DataFile, path: log.csv}
  u: {type: Constant, value: 1}
  lag: {type: Equations, inputs: [u], states: {x: 0}, derivatives: {x: (gain * u - x) / tau}}
wires: [u -> lag]
record: [lag]
simulation: {rtol: 1e-9, output_period: 1}
"""
WALK = """
models:
  walk: {type: Equations, states: {x: 0}, updates: {x: x}, period: 1}
blocks:
  data: {type: DataFile, path: log.csv}
  filter:
    {type: KalmanFilter, model: walk, measures: [x], measurement_std: 1, process_std: 1,
     initial_std: sqrt(1e7)}
wires: [data -> filter.y]
"""
NOISES = ["filter.measurement_std", "filter.process_std"]


def write_log(folder, times, **columns):
    rows, header = np.column_stack([times, *columns.values()]), ",".join(["t", *columns])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header=header, comments="")


def response(t, gain, tau, delay=0):
    return gain * (1 - np.exp(-np.maximum(t - delay, 0) / tau))


@pytest.fixture(autouse=True)
def _without_compiling(monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "never")


@pytest.fixture
def measured(tmp_path):
    y = response(TIMES, 2, 1.5) + 0.05 * np.random.default_rng(1).normal(size=len(TIMES))
    y[[3, 17]] = np.nan
    write_log(tmp_path, TIMES, y=y)
    (tmp_path / "lag.yaml").write_text(LAG)
    return y


def test_least_squares_agrees_with_a_fit_of_the_closed_form(tmp_path, measured):
    found = senseloop.load(tmp_path / "lag.yaml").fit(["gain", "tau"], match={"lag": "data"})
    values, covariance = optimize.curve_fit(response, TIMES, measured, [1, 1], nan_policy="omit")
    assert (found.exact, found.converged, found.notes) == (True, True, ())
    assert_allclose(list(found.values.values()), values, rtol=1e-6)
    assert_allclose(found.covariance, covariance, rtol=1e-4)
    assert found.diagram.run()["lag"][1] == pytest.approx(response(1, *values))


def test_each_channel_is_weighted_by_its_own_noise(tmp_path):
    noise = np.random.default_rng(2).normal(size=(2, len(TIMES)))
    fine, coarse = response(TIMES, 2, 3) + [[0.01], [5]] * noise
    write_log(tmp_path, TIMES, fine=fine, coarse=coarse)
    found = senseloop.build(LAG, folder=tmp_path).fit(
        "gain", match={"lag": "data.fine", "lag.x": "data.coarse"}
    )
    shape = response(TIMES, 1, 3)
    assert found.values["parameters.gain"] == pytest.approx(shape @ fine / (shape @ shape), 1e-4)


@pytest.mark.parametrize(
    ("block", "path"),
    [("{type: Step, time: 0.3}", "u.time"), ("{type: TransportDelay, delay: 0.3}", "u.delay")],
)
def test_a_dead_time_is_fitted_by_differences(tmp_path, block, path):
    write_log(tmp_path, TIMES, y=response(TIMES, 2, 1.5, 0.77), one=np.ones(len(TIMES)))
    text = LAG.replace("{type: Constant, value: 1}", block)
    text = text.replace("[u ->", "[data.one -> u ->") if "delay" in path else text
    found = senseloop.build(text, folder=tmp_path).fit(
        ["gain", "tau", path], match={"lag": "data.y"}
    )
    assert not found.exact
    assert_allclose(list(found.values.values()), [2, 1.5, 0.77], rtol=1e-5)


def test_a_threshold_in_a_derivative_is_fitted_with_exact_derivatives(tmp_path):
    write_log(tmp_path, TIMES, y=np.minimum(TIMES, 2.5 + 0.1 * (TIMES - 2.5)))
    switching = {"lag.derivatives.x": "1 if x < tau else 0.1"}
    found = (
        senseloop.build(LAG, folder=tmp_path)
        .with_values(switching)
        .fit("tau", match={"lag": "data"})
    )
    assert (found.exact, found.values) == (True, {"parameters.tau": pytest.approx(2.5, 1e-5)})


def test_a_staircase_that_the_derivative_cannot_see_is_fitted_by_differences(tmp_path):
    write_log(tmp_path, TIMES, y=2.5 * TIMES)
    stairs = {"lag.derivatives.x": "1 + floor(1e6 * (tau - 1)) / 1e6"}
    diagram = senseloop.build(LAG, folder=tmp_path).with_values(stairs)
    found = diagram.fit("tau", match={"lag": "data"})
    assert (found.exact, found.values) == (False, {"parameters.tau": pytest.approx(2.5, 1e-5)})


@pytest.mark.filterwarnings("error")
def test_a_perfect_start_and_a_value_without_effect(tmp_path):
    write_log(tmp_path, [0, 1, 2], y=[1, 1, 1])
    found = senseloop.build(LAG, folder=tmp_path).fit(["u.value", "tau"], match={"u": "data"})
    assert found.values == {"u.value": 1, "parameters.tau": 3}
    assert_allclose(list(found.standard_errors.values()), [0, np.inf], atol=1e-12)


def test_bounds_and_values_that_the_data_leave_free(tmp_path, measured):
    diagram, match = senseloop.load(tmp_path / "lag.yaml"), {"lag": "data"}
    bounded = diagram.fit(["gain", "tau"], match=match, bounds={"tau": (2, 10)})
    assert bounded.values["parameters.tau"] == pytest.approx(2)
    assert "'parameters.tau' is at a bound" in bounded.notes[0]
    capped = diagram.fit({"gain": 1}, match=match, bounds={"gain": (0, 1.1)})
    assert (capped.values["parameters.gain"], capped.exact) == (pytest.approx(1.1), True)
    free = diagram.fit(["gain", "u.value", "tau"], match=match)
    assert np.isinf(list(free.standard_errors.values())).tolist() == [True, True, False]


@pytest.mark.parametrize("start", [(300, 1e-4), (1e-4, 50)])
def test_the_likelihood_is_that_of_the_joint_normal_distribution(tmp_path, start):
    random, count = np.random.default_rng(3), 80
    y = np.cumsum(random.normal(size=count)) + 2 * random.normal(size=count)
    write_log(tmp_path, np.arange(count), y=y)

    def cost(stds):
        # Differences are free of the vague prior.
        steps = np.diff(np.eye(count), axis=0)
        covariance = stds[0] ** 2 * steps @ steps.T + stds[1] ** 2 * np.eye(count - 1)
        return -stats.multivariate_normal.logpdf(steps @ y, cov=covariance)

    best = optimize.minimize(cost, [2, 1]).x
    h = 1e-3 * np.eye(2)
    hessian = [
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for a in h
        ]
        for b in h
    ]
    found = senseloop.build(WALK, folder=tmp_path).fit(dict(zip(NOISES, start, strict=True)))
    assert (found.exact, found.converged) == (True, True)
    assert_allclose(list(found.values.values()), best, rtol=1e-3)
    assert_allclose(found.covariance, np.linalg.inv(np.array(hessian) / 4e-6), rtol=1e-2)


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not part of the project")
def test_the_nile_variances_of_durbin_and_koopman():
    diagram = senseloop.build(WALK.replace("log.csv", "nile.csv"), folder=DATA)
    assert_allclose(np.square(list(diagram.fit(NOISES).values.values())), [15099, 1469.1], 0.01)


def test_the_fitted_file_keeps_its_comments_and_finds_its_data(tmp_path, measured, capsys):
    arguments = ["fit", tmp_path / "lag.yaml", "--vary", "gain", "--match", "lag=data"]
    status, said = command(capsys, *arguments, "--vary", "tau=1")
    *written, _checksum = (tmp_path / "lag-fitted.yaml").read_text().splitlines()
    lines = zip(LAG.splitlines(), written, strict=True)
    changed = [new for old, new in lines if old != new]
    assert (status, "exact gradients" in said, len(changed)) == (0, True, 2)
    assert changed[0].endswith("  # a guess")

    out = tmp_path / "elsewhere" / "best.yaml"
    said = command(capsys, *arguments, "--set", "u.value=2", "--out", out, "--json")[1]
    gain = json.loads(said.splitlines()[0])["values"]["parameters.gain"]
    assert senseloop.load(out).run()["lag"][1] == pytest.approx(response(1, 2 * gain, 3))


def test_lists_percentages_and_aliases_are_written_back(tmp_path, measured):
    text = """
        blocks:
          data: {type: DataFile, path: log.csv}
          u: {type: Constant, value: &one 1}
          lag: {type: TransferFunction, numerator: [*one], denominator: [2, *one]}
        wires: [u -> lag]
    """
    (tmp_path / "d.yaml").write_text(text)
    found = senseloop.load(tmp_path / "d.yaml").fit(
        ["u.value", "lag.denominator.0"], match={"lag": "data"}
    )
    found.save(tmp_path / "e.yaml")
    assert_allclose(senseloop.load(tmp_path / "e.yaml").run()["lag"], found.diagram.run()["lag"])
    built = senseloop.build(WALK.replace("{x: 0}", "{x: 2}"), folder=tmp_path)
    noise = built.fit({"filter.measurement_std": "10%"}, bounds={"filter": (0.1, 1000)})
    noise.save(tmp_path / "f.yaml")
    assert f"{noise.values['filter.measurement_std']}%" in (tmp_path / "f.yaml").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--vary gain", "say what to fit"),
        ("--vary gain --filter lag", "no filter 'lag'"),
        ("--vary parameters.gian --match lag=data", "Did you mean 'gain'"),
        ("--vary gian --match lag=data", "Did you mean 'gain'"),
        ("--vary lag.offset --match lag=data", "add a first guess"),
        ("--vary lag.offset=0 --match lag=data", "cannot start at 0"),
        ("--vary data.path --match lag=data", "cannot fit 'data.path'"),
        ("--vary gain --match lag=dta", "Did you mean 'data'"),
        ("--vary gain --match lag", "no right side"),
        ("--vary gain --match data=lag", "MODELLED=MEASURED"),
        ("--vary gain --match lag=data --bounds gain=1,2", "enclose its start"),
        ("--vary gain --match lag=data --bounds tau=1,5", "is not varied"),
    ],
)
def test_refusals(tmp_path, measured, capsys, arguments, words):
    status, said = command(capsys, "fit", tmp_path / "lag.yaml", *arguments.split())
    assert (status, words in said) == (2, True), said
    assert not (tmp_path / "lag-fitted.yaml").exists()
