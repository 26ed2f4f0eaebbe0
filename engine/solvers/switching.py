"""Switches as discrete modes, with their guards, and sliding motion in the sense of Filippov.

The *mode* of a switch is the sign of its argument or, for `floor`, the whole part. Where the state
reaches a switch from both sides, it slides: the equations are then a mixture of those in the mode
and those in the `other` mode, in the proportion that keeps the argument constant.
"""

from collections.abc import Sequence
from dataclasses import replace

import casadi
from casadi import DM, SX, if_else

from senseloop.engine import symbolic
from senseloop.engine.language import TINY
from senseloop.engine.model import HybridEquations, Kind
from senseloop.engine.solvers.switch_roles import integrated_expressions, switch_roles
from senseloop.engine.solvers.tolerances import Tolerances
from senseloop.engine.symbolic import column, present, take

FAR = 1e150
"""A guard this far from zero is never crossed, and its square is still finite."""
NEGLIGIBLE = 1e-3
"""A switch is not located if its argument crosses zero by less than this share of its tolerance."""
_ROOT_BAND = 10
"""The argument of a root counts as zero down to this many times its tolerance below zero."""
_SLIDING_BAND = 10
"""A sliding state may leave its switch by this many times the drift that is to be expected."""
_MONITOR_BAND = 100
"""A monitored argument within this many times its tolerance of zero counts as zero."""
_MONITORED_STEPS = 2000
"""Between two instants. A solver that needs more is taken to chatter on a monitored jump."""
_LOCATED_WITHIN = 4
"""A crossing is located to this many event tolerances."""


class Switching:
    """`equations` in terms of the symbols `modes`, `other` and `delayed_rate`.

    Each located switch has two `guards`, for leaving its mode upwards and downwards. Each group
    of switches then has two, for the end of sliding towards the other mode and towards the mode.
    """

    def __init__(
        self, equations: HybridEquations, tolerances: Tolerances, *, locate_all: bool
    ) -> None:
        self.plain, self.tolerances = equations, tolerances
        self.roles = roles = switch_roles(equations, locate_all=locate_all)
        switches, count = equations.switches, len(roles.located)
        self.method = tolerances.method
        if any(switches[k].kind.jumps for k in roles.monitored):
            self.method = replace(self.method, most_steps=_MONITORED_STEPS)
        self.modes, self.other = SX.sym("mode", count), SX.sym("other", count)
        self.delayed_rate = SX.sym("rate", equations.delayed.numel())
        self.sliding = casadi.fabs(self.other - self.modes) > 0
        self._symbols = column([[s.frozen for s in switches], [s.value for s in switches]])
        self._floors = _flags([switches[k].kind is Kind.FLOOR for k in roles.located])
        self._place = {k: place for place, k in enumerate(roles.located)}
        self._members = DM(len(roles.groups), count)
        for number, group in enumerate(roles.groups):
            self._members[number, [self._place[k] for k in group]] = 1
        located = [(switches[k].value, equations.switch_arguments[k]) for k in roles.located]
        values, arguments = (column([pair[side] for pair in located]) for side in (0, 1))
        self._reads = DM.ones(symbolic.incidence(arguments, values))
        """Which located switches (columns) each one's argument reads."""
        self._group_slides = column(self._members @ self.sliding) > 0
        self._bands = dict.fromkeys(roles.roots, SX(FAR))
        rooted = self._held(take(equations.switch_arguments, roles.roots), self.modes)
        bands = _ROOT_BAND * tolerances.propagated(rooted)
        self._bands = dict(zip(roles.roots, bands.elements(), strict=True))

        self.arguments = self._held(take(equations.switch_arguments, roles.located), self.modes)
        self.shares = self._shares()
        """For each group, the share of the time in the other mode."""
        self.equations = equations
        if switches:
            self.equations = equations.changed(
                lambda one: self._mixed(one, self.shares),
                lambda one: self._mixed(one, self.shares, at_instant=True),
            )
        self.noise = tolerances.propagated(self.arguments)
        self.guards = self._guards()
        blocks = [switches[k].block for k in roles.located]
        self.guard_owners = blocks * 2 + [switches[group[0]].block for group in roles.groups] * 2

    def rate(self, expression: SX, derivative: SX | None = None) -> SX:
        """The time derivative of an expression, along the solution or along `derivative`."""
        plain = self.plain
        if not expression.numel():
            return expression
        slope = self.equations.derivative if derivative is None else derivative
        symbols = column([plain.x, plain.t, plain.delayed])
        return column(casadi.jtimes(expression, symbols, column([slope, 1, self.delayed_rate])))

    def guard_noise(self) -> SX:
        """How far each guard may be off, given the tolerances of the states."""
        shares = SX.ones(2 * len(self.roles.groups)) * self.tolerances.method.rtol
        return column([self.noise, self.noise, shares])

    def unlocated_guards(self, ignored: SX) -> SX:
        """Guards for the jumps that are not located, but for those that read `ignored` symbols."""
        places = self.roles.unlocated
        arguments = self._held(take(self.plain.switch_arguments, places), self.modes)
        kept = sorted(set(range(len(places))) - symbolic.entries_that_read(arguments, ignored))
        floors = _flags([self.plain.switches[places[k]].kind is Kind.FLOOR for k in kept])
        distances = take(arguments, kept) - _boundary(take(arguments, kept), floors)
        return column([distances, -distances])

    def monitored_arguments(self) -> tuple[SX, casadi.Sparsity]:
        """Those of the monitored switches, and the equations (rows) that each has an effect on."""
        plain, places = self.plain, self.roles.monitored
        arguments = self._held(take(plain.switch_arguments, places), self.modes)
        band = _MONITOR_BAND * self.tolerances.propagated(arguments)
        values = column([plain.switches[k].value for k in places])
        effects = symbolic.incidence(integrated_expressions(plain), values)
        return if_else(casadi.fabs(arguments) <= band, 0, arguments), effects

    def affected_blocks(self) -> set[str]:
        """Those whose derivative depends on a located switch."""
        plain = self.plain
        values = column([plain.switches[k].value for k in self.roles.located])
        owners = plain.owners(plain.continuous, "state")
        return {owners[row] for row in symbolic.entries_that_read(plain.derivative, values)}

    def switched(self, firing: SX, thresholds: SX, event_tolerance: SX) -> tuple[SX, SX, SX]:
        """`modes`, `other` and the guards' `thresholds`, after the guards that are `firing`."""
        count, groups, members = self.modes.numel(), len(self.roles.groups), self._members
        up, down, to_other, to_mode = symbolic.split(firing, [count, count, groups, groups])
        upper, lower, _ = symbolic.split(thresholds, [count, count, 2 * groups])
        arguments, moved = self.arguments, up + down > 0
        leaves = column(members.T @ (to_other + to_mode + members @ (moved * self.sliding))) > 0
        modes = if_else(
            moved, self._actual(arguments), if_else(members.T @ to_other, self.other, self.modes)
        )
        other = if_else(self.sliding * (1 - leaves), self.other, modes)
        margin = casadi.fmax(upper, lower)
        upper, lower = (if_else(moved, 0, one) for one in (upper, lower))
        if groups:
            boundary, rate = _boundary(arguments, self._floors), self.rate(arguments)
            distance = casadi.fabs(arguments - boundary)
            slack = _LOCATED_WITHIN * event_tolerance * casadi.fabs(rate)
            slack += self.tolerances.rounding(arguments)
            # A state slides only once it has reached the switch, however loose its tolerance.
            drift, crossed = self._drift(), moved * present(self.modes)
            unlocated = if_else(self.sliding, drift, crossed * NEGLIGIBLE * self.noise)
            near = distance <= slack + margin + unlocated
            arrives = (members @ (moved * near) > 0) * (1 - self._group_slides)
            direction = if_else(moved, up - down, casadi.sign(rate))
            joins = near * column(members.T @ arrives) * (direction != 0)
            ahead, behind = (
                if_else(self._floors, boundary - (side < 0), side)
                for side in (direction, -direction)
            )
            trial = [if_else(joins, ahead, one) for one in (modes, other)]
            following = self._downstream(joins) * (modes == other)
            if not following.is_zero():
                plain = take(self.plain.switch_arguments, self.roles.located)
                actual = self._actual(self._held(plain, trial[0], free=following))
                modes, other, *trial = (
                    if_else(following, actual, one) for one in (modes, other, *trial)
                )
            onwards = casadi.substitute(rate, column([self.modes, self.other]), column(trial))
            returns = members @ if_else(joins, direction * onwards, 0) < 0
            slides = joins * column(members.T @ returns)
            modes, other = if_else(slides, ahead, modes), if_else(slides, behind, other)
            band = distance + slack + _SLIDING_BAND * drift
            upper, lower = (if_else(slides, band, one) for one in (upper, lower))
        return modes, other, column([upper, lower, SX.zeros(2 * groups)])

    def _drift(self) -> SX:
        """How far the solver's errors may move each argument while the state slides.

        The solvers keep linear invariants, so a flat switch can show far smaller disturbances.
        """
        plain = self.plain
        slopes = self.rate(self.arguments, SX.sym("slope", plain.x.numel()))
        curved = symbolic.entries_that_read(slopes, column([plain.x, plain.t, self.delayed_rate]))
        shares = [1.0 if place in curved else NEGLIGIBLE for place in range(slopes.numel())]
        return column(shares) * self.noise

    def _actual(self, arguments: SX) -> SX:
        return if_else(self._floors, casadi.floor(arguments), casadi.sign(arguments))

    def _downstream(self, changed: SX) -> SX:
        """Flags for the other switches whose arguments jump when the `changed` ones do."""
        return (column(self._reads @ changed) > 0) * (1 - changed)

    def _guards(self) -> SX:
        arguments, modes, floors = self.arguments, self.modes, self._floors
        # With TINY, a guard also fires when the argument comes to lie exactly on the boundary.
        signed = if_else(modes > 0, -FAR, arguments + TINY * (modes < 0))
        up = if_else(floors, arguments - (modes + 1) + TINY, signed)
        signed = if_else(modes < 0, -FAR, TINY * (modes > 0) - arguments)
        down = if_else(floors, modes - arguments, signed)
        drift = arguments - if_else(floors, casadi.fmax(modes, self.other), 0)
        up, down = if_else(self.sliding, drift, up), if_else(self.sliding, -drift, down)
        up = if_else(present(arguments) != present(modes), 1, up)
        ends = [if_else(self._group_slides, one, -1) for one in (self.shares - 1, -self.shares)]
        return casadi.fmin(casadi.fmax(column([up, down, ends]), -FAR), FAR)

    def _held(
        self, expression: SX, modes: SX, *, at_instant: bool = False, free: SX | None = None
    ) -> SX:
        """With the frozen switches in those modes, unless they are flagged as `free`.

        At an instant, only sliding switches are frozen.
        """
        switches = self.plain.switches
        if not switches or not expression.numel():
            return expression
        frozen, values = [SX(0)] * len(switches), [SX(0)] * len(switches)
        grouped = {k for group in self.roles.groups for k in group}
        for k in grouped if at_instant else self.roles.frozen:
            mode = modes[place := self._place[k]]
            frozen[k] = self.sliding[place] if at_instant else SX(1)
            if free is not None:
                frozen[k] = frozen[k] * (1 - free[place])
            outcomes = {Kind.POSITIVE: mode > 0, Kind.NOT_NEGATIVE: mode >= 0}
            values[k] = outcomes.get(switches[k].kind, mode)
        for k, band in self._bands.items():
            values[k] = band
        return casadi.substitute(expression, self._symbols, casadi.vcat([*frozen, *values]))

    def _mixed(self, expression: SX, shares: SX, *, at_instant: bool = False) -> SX:
        """The convex combination of the expression in both modes of each sliding group."""
        groups, switches = self.roles.groups, self.plain.switches
        mixed = base = self._held(expression, self.modes, at_instant=at_instant)
        if not groups or not expression.numel():
            return base
        values = column([switches[k].value for k in self.roles.located])
        effects = DM.ones(symbolic.incidence(expression, values)) @ self._members.T
        for colour in self.roles.colours:
            reach = DM.ones(effects[:, colour].sparsity())
            if not (rows := sorted(set(reach.sparsity().row()))):
                continue
            reach, flipped = reach[rows, :], column(casadi.sum1(self._members[colour, :]))
            modes = if_else(flipped, self.other, self.modes)
            free = self._downstream(flipped * self.sliding) * (1 - self.sliding)
            change = self._held(take(expression, rows), modes, at_instant=at_instant, free=free)
            sliders = column(reach @ take(self._group_slides, colour))
            share = column(reach @ take(shares, colour)) / casadi.fmax(sliders, 1)
            mixed = SX(mixed)
            mixed[rows] += if_else(sliders, share * (change - take(base, rows)), 0)
        return mixed

    def _shares(self) -> SX:
        """Solves the linear equations which say that no sliding argument changes."""
        unknown = SX.sym("share", len(self.roles.groups))
        if not unknown.numel():
            return unknown
        rates = self.rate(self.arguments, self._mixed(self.plain.derivative, unknown))
        oriented = if_else(self.sliding, casadi.sign(self.modes - self.other) * rates, 0)
        residual = if_else(self._group_slides, column(self._members @ oriented), unknown)
        zero = SX.zeros(unknown.numel())
        matrix = casadi.substitute(casadi.jacobian(residual, unknown), unknown, zero)
        # A switch that has ceased to matter must not make the others' shares NaN.
        matrix += casadi.diag(column(casadi.diag(matrix)) == 0)
        return column(symbolic.solve_linear(matrix, -casadi.substitute(residual, unknown, zero)))


def _flags(truths: Sequence[bool]) -> SX:
    return column(list(map(float, truths)))


def _boundary(arguments: SX, floors: SX) -> SX:
    """The nearest value of each argument at which its switch changes."""
    return if_else(floors, casadi.floor(arguments + 0.5), 0)
