"""Faults of sensors, which act on some readings for a span of time."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component, Names, Number


class Fault(Component):
    """A fault in the samples from `start` until just before `stop`."""

    kind: Literal["bias", "drift", "stuck", "dead"] = Field(
        description="`bias` adds `size`, and `drift` adds `size` for each unit of time. `stuck` "
        "repeats the reading that was in force at `start`. `dead` gives no readings."
    )
    start: Number = Field(description="When it begins.")
    stop: Number | None = Field(None, description="When it is repaired; never if absent.")
    size: Number | None = Field(None, description="Of a `bias` or a `drift`.")
    reading: Names | None = Field(
        None, min_length=1, description="The readings or fields that it affects; all if absent."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            message = f"`stop` ({self.stop:g}) is not after `start` ({self.start:g}). Raise it."
            raise InputError(message, key=("stop",))
        if self.kind in ("bias", "drift") and self.size is None:
            raise InputError(f"a {self.kind} needs a `size`. Give one.", key=("kind",))
        if self.kind in ("stuck", "dead") and self.size is not None:
            raise InputError(f"a {self.kind} sensor has no `size`. Remove it.", key=("size",))
        return self


def fault_effects(
    faults: Sequence[Fault], readings: Signal, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each time and reading: the error that is added (NaN if dead), and whether it is stuck."""
    errors = np.zeros((len(times), readings.size))
    stuck = np.zeros(errors.shape, bool)
    for number, fault in enumerate(faults):
        key = ("faults", number, "reading")
        named = {place for name in fault.reading or () for place in readings.find(name, key)}
        begun = times > fault.start if fault.kind == "stuck" else times >= fault.start
        active = begun & (times < (np.inf if fault.stop is None else fault.stop))
        affected = np.ix_(active, np.array(sorted(named) or range(readings.size)))
        match fault.kind:
            case "bias":
                errors[affected] += fault.size or 0
            case "drift":
                errors[affected] += (fault.size or 0) * (times[active, None] - fault.start)
            case "dead":
                errors[affected] = np.nan
            case "stuck":
                stuck[affected] = True
    return errors, stuck
