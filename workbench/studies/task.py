"""The request for one run of a study, its result, and the task that a worker executes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from senseloop.engine.cache import LRUCache
from senseloop.engine.diagram import BuiltEntry, Circuit
from senseloop.engine.errors import Key, SenseloopError
from senseloop.engine.running import Outcome, simulate
from senseloop.loading.draft import Draft

Case = Mapping[str, Any]
"""Values by path, as for `--set`."""
Measure = Callable[[Outcome, int], dict[str, Any]]
"""A function or dataclass that maps an outcome and its repeat number to the data to keep."""


class RunRequest(NamedTuple):
    key: str
    """The key of the run in the store."""
    case: Case
    repeat: int
    """Added to the diagram's seed."""
    runs_ahead: int
    """The expected number of later runs that can reuse its compiled plan."""


class Run(NamedTuple):
    status: Literal["ok", "failed", "error"]
    """`failed` is a repeatable failure. `error` means it could not run; resuming retries it."""
    seed: int | None
    message: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Task:
    """The diagram and the measure that all runs of a study share."""

    draft: Draft
    measure: Measure
    _cache: LRUCache[Circuit] = field(default_factory=lambda: LRUCache(1), init=False)
    _built: dict[Key, BuiltEntry] = field(default_factory=dict, init=False)

    def circuit(self, case: Case) -> Circuit:
        return self._cache.get(
            repr(case), lambda: self.draft.with_values(case).circuit(self._built)
        )

    def execute(self, request: RunRequest, workers: int = 1) -> Run:
        seed = None
        try:
            circuit = self.circuit(request.case)
            seed = circuit.netlist.simulation.seed + request.repeat
            simulation = circuit.netlist.simulation.model_copy(update={"seed": seed})
            seeded = replace(circuit, netlist=replace(circuit.netlist, simulation=simulation))
            outcome = simulate(seeded, request.runs_ahead / workers)
            if outcome.status == "interrupted":
                raise KeyboardInterrupt
            values = self.measure(outcome, request.repeat) if outcome.status == "ok" else {}
            return Run(outcome.status, seed, outcome.message, values)
        except SenseloopError as error:
            return Run("error", seed, str(error), {})
        except Exception as error:  # from a plugin or lack of memory; other runs continue
            return Run("error", seed, f"{type(error).__name__}: {error}", {})
