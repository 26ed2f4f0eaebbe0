"""A block or a subsystem on its own as a `Model`, for an estimator or a design step to copy."""

from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, GetPydanticSchema

from senseloop.engine.compiling.flattening import model_of
from senseloop.engine.core import Block, Delaying, Signal
from senseloop.engine.diagram import Subsystem
from senseloop.engine.errors import InputError
from senseloop.engine.model import STATE, Input, Model, Part, Regrouping, Tap
from senseloop.engine.parameters import Reference, memoised


@memoised
def standalone(block: Block) -> Model:
    """The model of a block whose inputs have no wires. Raises ValueError if it has none."""
    try:
        block = block.unwired()
        return _of_subsystem(block) if isinstance(block, Subsystem) else Model.of_block(block)
    except InputError as error:
        causes = " ".join(problem.message for problem in error.problems)
        raise ValueError(f"the {type(block).__name__} cannot serve as a model: {causes}") from None


ModelReference = Annotated[
    Model,
    GetPydanticSchema(lambda _, schema_of: schema_of(Reference[Block])),
    AfterValidator(standalone),
]
"""The name of a block, of an entry under `models`, or of a design step that gives a block."""


def _of_subsystem(subsystem: Subsystem) -> Model:
    netlist = subsystem.netlist
    model = model_of(subsystem.circuit, netlist.outputs)
    blocks = {name: part.block for name, part in model.parts.items()}
    stateful = [name for name, block in blocks.items() if block.state_column().numel()]
    timed = [name for name, block in blocks.items() if block.sampled or name in stateful]
    for name in timed:
        if blocks[name].clock() != blocks[timed[0]].clock():
            raise InputError(
                f"'{timed[0]}' and '{name}' in it run on different clocks. Make all its states "
                "continuous, or all sampled with one period."
            )
    for name, block in blocks.items():
        scheduled = type(block).timetable is not Block.timetable and name not in stateful
        if scheduled or isinstance(block, Delaying):
            raise InputError(
                f"'{name}' in it is a {type(block).__name__}, which is no function of state and "
                "input. Move it outside, and feed its signal in through `inputs`."
            )
    inputs = {name: Input(name, 0) for name in netlist.inports}
    return with_state_output(replace(model, inputs=inputs))


def with_state_output(model: Model, prefix: str = "") -> Model:
    """The model with an output `state`, if it has none: all states, named `block.channel`.

    `prefix` is what the names of the model's parts and outputs begin with.
    """
    if f"{prefix}state" in model.outputs:
        return model
    names = {n: state_channels(n.removeprefix(prefix), p.block) for n, p in model.parts.items()}
    names = {name: channels for name, channels in names.items() if channels}
    signal = Signal(tuple(c for channels in names.values() for c in channels)).with_nominal(
        model.start
    )
    stack = Regrouping.model_construct(
        defaults=(None,) * len(names), signals={"out": signal}, hits=model.clock()
    ).connected([Signal.of_size(len(channels)) for channels in names.values()])
    part, name = Part(stack, tuple(Tap(one, STATE) for one in names)), f"{prefix}(state)"
    outputs = {**model.outputs, f"{prefix}state": Tap(name, 0)}
    return replace(model, parts={**model.parts, name: part}, outputs=outputs)


def state_channels(name: str, block: Block) -> list[str]:
    """A name for each state of the block called `name`."""
    size = block.state_column().numel()
    ports = dict(zip(block.output_ports(), block.outgoing, strict=True))
    signal = ports.get("state", Signal.of_size(size))
    if size == 1 and not signal.named:
        return [name]
    channels = signal.channels if signal.size == size else range(size)
    return [f"{name}.{channel}" for channel in channels]
