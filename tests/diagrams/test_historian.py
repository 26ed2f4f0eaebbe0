"""The historian's export that the manual uses. Run this file to write it anew."""

from datetime import datetime, timedelta

import numpy as np
from scipy.linalg import expm

from senseloop.diagrams import shipped

SAMPLE = shipped()["historian"].parent / "parts" / "historian.csv"
RUNS = {"A": (21, [60, 20, 80]), "B": (48, [0, 70, 30]), "C": (33, [90, 10, 50])}


def sample():
    """The heater of `test_heater`. The power is logged only when it changes."""
    flow = np.array([[-1 / 150, 0, 0.8 / 150], [1 / 15, -1 / 15, 0], [0, 0, 0]])
    random, second = np.random.default_rng(0), expm(flow)
    lines = ["Run,Tag,Timestamp,Value,Unit,Quality"]
    for day, (run, (start, powers)) in enumerate(RUNS.items()):
        state = np.array([start - 21, start - 21, 0.0])
        for time in range(451):
            stamp = datetime(2024, 3, 5 + day, 9) + timedelta(seconds=time)
            if time in (0, 152, 303):
                state[2] = powers[time // 150]
                lines.append(f"{run},JC-102,{stamp},{state[2]:.0f},%,Good")
            if time % 5 == 0:
                state[0] += 0.15 * random.normal() * (time > 0)
                reading = f"{21 + state[1] + 0.1 * random.normal():.2f},°C,Good"
                reading = "I/O Timeout,°C,Bad" if time % 200 == 10 else reading
                lines.append(f"{run},TI-101,{stamp},{reading}")
            state = second @ state
    return "\n".join([*lines, ""])


def test_the_sample_is_what_this_file_writes():
    assert SAMPLE.read_text("utf-8") == sample()


if __name__ == "__main__":
    SAMPLE.write_text(sample(), "utf-8")
