"""The balance equations of a plant's reaction invariants, in which the reaction rates cancel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.observers.asymptotic.invariants import invariants
from senseloop.blocks.estimators.observers.asymptotic.transport import Tridiagonal
from senseloop.blocks.plants.reaction_diffusion import ReactionDiffusion
from senseloop.blocks.plants.reactions import ReactingPlant
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model
from senseloop.engine.parameters import Array, Matrix, Scalar


@dataclass(frozen=True)
class Balance:
    """The invariants z and measured species y each have a row per node and a column per species.

    A stirred tank has one node. Since dz/dt = f_e + A₀ f_m is formed from the plant's own terms f,
    it holds the paper's h and g (equations 9e and 9f) without their being written out.
    """

    model: Model
    """The plant without its reactions."""
    estimated: tuple[str, ...]
    measured: tuple[str, ...]
    weights: Matrix
    """A₀."""

    @classmethod
    def of(cls, plant: ReactingPlant, measured: Sequence[str]) -> Self:
        estimated = tuple(name for name in plant.species if name not in measured)
        if not estimated:
            raise InputError(
                "every species is measured, so none is left to estimate. Name fewer in `measures`.",
                key=("measures",),
            )
        weights = invariants(plant.yield_matrix(), plant.species, measured)
        transport = Model.of_block(plant.model_copy(update={"reactions": {}}))
        balance = cls(transport, estimated, tuple(measured), weights)
        for row, column in np.argwhere(weights):
            name, other = estimated[row], measured[column]
            if balance._ends(other, "value") - balance._ends(name, "value"):
                raise InputError(
                    f"'{other}' has a given `value` at an end where '{name}' has none, so the flux "
                    "there is unknown without the rates. Give it a `flux` or an `inflow`.",
                    key=("model",),
                )
        return balance

    @property
    def plant(self) -> ReactingPlant:
        assert isinstance(self.model.block, ReactingPlant)
        return self.model.block

    @property
    def nodes(self) -> int:
        return self.plant.nodes if isinstance(self.plant, ReactionDiffusion) else 1

    def free(self, name: str) -> slice:
        """The nodes of a species that have no Dirichlet boundary condition."""
        fixed = self._ends(name, "value")
        return slice(int(0 in fixed), self.nodes - (-1 in fixed))

    def mass(self) -> np.ndarray:
        return self.plant.mass if isinstance(self.plant, ReactionDiffusion) else np.ones(1)

    def invariants(self, x: Array) -> SX:
        """The invariants z of a state x. It is linear, so it also turns dx/dt into dz/dt."""
        return self.columns(x, self.estimated) + self.columns(x, self.measured) @ self.weights.T

    def columns(self, x: Array, names: Sequence[str]) -> SX:
        """The named species of a state x, with a column for each."""
        species = self.plant.species
        whole = casadi.reshape(symbolic.column(x), -1, len(species))
        return whole[:, [species.index(name) for name in names]]

    def state(self, z: SX, y: SX) -> SX:
        columns = casadi.horzcat(z - y @ self.weights.T, y)
        names = (*self.estimated, *self.measured)
        return casadi.vec(columns[:, [names.index(name) for name in self.plant.species]])

    def estimate(self, t: Scalar, z: SX, y: SX, u: Array) -> SX:
        return self.model.plant_state(t, self.state(z, y), u)

    def rates(self, t: Scalar, z: SX, y: SX, u: Array) -> SX:
        return self.invariants(self.model.dynamics(t, self.state(z, y), u))

    def inflow(self, name: str, operator: Tridiagonal) -> int | None:
        """The node at which a stream enters, if one does."""
        velocity = operator.velocity()
        end = 0 if velocity > 0 else -1
        moving = abs(velocity) > 1e-12 * operator.conductances().max()
        return end if moving and end in self._ends(name, "inflow") else None

    def slopes(self, t: Scalar, z: SX, y: SX, u: Array, end: int) -> SX:
        """Each invariant's outward gradient at one end, 0 or -1."""
        assert isinstance(self.plant, ReactionDiffusion)
        return self.invariants(self.plant.outward_slopes(t, self.state(z, y), u, end))

    def operators(self) -> dict[str, Tridiagonal]:
        """The matrix L in dz/dt = L z + b, for each invariant with a constant, uncoupled L."""
        with symbolic.numpy_on_symbols():
            z = SX.sym("z", self.nodes, len(self.estimated))
            y = SX.sym("y", self.nodes, len(self.measured))
            rates = self.rates(SX.sym("t"), z, y, SX.sym("u", self.model.input_size))
            slopes = [
                casadi.jacobian(rates[self.free(name), place], z)
                for place, name in enumerate(self.estimated)
            ]
            constant = {
                place: casadi.evalf(slope)
                for place, slope in enumerate(slopes)
                if slope.numel() and not casadi.symvar(slope)
            }
        operators = {}
        for place, matrix in constant.items():
            free = self.free(name := self.estimated[place])
            rows, columns = np.array(matrix.sparsity().get_triplet(), int).reshape(2, -1)
            offsets = columns - place * self.nodes - free.start - rows
            values, size = np.array(matrix.nonzeros()), free.stop - free.start
            near = (np.abs(offsets) <= 1) & (rows + offsets >= 0) & (rows + offsets < size)
            if not values[~near].any():
                bands = np.zeros((3, size))
                bands[offsets[near] + 1, rows[near]] = values[near]
                lower, diagonal, upper = bands
                operators[name] = Tridiagonal(lower[1:], diagonal, upper[:-1], self.mass()[free])
        return operators

    def _ends(self, name: str, kind: str) -> set[int]:
        if not isinstance(self.plant, ReactionDiffusion):
            return set()
        return set(self.plant.fields[name].ends_with(kind))
