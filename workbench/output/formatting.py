"""Values as a reader wants them, in the terminal and in reports alike."""

from collections.abc import Mapping
from typing import Any

_MOST_ITEMS = 40


def shown(value: Any) -> str:
    """Four digits or its whole part, a dash for none, and lists cut short."""
    if isinstance(value, Mapping):
        return shown([f"{name}: {shown(item)}" for name, item in value.items()])
    if isinstance(value, list | tuple):
        items = [f"({shown(x)})" if isinstance(x, list) else shown(x) for x in value[:_MOST_ITEMS]]
        return ", ".join(items) + f", … ({len(value):,} in all)" * (len(value) > _MOST_ITEMS)
    if value is None or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, ".0f" if 1e3 <= abs(value) < 1e6 else ".4g")
    return str(value)
