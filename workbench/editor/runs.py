"""Runs diagrams in background threads, and keeps their results."""

import itertools
import threading
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from senseloop.blocks.scoring.breakdown import MEASURES, breakdown
from senseloop.editor.buffer import TextBuffer
from senseloop.editor.view import locate_problems
from senseloop.engine.core import Series
from senseloop.engine.diagram import Circuit, Source
from senseloop.engine.errors import InputError
from senseloop.engine.progress import watched_by
from senseloop.engine.running import Outcome, every_output, simulate
from senseloop.output.files import jsonable
from senseloop.output.formatting import shown
from senseloop.plotting.figures import with_unit

_MAX_WARNINGS = 3


@dataclass
class Run:
    """One background run. Its thread replaces `status` atomically, so readers need no lock."""

    file: str
    status: dict[str, Any] = field(default_factory=lambda: {"running": True, "stage": "Starting"})
    signals: Mapping[str, Series] = field(default_factory=dict)
    cancelled: threading.Event = field(default_factory=threading.Event)
    kept: bool = False

    def execute(self, buffer: TextBuffer) -> None:
        final: dict[str, Any] = {"running": False, "problems": []}
        try:
            with watched_by(self._on_progress):
                circuit, digest = buffer.draft.circuit(), buffer.digest
                self._on_progress("Compiling", None)
                outcome = _simulate_recording_all(circuit)
            final["message"] = outcome.message or "\n".join(outcome.warnings[:_MAX_WARNINGS])
            if len(outcome.time):
                final["outcome"] = _overview(outcome) | {"digest": digest}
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
    """The current run, and for each file the kept runs and the last two that recorded signals."""

    def __init__(self) -> None:
        self._runs: dict[int, Run] = {}
        self._numbers = itertools.count(1)

    def start(self, buffer: TextBuffer) -> int:
        self.cancel()
        own = [number for number, run in self._runs.items() if run.file == buffer.name]
        own = [number for number in own if not self._runs[number].kept]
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

    def keep(self, run: int, kept: bool) -> None:
        """Keeps a run, however many follow it, or stops doing so."""
        self.status(run)
        self._runs[run].kept = kept

    def signals(self, run: int) -> Mapping[str, Series]:
        return self._runs[run].signals if run in self._runs else {}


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
    netlist = outcome.circuit.netlist
    wires, time_unit = netlist.wires, netlist.simulation.time_unit
    scores = dict(sorted(outcome.scores.items(), key=lambda entry: "rmse" not in entry[1]))
    scorer = next((b for b in scores if wires.keys() >= {(b, "estimate"), (b, "truth")}), None)
    sources = [*wires.values()][-1:] or [*(netlist.record or {}).values()][-1:]
    sources = sources or [*every_output(outcome.circuit).values()][-1:]
    if scorer:
        sources = [wires[scorer, "estimate"], wires[scorer, "truth"]]
    listed = {block: _listed(own, time_unit) for block, own in scores.items()}
    return {
        "scores": jsonable({block: own for block, own in listed.items() if own}),
        "suggested": [{"signal": f"{one.block}.{one.port}", "pick": one.pick} for one in sources],
        "settled": jsonable(scores[scorer].get("settling_time")) if scorer else None,
        "signals": [name for name, series in outcome.signals.items() if series.signal.size],
        "time_unit": time_unit,
        "complete": outcome.status == "ok",
    }


def _listed(scores: Mapping[str, Any], time_unit: str) -> dict[str, Any]:
    """A block's scores by label: each part's RMSE, the overall scores, then the other errors."""
    header, rows, others = breakdown(scores, time_unit)
    errors: dict[str, dict[str, Any]] = {measure: {} for measure in MEASURES}
    for row in rows:
        part = dict(zip(header, row, strict=True))
        for measure, listed in errors.items():
            unit = "" if "relative" in measure else part.get("unit", "")
            label = measure + f", {row[0].removeprefix('all, ')}" * (len(rows) > 1)
            listed[with_unit(label, unit)] = part[measure]
    first, *rest = errors.values()
    others = {name: shown(v) if isinstance(v, list) else v for name, v in others.items()}
    return first | others | {label: value for listed in rest for label, value in listed.items()}
