"""The variables of a fit, and their transformation to scaled search coordinates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from senseloop.engine.diagram import locate
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import numbers
from senseloop.loading.draft import Draft

MAX_VARIABLES = 100
_MAX_EXPONENT = 700  # exp overflows above 709
Bounds = Mapping[str, Sequence[float | str]]


@dataclass(frozen=True)
class Variable:
    """One fitted number. Its coordinate is 0 at `start`; 1 is a change of about its own size."""

    path: str
    start: float
    percent: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False
    """Whether the coordinate is a logarithm."""
    experiment: str | None = None
    """The label of the one experiment that it belongs to; None if all share it."""

    @property
    def name(self) -> str:
        return f"{self.path}[{self.experiment}]" if self.experiment else self.path

    def value(self, coordinate: float) -> float:
        if self.positive:
            return self.start * math.exp(min(coordinate, _MAX_EXPONENT))
        return self.start + self.slope(0) * coordinate

    def slope(self, coordinate: float) -> float:
        return self.value(coordinate) if self.positive else abs(self.start) or 1.0

    def coordinate(self, value: float) -> float:
        if self.positive:
            return math.log(value / self.start) if value > 0 else -math.inf
        return (value - self.start) / self.slope(0)

    def written(self, value: float) -> float | str:
        """The value as a diagram writes it: a number or a percentage."""
        return f"{float(value)!r}%" if self.percent else float(value)


def variables_of(draft: Draft, starts: Mapping[str, Any], bounds: Bounds) -> list[Variable]:
    """A variable for each number under the paths. A start of None means the diagram's value."""
    netlist, data = draft.circuit().netlist, draft.document.data
    parameters, entries = netlist.parameters, netlist.entries

    def full(path: str) -> str:
        """The full path. A parameter may be given without `parameters.`."""
        head = path.partition(".")[0]
        named = path in parameters if head in entries else head not in ("parameters", "simulation")
        return f"parameters.{path}" if named and (path == head or head in parameters) else path

    found: dict[str, Variable] = {}
    for path, start in starts.items():
        try:
            value = _at(data, full(path)) if start is None else start
            found |= {one.path: one for one in _numbers(full(path), value, parameters)}
        except ValueError as error:
            raise InputError(f"cannot fit '{path}': {error}", file=draft.document.file) from None
    if not 0 < len(found) <= MAX_VARIABLES:
        raise InputError(f"name 1 to {MAX_VARIABLES} numbers to vary, as in --vary plant.gain.")
    for path, limits in bounds.items():
        if not (names := [name for name in found if f"{name}.".startswith(f"{full(path)}.")]):
            raise InputError(f"'{path}' has bounds but is not varied. Vary it, or check its name.")
        found |= {name: _bounded(found[name], limits) for name in names}
    return list(found.values())


def mark_positive(draft: Draft, variables: Sequence[Variable]) -> list[Variable]:
    """Marks a variable as positive if its bounds or its block forbid negative values."""
    marked = []
    for one in variables:
        positive = one.lower > 0
        try:
            if one.start >= 0 and not positive:
                draft.with_values({one.path: one.written(-one.start or -1)}).circuit()
        except InputError:
            positive = True
        if positive and not one.start:
            raise InputError(
                f"'{one.path}' cannot be negative, so its search cannot start at 0. "
                f"Give a first guess, as in --vary {one.path}=0.1."
            )
        marked.append(replace(one, positive=positive))
    return marked


def _at(data: Any, path: str) -> Any:
    try:
        for word in locate(data, path):
            data = data[int(word) if isinstance(data, list) and str(word).isdecimal() else word]
    except (LookupError, TypeError):
        raise ValueError(
            f"the diagram gives it no value. Check the name, or add a first guess: {path}=1."
        ) from None
    return data


def _numbers(path: str, value: Any, parameters: Mapping[str, Any]) -> Iterator[Variable]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(f"{path}.{key}", item, parameters)
        return
    percent = isinstance(value, str) and value.rstrip().endswith("%")
    number = numbers(value.rstrip()[:-1] if percent else value, parameters)
    if number.size != 1:
        raise ValueError(f"'{value}' is a list. Vary the parameter that holds its numbers.")
    yield Variable(path, float(number.item()), percent)


def _bounded(variable: Variable, limits: Any) -> Variable:
    try:
        lower, upper = numbers(limits, {}, unbounded=True).tolist()
    except (ValueError, TypeError):
        lower = upper = math.nan
    if not (lower <= variable.start <= upper and lower < upper):
        raise InputError(
            f"the bounds of '{variable.path}' must be two numbers, the lower first, that enclose "
            f"its start of {variable.start:g}. Write them as [0, inf]."
        )
    return replace(variable, lower=lower, upper=upper)
