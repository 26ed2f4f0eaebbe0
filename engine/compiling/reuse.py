"""Finds the plan of a model among those already made.

The structure key identifies a model of library blocks. A plugin's equations may read anything, such
as a global or a file, so a model with user code is identified by its traces.
"""

import dataclasses
import hashlib
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
from casadi import SX

from senseloop.engine import cache, symbolic
from senseloop.engine.compiling import plan as plans
from senseloop.engine.compiling.plan import Plan, PlanOptions
from senseloop.engine.core import structure_and_values, user_classes
from senseloop.engine.model import Model


def plan_for(model: Model, options: PlanOptions) -> tuple[Plan, np.ndarray]:
    """The model's plan and its `values`. Models that differ only in such values share a plan."""
    key, values = structure_and_values((model, options))
    with symbolic.LOCK:
        if cache.is_certain(key):
            plan = cache.in_memory("plan", key, lambda: plans.Plan(model, options, key))
        elif loads := _loads(model):
            # The runs of one study trace each structure only once.
            same_code = key, loads, user_classes(model)
            plan = cache.in_memory("traced", same_code, lambda: _traced_plan(model, options))
        else:
            plan = _traced_plan(model, options)
    return plan, values[plan.used]


def calls_user_code(model: Model, plan: Plan) -> bool:
    """Whether a block with user code calls Python during the run, which no trace shows."""
    return any(user_classes(model.parts[name]) for name, _ in plan.callbacks)


def _loads(model: Model) -> frozenset[str]:
    entries = (part.entry for part in model.parts.values())
    return frozenset(entry.document.load for entry in entries if entry and entry.document.load)


def _traced_plan(model: Model, options: PlanOptions) -> Plan:
    library = {name: part for name, part in model.parts.items() if not user_classes(part)}
    rest, _ = structure_and_values((dataclasses.replace(model, parts=library), options))
    key = f"{rest} {_trace_digest(model)}"
    if any(trace.callbacks for name, trace in model.traces.items() if name not in library):
        # Another plan would call its own Python functions. Machine code has none, so `key` serves.
        return plans.Plan(model, options, key)
    return cache.in_memory("plan", key, lambda: plans.Plan(model, options, key))


def _trace_digest(model: Model) -> str:
    """A digest of every field of the traces. One graph holds them all, and so the wires too."""
    traces, expressions = model.traces, list[SX]()

    def outline(value: Any) -> Any:
        if isinstance(value, SX):
            expressions.append(value)
            return "expression"
        if isinstance(value, symbolic.Callback):
            return "callback"
        if dataclasses.is_dataclass(value):
            return [outline(getattr(value, field.name)) for field in dataclasses.fields(value)]
        if isinstance(value, Mapping):
            return [(name, outline(item)) for name, item in value.items()]
        return [*map(outline, value)] if isinstance(value, list | tuple) else value

    shape = outline([traces.t, traces.u, traces.parameters, traces])
    graph = symbolic.inspectable(expressions)
    declared = {one.name() for trace in traces.values() for one in trace.callbacks}
    for call in graph.find_functions():
        # The graph has only the name of a library or callback that a plugin made with CasADi.
        hidden = call.class_name() == "CallbackInternal" and call.name() not in declared
        if hidden or "External" in call.class_name():
            return uuid.uuid4().hex
    return hashlib.sha256(f"{shape}{graph.serialize()}".encode()).hexdigest()
