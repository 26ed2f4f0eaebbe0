"""Orthogonal wire routing around boxes, by pattern routing.

A route has at most five segments: out of its source, across, along a lane, across, and into its
target. The cheapest of a bounded number of such patterns is taken, so the time is linear in the
number of wires. Each grid line keeps its occupied cells as a bit set, in an integer.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from senseloop.drawing.boxes import Point

# Costs, in cells of wire.
BEND, CROSSING, OVERLAP, COLLISION = 4, 8, 500, 20_000
MAX_TURNS = 30
"""How many cells, going out from a port, a route tries as the place to turn."""
MAX_LANES = 24  # For one route to try.
MAX_FAILURES = 50
"""After this many routes found no free track, later ones share a track without a long search."""
MAX_CROSSED_LENGTH = 200
"""Crossings of a segment longer than this are not counted, which keeps marking it cheap."""
BIT_OFFSET = 64
"""Routes may stray this far left of and above the origin."""

Lines = defaultdict[tuple[int, int], int]
"""Occupied cells by grid line: (0, y) is a row, (1, x) a column."""


@dataclass(frozen=True)
class Terminal:
    """Where a route meets a box: it runs straight for `stub` cells along `axis` (0 for x,
    1 for y) in the direction `sign`, counted away from the box."""

    point: Point
    axis: int
    sign: int
    stub: int = 2

    @property
    def along(self) -> int:
        return self.point[self.axis]

    @property
    def across(self) -> int:
        return self.point[1 - self.axis]

    @property
    def stub_end(self) -> int:
        """The first place along the axis where the route may turn."""
        return self.along + self.sign * self.stub


def _bits(a: int, b: int) -> int:
    """The cells from a to b, both included, as a bit set."""
    return ((2 << abs(a - b)) - 1) << max(min(a, b) + BIT_OFFSET, 0)


class Router:
    """Routes one signal after another, each avoiding the boxes and the signals before it."""

    def __init__(self) -> None:
        self._boxes: Lines = defaultdict(int)
        self._wires: Lines = defaultdict(int)
        self._crossed: Lines = defaultdict(int)
        self._own: Lines = defaultdict(int)
        self._extent = [0, 0]
        self._failures = 0

    def add_obstacle(self, corner: Point, size: Point) -> None:
        """Keep routes a cell away from a box."""
        for axis in (0, 1):
            cells = _bits(corner[axis] - 1, corner[axis] + size[axis] + 1)
            for line in range(corner[1 - axis] - 1, corner[1 - axis] + size[1 - axis] + 2):
                self._boxes[axis, line] |= cells
            self._extent[axis] = max(self._extent[axis], corner[axis] + size[axis])

    def reserve(self, end: Terminal) -> None:
        """Keep other signals off a terminal's stub."""
        self._wires[end.axis, end.across] |= _bits(end.along, end.stub_end)

    def connect(self, source: Terminal, targets: list[Terminal]) -> list[list[Point]]:
        """The corners of a route to each target. The routes share what they can."""
        self._own.clear()
        for end in (source, *targets):
            self._own[end.axis, end.across] |= _bits(end.along, end.stub_end)
        routes = {}
        for target in sorted(targets, key=lambda end: math.dist(end.point, source.point)):
            turn, lane, back = self._cheapest(source, target)
            corners = [
                (source.along, source.across),
                (turn, source.across),
                (turn, lane),
                (back, lane),
                (back, target.across),
                (target.along, target.across),
            ]
            routes[target] = _simplify([(b, a) if source.axis else (a, b) for a, b in corners])
            for axis, line, a, b in segments(routes[target]):
                self._own[axis, line] |= _bits(a, b)
        for key, cells in self._own.items():
            self._wires[key] |= cells
        for axis, line, a, b in {part for route in routes.values() for part in segments(route)}:
            if b - a <= MAX_CROSSED_LENGTH:
                cell = _bits(line, line)
                for crossing in range(a, b + 1):
                    self._crossed[1 - axis, crossing] |= cell
        return [routes[target] for target in targets]

    def _cost(self, axis: int, line: int, a: int, b: int) -> int:
        """The cost of one segment. Cells that this signal already uses are free."""
        cells = _bits(a, b)
        key = axis, line
        new = cells & ~self._own.get(key, 0)
        return (
            new.bit_count()
            + CROSSING * (new & self._crossed.get(key, 0)).bit_count()
            + OVERLAP * bool(new & self._wires.get(key, 0))
            + COLLISION * bool(cells & self._boxes.get(key, 0))
        )

    def _cheapest(self, source: Terminal, target: Terminal) -> tuple[int, int, int]:
        """Where the route turns off, the lane it takes, and where it turns back."""
        axis, start, end = source.axis, source.across, target.across
        best, pattern = math.inf, (source.stub_end, start, target.stub_end)
        for turn in _single_turns(source, target):
            cost = self._leg_cost(source, turn, end) + self._cost(axis, end, turn, target.stub_end)
            if cost < best:
                best, pattern = cost, (turn, end, turn)
            if start == end:
                break
        if best < min(OVERLAP, _distance(source, target) + 4 * BEND + CROSSING):
            return pattern

        for lane in self._lanes(source, target):
            if self._failures > MAX_FAILURES and best < COLLISION:
                break
            detour = abs(lane - start) + abs(lane - end) - abs(start - end)
            if best < OVERLAP and best <= _distance(source, target) + detour - MAX_TURNS:
                break
            out, turn = self._free_turn(source, lane)
            into, back = self._free_turn(target, lane)
            cost = out + self._cost(axis, lane, turn, back) + into
            if cost < best:
                best, pattern = cost, (turn, lane, back)
        self._failures += best >= OVERLAP + _distance(source, target)
        return pattern

    def _leg_cost(self, end: Terminal, turn: int, lane: int) -> int:
        """The cost from a terminal to a lane, turning at `turn`."""
        cost = self._cost(end.axis, end.across, end.stub_end, turn)
        if lane != end.across:
            cost += 2 * BEND + self._cost(1 - end.axis, turn, end.across, lane)
        return cost

    def _free_turn(self, end: Terminal, lane: int) -> tuple[int, int]:
        """The cost and place of the first free turn from a terminal to a lane."""
        tried = []
        for turn in range(end.stub_end, end.stub_end + end.sign * MAX_TURNS, end.sign):
            tried.append((self._leg_cost(end, turn, lane), turn))
            blocked = self._boxes.get((end.axis, end.across), 0) & _bits(turn, turn)
            if blocked or tried[-1][0] < OVERLAP + abs(lane - end.across):
                break
        return min(tried)

    def _lanes(self, source: Terminal, target: Terminal) -> Iterator[int]:
        """Lanes that look free, nearest first and below before above; then the outer ones."""
        axis = source.axis
        low, high = sorted((source.across, target.across))
        first, last = sorted((source.stub_end, target.stub_end))
        inset = min((last - first) // 3, 4)
        span = _bits(first + inset, last - inset)
        between = range(high, low - 1, -1)[: 4 * MAX_TURNS]
        beyond = (lane for step in range(1, 2 * MAX_TURNS) for lane in (high + step, low - step))
        free = (
            lane
            for lane in itertools.chain(between, beyond)
            if not span & self._boxes.get((axis, lane), 0)
            and not span & self._wires.get((axis, lane), 0) & ~self._own.get((axis, lane), 0)
        )
        yield from itertools.islice(free, MAX_LANES)
        for step in range(2, 6):
            yield from (self._extent[1 - axis] + step, -step)


def _distance(source: Terminal, target: Terminal) -> int:
    return abs(source.stub_end - target.stub_end) + abs(source.across - target.across)


def _single_turns(source: Terminal, target: Terminal) -> list[int]:
    """Places that both terminals face, where one crossing segment could join them."""
    if source.sign == target.sign:
        first = source.sign * max(source.sign * source.stub_end, source.sign * target.stub_end)
        return list(range(first, first + source.sign * MAX_TURNS // 3, source.sign))
    between = range(source.stub_end, target.stub_end + source.sign, source.sign)
    middle = (source.stub_end + target.stub_end) / 2
    return sorted({*between[:MAX_TURNS], *between[-MAX_TURNS:]}, key=lambda at: abs(at - middle))


def segments(route: list[Point]) -> Iterator[tuple[int, int, int, int]]:
    """Each segment as its axis, its grid line, and its two ends in rising order."""
    for a, b in itertools.pairwise(route):
        axis = int(a[0] == b[0])
        yield axis, a[1 - axis], min(a[axis], b[axis]), max(a[axis], b[axis])


def _simplify(points: list[Point]) -> list[Point]:
    """Remove repeated and collinear points."""
    kept: list[Point] = []
    for point in points:
        while len(kept) > 1 and any(kept[-2][i] == kept[-1][i] == point[i] for i in (0, 1)):
            kept.pop()
        if not kept or kept[-1] != point:
            kept.append(point)
    return kept
