import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_bvp
from support import command, refusal, run

import senseloop
from senseloop.blocks.plants import elements
from senseloop.engine.errors import InputWarning


def tube(fields, stop=40, nodes=101, blocks=None, wires=(), **more):
    plant = {"type": "ReactionDiffusion", "length": 1, "nodes": nodes, "fields": fields, **more}
    return {
        "blocks": {"tube": plant, **(blocks or {})},
        "wires": list(wires),
        "simulation": {"stop": stop, "output_period": stop / 4, "rtol": 1e-9, "atol": 1e-11},
    }


def final(*arguments, **options):
    return run(tube(*arguments, **options))["tube.state"][-1]


def danckwerts(z, peclet=5, damkohler=2):
    """Wehner and Wilhelm's steady profile of a first-order reaction."""
    a = math.sqrt(1 + 4 * damkohler / peclet)
    up, down = (np.exp(sign * a * peclet * (1 - z) / 2) for sign in (1, -1))
    whole = (1 + a) ** 2 * math.exp(a * peclet / 2) - (1 - a) ** 2 * math.exp(-a * peclet / 2)
    return 2 * np.exp(peclet * z / 2) * ((1 + a) * up - (1 - a) * down) / whole


Z = np.linspace(0, 1, 101)
DECAYING = {"diffusion": 0.2, "source": "-2 * C"}


def test_a_danckwerts_tube_converges_to_its_closed_form_at_second_order():
    errors = []
    for nodes in (11, 21, 41):
        found = final({"C": DECAYING | {"left": {"inflow": 1}}}, nodes=nodes, velocity=1)
        errors.append(np.abs(found - danckwerts(np.linspace(0, 1, nodes))).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 4e-4


def test_reversed_flow_mirrors_the_profile():
    found = final({"C": DECAYING | {"right": {"inflow": 1}}}, velocity=-1)
    assert found[::-1] == pytest.approx(danckwerts(Z), abs=1e-4)


def test_a_flow_that_turns_round_enters_by_the_other_end():
    field = DECAYING | {"left": {"inflow": 1}, "right": {"inflow": 3}}
    result = run(tube({"C": field}, velocity="1 if t < 20 else -1"))["tube.state"]
    assert result[2] == pytest.approx(danckwerts(Z), abs=1e-4)
    assert result[4][::-1] == pytest.approx(3 * danckwerts(Z), abs=3e-4)


def test_a_sine_decays_between_cold_walls():
    cold = {"left": {"value": 0}, "right": {"value": 0}}
    found = final({"T": {"diffusion": 0.1, "initial": "sin(pi * z)", **cold}}, stop=1)
    assert found == pytest.approx(np.sin(np.pi * Z) * math.exp(-0.1 * np.pi**2), abs=5e-5)


def test_values_at_the_ends_follow_time_and_inputs():
    """T = t + z² / 2 solves the heat equation."""
    ends = {"left": {"value": "t"}, "right": {"value": "wall + 0.5"}}
    field = {"T": {"diffusion": 1, "initial": "z^2 / 2", **ends}}
    clock = {"blocks": {"clock": {"type": "Clock"}}, "wires": ["clock -> tube.wall"]}
    assert final(field, stop=2, inputs=["wall"], **clock) == pytest.approx(2 + Z**2 / 2, abs=1e-7)


def test_a_step_in_an_end_value_shows_at_its_instant():
    field = {"T": {"diffusion": 1, "left": {"value": "5 if t >= 2 else 0"}}}
    result = run(tube(field, stop=4, nodes=11))["tube.state"]
    assert result[2] == pytest.approx([5] + [0] * 10, abs=1e-9)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_positive_flux_fills_the_domain_from_either_end(side):
    found = final({"C": {"diffusion": 0.3, side: {"flux": 2}}}, stop=3, length=2)
    assert np.trapezoid(found, 2 * Z) == pytest.approx(6, rel=1e-7)
    assert found.argmax() == (0 if side == "left" else 100)


def test_a_flux_reads_the_field_at_its_own_end():
    cooled = {"diffusion": 2, "left": {"value": 10}, "right": {"flux": "3 * (0 - T)"}}
    assert final({"T": cooled}) == pytest.approx(10 - 6 * Z, abs=1e-6)


def test_a_wall_of_two_layers_has_their_resistances_in_series():
    ends = {"left": {"value": 1}, "right": {"value": 0}}
    found = final({"T": {"diffusion": "1 if z < 0.5 else 3", **ends}})
    assert found == pytest.approx(np.interp(Z, [0, 0.5, 1], [1, 0.25, 0]), abs=1e-7)


def test_diffusion_may_depend_on_the_field():
    field = {"diffusion": "D", "initial": 1, "left": {"value": 1}, "right": {"value": 2}}
    assert final({"C": field}, let={"D": "C"}) == pytest.approx(np.sqrt(1 + 3 * Z), abs=1e-7)


def test_recycle_scales_the_single_pass():
    field = DECAYING | {"left": {"inflow": "0.4 * inlet + 0.6 * outlet(C)"}}
    entering = 0.4 * 2 / (1 - 0.6 * danckwerts(1.0))
    found = final({"C": field}, velocity=1, inputs={"inlet": 2})
    assert found == pytest.approx(entering * danckwerts(Z), abs=1e-4)


def test_counter_current_streams_match_a_boundary_value_solver():
    def stream(other, own, side, value, velocity):
        source = f"2 * ({other} - {own})"
        return {"diffusion": 0.1, "velocity": velocity, "source": source, side: {"inflow": value}}

    def slopes(z, y):
        passed = 2 * (y[0] - y[2])
        return [y[1], (y[1] + passed) / 0.1, y[3], (-0.5 * y[3] - passed) / 0.1]

    def ends(left, right):
        return [0.1 * left[1] - (left[0] - 1), right[1], left[3], 0.1 * right[3] + 0.5 * right[2]]

    exact = solve_bvp(slopes, ends, Z, np.zeros((4, 101)), tol=1e-7, max_nodes=9999).sol(Z)
    fields = {"H": stream("C", "H", "left", 1, 1), "C": stream("H", "C", "right", 0, -0.5)}
    assert final(fields) == pytest.approx(exact[[0, 2]].ravel(), abs=2e-4)


def test_without_transport_each_node_is_a_batch():
    field = {"C": {"initial": [1, 2], "source": "-(1 + z) * C"}}
    assert final(field, stop=1, nodes=2) == pytest.approx([math.exp(-1), 2 * math.exp(-2)])


def test_plug_flow_runs_with_a_warning():
    plug = {"C": {"source": "-2 * C", "left": {"inflow": 1}}}
    with pytest.warns(InputWarning, match="Peclet number of 'C' is inf.*upwind"):
        assert final(plug, velocity=1) == pytest.approx(np.exp(-2 * Z), abs=2e-4)


@pytest.mark.parametrize(
    ("ends", "velocity", "words"),
    [({"left": {"inflow": 1}}, 0, "no velocity"), ({}, -1, "flows in at the right end")],
)
def test_a_stream_and_its_inflow_go_together(ends, velocity, words):
    with pytest.warns(InputWarning, match=words):
        final({"C": DECAYING | ends}, nodes=11, velocity=velocity)


def test_a_field_cannot_hide_the_position():
    assert "`z` is the position" in refusal(tube({"z": {"diffusion": 1}}))


def test_the_command_line_names_the_mesh_that_would_not_oscillate(tmp_path, capsys):
    path = tmp_path / "front.yaml"
    path.write_text(
        "blocks:\n  tube:\n    type: ReactionDiffusion\n    length: 1\n    nodes: 11\n"
        "    velocity: 1\n    fields: {C: {diffusion: 0.01, left: {inflow: 1}}}\n"
        "simulation: {stop: 0.5}\n"
    )
    status, said = command(capsys, "check", path)
    assert status == 0
    assert said.count("front.yaml:5: block 'tube': the cell Peclet number of 'C' is 10") == 1
    assert "Use 51 nodes" in said
    assert "Peclet" not in command(capsys, "check", path, "--set", "tube.nodes=51")[1]


@pytest.mark.filterwarnings("error")
def test_upwinding_keeps_a_front_monotone_and_in_place():
    found = final({"C": {"left": {"inflow": 1}}}, stop=0.5, velocity=1, upwind=True)
    assert np.diff(found).max() < 1e-9
    assert np.trapezoid(found, Z) == pytest.approx(0.5, abs=1e-6)


@given(
    st.lists(st.floats(-9, 9), min_size=2, max_size=12),
    st.floats(0, 5),
    st.floats(-5, 5),
    st.tuples(st.floats(-5, 5), st.floats(-5, 5)),
)
def test_the_elements_gain_just_what_crosses_the_ends(values, diffusion, velocity, influx):
    rates = elements.transport(np.array(values), 0.25, diffusion, velocity, influx)
    crossing = sum(influx) + velocity * (values[0] - values[-1])
    assert np.trapezoid(rates, dx=0.25) == pytest.approx(crossing, abs=1e-9)


@pytest.mark.parametrize(
    ("field", "more", "words"),
    [
        ({"diffusion": -1}, {}, "diffusion coefficient of 'C' is -1"),
        ({"left": {"value": 0, "flux": 1}}, {}, "one condition"),
        ({"left": 3}, {}, "{value: ...}"),
        ({"left": {"inflw": 3}}, {}, "Did you mean 'inflow'"),
        ({"left": {"inflow": 1}}, {"velocity": -1}, "Move it to `right`"),
        ({"source": "-kk * C"}, {"constants": {"k": 1}}, "Did you mean 'k'"),
        ({"source": "outlet(C, 1)"}, {}, "takes 1 argument"),
        ({"initial": "1 / z"}, {}, "finite number at each"),
        ({"initial": [1, 2, 3]}, {}, "each of the 101 nodes"),
        ({}, {"velocity": "v", "let": {"v": "1 + z"}}, "same all along"),
        ({}, {"nodes": 10**12}, "over the limit"),
        ({}, {"nodes": 1}, "nodes"),
        ({}, {"constants": {"z": 1}}, "'z' is used twice"),
    ],
)
def test_refusals(field, more, words):
    assert words in refusal(tube({"C": field}, **more))


def test_the_tubular_reactor_has_the_reference_limit_cycle():
    simulation = {"stop": 60, "output_period": 0.01, "rtol": 1e-8}
    result = run({"blocks": {"plant": {"type": "TubularReactor"}}, "simulation": simulation})
    late = result.time > 40
    time, hot, left = (
        values[late]
        for values in (result.time, result["plant.state.T.60"], result["plant.state.C.60"])
    )
    rising = np.flatnonzero((hot[:-1] < 0.45) & (hot[1:] >= 0.45))
    crossings = time[rising] + 0.01 * (0.45 - hot[rising]) / np.diff(hot)[rising]
    assert np.diff(crossings).mean() == pytest.approx(3.2328, abs=2e-3)
    assert [hot.min(), hot.max()] == pytest.approx([0.32272, 0.56922], abs=3e-4)
    assert [left.min(), left.max()] == pytest.approx([-0.98445, -0.82577], abs=5e-4)


def test_a_preset_is_compiled_once_for_all_its_physical_parameters(monkeypatch):
    diagram = senseloop.build(
        {"blocks": {"plant": {"type": "TubularReactor"}}, "simulation": {"stop": 30}}
    )
    diagram.run()
    monkeypatch.setattr("senseloop.engine.compiling.plan.Plan", None)
    once_through = diagram.with_values({"plant.recycle": 0}).run()
    assert once_through["plant.state.T.60"][-1] == pytest.approx(0.50374, abs=2e-4)


@pytest.mark.parametrize(
    ("port", "outlets"),
    [
        ("feed_concentration", [0.1, 0]),
        ("feed_temperature", [0, 0.1]),
        ("coolant_temperature", [0, 0.1]),
    ],
)
def test_each_input_of_the_tubular_reactor_reaches_its_field(port, outlets):
    inert = {"damkohler": 0, "heat_transfer": 1e6 * (port == "coolant_temperature"), "nodes": 11}
    blocks = {"plant": {"type": "TubularReactor", **inert}, "u": {"type": "Constant", "value": 0.1}}
    result = run({"blocks": blocks, "wires": [f"u -> plant.{port}"], "simulation": {"stop": 50}})
    assert result["plant.state"][-1, [10, 21]] == pytest.approx(outlets, abs=1e-5)
