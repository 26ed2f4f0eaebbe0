"""Runs design steps and plans, and records the results."""

from senseloop.engine.running.design import designed_netlist, given_designs
from senseloop.engine.running.differentiation import Direction, differentiable, sensitivities
from senseloop.engine.running.job import Job, compile_job, every_output
from senseloop.engine.running.outcome import Outcome
from senseloop.engine.running.simulation import run_job, simulate
from senseloop.engine.running.stepping import Stepper, connect_live

__all__ = [
    "Direction", "Job", "Outcome", "Stepper", "compile_job", "connect_live", "designed_netlist",
    "differentiable", "every_output", "given_designs", "run_job", "sensitivities", "simulate",
]  # fmt: skip
