import casadi

from senseloop.engine.symbolic import Native


def test_a_forecast_alone_does_not_start_the_compiler():
    x = casadi.SX.sym("x", 5000)
    code = Native([casadi.Function("f", [x], [casadi.sin(x)])], "key")
    cost = code.seconds_to_compile
    code.spent = 0.01 * cost
    assert not code.repays(100 * cost)
    code.spent = 0.5 * cost
    assert code.repays(cost) and not code.repays(0.1 * cost)
