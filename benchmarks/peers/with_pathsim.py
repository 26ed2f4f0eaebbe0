"""PathSim. It records at its own steps, since a grid of outputs would shorten them."""

from pathsim import Connection, Simulation, solvers
from pathsim.blocks import ODE, Adder, Amplifier, Integrator, Scope, SinusoidalSource

from benchmarks.models import loop as lags
from benchmarks.models.tubular import STOP

STIFF_SOLVERS = ("GEAR52A",)
"""GEAR54, ESDIRK43 and ESDIRK54 are slower on the tubular plant."""
EXPLICIT_SOLVERS = ("RKCK54", "RKV65")


def tubular(model, solver, rtol):
    plant = ODE(
        lambda x, u, t: model.derivative(t, x), model.initial, lambda x, u, t: model.jacobian(t, x)
    )
    scope, size = Scope(), len(model.initial)
    _run([plant, scope], [Connection(plant[:size], scope[:size])], STOP, solver, rtol)
    times, values = scope.read()
    return times, values.T


def loop(solver, rtol):
    sine, error, scope = SinusoidalSource(1 / lags.PERIOD), Adder("+-"), Scope()
    blocks, wires, last = [sine, error, scope], [Connection(sine, error[0])], error
    for rate in lags.RATES:
        gap, gain, state = stage = Adder("+-"), Amplifier(rate), Integrator()
        ends = (last, gap[0]), (state, gap[1]), (gap, gain), (gain, state)
        blocks += stage
        wires += [Connection(*pair) for pair in ends]
        last = state
    _run(blocks, [*wires, Connection(last, error[1], scope)], lags.STOP, solver, rtol)
    times, values = scope.read()
    return times, values[0]


def _run(blocks, wires, stop, solver, rtol):
    # Its default tolerance for the implicit equations is far tighter than the steps need.
    tolerances = {"tolerance_lte_rel": rtol, "tolerance_lte_abs": rtol / 10, "tolerance_fpi": rtol}
    Simulation(blocks, wires, Solver=getattr(solvers, solver), log=False, **tolerances).run(stop)
