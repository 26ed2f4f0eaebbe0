"""On generated hybrid diagrams, no way of writing or solving the same problem changes its result.

Each diagram is a feedback loop through switches, events, delays and samplers. The reference is
the same diagram in its plainest form.
"""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import run

STOP, ROWS = 4, 8
TOLERANCE = 2e-4


@dataclass(frozen=True)
class Form:
    """How a diagram is written. A `second` and a `unit` are one of time and one of signal."""

    start: float = 0
    second: float = 1
    unit: float = 1
    inner_unit: float = 1
    """Of the states within the stages, relative to `unit`."""
    swapped: bool = False
    identity: int | None = None
    """The wire that gets a block which changes nothing."""


def stage(kind, size, form):
    """A block with one input and one output, in that form."""
    s, u, inner = form.second, form.unit, form.unit * form.inner_unit
    constants = {"s": s, "k": size, "U": u, "V": inner, "t0": form.start}

    def formula(out, **dynamics):
        block = {"type": "Equations", "inputs": ["u"], "constants": constants, **dynamics}
        return block | {"outputs": {"out": out}}

    def lag(rate, **more):
        return formula("x * U / V", states={"x": 0}, derivatives={"x": f"V / s * ({rate})"}, **more)

    sampled = {"period": s / round(4 / size)}
    return {
        "saturation": {"type": "Saturation", "lower": -size * u / 2, "upper": size * u},
        "dead zone": {"type": "DeadZone", "lower": -size * u / 4, "upper": size * u / 3},
        "relay": {"type": "Relay", "on_above": size * u / 3, "off_below": -u / 5, "high": u},
        "quantiser": {"type": "Quantizer", "step": size * u / 2},
        "table": {
            "type": "Lookup",
            "points": [u * x for x in (-1, 0.2, 0.21, 0.22, 1)],
            "values": [u * y for y in (-size, 0, 3, 0, size)],
        },
        "integrator": {"type": "PID", "kp": 0.5, "ki": 2 / s, "lower": -u / 2, "upper": size * u},
        "delay": {"type": "TransportDelay", "delay": size * s / 2},
        "hold": {"type": "ZeroOrderHold", **sampled},
        "unit delay": {"type": "UnitDelay", **sampled},
        "window": formula("u + (2 * U if abs(u / U - k / 2) < 0.05 else 0)"),
        "dose": formula("u + (9 * U if mod((t - t0) / s + 0.0173, k) > k - 0.01 else 0)"),
        "friction": lag("2 * u / U - k * sign(x)"),
        "rate limit": lag("clip(20 * (u / U - x / V), -k, 2 * k)"),
        "reset": lag("1 + abs(u / U)", events=[{"when": "x > k * V", "set": {"x": 0}}]),
    }[kind]


def diagram(stages, form):
    s, u = form.second, form.unit
    names = [f"b{place}" for place in range(len(stages))]
    blocks = {
        "drive": {
            "type": "Equations",
            "outputs": {"out": f"{u} * sin(2.9 * (t - {form.start}) / {s} + 0.3)"},
        },
        "error": {"type": "Sum", "signs": "-+" if form.swapped else "+-"},
        "lag": {"type": "TransferFunction", "numerator": 1, "denominator": [0.5 * s, 1]},
        **{name: stage(*one, form) for name, one in zip(names, stages, strict=True)},
    }
    sources = [f"{name}.out" for name in ("drive", "lag", "error", *names)]
    inputs = ["error.in1", "error.in2"][:: -1 if form.swapped else 1]
    wires = [list(pair) for pair in zip(sources, [*inputs, *names, "lag"], strict=True)]
    if form.identity is not None:
        blocks["same"] = {"type": "Gain", "gain": 1}
        wires[form.identity % len(wires)].insert(1, "same")
    simulation = {"start": form.start, "stop": form.start + STOP * s, "rtol": 1e-8}
    simulation |= {"output_period": STOP * s / ROWS, "step": s / 1024}
    wires = [" -> ".join(wire) for wire in wires]
    return {"blocks": blocks, "wires": wires, "record": ["lag"], "simulation": simulation}


KINDS = [
    *("saturation", "dead zone", "relay", "quantiser", "table", "integrator", "delay", "hold"),
    *("unit delay", "window", "dose", "friction", "rate limit", "reset"),
]
STAGES = st.lists(
    st.tuples(st.sampled_from(KINDS), st.sampled_from([0.47, 0.71, 1.13])), min_size=1, max_size=3
)
POWERS = st.sampled_from([1e-9, 1e9])
few = settings(max_examples=12, phases=[Phase.generate])  # shrinking would take many minutes


def unchanged(stages, values=None, every=1, **changes):
    form = replace(Form(), **changes)
    expected = run(diagram(stages, Form()))["lag"]
    found = run(diagram(stages, form), values)["lag"][::every] / form.unit
    np.testing.assert_allclose(found, expected, atol=TOLERANCE)


@few
@given(STAGES, st.sampled_from(["rk45", "bdf", "rosenbrock", "rk4", "implicit"]))
def test_the_solver(stages, solver):
    unchanged(stages, {"simulation.solver": solver})


@few
@given(STAGES, st.sampled_from([7, 100]))
def test_the_output_period(stages, every):
    unchanged(stages, {"simulation.output_period": STOP / ROWS / every}, every)


@few
@given(STAGES)
def test_the_origin_of_time(stages):
    unchanged(stages, start=1.7e9)


@few
@given(STAGES, POWERS)
def test_the_unit_of_time(stages, second):
    unchanged(stages, second=second)


@few
@given(STAGES, POWERS, st.booleans())
def test_the_units_of_states(stages, unit, all_of_them):
    unchanged(stages, **{"unit" if all_of_them else "inner_unit": unit})


@few
@given(STAGES, st.integers(0, 5))
def test_the_order_of_inputs_and_a_block_that_changes_nothing(stages, wire):
    unchanged(stages, swapped=True, identity=wire)
