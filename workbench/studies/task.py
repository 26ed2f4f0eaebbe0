"""One run of a study, as any worker does it."""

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
"""From a finished run and its repeat, the plain data to keep. A function or a dataclass."""


class Order(NamedTuple):
    key: str
    """What the run is stored under."""
    case: Case
    repeat: int
    """Added to the diagram's seed."""
    ahead: int
    """How many later runs are thought to share its plan."""


class Run(NamedTuple):
    status: Literal["ok", "failed", "error"]
    """A run that failed would fail again. One in error could not be done, and is tried again."""
    seed: int | None
    message: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Task:
    """What all runs of a study have in common."""

    draft: Draft
    measure: Measure
    _last: LRUCache[Circuit] = field(default_factory=lambda: LRUCache(1), init=False)
    _made: dict[Key, BuiltEntry] = field(default_factory=dict, init=False)

    def circuit(self, case: Case) -> Circuit:
        return self._last.get(repr(case), lambda: self.draft.with_values(case).circuit(self._made))

    def perform(self, order: Order, workers: int = 1) -> Run:
        seed = None
        try:
            circuit = self.circuit(order.case)
            seed = circuit.netlist.simulation.seed + order.repeat
            outcome = simulate(_seeded(circuit, seed), order.ahead / workers)
            if outcome.status == "interrupted":
                raise KeyboardInterrupt
            values = self.measure(outcome, order.repeat) if outcome.status == "ok" else {}
            return Run(outcome.status, seed, outcome.message, values)
        except SenseloopError as error:
            return Run("error", seed, str(error), {})
        except Exception as error:  # of a user's block, or a lack of memory: the others go on
            return Run("error", seed, f"{type(error).__name__}: {error}", {})


def _seeded(circuit: Circuit, seed: int) -> Circuit:
    simulation = circuit.netlist.simulation.model_copy(update={"seed": seed})
    return replace(circuit, netlist=replace(circuit.netlist, simulation=simulation))
