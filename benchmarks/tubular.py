"""The tubular plant at 61 nodes, from t = 0 to 20 at rtol 1e-7, beside scipy and PathSim."""

from functools import partial

import senseloop
from benchmarks.harness import table
from benchmarks.harness.accuracy import by_tolerance, fastest, relative_error
from benchmarks.harness.isolation import installed
from benchmarks.harness.ours import Warm, cold
from benchmarks.harness.timing import race
from benchmarks.models.tubular import STOP, TIMES, Tubular
from benchmarks.peers import with_scipy

_REFERENCE_RTOL = 1e-10


def diagram(nodes):
    return senseloop.build(
        {
            "blocks": {"plant": {"type": "TubularReactor", "nodes": nodes}},
            "record": ["plant.state"],
            "simulation": {"stop": STOP, "output_period": float(TIMES[1]), "rtol": 1e-7},
        }
    )


class Problem:
    """The plant on one mesh: our run of it, and the error of that."""

    def __init__(self, nodes, native="auto"):
        self.name, self.model = f"tubular plant, {nodes:,} nodes", Tubular(nodes)
        self.ours = Warm(diagram(nodes), native)
        self._reference = self._tight(TIMES)
        self.error = self.error_of((TIMES, self.ours.result["plant.state"]))

    def error_of(self, solution):
        times, states = solution
        on_grid = len(times) == len(TIMES) and (times == TIMES).all()
        return relative_error(states, self._reference if on_grid else self._tight(times))

    def matched(self, name, solve):
        return by_tolerance(name, solve, self.error_of, self.error)

    def scipy_setups(self):
        return (
            self.matched("scipy BDF, sparse Jacobian", partial(with_scipy.bdf, self.model)),
            self.matched("scipy LSODA, banded Jacobian", partial(with_scipy.lsoda, self.model)),
        )

    def row(self, peer, repeats, target=None, ours=None):
        ours = ours or self.ours
        times = race(peer.timer, ours.timer, repeats)
        errors = peer.error, self.error_of((TIMES, ours.result["plant.state"]))
        return table.timed(f"{self.name}, {ours}", peer.name, times, target, errors)

    def _tight(self, times):
        return with_scipy.lsoda(self.model, _REFERENCE_RTOL, times)[1]


def rows(repeats):
    problem = Problem(61, "always")
    bdf, lsoda = problem.scipy_setups()
    yield problem.row(bdf, repeats, 15)
    yield problem.row(bdf, repeats, 10, Warm(diagram(61), "never"))
    times = race(bdf.timer, lambda: cold(diagram, 61).seconds, repeats)
    yield table.timed(f"{problem.name}, cold", bdf.name, times, errors=(bdf.error, problem.error))
    yield problem.row(lsoda, repeats)
    if not installed("pathsim"):
        yield table.absent(problem.name, "PathSim")
        return
    from benchmarks.peers import with_pathsim

    setups = [
        problem.matched(f"PathSim {solver}", partial(with_pathsim.tubular, problem.model, solver))
        for solver in with_pathsim.STIFF_SOLVERS
    ]
    yield problem.row(fastest(setups, problem.error), repeats, 100)
