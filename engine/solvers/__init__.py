"""Numerical methods that advance a model through time, and that find its steady states."""

from senseloop.engine.solvers.decoupled import DecoupledIntegrator, decoupled_blocks
from senseloop.engine.solvers.delay_buffer import DelayBuffer, DelayOverflow
from senseloop.engine.solvers.events import EventIntegrator
from senseloop.engine.solvers.flow import FIRST_STEP, Flow, event_tolerance
from senseloop.engine.solvers.integration import FIXED_STEP, Method, Solver
from senseloop.engine.solvers.monitor import Monitor, Seeds
from senseloop.engine.solvers.propagation import Accuracy, Conditions, Interval, Propagator
from senseloop.engine.solvers.state import SimulationState, Status
from senseloop.engine.solvers.steady import find_steady_state, steady_state
from senseloop.engine.solvers.switching import Switching
from senseloop.engine.solvers.tolerances import Tolerances

__all__ = [
    "FIRST_STEP", "FIXED_STEP", "Accuracy", "Conditions", "DecoupledIntegrator", "DelayBuffer",
    "DelayOverflow", "EventIntegrator", "Flow", "Interval", "Method", "Monitor", "Propagator",
    "Seeds", "SimulationState", "Solver", "Status", "Switching", "Tolerances", "decoupled_blocks",
    "event_tolerance", "find_steady_state", "steady_state",
]  # fmt: skip
