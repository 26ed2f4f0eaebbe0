"""The tubular reactor with recycle on lumped linear elements: x' = L x + yields ⊗ q(x)."""

import numpy as np
from scipy import sparse

STOP = 20
TIMES = np.linspace(0, STOP, 401)
PECLET, DAMKOHLER, HEAT, ACTIVATION, TRANSFER, RECYCLE = 7, 0.1, 2.5, 10, 2, 0.5


class Tubular:
    """The state is C at each node, then T."""

    def __init__(self, nodes):
        self.nodes, self.initial = nodes, np.zeros(2 * nodes)
        transport, identity = _transport(nodes), sparse.eye_array(nodes)
        self.linear = sparse.block_diag([transport, transport - TRANSFER * identity], "csr")

        # The Jacobian keeps its pattern, so only the reaction's entries are written anew.
        reacting = sparse.block_array([[identity, identity], [identity, identity]], format="coo")
        self.pattern = (abs(self.linear) + reacting).tocsc()
        rows, columns = self.pattern.tocoo().coords
        self._constant = self.linear[rows, columns]
        reaction = np.flatnonzero(rows % nodes == columns % nodes)
        self._reaction = reaction[np.lexsort((columns[reaction], rows[reaction] // nodes))]

    def derivative(self, t, x):
        c, temperature = x[: self.nodes], x[self.nodes :]
        rate = DAMKOHLER * (1 + c) * np.exp(ACTIVATION * temperature / (1 + temperature))
        slope = self.linear @ x
        slope[: self.nodes] -= rate
        slope[self.nodes :] += HEAT * rate
        return slope

    def jacobian_entries(self, x):
        """In the order of `pattern`."""
        c, temperature = x[: self.nodes], x[self.nodes :]
        by_c = DAMKOHLER * np.exp(ACTIVATION * temperature / (1 + temperature))
        gradient = np.concatenate([by_c, by_c * (1 + c) * ACTIVATION / (1 + temperature) ** 2])
        entries = self._constant.copy()
        entries[self._reaction] += np.concatenate([-gradient, HEAT * gradient])
        return entries

    def jacobian(self, t, x):
        parts = self.jacobian_entries(x), self.pattern.indices, self.pattern.indptr
        return sparse.csc_matrix(parts, self.pattern.shape)


def _transport(nodes):
    """x_zz / Pe - x_z, with a Danckwerts inlet fed by the recycle and no flux at the outlet."""
    spacing = 1 / (nodes - 1)
    conductance, drift = 1 / (PECLET * spacing**2), 1 / (2 * spacing)
    behind, ahead = conductance + drift, conductance - drift
    matrix = sparse.diags_array(
        [behind, -2 * conductance, ahead], offsets=[-1, 0, 1], shape=(nodes, nodes), format="lil"
    )
    matrix[0, :2] = -2 * ahead - 2 / spacing, 2 * ahead
    matrix[0, -1] = 2 * RECYCLE / spacing
    matrix[-1, -2:] = 2 * behind, -2 * behind
    return matrix
