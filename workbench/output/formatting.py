"""Formats values for the terminal and for reports."""

from collections.abc import Mapping
from typing import Any

_MAX_ITEMS = 40


def shown(value: Any) -> str:
    """Formats a value: four significant digits, a dash if missing, and long lists truncated."""
    if isinstance(value, Mapping):
        return shown([f"{name}: {shown(item)}" for name, item in value.items()])
    if isinstance(value, list | tuple):
        items = [f"({shown(x)})" if isinstance(x, list) else shown(x) for x in value[:_MAX_ITEMS]]
        return ", ".join(items) + f", … ({len(value):,} in all)" * (len(value) > _MAX_ITEMS)
    if value is None or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, ".0f" if 1e3 <= abs(value) < 1e6 else ".4g")
    return str(value)
