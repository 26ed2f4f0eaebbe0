"""How the observer stores its invariants: at every node, or as a few modes of each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import casadi
from casadi import SX

from senseloop.blocks.estimators.observers.asymptotic.balance import Balance
from senseloop.blocks.estimators.observers.asymptotic.expansions import (
    Expansion,
    LaplacianExpansion,
    QuasiSteadyExpansion,
)
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar

FormName = Literal["full", "laplacian", "quasi_steady"]


@dataclass(frozen=True)
class FullForm:
    """The state is z itself."""

    balance: Balance

    def project(self, z: SX) -> SX:
        """The observer's state for the invariants z. It is linear in z."""
        return casadi.vec(z)

    def span(self, state: SX) -> SX:
        """The invariants z that the state represents, without any remainder."""
        return casadi.reshape(state, self.balance.nodes, -1)

    def rate(self, t: Scalar, state: SX, y: SX, u: Array) -> SX:
        return casadi.vec(self.balance.rates(t, self.span(state), y, u))

    def estimate(self, t: Scalar, state: SX, y: SX, u: Array) -> SX:
        return self.balance.estimate(t, self.span(state), y, u)


@dataclass(frozen=True)
class ModalForm(FullForm):
    """The state is the modal coefficients of each invariant in turn."""

    expansions: tuple[Expansion, ...]
    inflows: tuple[int | None, ...]
    """For each, the node at which its inflow is homogenised."""

    @classmethod
    def of(cls, balance: Balance, form: FormName, counts: Mapping[str, int]) -> Self:
        operators = balance.operators()
        expansions: list[Expansion] = []
        inflows = []
        for name in balance.estimated:
            operator, count = operators.get(name), counts[name]
            if operator is None or operator.scaling() is None or len(operator.diagonal) < 2:
                raise InputError(
                    f"the transport of '{name}' has no modes to expand in. That takes a tube "
                    "without recycle, constant coefficients, no `source` that ties it to other "
                    "unmeasured fields, and a Peclet number below 27. Set `form` to full.",
                    key=("form",),
                )
            if count > len(operator.diagonal):
                raise InputError(
                    f"'{name}' has only {len(operator.diagonal)} modes on this mesh. Keep fewer.",
                    key=("modes",),
                )
            if form == "laplacian" and len(operator.diagonal) < balance.nodes:
                raise InputError(
                    f"Laplacian modes cannot follow the given `value` at an end of '{name}'. "
                    "Set `form` to quasi_steady or full.",
                    key=("form",),
                )
            if form == "laplacian":
                inflows.append(balance.inflow(name, operator))
                expansions.append(LaplacianExpansion.of(operator, count, inflows[-1]))
            else:
                inflows.append(None)
                expansions.append(QuasiSteadyExpansion.of(operator, count))
        return cls(balance, tuple(expansions), tuple(inflows))

    def project(self, z: SX) -> SX:
        pairs = zip(self.expansions, self._free_columns(z), strict=True)
        return symbolic.column([expansion.projector @ column for expansion, column in pairs])

    def span(self, state: SX) -> SX:
        pairs = zip(self.expansions, self._split(state), strict=True)
        return self._on_mesh([expansion.shapes @ modes for expansion, modes in pairs])

    def rate(self, t: Scalar, state: SX, y: SX, u: Array) -> SX:
        return symbolic.column([one.rate(*given) for one, given in self._terms(t, state, y, u)])

    def estimate(self, t: Scalar, state: SX, y: SX, u: Array) -> SX:
        z = self._on_mesh([one.field(*given) for one, given in self._terms(t, state, y, u)])
        return self.balance.estimate(t, z, y, u)

    def _terms(
        self, t: Scalar, state: SX, y: SX, u: Array
    ) -> Iterator[tuple[Expansion, tuple[SX, SX, Scalar]]]:
        """Each expansion with its modes, its forcing and its slope at the inlet."""
        zero = SX.zeros(self.balance.nodes, len(self.expansions))
        forcings = self._free_columns(self.balance.rates(t, zero, y, u))
        slopes = [
            0.0 if end is None else self.balance.slopes(t, zero, y, u, end)[place]
            for place, end in enumerate(self.inflows)
        ]
        given = zip(self._split(state), forcings, slopes, strict=True)
        return zip(self.expansions, given, strict=True)

    def _split(self, state: SX) -> list[SX]:
        return symbolic.split(state, [expansion.shapes.shape[1] for expansion in self.expansions])

    def _free_columns(self, z: SX) -> list[SX]:
        names = self.balance.estimated
        return [z[self.balance.free(name), place] for place, name in enumerate(names)]

    def _on_mesh(self, columns: list[SX]) -> SX:
        z = SX.zeros(self.balance.nodes, len(columns))
        for place, name in enumerate(self.balance.estimated):
            z[self.balance.free(name), place] = columns[place]
        return z
