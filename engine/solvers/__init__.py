"""Numerical methods that advance a model through time, and that find its steady states."""

from senseloop.engine.solvers.decoupled import DecoupledIntegrator, decoupled_blocks
from senseloop.engine.solvers.delay_buffer import DelayBuffer, DelayOverflow
from senseloop.engine.solvers.events import FIRST_STEP, EventIntegrator, event_tolerance
from senseloop.engine.solvers.flow import Flow
from senseloop.engine.solvers.integration import FIXED_STEP, Method, Solver
from senseloop.engine.solvers.monitor import Monitor, Seeds
from senseloop.engine.solvers.propagation import (
    Interval,
    SampleTimes,
    Stepping,
    batch_size,
    propagate,
    transition,
)
from senseloop.engine.solvers.state import SimulationState, Status
from senseloop.engine.solvers.steady import find_steady_state, steady_state
from senseloop.engine.solvers.switching import Switching
from senseloop.engine.solvers.tolerances import Tolerances

__all__ = [
    "FIRST_STEP", "FIXED_STEP", "DecoupledIntegrator", "DelayBuffer", "DelayOverflow",
    "EventIntegrator", "Flow", "Interval", "Method", "Monitor", "SampleTimes", "Seeds",
    "SimulationState",
    "Solver", "Status", "Stepping", "Switching", "Tolerances", "batch_size", "decoupled_blocks",
    "event_tolerance", "find_steady_state", "propagate", "steady_state", "transition",
]  # fmt: skip
