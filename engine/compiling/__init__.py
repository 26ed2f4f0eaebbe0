"""Turns a circuit into a `Model`, and a model into a `Plan` of CasADi functions."""

from senseloop.engine.compiling.chunks import FAN, Chunks
from senseloop.engine.compiling.composite import Composite, state_channels
from senseloop.engine.compiling.flattening import expand, warnings_of
from senseloop.engine.compiling.plan import Blueprint, Plan, plan_for

__all__ = [
    "FAN", "Blueprint", "Chunks", "Composite", "Plan", "expand", "plan_for", "state_channels",
    "warnings_of",
]  # fmt: skip
