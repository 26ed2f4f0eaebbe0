"""Runs design steps and plans, and records the results."""

from senseloop.engine.running.differentiation import Direction, differentiable, sensitivities
from senseloop.engine.running.job import Job, Recorded, compile_job, every_output, reports
from senseloop.engine.running.outcome import Outcome
from senseloop.engine.running.simulation import run_job, simulate
from senseloop.engine.running.stepping import Stepper, connect_live

__all__ = [
    "Direction", "Job", "Outcome", "Recorded", "Stepper", "compile_job", "connect_live",
    "differentiable", "every_output", "reports", "run_job", "sensitivities", "simulate",
]  # fmt: skip
