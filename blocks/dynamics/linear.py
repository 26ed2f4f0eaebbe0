"""Linear systems, continuous or sampled."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from senseloop.blocks.dynamics.clocked import MaybeSampled
from senseloop.engine import symbolic
from senseloop.engine.core import Port, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Columns, Matrix, Scalar, Vector


class TransferFunction(MaybeSampled):
    """y = numerator(s) / denominator(s) · u on each channel, from rest; with a `period`, in z."""

    numerator: Vector = Field(description="Coefficients, highest power first.")
    denominator: Vector = Field(description="Coefficients, highest power first.")

    @field_validator("numerator", "denominator")
    @classmethod
    def _without_leading_zeros(cls, coefficients: np.ndarray) -> np.ndarray:
        return np.trim_zeros(coefficients, "f") if coefficients.any() else np.zeros(1)

    def common_size(self) -> int:
        return self.incoming[0].size

    def prepare(self) -> None:
        if not self.denominator.any():
            raise InputError("the denominator is zero. Give it a term.", key=("denominator",))
        if len(self.numerator) > len(self.denominator):
            raise InputError(
                "the numerator is of higher degree than the denominator, so it would need the "
                "future. Add a pole, such as a fast filter.",
                key=("numerator",),
            )

    def initial_state(self) -> Array:
        return np.zeros((self.denominator.shape[0] - 1) * self.incoming[0].size)

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._powers(x, u)[:-1]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        terms = zip(self.numerator.elements()[::-1], self._powers(x, u)[::-1], strict=False)
        return sum(coefficient * power for coefficient, power in terms)

    def _powers(self, x: Array, u: Array) -> list[Array]:
        """sⁿ w down to w, for w = u / denominator(s): the controllable canonical form."""
        leading, *others = self.denominator.elements()
        lower = symbolic.split(x, [u.numel()] * len(others))
        fed_back = sum(a * power for a, power in zip(others, lower, strict=True))
        return [(u - fed_back) / leading, *lower]


class StateSpace(MaybeSampled):
    """dx/dt = A x + B u and y = C x + D u; with a `period`, the next x in place of dx/dt."""

    A: Matrix = Field(description="State matrix, as a list of rows.")
    B: Columns = Field(description="Input matrix; a plain list is one column.")
    C: Matrix | None = Field(None, description="Output matrix; the identity if absent.")
    D: Matrix | None = Field(None, description="Feedthrough matrix; zero if absent.")
    initial: Vector = Field(0, description="State at the start.")
    _has_feedthrough: bool = PrivateAttr(False)

    def input_ports(self) -> Sequence[Port]:
        return [Port("in", self.B.shape[1])]

    def output_ports(self) -> Sequence[str]:
        return "out", "state"

    def output_signals(self) -> Sequence[Signal]:
        outputs = len(self.A if self.C is None else self.C)
        return Signal.of_size(outputs), Signal.of_size(len(self.A))

    def prepare(self) -> None:
        states, inputs, outputs = len(self.A), self.B.shape[1], self.output_signals()[0].size
        self._has_feedthrough = self.D is not None and bool(self.D.any())
        wanted = {"A": (states, states), "B": (states, inputs), "C": (outputs, states)}
        if self._has_feedthrough:
            wanted["D"] = outputs, inputs
        for name, shape in wanted.items():
            if (matrix := getattr(self, name)) is not None and matrix.shape != shape:
                raise InputError(
                    f"{name} has {matrix.shape[0]} rows and {matrix.shape[1]} columns. With "
                    f"{states} states it needs {shape[0]} and {shape[1]}.",
                    key=(name,),
                )
        if len(self.initial) not in (1, states):
            raise InputError(
                f"`initial` has {len(self.initial)} entries. Give one, or {states}.",
                key=("initial",),
            )

    def initial_state(self) -> Array:
        return symbolic.column(self.initial, self.A.shape[0])

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.A @ x + self.B @ u

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        y = x if self.C is None else self.C @ x
        return (y + self.D @ u if self._has_feedthrough else y), x
