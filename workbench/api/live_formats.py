"""Reads the saved states of `Live` that earlier releases wrote."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.blocks.estimators.filters.format_1 import filter_state, row_widths
from senseloop.blocks.estimators.observers.luenberger import Luenberger
from senseloop.engine.running import Stepper
from senseloop.engine.symbolic import split

_RENAMED = {"queues": "buffers", "stride": "event_step", "grain": "event_tolerance"}
_KEPT = ("done", "t", "step", "span")


def from_format_1(saved: Mapping[str, Any], fresh: Stepper) -> dict[str, Any]:
    """The state in format 2. What format 1 lacks is taken from the `fresh` stepper.

    In format 1 a `Switch` had a state, there were no modes, and filters had other states and fewer
    ports. The next step works out the modes, and arms each event whose condition is false.
    """
    old, first = saved["carry"], fresh.state()
    blocks = {name: dict(block) for name, block in saved["blocks"].items()}
    state = first["state"] | {name: old[name] for name in _KEPT}
    state |= {new: old[name] for name, new in _RENAMED.items()}
    if blocks.keys() == fresh.job.model.parts.keys():
        state |= {"x": _continuous(old["x"], blocks, fresh), "rows": _rows(old["rows"], fresh)}
        state["z"] = _sampled(old["z"], blocks, fresh)
        state["buffers"] = np.r_[old["queues"], first["state"]["buffers"][len(old["queues"]) :]]
    if (time := saved["time"]) is not None:
        state["thresholds"][: fresh.job.plan.equations.guards.numel()] = math.inf
        state["last_fired"] = np.full_like(state["last_fired"], time)
    overflows = [*saved["backlogs"], *first["overflows"][len(saved["backlogs"]) :]]
    changes = {"blocks": blocks, "state": state, "scales": fresh.job.scales, "overflows": overflows}
    timing = {"steps": [] if time is None else [time], "repeats_instant": time is not None}
    return {**saved, **changes, **timing, "history": [], "late_readings": {}}


def _continuous(x: list[float], blocks: dict[str, Any], fresh: Stepper) -> np.ndarray:
    names = [trace.name for trace in fresh.job.plan.equations.continuous]
    pieces = dict(zip(names, _pieces(x, [blocks[name]["states"] for name in names]), strict=True))
    for name in names:
        if blocks[name]["type"] == "Switch":
            blocks[name]["states"], pieces[name] = 0, np.zeros(0)
    return np.concatenate([[], *pieces.values()])


def _sampled(z: list[float], blocks: dict[str, Any], fresh: Stepper) -> np.ndarray:
    """The states of the sampled blocks, then their held outputs."""
    traces, parts = fresh.job.plan.equations.sampled, fresh.job.model.parts
    sizes = [blocks[trace.name]["states"] for trace in traces]
    sizes += [sum(map(len, blocks[trace.name]["outputs"])) for trace in traces]
    new = [trace.state.numel() for trace in traces]
    new += [sum(port.numel() for port in trace.ports) for trace in traces]
    pieces, first = _pieces(z, sizes), split(fresh.runner.state.z, new)
    for place, trace in enumerate(traces):
        block, stored, held = parts[trace.name].block, blocks[trace.name], place + len(traces)
        if isinstance(block, Filter) and stored["type"] == type(block).__name__:
            outputs = [list(signal.channels) for signal in block.outgoing]
            if stored["outputs"] == outputs[: len(stored["outputs"])]:
                pieces[place] = filter_state(block, pieces[place])
                pieces[held] = np.r_[pieces[held], first[held][len(pieces[held]) :]]
                stored |= {"states": len(pieces[place]), "outputs": outputs}
    return np.concatenate([[], *pieces])


def _rows(rows: list[float], fresh: Stepper) -> np.ndarray:
    """The estimators had other rows, whose widths were not saved. The next step renews theirs."""
    model = fresh.job.model
    widths, choices = model.timetable_widths, []
    for name, part in model.parts.items():
        block, width = part.block, widths.get(name, 0)
        if isinstance(block, Filter):
            choices.append(row_widths(block))
        else:
            choices.append([width, 0] if isinstance(block, Luenberger) else [width])
    sizes: Sequence[int] = next((one for one in product(*choices) if sum(one) == len(rows)), [])
    pieces = zip(model.parts, _pieces(rows, list(sizes)), strict=True)
    return np.concatenate(
        [
            [],
            *(
                np.resize(row, widths.get(name, 0)) * (len(row) == widths.get(name))
                for name, row in pieces
            ),
        ]
    )


def _pieces(values: list[float], sizes: list[int]) -> list[np.ndarray]:
    return split(np.array(values, float).reshape(sum(sizes)), sizes)
