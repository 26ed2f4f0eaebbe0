import numpy as np
import pytest
from support import refusal, run

import senseloop

FILES = {
    "parts/lag.yaml": """
        parameters: {tau: 1}
        inputs: [u]
        outputs: {y: x, error: error}
        blocks:
          error: {type: Sum, signs: "+-"}
          rate: {type: Gain, gain: 1 / tau}
          x: {type: Integrator}
        wires: [u -> error.in1, error -> rate -> x -> error.in2]
        """,
    "parts/pair.yaml": """
        parameters: {tau: 1}
        inputs: {u: 2}
        outputs: {y: second}
        blocks:
          first: {type: Subsystem, diagram: lag.yaml, parameters: {tau: tau}}
          second: {type: Subsystem, diagram: lag.yaml, parameters: {tau: tau}}
        wires: [u -> first -> second]
        """,
    "loop.yaml": "blocks: {again: {type: Subsystem, diagram: loop.yaml}}",
    "faulty.yaml": "blocks:\n  inner: {type: Clok}",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "parts").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def using(file, **parameters):
    block = {"type": "Subsystem", "diagram": file, "parameters": parameters}
    return {"blocks": {"it": block}, "simulation": {"stop": 2, "output_period": 0.5}}


def test_nested_subsystems_take_parameters_and_defaults(folder):
    result = run(using("parts/pair.yaml", tau=0.5), folder=folder)
    exact = 2 * (1 - (1 + 2 * result.time) * np.exp(-2 * result.time))
    assert result["it.y"] == pytest.approx(exact, abs=1e-5)


def test_an_override_reaches_inside(folder):
    values = {"it.first.x.initial": 2, "it.second.parameters.tau": 0.25}
    result = run(using("parts/pair.yaml"), values, folder=folder)
    assert result["it.y"] == pytest.approx(2 * (1 - np.exp(-4 * result.time)), abs=1e-5)


def test_a_loop_through_a_subsystem_carries_vectors_and_is_not_algebraic(folder):
    diagram = using("parts/lag.yaml")
    diagram["blocks"] |= {"aim": {"type": "Constant", "value": [1, 2]}, "e": {"type": "Sum"}}
    diagram["wires"] = ["aim -> e.in1", "e -> it -> e.in2"]
    assert run(diagram, folder=folder)["it.y"][-1] == pytest.approx([2, 4], abs=1e-6)


@pytest.mark.parametrize(
    ("diagram", "words"),
    [
        (using("loop.yaml"), "includes itself"),
        (using("faulty.yaml"), "faulty.yaml:2: block 'inner': unknown type 'Clok'"),
        (using("absent.yaml"), "no file 'absent.yaml'"),
        (using("parts/pair.yaml", tua=1), "no parameter 'tua'. Did you mean 'tau'?"),
        (using("parts/lag.yaml"), "input 'u' has no wire"),
    ],
)
def test_faults_of_subsystems_are_refused(folder, diagram, words):
    assert words in refusal(diagram, folder=folder)


@pytest.mark.parametrize(("levels", "copies"), [(30, 1), (12, 10)])
def test_files_that_multiply_past_a_limit_are_refused(tmp_path, levels, copies):
    (tmp_path / "0.yaml").write_text("blocks: {clock: {type: Clock}}")
    for level in range(levels):
        blocks = [f"b{n}: {{type: Subsystem, diagram: {level}.yaml}}" for n in range(copies)]
        (tmp_path / f"{level + 1}.yaml").write_text(f"blocks: {{{', '.join(blocks)}}}")
    assert "limit" in refusal(using(f"{levels}.yaml"), folder=tmp_path)


DESIGNED = "{inputs: {u: 1}, design: {s: {type: Snapshots, path: %s}}, outputs: {y: u}}"


def test_design_steps_inside_a_subsystem_run_or_fail_by_name(folder):
    (folder / "x.csv").write_text("t,a,b\n0,1,2\n1,2,1\n2,3,5\n")
    (folder / "sound.yaml").write_text(DESIGNED % "x.csv")
    (folder / "late.yaml").write_text(DESIGNED % "x.csv, after: 9")
    (folder / "outer.yaml").write_text("blocks: {it: {type: Subsystem, diagram: sound.yaml}}")
    nested = senseloop.build(using("outer.yaml"), folder=folder)._netlist.blocks["it"].netlist
    assert nested.blocks["it"].netlist.designs["s"][1].values.tolist() == [[1, 2], [2, 1], [3, 5]]
    assert "late.yaml:1: block 's': no snapshot lies" in refusal(using("late.yaml"), folder=folder)


def test_analysis_names_the_states_of_a_model_by_its_output_state(folder):
    (folder / "tanks.yaml").write_text("""
        outputs: {state: p.state}
        blocks: {p: {type: Equations, states: {a: 0, b: 0}, derivatives: {a: 1 - a, b: 2 * a - b}}}
        """)
    diagram = senseloop.build("models: {m: {type: Subsystem, diagram: tanks.yaml}}", folder=folder)
    assert diagram.steady_state("m", states={"a": 3}) == pytest.approx({"a": 1, "b": 2})
