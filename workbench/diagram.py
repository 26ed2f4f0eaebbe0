"""Diagrams in Python: load or build one, change it, run it."""

import copy
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from senseloop import drawing
from senseloop.draft import Draft
from senseloop.engine.errors import RunError
from senseloop.engine.graph import graph_of
from senseloop.engine.reading.document import Document
from senseloop.engine.running.simulate import simulate
from senseloop.library import Plugin
from senseloop.result import Result


class Diagram:
    """A checked, immutable block diagram. Get one from `load` or `build`."""

    def __init__(self, draft: Draft) -> None:
        began = time.perf_counter()
        self._draft, self._circuit = draft, draft.circuit()
        self._seconds = time.perf_counter() - began

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A node for each block, model and design step; an edge for each wire and reference."""
        return graph_of(self._circuit.netlist)

    def with_values(self, values: Mapping[str, Any]) -> "Diagram":
        """A copy with values changed by path, as in `{"plant.recycle": 0}`."""
        return Diagram(self._draft.with_values(values))

    def run(self) -> Result:
        """Raises RunError, which holds what was recorded, if the run fails or is interrupted."""
        result = Result._of(simulate(self._circuit), self._seconds)
        if result.status != "ok":
            raise RunError(result.summary["message"], result)
        return result

    def draw(self, path: str | Path) -> None:
        """Saves the picture as SVG, PNG or PDF, by the path's ending."""
        drawing.save(self.graph, Path(path))

    def _repr_svg_(self) -> str:
        return drawing.svg(self.graph)

    def __repr__(self) -> str:
        return f"<Diagram {self._draft.name}: {len(self._circuit.blocks)} blocks>"


def load(
    source: str | Path, values: Mapping[str, Any] | None = None, *, plugins: Iterable[Plugin] = ()
) -> Diagram:
    """The diagram in a file, or the shipped one of that name, with `values` set by path.

    `plugins` are Python files that define blocks, or block classes. Raises InputError with every
    problem found.
    """
    return Diagram(Draft.of_file(source, plugins).with_values(values or {}))


def build(
    content: str | Mapping[str, Any], *, folder: str | Path = ".", plugins: Iterable[Plugin] = ()
) -> Diagram:
    """The diagram in YAML text, or in a mapping of the same shape. Its paths start at `folder`."""
    if isinstance(content, str):
        return Diagram(Draft.of_text(content, "diagram", Path(folder), plugins))
    document = Document(copy.deepcopy(dict(content)), "diagram", Path(folder).absolute())
    return Diagram(Draft(document, tuple(plugins)))
