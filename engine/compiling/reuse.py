"""Finds the plan of a model among those already made."""

import numpy as np

from senseloop.engine import cache, symbolic
from senseloop.engine.compiling import plan as plans
from senseloop.engine.compiling.plan import Plan, PlanOptions
from senseloop.engine.core import structure_and_values
from senseloop.engine.model import Model


def plan_for(model: Model, options: PlanOptions) -> tuple[Plan, np.ndarray]:
    """The model's plan and its `values`. Models that differ only in such values share a plan."""
    key, values = structure_and_values((model, options))
    with symbolic.LOCK:
        plan = cache.in_memory("plan", key, lambda: plans.Plan(model, options, key))
    return plan, values[plan.used]
