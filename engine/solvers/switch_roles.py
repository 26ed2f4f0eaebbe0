"""Decides, from the structure of the equations, how each switch is to be handled."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import casadi
import networkx as nx
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import HybridEquations, Kind
from senseloop.engine.symbolic import column

MANY_STATES = 30
"""From this size on, each restart of the solver is costly."""
_MAX_LOCATED = 32
"""A block with more switches than this is a field, or a long table."""
_MAX_COLOURS = 8


@dataclass(frozen=True)
class SwitchRoles:
    """Lists of places in `HybridEquations.switches`."""

    located: list[int]
    """Those at whose crossings the integrator stops."""
    frozen: set[int]
    """Of those, the jumps. Their value is held during a step, so the solver sees no jump."""
    groups: list[list[int]]
    """Frozen switches along which the state may slide. Those of a group read the same states."""
    colours: list[list[int]]
    """Sets of groups, by their numbers, that have no effect on the same equation."""
    monitored: list[int]
    """Those of fields, and the kinks of large models. They are left to the solver's error control,
    and the runner checks that this was safe."""
    unlocated: list[int]
    """Jumps that only samplers and recordings read. They need to be right only at instants."""
    roots: list[int]
    integrates_roots: bool


def switch_roles(equations: HybridEquations, *, locate_all: bool) -> SwitchRoles:
    switches, arguments = equations.switches, equations.switch_arguments
    values = column([switch.value for switch in switches])
    integrated = integrated_expressions(equations)
    effects = _columns(symbolic.incidence(integrated, values))
    nested = symbolic.incidence(arguments, values)
    # A switch in an algebraic loop decides its own argument, so it cannot be held.
    jumps = {k for k, one in enumerate(switches) if one.kind.jumps and not nested.has_nz(k, k)}
    flags = column([float(k in jumps) for k in range(len(switches))])
    arguments = casadi.substitute(arguments, column([one.frozen for one in switches]), flags)
    reads = _columns(symbolic.incidence(arguments, _continuous(equations)).T)
    roots = [k for k, one in enumerate(switches) if one.kind is Kind.ROOT]
    moving = [k for k, one in enumerate(switches) if reads[k] and one.kind is not Kind.ROOT]
    counts = Counter(switches[k].block for k in moving)
    fields = {k for k in moving if counts[switches[k].block] > _MAX_LOCATED}
    size = equations.x.numel()
    if size >= MANY_STATES:
        fields |= {k for k in moving if k not in jumps and size not in reads[k]}
    # A jump in another switch's argument could hide that one's crossing between two instants.
    hiding = {k for k, rows in enumerate(_columns(nested)) if rows and switches[k].kind.jumps}
    monitored = [] if locate_all else [k for k in sorted(fields - hiding) if effects[k]]
    located = {k for k in moving if effects[k]}.difference(monitored)

    # A switch that is only recorded must slide with any other on the same surface.
    by_states: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for k in jumps.intersection(moving):
        if k in located or (k not in fields and switches[k].kind is not Kind.FLOOR):
            by_states[reads[k]].append(k)
    groups = [
        sorted(group)
        for states, group in by_states.items()
        if any(row < size and row in states for k in group for row in effects[k])
    ]
    colours = _colours([{row for k in group for row in effects[k]} for group in groups])
    located.update(*groups)
    unlocated = sorted(jumps.intersection(moving) - located - fields)
    used = any(effects[k] for k in roots)
    return SwitchRoles(
        sorted(located), located & jumps, groups, colours, monitored, unlocated, roots, used
    )


def integrated_expressions(equations: HybridEquations) -> SX:
    """All that must be right between instants, the derivative first."""
    delayed = [delay.signal for delay in equations.delays]
    return column([equations.derivative, equations.guards, delayed, equations.watched])


def _continuous(equations: HybridEquations) -> SX:
    return column([equations.x, equations.t, equations.delayed])


def _columns(pattern: casadi.Sparsity) -> list[tuple[int, ...]]:
    """The rows of the nonzeros in each column."""
    rows, starts = pattern.row(), pattern.colind()
    return [tuple(rows[starts[k] : starts[k + 1]]) for k in range(pattern.size2())]


def _colours(effects: list[set[int]]) -> list[list[int]]:
    """A graph colouring of the groups, given the equations that each has an effect on."""
    if len(effects) <= _MAX_COLOURS:
        return [[group] for group in range(len(effects))]
    by_row: dict[int, list[int]] = defaultdict(list)
    for group, rows in enumerate(effects):
        for row in rows:
            by_row[row].append(group)
    graph = nx.empty_graph(len(effects))
    graph.add_edges_from((a, b) for some in by_row.values() for a in some for b in some if a < b)
    colours: dict[int, list[int]] = defaultdict(list)
    for group, colour in sorted(nx.greedy_color(graph).items()):
        colours[colour].append(group)
    return list(colours.values())
