"""The tubular plant on fine meshes: beside scipy at 601 nodes, and beside itself at 6,001."""

from benchmarks.harness import table
from benchmarks.harness.ours import cold
from benchmarks.harness.timing import race
from benchmarks.tubular import Problem, diagram


def rows(repeats):
    fine = Problem(601)
    bdf, lsoda = fine.scipy_setups()
    yield fine.row(bdf, repeats, 4)
    yield fine.row(lsoda, repeats)

    finest = Problem(6001)
    times, errors = race(fine.ours.timer, finest.ours.timer, repeats), (fine.error, finest.error)
    yield table.timed(f"{finest.name}, {finest.ours}", "ours at 601 nodes", times, 1 / 15, errors)
    yield table.memory(f"{finest.name}, cold", cold(diagram, 6001).megabytes, 1000)
