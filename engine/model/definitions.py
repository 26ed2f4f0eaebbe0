"""Eliminates the symbols that stand for signals, in data-flow order, solving algebraic loops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import networkx as nx
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.symbolic import newton

_FIRST_GUESSES = (0.0, 1.0, -1.0, 100.0, 0.01, 1e4)
_MAX_TERMS = 8
"""How deep a sum is searched for a term."""


@dataclass(frozen=True)
class Definition:
    """`symbols` stand for `value`, which a block works out."""

    block: str
    symbols: SX
    value: SX


class Resolution:
    """The value of every defined symbol, in terms of the symbols that have no definition."""

    def __init__(self, definitions: Sequence[Definition]) -> None:
        self.values: dict[int, SX] = {}
        self.loops: dict[str, SX] = {}
        """For each algebraic loop, named by its cycle of blocks: whether it has no solution."""
        self._resolve([definition for definition in definitions if definition.symbols.numel()])

    def __call__(self, expressions: Sequence[SX]) -> list[SX]:
        """The expressions with the defined symbols replaced."""
        read = [s for s in symbols_in(expressions) if s.element_hash() in self.values]
        if not read:
            return list(expressions)
        values = casadi.vcat([self.values[symbol.element_hash()] for symbol in read])
        return list(casadi.substitute(list(expressions), [casadi.vcat(read)], [values]))

    def _resolve(self, definitions: Sequence[Definition]) -> None:
        graph = dependencies(definitions)
        stages = nx.condensation(graph)
        for stage in nx.topological_sort(stages):
            members = sorted(stages.nodes[stage]["members"])
            group = [definitions[index] for index in members]
            if len(members) == 1 and not graph.has_edge(members[0], members[0]):
                self._assign(group[0].symbols, self([group[0].value])[0])
            elif any(definition.symbols.numel() > 1 for definition in group):
                # A loop between ports may be none between their channels.
                self._resolve([single for one in group for single in _by_channel(one)])
            else:
                cycle = [
                    definitions[tail].block for tail, _ in nx.find_cycle(graph.subgraph(members))
                ]
                self._solve(group, " -> ".join([*dict.fromkeys(cycle), cycle[0]]))

    def _solve(self, group: Sequence[Definition], cycle: str) -> None:
        unknowns = casadi.vcat([definition.symbols for definition in group])
        residual = unknowns - casadi.vcat([definition.value for definition in group])
        own = {symbol.element_hash() for symbol in unknowns.elements()}
        given = symbolic.column([s for s in symbols_in([residual]) if s.element_hash() not in own])
        equations = casadi.Function("loop", [unknowns, given], [residual])
        torn = _torn(group, unknowns, given)
        root = _root(equations, torn, self([given])[0])
        self._assign(unknowns, root)
        self.loops[cycle] = self.loops.get(cycle, 0) + (1 - symbolic.finite(root))

    def _assign(self, symbols: SX, value: SX) -> None:
        for symbol, entry in zip(symbols.elements(), value.elements(), strict=True):
            self.values[symbol.element_hash()] = entry


def symbols_in(expressions: Sequence[SX]) -> list[SX]:
    return list(casadi.symvar(symbolic.column(expressions)))


def dependencies(definitions: Sequence[Definition]) -> nx.DiGraph:
    """An edge from each definition's index to those that read it."""
    owners = {
        symbol.element_hash(): index
        for index, definition in enumerate(definitions)
        for symbol in definition.symbols.elements()
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(definitions)))
    for index, definition in enumerate(definitions):
        read = {owners.get(symbol.element_hash()) for symbol in casadi.symvar(definition.value)}
        graph.add_edges_from((owner, index) for owner in read if owner is not None)
    return graph


def _by_channel(definition: Definition) -> list[Definition]:
    pairs = zip(definition.symbols.elements(), definition.value.elements(), strict=True)
    return [Definition(definition.block, symbol, value) for symbol, value in pairs]


def _torn(group: Sequence[Definition], unknowns: SX, given: SX) -> casadi.Function | None:
    """Tearing: the residual and all unknowns as functions of one unknown, if one decides all."""
    graph = dependencies(group)
    for index, _ in nx.find_cycle(graph):
        if nx.is_directed_acyclic_graph(nx.restricted_view(graph, [index], [])):
            tear, resolve = group[index], Resolution([*group[:index], *group[index + 1 :]])
            value, solved = resolve([tear.value, unknowns])
            # In y - (y + g), rounding would hide a small g.
            rest = _without_term(value, tear.symbols)
            residual = tear.symbols - value if rest is None else -rest
            return casadi.Function("torn", [tear.symbols, given], [residual, solved])
    return None


def _without_term(total: SX, term: SX, depth: int = _MAX_TERMS) -> SX | None:
    """The rest of a sum, if `term` is one of the terms that it adds."""
    if casadi.is_equal(total, term):
        return SX(0)
    if depth and total.op() in (casadi.OP_ADD, casadi.OP_SUB):
        left, right, adds = total.dep(0), total.dep(1), total.is_op(casadi.OP_ADD)
        if (rest := _without_term(left, term, depth - 1)) is not None:
            return rest + right if adds else rest - right
        if adds and (rest := _without_term(right, term, depth - 1)) is not None:
            return left + rest
    return None


def _root(equations: casadi.Function, torn: casadi.Function | None, given: SX) -> SX:
    """A root at which the Jacobian is regular or the residual changes its sign, or else NaN.

    The search starts from fixed guesses, so that the root never depends on what is recorded.
    """

    def search(guess: SX, given: SX, changes_sign: SX) -> SX:
        root = newton(equations, guess, given)
        certain = casadi.logic_or(changes_sign, symbolic.is_regular(equations, root, given))
        return casadi.if_else(certain > symbolic.is_pole(equations, root, given), root, math.nan)

    size = equations.numel_in(0)
    searched = symbolic.closure(search, SX.zeros(size), given, 0)
    first, *others = (symbolic.column(guess, size) for guess in _FIRST_GUESSES)
    root = searched(first, given, 0)
    for guess in others:
        root = symbolic.when(
            1 - symbolic.finite(root),
            lambda _, given, guess=guess: searched(guess, given, 0),
            root,
            given,
        )
    if torn is None:
        return root

    def bracketed(_: SX, given: SX) -> SX:
        """Where the residual is flat. Newton's method then confirms that it is no jump."""
        tear = symbolic.bisection(lambda *point: torn(*point)[0], given)
        return searched(torn(tear, given)[1], given, 1)

    return symbolic.when(1 - symbolic.finite(root), bracketed, root, given)
