"""Runs a diagram one sample at a time, as the measurements arrive."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from senseloop.api.diagram import Diagram
from senseloop.api.live_formats import from_format_1
from senseloop.api.live_history import History, PastStep, Reading
from senseloop.engine.core import TIME_ROUNDING, Signal
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.running import Stepper, connect_live
from senseloop.loading.draft import Draft
from senseloop.loading.library import Plugin
from senseloop.output import files
from senseloop.output.targets import check_file

FORMAT = 2


class Live:
    """Runs a diagram with `inputs` one step at a time, starting at the time of the first step.

    The results equal those of a run in which a `DataFile` replays the same rows.
    """

    def __init__(
        self,
        source: str | Path | Diagram,
        values: Mapping[str, Any] | None = None,
        *,
        channels: Mapping[str, Sequence[str]] | None = None,
        plugins: Iterable[Plugin] = (),
        late: Mapping[str, float] | None = None,
    ) -> None:
        """`channels` names an input's channels. Otherwise it has one, or its default's size.

        `late` says, by input, how much older than its step a `Reading` may be.
        """
        draft = source._draft if isinstance(source, Diagram) else Draft.of_file(source, plugins)
        self._draft = draft.with_values(values or {})
        netlist, problems = self._draft.netlist()
        if problems:
            raise InputError.of(problems)
        self._defaults = {name: inport.default for name, inport in netlist.inports.items()}
        signals = {}
        for name, names in (channels or {}).items():
            self._check_input(name)
            signals[name] = Signal((names,) if isinstance(names, str) else tuple(names))
        for name, window in (late or {}).items():
            self._check_input(name)
            if not (isinstance(window, Real) and 0 < window < math.inf):
                raise InputError(
                    f"the window of '{name}' must be a time above zero, not {window!r}."
                )
        self._history = History({name: float(window) for name, window in (late or {}).items()})
        netlist = replace(netlist, record=netlist.outputs or netlist.record)
        self._circuit = connect_live(netlist, signals, self._history.windows)
        self._stepper = Stepper(self._circuit, netlist.simulation.start)

    @property
    def time(self) -> float | None:
        """The time of the last step; None before the first."""
        return self._stepper.time

    def channels(self, name: str) -> tuple[str, ...]:
        """The names of an output's entries."""
        record = self._stepper.job.record
        if name not in record:
            raise KeyError(f"there is no output '{name}'. {suggest(name, record)}")
        return self._stepper.job.model.signal(record[name]).channels

    def step(self, time: float, /, **inputs: ArrayLike | Reading | None) -> dict[str, Any]:
        """Advances to `time` with the last inputs held, takes the new ones, and gives the outputs.

        None or NaN is a missing value. A step that raises leaves the state as it was.
        """
        readings = {name: one for name, one in inputs.items() if isinstance(one, Reading)}
        values = inputs | {name: one.value for name, one in readings.items()}
        time, rows = self._checked_time(time), self._rows(values)
        if self.time is None:
            self._stepper = Stepper(self._circuit, time, rows)
        taken = {name: _as_time(one.taken) for name, one in readings.items()}
        outputs = self._history.step(self._stepper, time, rows, taken)
        return {name: row.item() if len(row) == 1 else row for name, row in outputs.items()}

    def save(self, path: str | Path) -> None:
        """Writes the state to a JSON file, atomically."""
        check_file(Path(path), self._draft.inputs)
        stepper = self._stepper
        heading = {"format": FORMAT, "blocks": self._structure(), "start": stepper.start}
        late = {name: list(times.items()) for name, times in stepper.late_readings.items()}
        past = {"history": [one._asdict() for one in self._history.steps], "late_readings": late}
        files.write_json(Path(path), heading | stepper.state() | past)

    def restore(self, path: str | Path) -> None:
        """Continues from a saved state. The diagram's numbers may differ, but not its states."""
        file = str(path)
        try:
            saved = json.loads(Path(path).read_bytes())
            if saved["format"] not in (1, FORMAT):
                message = (
                    f"this senseloop reads format {FORMAT}, not {saved['format']}. Upgrade it."
                )
                raise InputError(message, file=file)
            stepper = Stepper(self._circuit, float(saved["start"]))
            if saved["format"] == 1:
                saved = from_format_1(saved, stepper)
            stored, current = saved["blocks"], self._structure()
            for name in {**current, **stored}:
                if current.get(name) != stored.get(name):
                    message = f"it is of a diagram in which '{name}' differs. Start afresh."
                    raise InputError(message, file=file)
            stepper.restore(saved)
            history, late = History(self._history.windows), saved["late_readings"]
            stepper.late_readings = {name: dict(pairs) for name, pairs in late.items()}
            for one in saved["history"]:
                inputs = {name: np.array(row, float) for name, row in one["inputs"].items()}
                history.steps.append(PastStep(float(one["time"]), inputs, one["before"]))
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            message = f"it holds no whole state ({error}). Name a file that `save` wrote."
            raise InputError(message, file=file) from None
        self._stepper, self._history = stepper, history

    def _structure(self) -> dict[str, Any]:
        """Each block's type, state size and outputs, which a saved state must match."""
        job = self._stepper.job
        return {
            name: {
                "type": part.entry and part.entry.type,
                "states": job.plan.equations.traces[name].state.numel(),
                "outputs": [list(signal.channels) for signal in part.block.outgoing],
            }
            for name, part in job.model.parts.items()
        }

    def _checked_time(self, time: Any) -> float:
        if not math.isfinite(number := _as_time(time)):
            raise InputError(f"the time of a step must be a finite number, not {time!r}.")
        if self.time is not None and number - self.time <= 2 * abs(number) * TIME_ROUNDING:
            raise InputError(f"the last step was at t = {self.time!r}. Give a time after it.")
        return number

    def _rows(self, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        rows = {}
        for name in inputs:
            self._check_input(name)
        for name, default in self._defaults.items():
            if name not in inputs and default is None:
                raise InputError(
                    f"input '{name}' has no value. Give one, or None if it is missing."
                )
            given, size = inputs.get(name, default), self._circuit.blocks[name].outgoing[0].size
            try:
                row = np.full(size, np.nan) if given is None else np.array(given, float)
                rows[name] = row.reshape(size)
            except (TypeError, ValueError):
                raise InputError(
                    f"input '{name}' takes {size} number(s), not {given!r}. For another "
                    f"size, name its channels, as in channels={{'{name}': ['a', 'b']}}."
                ) from None
        return rows

    def _check_input(self, name: str) -> None:
        if name not in self._defaults:
            raise InputError(f"the diagram has no input '{name}'. {suggest(name, self._defaults)}")


def _as_time(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
