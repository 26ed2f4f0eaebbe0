"""Diagrams in Python: load or build one, change it, run it."""

import copy
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import networkx as nx
from numpy.typing import ArrayLike

from senseloop import drawing
from senseloop.api.result import Result
from senseloop.engine.core import Document, user_classes
from senseloop.engine.diagram import Circuit, graph_of
from senseloop.engine.errors import InputError, InputWarning, RunError
from senseloop.engine.running import Job, compile_job, run_job
from senseloop.loading import frames
from senseloop.loading.draft import Draft
from senseloop.loading.library import Plugin
from senseloop.output.calendar import warn_of_mixed_units

if TYPE_CHECKING:
    from senseloop.analysis.linearisation import Linearisation
    from senseloop.fitting.fit import Fit
    from senseloop.studies.findings import Findings
    from senseloop.studies.runs import Where


class Diagram:
    """A checked, immutable block diagram. Get one from `load` or `build`."""

    def __init__(self, draft: Draft) -> None:
        began = time.perf_counter()
        self._draft = draft
        try:
            self._netlist = self._circuit.netlist
            warn_of_mixed_units(self._circuit)
        except InputError:
            if (netlist := draft.live_netlist()) is None:
                raise
            self._netlist = netlist
        self._seconds = time.perf_counter() - began

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A node for each block, model and design step; an edge for each wire and reference."""
        return graph_of(self._netlist)

    def with_values(self, values: Mapping[str, Any]) -> "Diagram":
        """A copy with values changed by path, as in `{"plant.recycle": 0}`.

        A DataFrame, or a mapping of arrays, may stand for the `path` of a table.
        """
        return Diagram(self._draft.with_values(frames.stored(values)))

    def run(self) -> Result:
        """Runs the diagram. If it fails or is interrupted, RunError holds the partial result."""
        began = time.perf_counter()
        # A plugin's code may read globals that have changed, so such a diagram is read again.
        outcome = run_job(self._job or compile_job(self._draft.circuit()), began)
        result = Result._of(outcome, self._seconds, self._draft.inputs)
        if outcome.status != "ok":
            raise RunError(outcome.message, result)
        for doubt in outcome.doubts:
            warnings.warn(doubt, InputWarning, stacklevel=2)
        return result

    def compare(self, block: str, *, seeds: int = 3, **where: "Unpack[Where]") -> "Findings":
        """Runs every choice of a Variant on the same noise.

        Like `sweep` and `network`, it takes a number of `workers` or a Dask `scheduler`, and a
        `store` folder that keeps finished runs so that the study can be resumed.
        """
        from senseloop.studies.compare import compare
        from senseloop.studies.runs import Execution

        return compare(self._draft, block, seeds, Execution(**where))

    def sweep(
        self,
        over: Mapping[str, Iterable[Any]] | None = None,
        *,
        seeds: int = 1,
        **where: "Unpack[Where]",
    ) -> "Findings":
        """Runs every combination of the values, as in `{"plant.recycle": [0, 0.5]}`."""
        from senseloop.studies.runs import Execution
        from senseloop.studies.sweep import sweep

        return sweep(self._draft, over or {}, seeds, Execution(**where))

    def network(
        self,
        budgets: Iterable[float] | None = None,
        *,
        search: str = "auto",
        seeds: int = 1,
        **where: "Unpack[Where]",
    ) -> "Findings":
        """Finds the best sensors for each budget, by `exhaustive` or `genetic` search."""
        from senseloop.studies.network import network
        from senseloop.studies.runs import Execution

        return network(self._draft, budgets, search, seeds, Execution(**where))

    def steady_state(
        self,
        model: str | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        states: Mapping[str, ArrayLike] | None = None,
        time: float | None = None,
    ) -> dict[str, float]:
        """The steady state of a block, subsystem or model; of the whole diagram if absent.

        Sources are frozen at `time`, unless `inputs` holds them at other values. The search starts
        from the initial state, changed by `states`.
        """
        from senseloop.analysis.point import named_states, operating_point

        point = operating_point(self._circuit, model, inputs, states, time, steady=True)
        return named_states(point)

    def linearise(
        self,
        model: str | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        states: Mapping[str, ArrayLike] | None = None,
        time: float | None = None,
        steady: bool = True,
    ) -> "Linearisation":
        """Linearises at `steady_state`, or at the initial state if `steady` is false."""
        from senseloop.analysis.point import linearised, operating_point

        point = operating_point(self._circuit, model, inputs, states, time, steady=steady)
        return linearised(self._circuit, point)

    def fit(
        self,
        vary: str | Iterable[str] | Mapping[str, Any] = (),
        *,
        match: Mapping[str, str] | None = None,
        filters: Sequence[str] = (),
        bounds: Mapping[str, Sequence[float]] | None = None,
        each: Mapping[str, Sequence[Any]] | None = None,
        vary_each: str | Iterable[str] | Mapping[str, Any] = (),
        validate: Mapping[str, Any] | None = None,
    ) -> "Fit[Diagram]":
        """Fits the values at the paths in `vary`, which may map each path to a first guess.

        `match` maps modelled signals to measured ones, for a least-squares fit. Without it the fit
        maximises the likelihood of `filters`, or of the only filter.

        `each` has a list of values for each path, and makes an experiment of each value. These
        share `vary`, and have their own `vary_each`. `validate` gives other data in the same way.
        """
        from senseloop.fitting.fit import Task, fit

        each, validate = frames.stored(each or {}), frames.stored(validate or {})
        task = Task(vary, match or {}, filters, bounds or {}, each, vary_each, validate)
        return fit(self._draft, task, Diagram)

    def draw(self, path: str | Path) -> None:
        """Saves the picture as SVG, PNG or PDF, by the path's ending."""
        drawing.save(self.graph, Path(path), self._draft.inputs)

    @cached_property
    def _circuit(self) -> Circuit:
        """Raises for a diagram that only runs live."""
        return self._draft.circuit()

    @cached_property
    def _job(self) -> Job | None:
        code = user_classes([self._circuit.blocks, self._netlist.designs])
        return None if code else compile_job(self._circuit)

    def _repr_svg_(self) -> str:
        return drawing.svg(self.graph)

    def __repr__(self) -> str:
        return f"<Diagram {self._draft.name}: {len(self._netlist.blocks)} blocks>"


def load(
    source: str | Path, values: Mapping[str, Any] | None = None, *, plugins: Iterable[Plugin] = ()
) -> Diagram:
    """The diagram in a file, or the shipped one of that name, with `values` set by path.

    `plugins` are Python files that define blocks, or block classes. Raises InputError with every
    problem found.
    """
    return Diagram(Draft.of_file(source, plugins).with_values(frames.stored(values or {})))


def build(
    content: str | Mapping[str, Any], *, folder: str | Path = ".", plugins: Iterable[Plugin] = ()
) -> Diagram:
    """The diagram in YAML text, or in a mapping of the same shape. Its paths start at `folder`."""
    if isinstance(content, str):
        return Diagram(Draft.of_text(content, "diagram", Path(folder), plugins))
    document = Document(copy.deepcopy(frames.stored(content)), "diagram", Path(folder).absolute())
    return Diagram(Draft(document, tuple(plugins)))
