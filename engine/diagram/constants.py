"""The `parameters` section: named numbers, which may use each other in any order."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx

from senseloop.engine import language
from senseloop.engine.core import Document
from senseloop.engine.errors import Problem
from senseloop.engine.parameters import AlreadyReported, numbers


def evaluate_parameters(
    given: Mapping[str, Any], document: Document
) -> tuple[dict[str, Any], list[Problem]]:
    """The value of each parameter, None for a faulty one, and the problems."""
    values: dict[str, Any] = dict.fromkeys(given)
    problems = []
    graph = nx.DiGraph()
    graph.add_nodes_from(given)
    graph.add_edges_from((used, name) for name in given for used in _names(given[name]))
    stages = nx.condensation(graph)
    for stage in nx.topological_sort(stages):
        circle = sorted(stages.nodes[stage]["members"])
        if (name := circle[0]) not in given:
            continue
        try:
            if len(circle) > 1 or graph.has_edge(name, name):
                raise ValueError(
                    f"it is defined by itself, through {', '.join(circle)}. Give a number."
                )
            values[name] = numbers(given[name], values)[()]
        except AlreadyReported:
            continue
        except ValueError as error:
            problems.append(document.problem(f"parameter '{name}': {error}", ("parameters", name)))
    return values, problems


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        with suppress(ValueError):  # evaluating it reports the fault
            yield from language.names(language.parse(value))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _names(item)
