"""Turns a circuit into a `Model`, and a model into a `Plan` of CasADi functions."""

from senseloop.engine.compiling.chunks import CHUNK_GROWTH, Chunks
from senseloop.engine.compiling.flattening import model_of, warnings_of
from senseloop.engine.compiling.model_reference import (
    ModelReference,
    standalone,
    state_channels,
    with_schedule,
    with_state_output,
)
from senseloop.engine.compiling.plan import Plan, PlanOptions
from senseloop.engine.compiling.reuse import calls_user_code, plan_for

__all__ = [
    "CHUNK_GROWTH", "Chunks", "ModelReference", "Plan", "PlanOptions", "calls_user_code",
    "model_of", "plan_for", "standalone", "state_channels", "warnings_of", "with_schedule",
    "with_state_output",
]  # fmt: skip
