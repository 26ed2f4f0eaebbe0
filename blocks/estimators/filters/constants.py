"""A model's constants by name, to change them or to estimate them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from senseloop.blocks.design.reduction.galerkin import ReducedModel
from senseloop.blocks.plants.preset import Preset
from senseloop.blocks.plants.written import WrittenPlant
from senseloop.engine.compiling import Composite
from senseloop.engine.core import Block
from senseloop.engine.parameters import Formula, Scalar


def constants_of(model: Block) -> dict[str, float]:
    """Those under `constants`, or a reactor's parameters; in a subsystem, as `block.name`."""
    if isinstance(model, ReducedModel):
        return constants_of(model.model)
    if isinstance(model, Preset):
        values = constants_of(model.written).items()
        return {name: np.asarray(value).item() for name, value in values if np.size(value) == 1}
    if isinstance(model, Composite):
        return {
            f"{block}.{name}": value
            for block, part in model.parts.items()
            for name, value in constants_of(part.block).items()
        }
    return {**model.constant_values()} if isinstance(model, WrittenPlant) else {}


def with_constants(model: Block, values: Mapping[str, Scalar]) -> Block:
    """A copy in which those constants have other values, which may be symbols."""
    if not values:
        return model
    if isinstance(model, ReducedModel):
        return model.model_copy(update={"model": with_constants(model.model, values)})
    if isinstance(model, Preset):
        return model.model_copy(update=values)
    if isinstance(model, Composite):
        parts = dict(model.parts)
        for path, value in values.items():
            block, _, name = path.rpartition(".")
            changed = with_constants(parts[block].block, {name: value})
            parts[block] = replace(parts[block], block=changed)
        return model.with_parts(parts)
    assert isinstance(model, WrittenPlant), "no other model has constants"
    given = {name: Formula.of_value(value) for name, value in values.items()}
    return model.model_copy(update={"constants": model.constants | given})
