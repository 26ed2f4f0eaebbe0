"""The operating point: given values, and the steady state that goes with them."""

from collections.abc import Callable, Mapping

import casadi
import numpy as np
from casadi import SX, Function
from numpy.typing import ArrayLike

from senseloop.analysis.equations import Equations
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.solvers import settle
from senseloop.engine.symbolic import column

_MOST_SWITCHES = 8


def assign(
    equations: Equations, w: np.ndarray, part: slice, values: Mapping[str, ArrayLike], noun: str
) -> None:
    """Sets channels or whole fields in that part of `w`."""
    signal = equations.channels.pick(range(len(w))[part])
    for name, value in values.items():
        try:
            places = list(signal.find(name))
            w[part][places] = value
            valid = np.isfinite(w[part][places]).all()
        except InputError as error:
            raise InputError(str(error).replace("no channel", f"no {noun}")) from None
        except (TypeError, ValueError):
            valid = False
        if not valid:
            several = f", or a list of {len(places)}" if len(places) > 1 else ""
            raise InputError(f"{noun} '{name}' cannot be {value!r}. Give a number{several}.")


def held(equations: Equations, w: np.ndarray) -> np.ndarray:
    """`w` with the held outputs that its states and inputs give."""
    after = equations.function(equations.after_hits([True] * len(equations.clocks)))(w)
    return np.concatenate([w[: equations.states], after.full().ravel()[equations.states :]])


def steady(equations: Equations, w: np.ndarray) -> np.ndarray:
    """The steady state from `w` on. Events that would fire there do, and it is sought again."""
    system, size = equations.system, equations.states
    sampled = len(set(equations.clocks)) == 1 and not system.x.numel()
    motion = _motion(equations, sampled)
    reset = casadi.substitute(system.reset, system.fired, system.guards > 0)
    events = equations.function(system.guards > 0, reset)
    hit = equations.function(equations.after_hits([True] * len(equations.clocks)))
    # The search would bend a mode, or a constant kept as a state, to bring the others to rest.
    change = motion(equations.w) - sampled * equations.w[:size, 0]
    moving = [place for place, rate in enumerate(change.elements()) if not rate.is_zero()]
    for switch in range(_MOST_SWITCHES):
        w = held(equations, w)
        firing, after = (value.full().ravel() for value in events(w))
        if switch and not firing.any():
            return w
        if firing.any():
            w[: len(after)] = after
        x, whole = SX.sym("x", len(moving)), SX(w)
        whole[moving] = x
        frozen = Function("motion", [x], [symbolic.take(motion(whole), moving)])
        fires = events(column([whole[:size, 0], hit(whole)[size:, 0]]))[0]
        switches = _whether(x, fires) if fires.numel() else None
        w[moving] = settle(frozen, w[moving], sampled=sampled, switches=switches)
    owner = system.owners(system.continuous, "guards")[int(firing.argmax())]
    error = InputError(
        "there is no steady state, as its events go on for ever. Linearise at a given state."
    )
    raise InputError.of(equations.selection.parts[owner].entry.problems(error))


def _whether(x: SX, conditions: SX) -> Callable[[np.ndarray], bool]:
    function = Function("conditions", [x], [conditions])
    return lambda point: bool(function(point).full().any())


def _motion(equations: Equations, sampled: bool) -> Function:
    """With several rates, a sampled state moves at its change over its period: rest is the same."""
    system, size = equations.system, equations.states
    after = equations.after_hits([True] * len(equations.clocks))
    if sampled:
        return equations.function(after[:size, 0])
    continuous = system.x.numel()
    now = column([equations.w[:size, 0], after[size:, 0]])
    periods = [
        float(period)
        for trace, clock in zip(system.sampled, equations.clocks, strict=True)
        for _, period in clock.trains
        for _ in range(trace.state.numel())
    ]
    change = symbolic.take(after - equations.w, range(continuous, size)) / column(periods)
    return equations.function(
        column([casadi.substitute(system.derivative, equations.w, now), change])
    )
