"""Numerical methods that advance a model through time, and that find its steady states."""

from senseloop.engine.solvers.decoupled import Coast
from senseloop.engine.solvers.delay_buffer import CAPACITY, Queue
from senseloop.engine.solvers.events import Flow
from senseloop.engine.solvers.integration import FIXED_STEP, Method, Solver, integrate
from senseloop.engine.solvers.partition import coasting_blocks
from senseloop.engine.solvers.state import Carry, Status
from senseloop.engine.solvers.steady import settle, steady_state
from senseloop.engine.solvers.zero_crossings import kink_guards

__all__ = [
    "CAPACITY", "FIXED_STEP", "Carry", "Coast", "Flow", "Method", "Queue", "Solver", "Status",
    "coasting_blocks", "integrate", "kink_guards", "settle", "steady_state",
]  # fmt: skip
