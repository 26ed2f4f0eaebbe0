"""Where the boxes go: columns in the order of data flow, ports level with their neighbours'.

This is Sugiyama's layered method without dummy nodes, since the router finds its own way for
long wires. Each step is linear in the size of the graph, apart from sorting.
"""

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from senseloop.drawing.boxes import Box, Point

ROW_GAP = 4
MOST_TRACKS = 24
"""Room between two columns stops growing at this many wires."""


@dataclass(frozen=True)
class Tie:
    """A connection that should run level, from `leaves` cells below the top of its source to
    `enters` cells below the top of its target, with `room` cells for its label."""

    source: str
    target: str
    leaves: int
    enters: int
    room: int = 0


def place(boxes: dict[str, Box], ties: list[Tie]) -> dict[str, Point]:
    """The top left corner of each box. Parts that no tie joins stand one below another."""
    flow = nx.DiGraph()
    flow.add_nodes_from(boxes)
    flow.add_edges_from((tie.source, tie.target) for tie in ties)
    leaving = defaultdict(list)
    for tie in ties:
        leaving[tie.source].append(tie)
    order = _flow_order(flow, leaving)
    column = _columns(flow, order)
    listed = {name: index for index, name in enumerate(boxes)}

    corners: dict[str, Point] = {}
    top = 0
    for part in nx.weakly_connected_components(flow):
        names = sorted(part, key=listed.__getitem__)
        own = [tie for name in names for tie in leaving[name]]
        columns = defaultdict(list)
        for name in names:
            columns[column[name]].append(boxes[name])
        stacks = [columns[index] for index in sorted(columns)]
        x, y = _lefts(stacks, own), _tops(stacks, own, column)
        shift = top - min(y.values())
        corners.update({name: (x[name], y[name] + shift) for name in names})
        loops = {(tie.source, tie.leaves) for tie in own if x[tie.target] <= x[tie.source]}
        top = max(y[name] + boxes[name].height for name in names) + shift + ROW_GAP + len(loops)
    return corners


def _flow_order(flow: nx.DiGraph, leaving: dict[str, list[Tie]]) -> list[str]:
    """The blocks in an order in which only feedback points backwards.

    Round a loop that is the file's order, unless following the wires sends fewer signals back.
    """

    def signals_back(names: list[str]) -> int:
        rank = {name: index for index, name in enumerate(names)}
        ties = (tie for name in names for tie in leaving[name] if tie.target in rank)
        return len({(t.source, t.leaves) for t in ties if rank[t.target] < rank[t.source]})

    listed = {name: index for index, name in enumerate(flow)}
    loops = nx.condensation(flow)
    order = []
    for loop in nx.topological_sort(loops):
        names = sorted(loops.nodes[loop]["members"], key=listed.__getitem__)
        if len(names) > 2:
            followed = list(nx.dfs_postorder_nodes(flow.subgraph(names), names[0]))[::-1]
            names = min(names, followed, key=signals_back)
        order += names
    return order


def _columns(flow: nx.DiGraph, order: list[str]) -> dict[str, int]:
    """Each block right of all that feed it; then as far right as shortens the wires."""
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


def _lefts(stacks: list[list[Box]], ties: list[Tie]) -> dict[str, int]:
    """Centre each box in its column, and leave a track between columns for each signal."""
    stack_of = {box.name: index for index, stack in enumerate(stacks) for box in stack}
    signals = defaultdict(set)
    labels: dict[int, int] = defaultdict(int)
    for tie in ties:
        gap = stack_of[tie.target] - 1
        signals[stack_of[tie.source]].add((tie.source, tie.leaves))
        signals[gap].add((tie.source, tie.leaves))
        labels[gap] = max(labels[gap], tie.room)
    lefts, left = {}, 0
    for index, stack in enumerate(stacks):
        width = max(box.width for box in stack)
        lefts.update({box.name: left + (width - box.width) // 2 for box in stack})
        left += width + 4 + labels[index] + min(len(signals[index]), MOST_TRACKS)
    return lefts


def _tops(stacks: list[list[Box]], ties: list[Tie], column: dict[str, int]) -> dict[str, int]:
    """Sweep to and fro, levelling each box with its nearest neighbours on the side swept from."""
    left, right = defaultdict(list), defaultdict(list)
    for tie in ties:
        if (span := column[tie.target] - column[tie.source]) > 0:
            left[tie.target].append((span, tie.source, tie.leaves - tie.enters))
            right[tie.source].append((span, tie.target, tie.enters - tie.leaves))

    tops: dict[str, int] = {}
    for stack in stacks:
        tops.update(_pack((0, box) for box in stack))

    def wish(name: str, neighbours: list[tuple[int, str, int]]) -> int:
        if not neighbours:
            return tops[name]
        nearest = min(neighbours)[0]
        levels = [tops[other] + drop for span, other, drop in neighbours if span == nearest]
        return statistics.median_low(levels)

    for side, sweep in 2 * [(left, stacks), (right, stacks[::-1])] + [(left, stacks)]:
        for stack in sweep:
            wishes = [
                (wish(box.name, side[box.name] or left[box.name] or right[box.name]), box)
                for box in stack
            ]
            tops.update(_pack(sorted(wishes, key=lambda wished: wished[0])))
    return tops


def _pack(wishes: Iterable[tuple[int, Box]]) -> dict[str, int]:
    """Tops as near to those wished as a stack in this order allows.

    Less the height stacked above each box, this is isotonic regression, solved by pooling
    adjacent violators. A pool takes its median, so that one of its boxes gets its wish.
    """
    pools: list[list[int]] = []
    above, height = {}, 0
    for top, box in wishes:
        above[box.name] = height
        pools.append([top - height])
        height += box.height + ROW_GAP
        while len(pools) > 1 and _middle(pools[-2]) > _middle(pools[-1]):
            pools[-2:] = [sorted(pools[-2] + pools[-1])]
    shifts = (_middle(pool) for pool in pools for _ in pool)
    return {
        name: offset + shift for (name, offset), shift in zip(above.items(), shifts, strict=True)
    }


def _middle(ordered: list[int]) -> int:
    return ordered[len(ordered) // 2]
