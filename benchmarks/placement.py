"""Eight sensors for three modes of the tubular reactor's limit cycle, beside PySensors.

Both sides start from one table of snapshots in a file. Each layout is judged by the smallest
eigenvalue of Q Qᵀ, where Qᵀ holds the rows at the sensors of a basis that numpy finds.
Our search by `min_eigenvalue` also proves its answer, unless its default time limit stops it.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import senseloop
from benchmarks import tubular
from benchmarks.harness import table
from benchmarks.harness.isolation import empty_cache, installed
from benchmarks.harness.timing import race, timer

_MODES, _COUNT = 3, 8


def rows(repeats):
    if not installed("pysensors"):
        yield table.absent("placement", "PySensors")
        return
    cycle = tubular.diagram(61).with_values({"simulation.stop": 40}).run()
    snapshots = cycle["plant.state"][cycle.time >= 20].reshape(-1, 2, 61)
    for stride in (4, 1):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "snapshots.csv")
            _write(path, snapshots[:, :, ::stride])
            yield from _compared(path, repeats)


def _compared(path, repeats):
    from benchmarks.peers import with_pysensors

    basis = np.linalg.svd(_read(path), full_matrices=False).Vh[:_MODES].T

    def score(sensors):
        return np.linalg.svdvals(basis[sensors])[-1] ** 2

    def placed(choose):
        return choose(_read(path), _MODES, _COUNT)

    tunings = [partial(with_pysensors.greedy, noise=noise) for noise in with_pysensors.NOISES]
    greedy = max(tunings, key=lambda choose: score(placed(choose)))
    for peer, choose, criterion in (
        ("PySensors QR", with_pysensors.pivoted, "qr"),
        ("PySensors TPGR, best noise level", greedy, "min_eigenvalue"),
    ):
        work = f"{_COUNT} sensors among {len(basis)} places by `{criterion}`"
        sides = partial(placed, choose), partial(_ours, path, criterion)
        theirs, ours = (score(side()) for side in sides)
        yield table.timed(work, peer, race(*map(timer, sides), repeats))
        yield table.scored(f"{work}, smallest eigenvalue", peer, theirs, ours)


def _ours(path, criterion):
    content = {
        "design": {
            "table": {"type": "Snapshots", "path": str(path)},
            "basis": {"type": "POD", "snapshots": "table", "modes": _MODES},
            "layout": {
                "type": "Placement",
                "basis": "basis",
                "count": _COUNT,
                "criterion": criterion,
            },
        },
        "blocks": {"clock": {"type": "Clock"}},
        "simulation": {"stop": 1, "output_period": 1},
    }
    with empty_cache():
        sensors = senseloop.build(content).run().summary["design"]["layout"]["sensors"]
    with path.open() as file:
        names = file.readline().strip().split(",")
    return [names.index(name) for name in sensors]


def _write(path, fields):
    names = [f"{field}.{node}" for field in "CT" for node in range(fields.shape[2])]
    np.savetxt(
        path, fields.reshape(len(fields), -1), "%.12g", ",", header=",".join(names), comments=""
    )


def _read(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)
