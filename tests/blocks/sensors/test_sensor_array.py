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
