"""bdsim, without graphics or checks, recording at its own steps."""

from functools import cache

import bdsim

from benchmarks.models import loop as lags

SOLVERS = ("RK45", "DOP853")


def loop(solver, rtol):
    simulator, diagram, output = _compiled_loop()
    options = {"rtol": rtol, "atol": rtol / 10}
    result = simulator.run(
        diagram, lags.STOP, max_step=lags.STOP, solver=solver, solver_args=options, check=False
    )
    return result.t, result.x[:, output]


@cache
def _compiled_loop():
    simulator = bdsim.BDSim(
        banner=False, toolboxes=False, sysargs=False, graphics=False, progress=False, quiet=True
    )
    diagram = simulator.blockdiagram()
    last = error = diagram.SUM("+-")
    diagram.connect(diagram.WAVEFORM("sine", freq=1 / lags.PERIOD), error[0])
    for rate in lags.RATES:
        gap, gain, state = diagram.SUM("+-"), diagram.GAIN(rate), diagram.INTEGRATOR(x0=0)
        for ends in (last, gap[0]), (state, gap[1]), (gap, gain), (gain, state):
            diagram.connect(*ends)
        last = state
    diagram.connect(last, error[1])
    diagram.compile(verbose=False)
    return simulator, diagram, len(lags.RATES) - 1
