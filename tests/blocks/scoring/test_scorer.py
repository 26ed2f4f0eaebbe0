import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import refusal, run

import senseloop
from senseloop.blocks.scoring.breakdown import breakdown
from senseloop.blocks.scoring.measures import Totals, settling_time


def scored(truth, estimate, scorer=None, wires=(), folder=".", **simulation):
    diagram = {
        "blocks": {"a": truth, "b": estimate, "score": {"type": "Scorer", **(scorer or {})}},
        "wires": list(wires) or ["a -> score.truth", "b -> score.estimate"],
        "simulation": simulation,
    }
    return run(diagram, folder=folder).scores["score"]


def constant(value):
    return {"type": "Constant", "value": value}


def states(**initial):
    return {"type": "Equations", "states": initial, "derivatives": dict.fromkeys(initial, 0)}


def field(initial, length=1):
    fields = {"T": {"initial": initial}, "C": {"initial": 1}}
    return {"type": "ReactionDiffusion", "length": length, "nodes": 3, "fields": fields}


def test_scores_of_a_constant_error():
    scores = scored(constant([3, 4]), constant([4, 2]), stop=1, output_period=0.25)
    assert scores["rmse"] == pytest.approx(np.sqrt(5 / 2))
    assert scores["relative_rmse"] == pytest.approx(np.sqrt(5) / 5)
    assert (scores["max_error"], scores["values"], scores["settling_time"]) == (2, 10, None)
    assert scores["by_channel"]["1"] == {
        "rmse": 2,
        "relative_rmse": 0.5,
        "max_error": 2,
        "final_relative_error": 0.5,
    }


def test_after_limits_the_errors_but_not_the_settling_time():
    decay = {"type": "Equations", "states": {"x": 2}, "derivatives": {"x": "1 - x"}}
    scores = scored(constant(1), decay, {"after": 4}, stop=6, output_period=0.01, rtol=1e-9)
    assert scores["max_error"] == pytest.approx(np.exp(-4), rel=1e-5)
    assert scores["values"] == 201
    assert scores["settling_time"] == 3.0  # the first row after ln 20 = 2.996


def test_scores_by_field():
    by_field = scored(field("1 + z"), field("1 + 2 * z"), stop=1)["by_field"]
    assert by_field["T"]["rmse"] == pytest.approx(np.sqrt((0.25 + 1) / 3))
    assert by_field["T"]["final_relative_error"] == pytest.approx(0.5)
    assert by_field["C"]["rmse"] == 0


def test_channels_are_paired_by_name():
    assert scored(states(x=1, y=2), states(y=2, x=1), stop=1)["rmse"] == 0


def test_single_channels_may_differ_in_name():
    assert scored(states(x=1), states(y=3), stop=1)["rmse"] == 2


@pytest.mark.parametrize(
    ("truth", "estimate", "words"),
    [
        (constant([1, 2]), constant(1), "truth has 2 channels but the estimate has 1 channel."),
        (states(x=1, y=2), states(x=1, z=2), "channel 'y' but the estimate has 2 channels (x, z)"),
        (field(1), field(1, length=2), "the field 'T' at different positions"),
    ],
)
def test_channels_that_do_not_match_are_refused(truth, estimate, words):
    blocks = {"a": truth, "b": estimate, "score": {"type": "Scorer"}}
    assert words in refusal({"blocks": blocks, "wires": ["a -> score", "b -> score.estimate"]})


def test_an_after_past_the_end_is_refused():
    text = """
        blocks: {a: {type: Clock}, score: {type: Scorer, after: 2}}
        wires: [a -> score.truth, a -> score.estimate]
        simulation: {stop: 1}
    """
    assert "`after` (2) is past the end of the run (1)" in refusal(text)


@pytest.mark.parametrize("output_period", [0.1, 0.07])
def test_a_late_estimate_meets_the_truth_of_its_own_time(output_period):
    hold = {"type": "FirstOrderHold", "period": 0.5, "mode": "interpolate"}
    wires = ["a -> score.truth", "a -> b -> score.estimate"]
    scores = scored({"type": "Clock"}, hold, wires=wires, stop=5, output_period=output_period)
    assert scores["max_error"] < 1e-12 < scores["values"]


def test_a_late_estimate_meets_a_sampled_truth_at_its_instants():
    result = run("""
        blocks:
          time: {type: Clock}
          truth: {type: ZeroOrderHold, period: 0.37}
          late: {type: FirstOrderHold, period: 0.5, mode: interpolate}
          score: {type: Scorer}
        wires: [time -> truth -> score.truth, time -> late -> score.estimate]
        simulation: {stop: 5, output_period: 1}
    """)
    assert result.scores["score"]["max_error"] < 1e-12
    assert result.scores["score"]["values"] == 13  # 0, 0.37, ..., 4.44


@pytest.mark.parametrize("output_period", [None, 0.01, 5])
@pytest.mark.parametrize(("gaps", "missing"), [("missing", 2), ("fill", None)])
def test_a_log_is_scored_at_its_own_instants(tmp_path, output_period, gaps, missing):
    (tmp_path / "log.csv").write_text("time,lab\n0,1\n0.3,\n1.1,3.1\n1.25,\n4,2\n")
    log = {"type": "DataFile", "path": "log.csv", "gaps": gaps}
    scores = scored(log, {"type": "Clock"}, folder=tmp_path, output_period=output_period)
    assert scores["rmse"] == pytest.approx(np.sqrt((1 + 4 + 4) / 3))
    assert (scores["values"], scores.get("missing_truth")) == (3, missing)


def test_missing_estimates_are_counted(tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n0,1\n1,\n2,3\n")
    scores = scored(constant(1), {"type": "DataFile", "path": "log.csv"}, folder=tmp_path)
    assert (scores["values"], scores["missing_estimate"]) == (2, 1)


def test_nothing_to_score_gives_no_number(tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n0,1\n1,\n2,\n")
    log = {"type": "DataFile", "path": "log.csv"}
    scores = scored(log, constant(1), {"after": 0.5}, folder=tmp_path)
    assert (scores["rmse"], scores["max_error"], scores["values"]) == (None, None, 0)


@given(arrays(float, (6, 3), elements=st.floats(-9, 9) | st.just(np.nan)))
def test_pooled_measures_are_those_of_the_values_present(error):
    error[0, 0] = 1
    (found,) = Totals.of(error, np.full((6, 3), 2.0)).pooled([[0, 2]]).measures()
    present = [value for value in error[:, [0, 2]].flat if value == value]
    assert found["rmse"] == pytest.approx(np.linalg.norm(present) / len(present) ** 0.5)
    assert found["relative_rmse"] == pytest.approx(found["rmse"] / 2)
    assert found["max_error"] == max(map(abs, present))


@given(arrays(float, (7, 2), elements=st.sampled_from([0.0, 0.0, 1.0])))
def test_settling_time_by_brute_force(errors):
    expected = next((row for row in range(7) if not errors[row:].any()), np.nan)
    assert settling_time(np.arange(7.0), errors, 0.5) == pytest.approx(expected, nan_ok=True)


def test_noise_peaks_do_not_unsettle_but_an_upset_and_a_bad_end_do():
    time = np.arange(1000.0)
    noise = np.abs(np.random.default_rng(0).normal(0, 0.4, 1000))
    assert noise[500:].max() > 1

    def settled(first, last, size):
        error = np.where((time >= first) & (time < last), size, noise)
        return settling_time(time, error[:, None], 1)

    assert settled(0, 30, 1e200) == 30
    assert settled(600, 640, 3) == 640
    assert np.isnan(settled(985, 995, 3))


def test_the_worst_channel_is_not_hidden_by_a_large_one():
    units = {"units": {"P": "Pa", "c": "mol/l"}}
    scores = scored(states(P=1e5, c=0.5) | units, states(c=0.6, P=1.001e5), stop=1)
    assert scores["relative_rmse"] == pytest.approx(0.001, rel=1e-3)
    assert scores["worst_relative_rmse"] == pytest.approx(0.2)
    assert scores["final_relative_error"] == pytest.approx(0.2)
    _, rows, others = breakdown(scores)
    assert [row[:3] for row in rows] == [
        ["P", "Pa", pytest.approx(100)],
        ["c", "mol/l", pytest.approx(0.1)],
    ]
    assert "rmse" not in others


def test_a_field_has_one_row_and_errors_in_one_unit_are_also_pooled():
    truth = field(1) | {"units": {"T": "K", "C": "K"}}
    rows = breakdown(scored(truth, field(2), stop=1)).rows
    expected = [["T", "K", 1], ["C", "K", 0], ["all, pooled", "K", pytest.approx(0.5**0.5)]]
    assert [row[:3] for row in rows] == expected


def test_units_that_differ_give_a_warning_and_an_unknown_name_is_refused():
    with pytest.warns(UserWarning, match="'T' is in K but the estimate's is in °C"):
        scored(states(T=1) | {"units": {"T": "K"}}, states(T=1) | {"units": {"T": "°C"}}, stop=1)
    message = refusal({"blocks": {"a": states(level=1) | {"units": {"levle": "m"}}}})
    assert "Did you mean 'level'" in message


@pytest.mark.parametrize("seed", range(5))
def test_a_correct_filter_is_not_unsettled_by_its_own_noise(seed):
    lesson = senseloop.load("lesson-04", {"simulation.seed": seed})
    assert lesson.run().scores["score"]["settling_time"] == 0  # It starts at the truth.


def test_a_reported_std_excuses_no_bias_no_upset_and_no_wide_band():
    time = np.arange(1000.0)

    def settled(error, std):
        return settling_time(time, error[:, None], 1, np.full((1000, 1), std))

    burst = np.where((time >= 600) & (time < 640), 1.5, 0.3)
    assert (settled(burst, 0.6), settled(burst, 0.3), settled(burst, 2)) == (0, 640, 640)
    assert np.isnan(settled(np.where(time < 10, 0, 1.5), 0.9))
