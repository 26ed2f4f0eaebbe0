"""A log of a million rows beside one of 100,000, from CSV through an EKF, in a fresh process.

Also a million rows in long form, beside the same values in a wide table.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import senseloop
from benchmarks.harness import table
from benchmarks.harness.isolation import in_fresh_process, peak_megabytes
from benchmarks.harness.timing import Race, alternate

_SIZES = (100_000, 1_000_000)
_LINEAR = 1 / 15
"""Ten times the work, and half as much again for noise."""
_MEGABYTES = 1000
DIAGRAM = """
models:
  tank: {type: Equations, inputs: [q], states: {h: 1}, derivatives: {h: (q - h * abs(h)) / 60}}
blocks:
  log: {type: DataFile, path: log.csv}
  filter: {type: EKF, model: tank, measurement_std: 0.05, process_std: 0.01, initial_std: 1}
wires: [log.h -> filter.y, log.q -> filter.u]
record: [filter.estimate]
"""


def write_log(folder, count):
    """At irregular times, with one reading in a hundred missing."""
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.5, 1.5, count))
    flow = 1 + 0.5 * np.sin(times / 3000)
    level = np.sqrt(flow) + 0.05 * random.normal(size=count)
    level[random.random(count) < 0.01] = np.nan
    columns = np.column_stack([times, flow, level])
    np.savetxt(folder / "log.csv", columns, "%.4f", ",", header="t,q,h", comments="")


def write_tags(folder, count=100_000, tags=10):
    """The same values in `wide.csv` and in `long.csv`."""
    values = np.random.default_rng(0).normal(50, 10, (count, tags)).round(3).astype(str).tolist()
    stamps = (np.datetime64("2024-05-01T00:00:00") + np.arange(count)).astype(str).tolist()
    names = [f"TI-{101 + tag}" for tag in range(tags)]
    rows = [[stamp, *row] for stamp, row in zip(stamps, values, strict=True)]
    long = ((name, row[0], x) for row in rows for name, x in zip(names, row[1:], strict=True))
    for file, header, lines in (
        ("wide.csv", ["Timestamp", *names], rows),
        ("long.csv", ["Tag", "Timestamp", "Value"], long),
    ):
        (folder / file).write_text("".join(",".join(line) + "\n" for line in (header, *lines)))


def replay_tags(path):
    build = senseloop.build
    began = time.perf_counter()
    build({"blocks": {"log": {"type": "DataFile", "path": path}}}).run()
    return time.perf_counter() - began


def replay(folder):
    """The seconds that reading and running take, and the peak memory."""
    build = senseloop.build
    began = time.perf_counter()
    build(DIAGRAM, folder=folder).run()
    return time.perf_counter() - began, peak_megabytes()


def rows(repeats):
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        for folder, count in zip((one, other), _SIZES, strict=True):
            write_log(Path(folder), count)
        pairs = alternate(
            lambda: in_fresh_process(replay, one), lambda: in_fresh_process(replay, other), repeats
        )
    times = Race.of([(short[0], long[0]) for short, long in pairs])
    yield table.timed("replay of 1,000,000 rows", "ours at 100,000", times, _LINEAR)
    for size, (_, megabytes) in zip(_SIZES, pairs[0], strict=True):
        yield table.memory(f"replay of {size:,} rows", megabytes, _MEGABYTES)
    with tempfile.TemporaryDirectory() as folder:
        write_tags(Path(folder))
        pairs = alternate(
            lambda: in_fresh_process(replay_tags, f"{folder}/wide.csv"),
            lambda: in_fresh_process(replay_tags, f"{folder}/long.csv"),
            repeats,
        )
    yield table.timed("replay of 1,000,000 rows in long form", "ours, wide", Race.of(pairs), 1 / 2)
