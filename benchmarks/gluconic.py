"""The gluconic acid plant over 250 h, with and without nine sensors that take 500 samples.

A solver that restarted at each sample would take more than ten times as long.
"""

import senseloop
from benchmarks.harness import table
from benchmarks.harness.accuracy import relative_error
from benchmarks.harness.ours import Warm
from benchmarks.harness.timing import race

_FEED = "115 * (1 + 0.10 * sin(2 * pi * t / 60) + 0.05 * sin(2 * pi * t / 23))"
_PLACES = {"G": [0, 0.1, 0.3, 0.6, 1], "O2": [0, 0.1, 0.3, 1]}


def diagram(sensors, **tolerances):
    content = {
        "blocks": {
            "feed": {"type": "Equations", "outputs": {"glucose": _FEED}},
            "plant": {"type": "GluconicReactor"},
        },
        "wires": ["feed -> plant.feed_glucose"],
        "record": ["plant.state"],
        # Few rows, so that a solver which restarted at each row could not hide behind them.
        "simulation": {"stop": 250, "output_period": 25, **tolerances},
    }
    if sensors:
        content["blocks"]["sensors"] = {"type": "SensorArray", "at": _PLACES, "period": 0.5}
        content["wires"].append("plant.state -> sensors")
        content["record"].append("sensors")
    return senseloop.build(content)


def rows(repeats):
    bare, sampled = Warm(diagram(sensors=False)), Warm(diagram(sensors=True))
    reference = diagram(sensors=False, rtol=1e-11, atol=1e-14).run()["plant.state"]
    errors = [relative_error(run.result["plant.state"], reference) for run in (bare, sampled)]
    times = race(bare.timer, sampled.timer, repeats)
    work = f"gluconic plant with 500 samples, {sampled}"
    yield table.timed(work, "ours without sensors", times, 1 / 2, errors)
