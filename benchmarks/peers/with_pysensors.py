"""PySensors. Each function gives the columns that it chooses."""

from pysensors import SSPOR
from pysensors.basis import SVD
from pysensors.optimizers import TPGR

_NOISE = 0.005
"""Of the sensors in the `tubular` diagram."""


def pivoted(snapshots, modes, count):
    """Its default: QR pivots, and random places for the sensors beyond the number of modes."""
    return _chosen(snapshots, modes, count, None)


def greedy(snapshots, modes, count):
    """Its optimiser for more sensors than modes."""
    return _chosen(snapshots, modes, count, TPGR(count, noise=_NOISE))


def _chosen(snapshots, modes, count, optimiser):
    model = SSPOR(SVD(modes, random_state=0), optimiser, count)
    return model.fit(snapshots, seed=0).get_selected_sensors()
