"""A block or a subsystem on its own as a `Model`, for an estimator or a design step to copy."""

from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, GetPydanticSchema

from senseloop.engine.compiling.flattening import model_of
from senseloop.engine.core import Block, Clock, NoiseFree, Signal
from senseloop.engine.diagram import Subsystem
from senseloop.engine.errors import InputError
from senseloop.engine.model import STATE, Input, Model, Part, Regrouping, Tap
from senseloop.engine.parameters import Reference, memoised


@memoised
def standalone(block: Block) -> Model:
    """The model of a block whose inputs have no wires. Raises ValueError if it has none."""
    try:
        block = block.unwired()
        return (
            _of_subsystem(block)
            if isinstance(block, Subsystem)
            else with_schedule(Model.of_block(block))
        )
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
    model = replace(model, inputs={name: Input(name, 0) for name in netlist.inports})
    return with_state_output(with_schedule(model), auxiliaries=False)


def with_schedule(model: Model) -> Model:
    """The model with its clocks, its sources' timetables, and the jumps that are not noise."""
    widths, jumping, rates, clocks = {}, set(), {}, dict[Clock | None, int]()
    for name, part in model.parts.items():
        block = part.block
        if type(block).timetable is Block.timetable:
            if not block.sampled and block.hit_clock():
                jumping.add(name)
        elif (table := block.timetable(NoiseFree(0, 0, 0, name))) and not model.sizes[name]:
            widths[name] = table.padded().shape[1]
        if name in jumping or (block.sampled and not isinstance(block, Regrouping)):
            rates[name] = clocks.setdefault(block.hit_clock(), len(clocks))
    return replace(model, timetable_widths=widths, jumping=frozenset(jumping), rates=rates)


def with_state_output(model: Model, prefix: str = "", *, auxiliaries: bool = True) -> Model:
    """The model with an output `state`, if it has none: all states, named `block.channel`.

    `prefix` is what the names of the model's parts and outputs begin with. Without `auxiliaries`,
    modes and stored samples are left out.
    """
    if f"{prefix}state" in model.outputs:
        return model
    names = {n: state_channels(n.removeprefix(prefix), p.block) for n, p in model.parts.items()}
    kept = range(len(model.start)) if auxiliaries else model.own_states
    entries = [(name, place) for name, channels in names.items() for place in range(len(channels))]
    places: dict[str, list[int]] = {}
    for name, place in map(entries.__getitem__, kept):
        places.setdefault(name, []).append(place)
    channels = tuple(
        names[name][place]
        if auxiliaries or len(own) > 1 or len(names[name]) == 1
        else name.removeprefix(prefix)
        for name, own in places.items()
        for place in own
    )
    signal = Signal(channels).with_nominal(model.start[list(kept)])
    stack = Regrouping.model_construct(
        defaults=(None,) * len(places), signals={"out": signal}, hits=model.clock()
    ).connected([Signal.of_size(len(own)) for own in places.values()])
    taps = tuple(Tap(name, STATE, tuple(own)) for name, own in places.items())
    part, name = Part(stack, taps), f"{prefix}(state)"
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
