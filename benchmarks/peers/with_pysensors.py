"""PySensors. Each function gives the columns that it chooses."""

import numpy as np
from pysensors import SSPOR
from pysensors.basis import SVD
from pysensors.optimizers import TPGR

NOISES = np.logspace(-2, 1, 13)


def pivoted(snapshots, modes, count):
    """Its default: QR pivots, and random places for the sensors beyond the number of modes."""
    return _chosen(snapshots, modes, count, None)


def greedy(snapshots, modes, count, noise):
    """Its optimiser for more sensors than modes. A flat prior weighs all modes alike."""
    return _chosen(snapshots, modes, count, TPGR(count, np.ones(modes), noise))


def _chosen(snapshots, modes, count, optimiser):
    model = SSPOR(SVD(modes, random_state=0), optimiser, count)
    return model.fit(snapshots, seed=0).get_selected_sensors()
