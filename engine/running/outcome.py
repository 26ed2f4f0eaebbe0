"""The outcome of a run: its signals, the blocks' recordings and scores, and how it ended."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from senseloop.engine.compiling import warnings_of
from senseloop.engine.core import Recording, Series, Signal
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.model import Tap
from senseloop.engine.running.job import Job, output_taps, reporting_parts
from senseloop.engine.running.timeline import between


@dataclass(frozen=True)
class Outcome:
    circuit: Circuit
    status: Literal["ok", "failed", "interrupted"]
    message: str
    """Why the run ended early, if it did."""
    time: np.ndarray
    signals: Mapping[str, Series]
    recordings: Mapping[str, Recording]
    native: bool
    seconds: Mapping[str, float]
    """How long compiling and running took."""

    @cached_property
    def scores(self) -> Mapping[str, Mapping[str, Any]]:
        """By block. A run that ended early has none."""
        scores = {}
        for name, recording in self.recordings.items() if self.status == "ok" else ():
            try:
                scores[name] = recording.block.scores(recording)
            except Exception as error:
                entry = self.circuit.netlist.entries[name.partition(".")[0]]
                raise InputError.of(entry.problems(error)) from None
        return {name: found for name, found in scores.items() if found}

    @property
    def warnings(self) -> list[str]:
        """Those about the diagram, then those about the run."""
        return [*warnings_of(self.circuit), *self.doubts]

    @cached_property
    def doubts(self) -> list[str]:
        """The warnings that the blocks have about a run that ended well."""
        found: list[str] = []
        for name, recording in self.recordings.items() if self.status == "ok" else ():
            entry = replace(self.circuit.netlist.entries[name.partition(".")[0]], name=name)
            for doubt in recording.block.doubts(recording):
                found += map(str, entry.problems(doubt))
        return found


class Recorder:
    """Keeps, of what the plan gives at every instant, the rows that are wanted."""

    def __init__(self, job: Job) -> None:
        self.job = job
        timeline, traces = job.timeline, job.plan.equations.traces
        sizes = job.recorded_sizes()
        edges = np.cumsum([0, *sizes.values()]).tolist()
        self.places = dict(zip(sizes, map(slice, edges, edges[1:]), strict=True))
        self.tapped = _Track(timeline.outputs, slice(0, edges[-1]))
        self.logs, place = {}, edges[-1]
        for name, trace in traces.items():
            if size := trace.log.numel():
                instants = timeline.hits.get(name, timeline.outputs)
                self.logs[name] = _Track(instants, slice(place, place + size))
                place += size

    def take(self, first: int, rows: np.ndarray) -> None:
        for track in (self.tapped, *self.logs.values()):
            track.take(first, rows)

    @property
    def time(self) -> np.ndarray:
        return self.tapped.time(self.job)

    def signals(self) -> dict[str, Series]:
        time, signal = self.time, self.job.model.signal
        return {name: self._series(time, tap, signal(tap)) for name, tap in self.job.record.items()}

    def recordings(self) -> dict[str, Recording]:
        parts, time = self.job.model.parts, self.time
        recordings = {}
        for name, part in reporting_parts(parts).items():
            block = part.block
            fed = zip(block.input_names, part.taps, block.incoming, strict=True)
            given = zip(block.output_ports(), output_taps(name, part), block.outgoing, strict=True)
            log = self.logs.get(name) or _Track(np.zeros(0, int), slice(0, 0))
            recordings[name] = Recording(
                name,
                block,
                {port: self._series(time, tap, signal) for port, tap, signal in fed if tap},
                {port: self._series(time, tap, signal) for port, tap, signal in given},
                Series(log.time(self.job), log.kept, Signal.of_size(log.kept.shape[1])),
            )
        for name, recording in recordings.items():
            for port, tap in zip(recording.block.input_names, parts[name].taps, strict=True):
                if tap and tap.block in recordings:
                    recording.sources[port] = recordings[tap.block]
        return recordings

    def _series(self, time: np.ndarray, tap: Tap, signal: Signal) -> Series:
        return Series(time, self.tapped.kept[:, self.places[tap]], signal)


class _Track:
    """Some columns, at some instants."""

    def __init__(self, instants: np.ndarray, columns: slice) -> None:
        self.instants, self.columns, self.count = instants, columns, 0
        self.values = np.empty((len(instants), columns.stop - columns.start))

    def take(self, first: int, rows: np.ndarray) -> None:
        wanted = between(self.instants, first, first + len(rows)) - first
        places = slice(None) if len(wanted) == len(rows) else wanted
        self.values[self.count : self.count + len(wanted)] = rows[places, self.columns]
        self.count += len(wanted)

    @property
    def kept(self) -> np.ndarray:
        return self.values[: self.count]

    def time(self, job: Job) -> np.ndarray:
        times: np.ndarray = job.timeline.times[self.instants[: self.count]]
        return times
