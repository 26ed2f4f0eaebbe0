"""Reads the saved states of `Live` that earlier releases wrote."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from senseloop.engine.running import Stepper

_RENAMED = {"queues": "buffers", "stride": "event_step", "grain": "event_tolerance"}
_KEPT = ("z", "rows", "done", "t", "step", "span")


def from_format_1(saved: Mapping[str, Any], fresh: Stepper) -> dict[str, Any]:
    """The state in format 2. What format 1 lacks is taken from the `fresh` stepper.

    In format 1 a `Switch` had a state, and there were no modes. The next step works out the modes,
    and arms each event whose condition is false.
    """
    old, blocks, traces = saved["carry"], dict(saved["blocks"]), fresh.job.model.traces
    x, kept = iter(old["x"]), []
    for name, block in saved["blocks"].items():
        if name in traces and not traces[name].sampled:
            own = [value for _, value in zip(range(block["states"]), x, strict=False)]
            if block["type"] == "Switch":
                blocks[name], own = block | {"states": 0}, []
            kept += own
    state = fresh.state()["state"] | {name: old[name] for name in _KEPT}
    state |= {new: old[name] for name, new in _RENAMED.items()} | {"x": [*kept, *x]}
    if saved["time"] is not None:
        state["thresholds"][: fresh.job.plan.equations.guards.numel()] = math.inf
        state["last_fired"] = np.full_like(state["last_fired"], saved["time"])
    changes = {"blocks": blocks, "state": state, "scales": fresh.job.scales}
    return {**saved, **changes, "overflows": saved["backlogs"]}
