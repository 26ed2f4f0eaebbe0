"""Sugiyama's layered layout: cycle removal, layer assignment, then order and coordinates.

Layers are columns, in the order of data flow. There are no dummy nodes, since the router finds
paths for long wires. Each step is linear in the size of the graph, apart from sorting.
"""

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from senseloop.drawing.boxes import Box, Point

ROW_GAP = 4  # Cells between two boxes of one column.
MAX_TRACKS = 24
"""The gap between two columns grows by a cell for each wire, up to this many."""


@dataclass(frozen=True)
class Edge:
    """A connection to draw horizontally if possible. Offsets are cells below a box's top."""

    source: str
    target: str
    source_offset: int
    target_offset: int
    label_width: int = 0


def place(boxes: dict[str, Box], edges: list[Edge]) -> dict[str, Point]:
    """The top left corner of each box. Connected components are placed one below another."""
    flow = nx.DiGraph()
    flow.add_nodes_from(boxes)
    flow.add_edges_from((edge.source, edge.target) for edge in edges)
    leaving = defaultdict(list)
    for edge in edges:
        leaving[edge.source].append(edge)
    order = _acyclic_order(flow, leaving)
    column = _assign_layers(flow, order)
    listed = {name: index for index, name in enumerate(boxes)}

    corners: dict[str, Point] = {}
    top = 0
    for part in nx.weakly_connected_components(flow):
        names = sorted(part, key=listed.__getitem__)
        own = [edge for name in names for edge in leaving[name]]
        columns = defaultdict(list)
        for name in names:
            columns[column[name]].append(boxes[name])
        stacks = [columns[index] for index in sorted(columns)]
        x, y = _assign_x(stacks, own), _assign_y(stacks, own, column)
        shift = top - min(y.values())
        corners.update({name: (x[name], y[name] + shift) for name in names})
        cycles = {
            (edge.source, edge.source_offset) for edge in own if x[edge.target] <= x[edge.source]
        }
        top = max(y[name] + boxes[name].height for name in names) + shift + ROW_GAP + len(cycles)
    return corners


def _acyclic_order(flow: nx.DiGraph, leaving: dict[str, list[Edge]]) -> list[str]:
    """Cycle removal: an order of the blocks in which only feedback edges point backwards.

    Within a cycle it is the file's order, unless depth-first order has fewer feedback signals.
    """

    def feedback_count(names: list[str]) -> int:
        rank = {name: index for index, name in enumerate(names)}
        edges = (edge for name in names for edge in leaving[name] if edge.target in rank)
        return len({(t.source, t.source_offset) for t in edges if rank[t.target] < rank[t.source]})

    listed = {name: index for index, name in enumerate(flow)}
    cycles = nx.condensation(flow)
    order = []
    for cycle in nx.topological_sort(cycles):
        names = sorted(cycles.nodes[cycle]["members"], key=listed.__getitem__)
        if len(names) > 2:
            followed = list(nx.dfs_postorder_nodes(flow.subgraph(names), names[0]))[::-1]
            names = min(names, followed, key=feedback_count)
        order += names
    return order


def _assign_layers(flow: nx.DiGraph, order: list[str]) -> dict[str, int]:
    """Longest-path layering. Each block then moves right if that does not lengthen its wires."""
    rank = {name: index for index, name in enumerate(order)}
    before = {name: [n for n in flow.pred[name] if rank[n] < rank[name]] for name in order}
    column: dict[str, int] = {}
    for name in order:
        column[name] = max((column[other] + 1 for other in before[name]), default=0)
    for name in reversed(order):
        after = [column[other] for other in flow.succ[name] if rank[other] > rank[name]]
        if after and len(after) >= len(before[name]):
            column[name] = min(after) - 1
    return column


def _assign_x(stacks: list[list[Box]], edges: list[Edge]) -> dict[str, int]:
    """Centre each box in its column, and leave a track between columns for each signal."""
    stack_of = {box.name: index for index, stack in enumerate(stacks) for box in stack}
    signals = defaultdict(set)
    labels: dict[int, int] = defaultdict(int)
    for edge in edges:
        gap = stack_of[edge.target] - 1
        signals[stack_of[edge.source]].add((edge.source, edge.source_offset))
        signals[gap].add((edge.source, edge.source_offset))
        labels[gap] = max(labels[gap], edge.label_width)
    lefts, left = {}, 0
    for index, stack in enumerate(stacks):
        width = max(box.width for box in stack)
        lefts.update({box.name: left + (width - box.width) // 2 for box in stack})
        left += width + 4 + labels[index] + min(len(signals[index]), MAX_TRACKS)
    return lefts


def _assign_y(stacks: list[list[Box]], edges: list[Edge], column: dict[str, int]) -> dict[str, int]:
    """Median heuristic: sweep right and left, aligning each box with its nearest neighbours."""
    left, right = defaultdict(list), defaultdict(list)
    for edge in edges:
        if (span := column[edge.target] - column[edge.source]) > 0:
            left[edge.target].append((span, edge.source, edge.source_offset - edge.target_offset))
            right[edge.source].append((span, edge.target, edge.target_offset - edge.source_offset))

    tops: dict[str, int] = {}
    for stack in stacks:
        tops.update(_stack((0, box) for box in stack))

    def ideal_top(name: str, neighbours: list[tuple[int, str, int]]) -> int:
        if not neighbours:
            return tops[name]
        nearest = min(neighbours)[0]
        levels = [tops[other] + offset for span, other, offset in neighbours if span == nearest]
        return statistics.median_low(levels)

    for side, sweep in 2 * [(left, stacks), (right, stacks[::-1])] + [(left, stacks)]:
        for stack in sweep:
            ideals = [
                (ideal_top(box.name, side[box.name] or left[box.name] or right[box.name]), box)
                for box in stack
            ]
            tops.update(_stack(sorted(ideals, key=lambda ideal: ideal[0])))
    return tops


def _stack(ideals: Iterable[tuple[int, Box]]) -> dict[str, int]:
    """Stack boxes in this order without overlap, each as near to its ideal top as possible.

    After subtracting the heights above each box, this is isotonic regression, solved by pooling
    adjacent violators. A pool takes its median, so that one of its boxes is exactly aligned.
    """
    pools: list[list[int]] = []
    above, height = {}, 0
    for top, box in ideals:
        above[box.name] = height
        pools.append([top - height])
        height += box.height + ROW_GAP
        while len(pools) > 1 and _median(pools[-2]) > _median(pools[-1]):
            pools[-2:] = [sorted(pools[-2] + pools[-1])]
    shifts = (_median(pool) for pool in pools for _ in pool)
    return {
        name: offset + shift for (name, offset), shift in zip(above.items(), shifts, strict=True)
    }


def _median(ordered: list[int]) -> int:
    return ordered[len(ordered) // 2]
