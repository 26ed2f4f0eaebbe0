"""A feedback loop of 50 small blocks, beside PathSim and bdsim."""

from functools import partial

import senseloop
from benchmarks.harness import table
from benchmarks.harness.accuracy import by_tolerance, fastest, relative_error
from benchmarks.harness.isolation import installed
from benchmarks.harness.ours import Warm, cold
from benchmarks.harness.timing import race
from benchmarks.models.loop import PERIOD, RATES, STOP, exact

_WORK = "loop of 50 small blocks"
_OUTPUT = f"state{len(RATES) - 1}"


def diagram():
    blocks = {
        "sine": {"type": "Sine", "amplitude": 1, "period": PERIOD},
        "error": {"type": "Sum", "signs": "+-"},
    }
    wires, last = ["sine -> error.in1", f"{_OUTPUT} -> error.in2"], "error"
    for n, rate in enumerate(RATES):
        blocks[f"gap{n}"] = {"type": "Sum", "signs": "+-"}
        blocks[f"gain{n}"] = {"type": "Gain", "gain": rate}
        blocks[f"state{n}"] = {"type": "Integrator"}
        wires.append(f"{last} -> gap{n} -> gain{n} -> state{n} -> gap{n}.in2")
        last = f"state{n}"
    return senseloop.build(
        {"blocks": blocks, "wires": wires, "record": [_OUTPUT], "simulation": {"stop": STOP}}
    )


def rows(repeats):
    ours = Warm(diagram(), "always")
    error = _error_of((ours.result.time, ours.result[_OUTPUT]))
    for name in ("PathSim", "bdsim"):
        if not installed(name.lower()):
            yield table.absent(_WORK, name)
            continue
        solve, solvers = _peer(name)
        setups = [
            by_tolerance(f"{name} {solver}", partial(solve, solver), _error_of, error)
            for solver in solvers
        ]
        peer = fastest(setups, error)
        times = race(peer.timer, ours.timer, repeats)
        yield table.timed(f"{_WORK}, {ours}", peer.name, times, 30, (peer.error, error))
        times = race(peer.timer, lambda: cold(diagram).seconds, repeats)
        yield table.timed(f"{_WORK}, cold", peer.name, times, errors=(peer.error, error))


def _peer(name):
    if name == "PathSim":
        from benchmarks.peers import with_pathsim

        return with_pathsim.loop, with_pathsim.EXPLICIT_SOLVERS
    from benchmarks.peers import with_bdsim

    return with_bdsim.loop, with_bdsim.SOLVERS


def _error_of(solution):
    times, values = solution
    return relative_error(values, exact(times))
