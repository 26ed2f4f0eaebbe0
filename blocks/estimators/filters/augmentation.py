"""State augmentation: a model's unknown constants and sensor biases become extra states."""

from collections.abc import Callable, Sequence

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.core import Block, Clock, Port, Signal, with_symbols
from senseloop.engine.model import Model
from senseloop.engine.parameters import Array, Matrix, Scalar, Vector


class _Augmented(Block):
    """Its state is the model's, then the unknown constants, then the sensors' biases.

    The output `readings` is what the sensors would read without noise. The output `reported` is
    the channels of the plant's state, then the unknowns and the biases.
    """

    model: Model
    unknowns: tuple[str, ...]
    biased: tuple[int, ...]
    """The reading that each bias belongs to."""
    selection: Matrix
    """From the model's stacked outputs to the readings."""
    guess: Vector
    guessed: tuple[bool, ...]
    """Where `guess` replaces the model's own initial state: wherever it was not given as NaN."""
    linearise: bool
    """Whether the dynamics and the readings are linearised about the initial state."""

    def input_ports(self) -> Sequence[Port]:
        return [Port("u", self.model.input_size)]

    def output_ports(self) -> Sequence[str]:
        return "readings", "reported"

    def output_signals(self) -> Sequence[Signal]:
        reported = self.model.state_signal.size + len(self.unknowns) + len(self.biased)
        return Signal.of_size(len(self.selection)), Signal.of_size(reported)

    def clock(self) -> Clock | None:
        return self.model.clock()

    def initial_state(self) -> Array:
        own = self.model.initial_state()
        return [self.guess[i] if guessed else own[i] for i, guessed in enumerate(self.guessed)]

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        def exact(x: SX) -> SX:
            model, state, extra = self._split_state(x)
            constant = extra if self.sampled else SX.zeros(extra.numel())
            return casadi.vertcat(model.dynamics(t, state, u), constant)

        return self._maybe_linearised(exact, x)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.derivative(t, x, u)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        def readings(x: SX) -> SX:
            model, state, extra = self._split_state(x)
            y = casadi.densify(self.selection @ symbolic.column(model.output(t, state, u)))
            for place, reading in enumerate(self.biased, len(self.unknowns)):
                y[reading] += extra[place]
            return y

        model, state, extra = self._split_state(x)
        return self._maybe_linearised(readings, x), [model.plant_state(t, state, u), extra]

    def _split_state(self, x: SX) -> tuple[Model, SX, SX]:
        """The model with the unknowns of x as its constants, its own state, and the rest of x."""
        extras = len(self.unknowns) + len(self.biased)
        state, extra = symbolic.split(x, [x.numel() - extras, extras])
        values = dict(zip(self.unknowns, extra.elements(), strict=False))
        return self.model.with_constants(values), state, extra

    def _maybe_linearised(self, exact: Callable[[SX], SX], x: SX) -> SX:
        if not self.linearise or symbolic.is_linear(exact, x.numel()):
            return exact(x)
        about = self.state_column()
        value, jacobian = symbolic.linearised(exact, about)
        return value + jacobian @ (x - about)


def augmented(
    model: Model,
    unknowns: Sequence[str],
    biased: Sequence[int],
    selection: np.ndarray,
    guess: np.ndarray,
    *,
    linearise: bool,
) -> Model:
    """Returns the augmented model. The arguments are the attributes of `_Augmented`."""
    block = _Augmented.model_construct(
        model=model,
        unknowns=tuple(unknowns),
        biased=tuple(biased),
        selection=selection,
        guess=np.nan_to_num(guess),
        guessed=tuple(np.isfinite(guess).tolist()),
        linearise=linearise,
    )
    return Model.of_block(block.unwired())


def is_linear(model: Model) -> bool:
    """Whether an `augmented` model is linear without being linearised, for any tunable values."""
    assert model.block is not None
    with symbolic.numpy_on_symbols():
        exact = Model.of_block(with_symbols(model.block.model_copy(update={"linearise": False}))[0])
        t, u, size = SX.sym("t"), SX.sym("u", model.input_size), exact.state_equations.x.numel()
        return symbolic.is_linear(
            lambda x: symbolic.column([exact.dynamics(t, x, u), exact.output(t, x, u, "readings")]),
            size,
        )
