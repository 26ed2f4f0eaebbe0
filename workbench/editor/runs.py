"""Runs diagrams in background threads, and downsamples their signals for plotting."""

import itertools
import threading
import traceback
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from senseloop.editor.buffer import TextBuffer
from senseloop.editor.view import locate_problems
from senseloop.engine.compiling import warnings_of
from senseloop.engine.core import Series
from senseloop.engine.diagram import Circuit, Source
from senseloop.engine.errors import InputError
from senseloop.engine.progress import watched_by
from senseloop.engine.running import Outcome, every_output, simulate
from senseloop.output.files import jsonable
from senseloop.plotting.curves import downsample, drawable

_MAX_WARNINGS = 3

Trace = tuple[np.ndarray, np.ndarray]
"""Times and values."""


@dataclass(frozen=True)
class Plotted:
    """An output, as `block.port`, or the channel or field `pick` of it."""

    signal: str
    pick: str = ""


@dataclass
class Run:
    """One background run. Its thread replaces `status` atomically, so readers need no lock."""

    file: str
    status: dict[str, Any] = field(default_factory=lambda: {"running": True, "stage": "Starting"})
    signals: Mapping[str, Series] = field(default_factory=dict)
    cancelled: threading.Event = field(default_factory=threading.Event)

    def execute(self, buffer: TextBuffer) -> None:
        final: dict[str, Any] = {"running": False, "problems": []}
        try:
            with watched_by(self._on_progress):
                circuit = buffer.draft.circuit()
                self._on_progress("Compiling", None)
                outcome = _simulate_recording_all(circuit)
            final["message"] = outcome.message or "\n".join(warnings_of(circuit)[:_MAX_WARNINGS])
            if len(outcome.time):
                final["outcome"] = _overview(outcome)
                self.signals = outcome.signals
        except KeyboardInterrupt:
            final["message"] = "The run was cancelled."
        except InputError as error:
            final["message"] = "The diagram cannot run until its problems are mended."
            final["problems"] = locate_problems(error.problems, buffer)
        except Exception as error:  # Or the page would wait for ever.
            traceback.print_exc()
            final["message"] = f"The run failed: {error!r}"
        self.status = final

    def _on_progress(self, stage: str, fraction: float | None) -> None:
        if self.cancelled.is_set():
            raise KeyboardInterrupt
        self.status = {"running": True, "stage": stage, "fraction": fraction or None}


class Runs:
    """The current run, and for each file the last two runs that recorded signals."""

    def __init__(self) -> None:
        self._runs: dict[int, Run] = {}
        self._numbers = itertools.count(1)

    def start(self, buffer: TextBuffer) -> int:
        self.cancel()
        own = [number for number, run in self._runs.items() if run.file == buffer.name]
        kept = [number for number in own if self._runs[number].signals][-2:]
        run, number = Run(buffer.name), next(self._numbers)
        others = {key: one for key, one in self._runs.items() if key in kept or key not in own}
        self._runs = others | {number: run}
        threading.Thread(target=run.execute, args=[buffer], daemon=True).start()
        return number

    def cancel(self) -> None:
        for run in self._runs.values():
            run.cancelled.set()

    def status(self, run: int) -> dict[str, Any]:
        if run not in self._runs:
            raise InputError("another page has started a run of this file. Run it again.")
        return self._runs[run].status

    def channels(self, run: int, of: Plotted) -> tuple[str, ...]:
        series = self._series(run, of)
        return series.signal.channels if series else ()

    def traces(
        self, run: int, of: Plotted, channels: list[str], minus: Plotted | None = None
    ) -> list[dict[str, Any] | None]:
        """Each channel's times and values, minus those of `minus`; None if it is absent."""
        traces = self._columns(run, of, channels)
        if minus:
            traces = list(map(_difference, traces, self._columns(run, minus, channels)))
        return [_points(*trace) if trace else None for trace in traces]

    def _columns(self, run: int, of: Plotted, channels: list[str]) -> list[Trace | None]:
        """The trace of each channel. A single-channel signal matches any single name."""
        series = self._series(run, of)
        if series is None:
            return [None] * len(channels)
        names = series.signal.channels
        columns = {channels[0]: 0} if len(names) == len(channels) == 1 else {}
        columns |= {name: column for column, name in enumerate(names)}
        time = series.time - series.signal.lag
        return [
            (time, series.values[:, columns[name]]) if name in columns else None
            for name in channels
        ]

    def _series(self, run: int, of: Plotted) -> Series | None:
        with suppress(KeyError, InputError):
            series = self._runs[run].signals[of.signal]
            return series.pick(of.pick) if of.pick else series
        return None


def _simulate_recording_all(circuit: Circuit) -> Outcome:
    """Records every output for plotting, or only the file's `record` if that is too large."""

    def recording(sources: Iterable[Source]) -> Circuit:
        record = {f"{one.block}.{one.port}": Source(one.block, one.port) for one in sources}
        return replace(circuit, netlist=replace(circuit.netlist, record=record))

    try:
        return simulate(recording(every_output(circuit).values()))
    except InputError:
        if not circuit.netlist.record:
            raise
        return simulate(recording(circuit.netlist.record.values()))


def _overview(outcome: Outcome) -> dict[str, Any]:
    """The scores, and what to plot at first: an estimate and the truth that scores it."""
    errors_first = sorted(outcome.scores.items(), key=lambda entry: "rmse" not in entry[1])
    scores = {
        block: {name: value for name, value in own.items() if isinstance(value, int | float)}
        for block, own in errors_first
    }
    netlist = outcome.circuit.netlist
    wires = netlist.wires
    pairs = ([(block, "estimate"), (block, "truth")] for block in scores)
    last = [*wires.values()][-1:] or [*(netlist.record or {}).values()][-1:]
    sources = next(
        ([wires[end] for end in pair] for pair in pairs if wires.keys() >= {*pair}), last
    )
    return {
        "scores": jsonable({block: own for block, own in scores.items() if own}),
        "suggested": [{"signal": f"{one.block}.{one.port}", "pick": one.pick} for one in sources],
    }


def _difference(first: Trace | None, second: Trace | None) -> Trace | None:
    """`first` minus `second`, which is interpolated because either signal may lag."""
    if first is None or second is None:
        return None
    return first[0], first[1] - np.interp(first[0], *second, left=np.nan, right=np.nan)


def _points(time: np.ndarray, values: np.ndarray) -> dict[str, Any]:
    time, values = downsample(time, drawable(values))
    return {"time": time.tolist(), "values": jsonable(values)}
