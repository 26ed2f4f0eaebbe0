"""Arranges scores for display, so that errors in different units are never shown as one number."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

MEASURES = ("rmse", "relative_rmse", "max_error", "final_relative_error")
"""The scores that each field and channel has."""
FORECASTS = ("forecast_rmse", "hold_rmse")
"""The scores that a filter with a forecast has for each reading."""
MAX_PARTS = 16
_TIMES = ("settling_time", "diverged_at", "biased_from")

Scores = Mapping[str, Any]


class Breakdown(NamedTuple):
    """A table of a scorer's errors, which is empty for other blocks, and the remaining scores."""

    header: list[str]
    rows: list[list[Any]]
    others: dict[str, Any]


def parts_of(scores: Scores) -> dict[str, Scores]:
    """The scores of each field, and of each channel that is in no field."""
    fields, channels = scores.get("by_field", {}), scores.get("by_channel", {})
    others = {name: one for name, one in channels.items() if name.rpartition(".")[0] not in fields}
    return {**fields, **others}


def has_mixed_units(scores: Scores) -> bool:
    return len({part.get("unit") for part in parts_of(scores).values()}) > 1


def forecast_scores(scores: Scores) -> dict[str, float]:
    """Each reading's two scores, side by side."""
    return {
        f"{name} of {reading}": scores[name][reading]
        for reading in scores.get(FORECASTS[0], ())
        for name in FORECASTS
    }


def breakdown(scores: Scores, time_unit: str = "") -> Breakdown:
    """A row for each part, or for the worst of many, and a pooled row unless their units differ."""
    parts = parts_of(scores)
    tabulated = (*MEASURES, *["worst_relative_rmse"] * (len(parts) == 1)) if parts else ()
    others = {
        f"{name} ({time_unit})" if time_unit and name in _TIMES else name: value
        for name, value in scores.items()
        if not isinstance(value, Mapping) and name not in tabulated
    } | forecast_scores(scores)
    if not parts:
        return Breakdown([], [], others)
    title, names = "signal", list(parts)
    if len(parts) > MAX_PARTS:
        title = f"worst {MAX_PARTS} of {len(parts):,}"
        names = sorted(parts, key=lambda name: -_size(parts[name]["relative_rmse"]))[:MAX_PARTS]
    shown = [(f"channel {name}" if name.isdecimal() else name, parts[name]) for name in names]
    if len(parts) > 1 and not has_mixed_units(scores):
        shown.append(("all, pooled", {**shown[0][1], **scores}))
    units = ["unit"] * any("unit" in part for _, part in shown)
    rows = [
        [name, *(part.get(key, "") for key in units), *map(part.get, MEASURES)]
        for name, part in shown
    ]
    return Breakdown([title, *units, *MEASURES], rows, others)


def _size(score: float | str | None) -> float:
    """A score as a number. In a summary, NaN is None and an infinity is text."""
    return 0.0 if score is None or math.isnan(float(score)) else float(score)
