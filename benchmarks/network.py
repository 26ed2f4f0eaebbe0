"""The whole command `senseloop network cstr`, on all cores, beside 405 runs around filterpy.

The peer's time is that of one run with the best network, times 405.
"""

from benchmarks import cstr
from benchmarks.harness import table
from benchmarks.harness.isolation import empty_cache, installed
from benchmarks.harness.ours import command
from benchmarks.harness.timing import race, timer

_WORK = "`senseloop network cstr --seeds 1`, cold, all cores"
_NETWORKS = 405


def rows(repeats):
    if not installed("filterpy"):
        yield table.absent(_WORK, "filterpy")
        return
    peer = cstr.filterpy_setup()
    times = race(lambda: _NETWORKS * peer.timer(), timer(_search), repeats)
    name = f"{_NETWORKS} × one run of {peer.name}"
    yield table.timed(_WORK, name, times, 40, (peer.error, cstr.our_error()))


def _search():
    with empty_cache():
        command("network", "cstr", "--seeds", "1")
