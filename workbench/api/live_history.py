"""Lets a live run take a reading whose own time is before that of the step."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.errors import InputError
from senseloop.engine.running import Stepper


@dataclass(frozen=True)
class Reading:
    """A value for `Live.step`, with the time at which it was `taken`."""

    value: ArrayLike
    taken: float


class PastStep(NamedTuple):
    time: float
    inputs: Mapping[str, np.ndarray]
    before: Mapping[str, Any]
    """The stepper's state."""


class History:
    """The steps within the longest of the `windows`, which are by input.

    A filter must stop at the time when a late reading is taken. That time is known only when the
    reading arrives, so the steps since then are taken again. They get the same inputs as before.
    """

    def __init__(self, windows: Mapping[str, float]) -> None:
        self.windows, self.steps = windows, deque[PastStep]()

    def step(
        self,
        stepper: Stepper,
        time: float,
        inputs: Mapping[str, np.ndarray],
        taken: Mapping[str, float],
    ) -> dict[str, np.ndarray]:
        """If it raises, all is as it was."""
        late = {name: own for name, own in taken.items() if self._is_late(stepper, name, own, time)}
        if not self.windows:
            return stepper.step(time, inputs)
        now, known = PastStep(time, inputs, stepper.state()), stepper.late_readings
        earliest = min(late.values(), default=time)
        again = [one for one in self.steps if one.time >= earliest - abs(earliest) * TIME_ROUNDING]
        reach = time - 2 * max(self.windows.values())
        stepper.late_readings = {
            name: {at: own for at, own in known.get(name, {}).items() if at >= reach}
            | ({time: late[name]} if name in late else {})
            for name in self.windows
        }
        taken_again = []
        try:
            if again:
                stepper.restore(again[0].before)
            for one in [*again, now]:
                taken_again.append(one._replace(before=stepper.state()))
                outputs = stepper.step(one.time, one.inputs)
        except BaseException:
            stepper.late_readings = known
            stepper.restore(now.before)
            raise
        for _ in again:
            self.steps.pop()
        self.steps += taken_again
        while self.steps[0].time < time - max(self.windows.values()):
            self.steps.popleft()
        return outputs

    def _is_late(self, stepper: Stepper, name: str, taken: float, time: float) -> bool:
        slack = abs(time) * TIME_ROUNDING
        if not math.isfinite(taken) or taken > time + slack:
            raise InputError(
                f"the reading of '{name}' was taken at t = {taken!r}. Give a time up to {time!r}."
            )
        if taken >= time - slack:
            return False
        if name not in self.windows:
            raise InputError(
                f"input '{name}' takes no late readings. Say how late they may be, as in "
                f"Live(..., late={{'{name}': {2 * (time - taken):g}}})."
            )
        if taken < time - self.windows[name] - slack:
            raise InputError(
                f"the reading of '{name}' is {time - taken:g} old, which is over its window of "
                f"{self.windows[name]:g}. Leave it out, or give `late` a longer window."
            )
        if taken < stepper.start - slack:
            raise InputError(
                f"the reading of '{name}' was taken before the first step, at t = "
                f"{stepper.start!r}, so there is no estimate to correct. Leave it out."
            )
        return True
