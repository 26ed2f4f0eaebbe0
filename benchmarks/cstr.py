"""The shipped `cstr` diagram beside the same loop around filterpy, and in hand-written C.

The error is the largest in the estimates, as a share of each state's nominal value. The reference
is senseloop at a tight tolerance. The peers meet its noise and must come as close to it as the
shipped diagram does, which also shows that all three solve one problem.
"""

from functools import cache, partial

import numpy as np

import senseloop
from benchmarks.harness import table
from benchmarks.harness.accuracy import by_steps, relative_error
from benchmarks.harness.isolation import compiler, installed
from benchmarks.harness.ours import Warm, cold
from benchmarks.harness.timing import race
from benchmarks.models.cstr import NOMINAL, Noise, advance

_WORK = "CSTR, PI and UKF, 1,500 samples"
_TIGHT = {"rtol": 1e-11, "atol": 1e-13}
_TIGHT_STEPS = 100


def diagram():
    return senseloop.load("cstr")


@cache
def filterpy_setup():
    from benchmarks.peers import with_filterpy

    return _matched("filterpy, RK4", with_filterpy.estimates)


def rows(repeats):
    native = Warm(diagram(), "always")
    if installed("filterpy"):
        peer = filterpy_setup()
        yield _row(peer, native, repeats, 100)
        yield _row(peer, Warm(diagram(), "never"), repeats, 15)
        times = race(peer.timer, lambda: cold(diagram).seconds, repeats)
        yield table.timed(f"{_WORK}, cold", peer.name, times, errors=(peer.error, our_error()))
    else:
        yield table.absent(_WORK, "filterpy")
    if compiler():
        from benchmarks.peers import with_c

        yield _row(_matched("hand-written C, RK4", with_c.estimates), native, repeats, 1 / 2)
    else:
        yield table.absent(_WORK, "hand-written C", "no C compiler")
    megabytes = cold(diagram, native="never").megabytes
    yield table.memory(f"{_WORK}, cold, no native code", megabytes, 300)


def _row(peer, ours, repeats, target):
    times = race(peer.timer, ours.timer, repeats)
    errors = peer.error, _error_of(ours.result["observer.estimate"])
    return table.timed(f"{_WORK}, {ours}", peer.name, times, target, errors)


def _matched(name, estimates):
    return by_steps(name, partial(estimates, _noise()), _error_of, our_error())


@cache
def our_error():
    return _error_of(diagram().run()["observer.estimate"])


def _error_of(estimates):
    return relative_error(estimates / NOMINAL, _reference()["observer.estimate"] / NOMINAL)


@cache
def _reference():
    paths = ("simulation", "observer")
    tight = {f"{path}.{name}": value for path in paths for name, value in _TIGHT.items()}
    return diagram().with_values(tight).run()


@cache
def _noise():
    """Read back from the reference: each state less the one foreseen, each reading less that."""
    states, flows = _reference()["plant.state"], _reference()["controller"]
    pairs = zip(states[:-1].tolist(), flows[:-1].tolist(), strict=True)
    foreseen = [states[0], *(advance(x, u, _TIGHT_STEPS) for x, u in pairs)]
    return Noise(*map(np.ascontiguousarray, (states - foreseen, _reference()["sensors"] - states)))
