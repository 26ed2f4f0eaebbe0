"""`Model`: the one form in which solvers, estimators and analyses get a dynamic system."""

from senseloop.engine.model.definitions import symbols_in
from senseloop.engine.model.equations import Alarm, System
from senseloop.engine.model.model import (
    Model,
    default_input,
    estimator_inputs,
    input_size,
    motion,
    outputs,
    standalone,
    unwired_signal,
)
from senseloop.engine.model.parts import Part, Tap
from senseloop.engine.model.traces import Trace, Traces

__all__ = [
    "Alarm", "Model", "Part", "System", "Tap", "Trace", "Traces", "default_input",
    "estimator_inputs", "input_size", "motion", "outputs", "standalone", "symbols_in",
    "unwired_signal",
]  # fmt: skip
