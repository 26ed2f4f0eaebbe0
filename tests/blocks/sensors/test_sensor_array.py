import numpy as np
import pytest
from support import at, refusal, run


def diagram(stop=2, **sensors):
    plant = {"states": {"a": 1, "b": 10}, "derivatives": {"a": 1, "b": 0}}
    return {
        "blocks": {
            "plant": {"type": "Equations", **plant},
            "sensors": {"type": "SensorArray", "period": 0.5, **sensors},
        },
        "wires": ["plant.state -> sensors"],
        "record": ["sensors"],
        "simulation": {"stop": stop, "output_period": 0.25},
    }


def test_readings_are_sampled_held_biased_and_quantised():
    result = run(diagram(measures=["b", "a"], bias=[-1, 0.2], resolution={"a": 0.4}))
    assert at(result, "sensors", 0.75) == pytest.approx([9, 1.6])
    assert at(result, "sensors", 1.5) == pytest.approx([9, 2.8])


def test_a_bias_may_name_its_readings():
    assert at(run(diagram(bias={"b": -2})), "sensors", 1) == pytest.approx([2, 8])


def test_noise_and_dropout_have_their_statistics():
    readings = run(diagram(2000, measures=["b", "b"], noise_std=[0.3, "1%"], dropout=["20%", 0]))
    values = readings["sensors"][::2]
    assert np.nanstd(values, axis=0) == pytest.approx([0.3, 0.1], rel=0.05)
    assert np.isnan(values).mean(axis=0) == pytest.approx([0.2, 0], abs=0.02)


def test_dropout_leaves_the_other_readings_as_they_were():
    whole, gappy = (run(diagram(20, noise_std=1, dropout=p))["sensors"] for p in (0, 0.5))
    present = ~np.isnan(gappy)
    assert 0 < present.mean() < 1 and np.array_equal(whole[present], gappy[present])


def test_without_a_period_a_perfect_sensor_is_continuous():
    assert at(run(diagram(period=None, measures=["a"])), "sensors", 0.75) == pytest.approx(1.75)


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ({"measures": ["A"]}, "no channel 'A'. Did you mean 'a'?"),
        ({"measures": ["a"], "at": {"a": 0}}, "only one of"),
        ({"at": {"a": [0.5]}}, "'a' has no positions"),
        ({"period": None, "noise_std": 1}, "Give a `period`"),
        ({"period": None, "offset": 1}, "Give a `period`"),
        ({"dropout": 5}, "at most 1"),
        ({"bias": [1, 2, 3]}, "3 values for 2 channel"),
    ],
)
def test_refusals(sensors, message):
    assert message in refusal(diagram(**sensors))


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ([{"kind": "bias", "start": 0.5, "stop": 1.5, "size": 10}], [1, 11.5, 12, 2.5, 3]),
        ([{"kind": "drift", "start": 0.75, "size": 4}], [1, 1.5, 3, 5.5, 8]),
        ([{"kind": "stuck", "start": 0.5, "stop": 2}], [1, 1.5, 1.5, 1.5, 3]),
        ([{"kind": "stuck", "start": 0.75}], [1, 1.5, 1.5, 1.5, 1.5]),
        ([{"kind": "stuck", "start": -1}], [1, 1, 1, 1, 1]),
        (
            [{"kind": "dead", "start": 0.5, "stop": 1.5}, {"kind": "stuck", "start": 1}],
            [1, np.nan, np.nan, 1, 1],
        ),
    ],
)
def test_a_fault_acts_on_its_reading_for_its_time(faults, expected):
    readings = run(diagram(faults=[fault | {"reading": "a"} for fault in faults]))["sensors"][::2]
    assert readings[:, 0] == pytest.approx(expected, nan_ok=True)
    assert readings[:, 1] == pytest.approx(10)


def test_a_fault_leaves_the_noise_as_it_was_and_a_stuck_sensor_has_none():
    sound = run(diagram(noise_std=1))["sensors"]
    stuck = run(diagram(noise_std=1, faults=[{"kind": "stuck", "start": 1, "stop": 2}]))["sensors"]
    assert np.array_equal(stuck, sound[[0, 1, 2, 3, 4, 4, 4, 4, 8]])


@pytest.mark.parametrize("fault", [{"kind": "bias", "size": 5}, {"kind": "stuck"}])
def test_a_filter_is_not_told_of_a_fault(fault):
    content = diagram(measures=["a"], noise_std=1e-6, faults=[fault | {"start": 1}])
    kalman = {"type": "KalmanFilter", "model": "plant", "sensors": "sensors", "process_std": 1}
    content["blocks"]["filter"] = kalman
    content["wires"].append("sensors -> filter.y")
    result = run(content | {"record": ["filter.estimate"]})
    wrong = 8 if fault["kind"] == "bias" else 2
    assert at(result, "filter.estimate.a", 2) == pytest.approx(wrong, abs=1e-4)


@pytest.mark.parametrize(
    ("fault", "period", "words"),
    [
        ({"kind": "bias"}, 1, "needs a `size`"),
        ({"kind": "dead", "size": 1}, 1, "has no `size`"),
        ({"kind": "dead", "stop": 1}, 1, "not after `start`"),
        ({"kind": "dead", "reading": "c"}, 1, "no channel 'c'"),
        ({"kind": "dead"}, None, "Give a `period`"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, period, words):
    assert words in refusal(diagram(period=period, faults=[fault | {"start": 1}]))
