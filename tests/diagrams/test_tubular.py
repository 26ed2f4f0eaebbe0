import numpy as np
import pytest
from support import command

import senseloop
from senseloop.blocks.plants.tubular import TubularReactor
from senseloop.diagrams import shipped
from senseloop.engine.parameters import FixedVector

TRAINING = shipped()["tubular"].parent / "parts" / "tubular-training.yaml"


def error(values, **options):
    result = senseloop.load("tubular", values=values, **options).run()
    return result.scores["score"]["relative_rmse"]


def test_the_observer_tracks_unless_its_sensors_are_placed_by_trace():
    best = error({})
    assert best < 0.02
    assert error({"layout.criterion": "min_diagonal"}) < 0.02
    assert error({"layout.criterion": "trace"}) > 10 * best


def test_peaks_of_noise_do_not_hide_when_it_settles():
    assert 0 < senseloop.load("tubular").run().scores["score"]["settling_time"] < 1


def test_the_limit_cycle():
    values = {"simulation.start": -30, "simulation.stop": 7, "simulation.output_period": 0.005}
    result = senseloop.load(TRAINING, values=values).run()
    time, outlet = result.time[6000:], result["plant.state"][6000:, [60, 121]]
    assert outlet.min(axis=0) == pytest.approx([-0.98445, 0.32272], abs=3e-4)
    assert outlet.max(axis=0) == pytest.approx([-0.82577, 0.56922], abs=3e-4)
    heat = outlet[:, 1] - 0.45
    rises = np.flatnonzero((heat[:-1] < 0) & (heat[1:] >= 0))
    crossings = time[rises] - 0.005 * heat[rises] / np.diff(heat)[rises]
    assert crossings[1] - crossings[0] == pytest.approx(3.2328, abs=3e-4)


def test_least_squares_alone_tracks():
    assert error({"observer.active": "static", "parameters.probes": 6}) < 0.02


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (6, [0.201473, 0.115691, 6.4e-6]),
        (8, [0.272913, 0.122852, 2.0e-5]),
        (10, [0.339073, 0.235340, 0.088962]),
    ],
)
def test_the_simulated_snapshots_give_the_optima_of_a_spectral_solution(count, expected):
    def design(criterion):
        values = {"layout.criterion": criterion, "layout.count": count, "simulation.stop": 5.1}
        diagram = senseloop.load("tubular", values=values | {"observer.active": "static"})
        return diagram.run().summary["design"]

    found = [design(name) for name in ("min_eigenvalue", "min_diagonal", "trace")]
    assert [one["layout"]["min_eigenvalue"] for one in found] == pytest.approx(
        expected, rel=1e-3, abs=2e-7
    )
    assert found[0]["basis"] == {"modes": 3, "energy": pytest.approx(0.999947, abs=1e-6)}


class Warm(TubularReactor):
    start: FixedVector = 0

    def initial_state(self):
        return self.start * np.ones(122)


@pytest.mark.parametrize(
    ("criterion", "expected"), [("min_diagonal", 0.0083), ("min_eigenvalue", 0.0090)]
)
def test_on_the_limit_cycle_with_perfect_sensors(criterion, expected):
    start = senseloop.load(TRAINING).run()["plant.state"][400]
    values = {
        "plant.type": "Warm",
        "plant.start": start.tolist(),
        "observer.initial": (0.8 * start).tolist(),
        "sensors.period": None,
        "sensors.noise_std": 0,
        "layout.criterion": criterion,
    }
    assert error(values, plugins=[Warm]) == pytest.approx(expected, rel=0.05)


def test_the_report_has_the_content_of_the_paper_s_figures(tmp_path, capsys):
    assert command(capsys, "run", "tubular", "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    captions = ["Snapshots", "POD energy", "POD modes", "Search history", "Sensor positions"]
    for caption in [*captions, "Eigenvalues of QQᵀ", "Coefficients of the dominant modes"]:
        assert f"<figcaption>{caption}" in page
