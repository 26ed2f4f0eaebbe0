"""A block in the role of a model: its equations on their own, outside any wiring."""

from typing import Annotated

from casadi import SX
from pydantic import AfterValidator

from senseloop.engine import symbolic
from senseloop.engine.cache import once
from senseloop.engine.core import Block, Port, Signal, sized
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Reference, Scalar


def unwired_signal(port: Port) -> Signal:
    """The signal that an input has without a wire."""
    if port.size is not None:
        return Signal.constant(port.size)
    return Signal.constant(1 if port.default is None else symbolic.column(port.default).numel())


def standalone(block: Block) -> Block:
    """The block, prepared as if no input had a wire."""
    try:
        return block.connected([unwired_signal(port) for port in block.input_ports()]).as_model()
    except InputError as error:
        causes = " ".join(problem.message for problem in error.problems)
        raise ValueError(f"the {type(block).__name__} cannot serve as a model: {causes}") from None


Model = Annotated[Reference[Block], AfterValidator(standalone)]
"""The name of a block, of an entry under `models`, or of a design step that gives a model."""


def input_size(model: Block) -> int:
    return sum(signal.size for signal in model.incoming)


@once
def default_input(model: Block) -> Array | None:
    """The stacked defaults of the inputs, or None if one has no default."""
    ports = model.input_ports()
    if any(port.default is None for port in ports):
        return None
    pairs = zip(ports, model.incoming, strict=True)
    return symbolic.column([symbolic.column(port.default, signal.size) for port, signal in pairs])


def estimator_inputs(model: Block) -> tuple[Port, Port]:
    """The ports `y` and `u` of an estimator with this model. Without inputs, `u` is ignored."""
    if size := input_size(model):
        return Port("y"), Port("u", size, default_input(model))
    return Port("y"), Port("u", default=0.0)


def motion(model: Block, t: Scalar, x: SX, u: Array) -> SX:
    """dx/dt of a continuous model, or the next state of a sampled one, without process noise."""
    u = symbolic.column(u)
    if symbolic.column(model.guards(t, x, u)).numel():
        raise InputError("its model has state events. Give it a model without them.")
    change = model.sample(t, x, u)[1] if model.sampled else model.derivative(t, x, u)
    return sized(change, x.numel(), "state equation")


def outputs(model: Block, t: Scalar, x: SX, u: Array) -> dict[str, SX]:
    """The model's outputs by port."""
    u = symbolic.column(u)
    values = model.sample(t, x, u)[0] if model.sampled else model.output(t, x, u)
    return dict(zip(model.output_ports(), model.output_columns(values), strict=True))
