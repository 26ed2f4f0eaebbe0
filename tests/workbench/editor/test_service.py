import contextlib
import difflib
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import senseloop
from senseloop.diagrams import shipped
from senseloop.editor.service import Service
from senseloop.engine.errors import InputError

LOOP = """\
# A loop
blocks:
  step: {type: Step, time: 1}   # the set point
  error: {type: Sum, signs: "+-"}
  gain:
    type: Gain
    # High
    gain: 50   # per degree
  plant: {type: Equations, inputs: [u], states: {x: 0}, derivatives: {x: u - x}}
wires:
  - step -> error.in1
  - error -> gain -> plant.state.x -> error.in2   # round the loop
record: [step, plant.state]
simulation: {stop: 2}
"""
OBSERVED = """\
blocks:
  plant: {type: Equations, states: {plant: 1}, derivatives: {plant: -plant}}
  sensors: {type: SensorArray, measures: [plant], period: 0.1}
  observer:
    type: Variant
    choices:
      slow: {type: Luenberger, model: plant, sensors: sensors, gain: 1}
      fast: {type: Luenberger, model: plant, sensors: sensors, gain: 5}
wires: [plant -> sensors -> observer.y]
record: [plant.state.plant]
positions: {plant: [0, 0]}
"""


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    actions = Service(str(tmp_path_factory.mktemp("editor") / "a.yaml")).actions()

    def ask(action, text=None, **request):
        return actions[action](
            **request, **({} if text is None else {"name": "a.yaml", "text": text})
        )

    return ask


def edited(ask, text, do, **change):
    return ask("edit", text, change={"do": do, **change})["text"]


def difference(before, after):
    lines = difflib.unified_diff(before.splitlines(), after.splitlines(), n=0)
    return [line for line in list(lines)[2:] if line[0] != "@"]


def wires_of(text):
    edges = senseloop.build(text).graph.edges(data=True)
    return {(b, e["target_port"]): (a, e["pick"]) for a, b, e in edges if e["kind"] == "wire"}


def test_cutting_a_chain_keeps_its_other_arrows(ask):
    assert difference(LOOP, edited(ask, LOOP, "disconnect", target=["plant", "u"])) == [
        "-  - error -> gain -> plant.state.x -> error.in2   # round the loop",
        "+  - error -> gain   # round the loop",
        "+  - plant.state.x -> error.in2",
    ]


@given(st.lists(st.sampled_from(list(wires_of(LOOP))), max_size=3))
def test_connecting_changes_one_wire_as_the_engine_reads_it(ask, targets):
    text = LOOP
    for target in targets:
        text = edited(ask, text, "connect", source=["step", "out"], target=target)
    assert wires_of(text) == wires_of(LOOP) | dict.fromkeys(targets, ("step", ""))


def test_removing_a_block_removes_its_wires_and_records(ask):
    assert difference(LOOP, edited(ask, LOOP, "remove", block="step")) == [
        "-  step: {type: Step, time: 1}   # the set point",
        "-  - step -> error.in1",
        "-record: [step, plant.state]",
        "+record: [plant.state]",
    ]


def test_renaming_follows_references_and_leaves_namesakes(ask):
    expected = OBSERVED
    for mention in ("  plant: {type", "model: plant", "[plant ->", "[plant.state", "{plant: [0"):
        expected = expected.replace(mention, mention.replace("plant", "tank"))
    assert edited(ask, OBSERVED, "rename", block="plant", to="tank") == expected


@pytest.mark.parametrize("name", ["gain", "a.b", "", "a -> b"])
def test_a_bad_new_name_is_refused(ask, name):
    with pytest.raises(InputError, match="name"):
        edited(ask, LOOP, "rename", block="step", to=name)


def test_an_alternative_makes_a_variant_and_keeps_the_comments(ask):
    text = edited(ask, LOOP, "offer", block="gain", type="Gain")
    assert (
        "      gain:\n        type: Gain\n        # High\n        gain: 50   # per degree\n" in text
    )
    assert senseloop.build(text).graph.nodes["gain"]["choice"] == "gain2"


@pytest.mark.parametrize(
    ("typed", "written"),
    [("max(1, 2)", '"max(1, 2)"'), ("- 1\n- 2", "[1, 2]"), ("1e-3", "1e-3"), ("*/", '"*/"')],
)
def test_a_typed_value_is_written_so_that_it_reads_back(ask, typed, written):
    text = edited(ask, LOOP, "set", path=["blocks", "step", "time"], value=typed)
    assert text == LOOP.replace("time: 1", f"time: {written}")


def test_an_alias_shows_its_values_and_is_changed_alone(ask):
    text = "blocks:\n  a: &same {type: Step, time: 1}\n  b: *same\n"
    text = edited(ask, text, "set", path=["blocks", "b", "after"], value="2")
    assert text.endswith("  b: {<<: *same, after: 2}\n")
    values = [block["values"] for block in ask("view", text)["blocks"]]
    assert values == [[("time", "1")], [("time", "1"), ("after", "2")]]


@pytest.mark.parametrize("name", shipped())
def test_renaming_each_entry_of_a_shipped_diagram_and_back_restores_it(name):
    service = Service(name)
    edit = service.actions()["edit"]
    text = original = service.read(service.name)["text"]
    names = list(senseloop.load(name).graph)

    def rename(old, new):
        change = {"do": "rename", "block": old, "to": new}
        return edit(name=service.name, text=text, change=change)["text"]

    for old in names:
        text = rename(old, f"{old}_2")
    assert service.view(service.name, text)["problems"] == []
    for old in names:
        text = rename(f"{old}_2", old)
    assert text == original


def test_a_subsystems_own_ports_can_be_wired_and_renamed(ask):
    text = "inputs: [u]\noutputs: {y: u}\nblocks:\n  area: {type: Integrator}\n"
    text = edited(ask, text, "connect", source=["u", "out"], target=["area", "in"])
    text = edited(ask, text, "connect", source=["area", "out"], target=["y", "in"])
    text = edited(ask, text, "rename", block="u", to="flow")
    assert wires_of(text) == {("area", "in"): ("flow", ""), ("y", "in"): ("area", "")}


def test_a_block_without_its_parameters_has_ports_to_wire(ask):
    drawing = ask("view", edited(ask, "", "add", type="Gain"))["drawing"]
    assert 'data-port="in"' in drawing and 'data-port="out"' in drawing


def test_problems_point_at_their_parameter_or_wire(ask):
    (problem,) = ask("check", LOOP.replace("gain: 50", "gain: fifty"))
    assert (problem["block"], problem["parameter"], problem["line"]) == ("gain", "gain", 8)
    (problem,) = ask("check", LOOP.replace("error.in1", "error.in7"))
    assert (problem["block"], problem["line"]) == ("error", 11)
    (problem,) = ask("check", LOOP.replace("step -> ", "step.out.T -> "))
    assert problem["inputs"] == [("error", "in1")]


@pytest.mark.parametrize(
    "text",
    [
        *("a: [", "- 1", "7", "blocks: 3", "blocks: {a: 3}", "blocks: {a: {type: [1]}}"),
        *("blocks: {a: {type: Variant, choices: 3}}", "wires: [3, [a]]", "a: 1\na: 2"),
        "blocks: {a: &a {type: Gain}, b: *a}\nwires: [a -> b -> a]\npositions: {a: [.inf, 0]}",
    ],
)
def test_a_faulty_text_has_a_view_and_edits_of_it_are_made_or_refused(ask, text):
    assert ask("view", text)["problems"]
    for change in ({"do": "remove", "block": "a"}, {"do": "rename", "block": "a", "to": "c"}):
        with contextlib.suppress(InputError):
            assert ask("edit", text, change=change)["text"] != text


def finished(ask, run):
    while (status := ask("status", run=run))["running"]:
        time.sleep(0.01)
    return status


def test_a_run_records_every_wire_and_thinning_keeps_a_spike(ask):
    text = """
    blocks: {spike: {type: Pulse, start: 5, width: 0.001}, area: {type: Integrator}}
    wires: [spike -> area]
    record: [area]
    simulation: {stop: 10, output_period: 0.001}
    """
    run = ask("start", text)
    finished(ask, run)
    (trace,) = ask("traces", run=run, of={"signal": "spike.out"}, channels=["0"])
    assert len(trace["time"]) < 2000
    assert (max(trace["values"]), trace["time"][np.argmax(trace["values"])]) == (1, 5)


def test_one_signal_can_be_plotted_less_another(ask):
    text = """
    blocks: {time: {type: Clock}, area: {type: Integrator}}
    wires: [time -> area]
    simulation: {stop: 2, output_period: 1}
    """
    finished(ask, run := ask("start", text))
    signals = {"of": {"signal": "area.out"}, "minus": {"signal": "time.out"}}
    (trace,) = ask("traces", run=run, channels=["0"], **signals)
    assert trace["values"] == pytest.approx([0, -0.5, 0], abs=1e-5)


def test_set_changes_the_text_and_not_the_file(tmp_path):
    (tmp_path / "a.yaml").write_text(LOOP)
    found = Service(str(tmp_path / "a.yaml"), values={"gain.gain": [1, 2]}).read("a.yaml")
    assert (found["saved"], found["text"]) == (LOOP, LOOP.replace("50", "[1, 2]"))


def test_a_shipped_diagram_is_not_saved_over(tmp_path, monkeypatch):
    (tmp_path / "demo.yaml").write_text(LOOP)
    monkeypatch.setattr(
        "senseloop.editor.service.shipped", lambda: {"demo": tmp_path / "demo.yaml"}
    )
    service = Service("demo")
    with pytest.raises(InputError, match="examples demo --copy"):
        service.folder.write("demo.yaml", "", service.read("demo.yaml")["stamp"])


def test_a_run_ends_with_its_warnings(ask):
    text = """
    blocks:
      pipe:
        type: ReactionDiffusion
        length: 1
        nodes: 3
        velocity: 9
        fields: {T: {diffusion: 0.1, initial: 0, left: {inflow: 1}}}
    simulation: {stop: 0.1}
    """
    with pytest.warns(UserWarning, match="nodes") as caught:
        status = finished(ask, ask("start", text))
    assert status["message"] == str(caught[0].message) and "outcome" in status


@pytest.mark.parametrize(
    ("change", "written"),
    [
        ({"name": "y", "value": "max(u, 0)"}, '{x: u - x, y: "max(u, 0)"}'),
        ({"was": "x", "name": "x", "value": "[max(u, 0), 1]"}, '{x: "[max(u, 0), 1]"}'),
        ({"was": "x", "name": "x", "value": "[1, 2]"}, "{x: [1, 2]}"),
        ({"was": "x", "name": "z"}, "{z: u - x}"),
    ],
)
def test_a_row_needs_no_quotes(ask, change, written):
    text = edited(ask, LOOP, "row", path=["blocks", "plant", "derivatives"], **change)
    assert text == LOOP.replace("{x: u - x}", written)


def test_a_row_of_a_merged_block_keeps_the_other_rows_and_the_original(ask):
    text = "blocks:\n  a: &a {type: Equations, outputs: {x: 1, y: 2}}\n  b: *a\n"
    change = {"path": ["blocks", "b", "outputs"], "was": "x", "name": "x", "value": "3"}
    assert edited(ask, text, "row", **change) == text.replace(
        "*a", "{<<: *a, outputs: {x: 3, y: 2}}"
    )


def test_pasted_blocks_name_each_other_and_not_their_originals(ask):
    drawn = dict.fromkeys(["plant", "sensors", "observer"], (0, 0))
    change = {"do": "paste", "text": ask("copy", OBSERVED, drawn=drawn), "at": [0, 200]}
    text = ask("edit", OBSERVED, change=change)["text"]
    original = set(senseloop.build(OBSERVED).graph.edges())
    copies = {(f"{a}2", f"{b}2") for a, b in original}
    assert set(senseloop.build(text).graph.edges()) == original | copies


@pytest.mark.parametrize(
    "names", ["step", "plant", "gain plant", "step plant", "error gain", "step error gain plant"]
)
def test_grouping_changes_no_result(tmp_path, names):
    text = "parameters: {half: 25, k: 2 * half}\n" + LOOP.replace("gain: 50", "gain: k")
    service = Service(str(tmp_path / "a.yaml"))
    drawn = dict.fromkeys(names.split(), (0, 0))
    grouped = senseloop.build(service.group("a.yaml", text, drawn, "part")["text"], folder=tmp_path)
    assert not drawn.keys() & set(grouped.graph)
    before, after = (list(one.run().values()) for one in (senseloop.build(text), grouped))
    assert np.array(after) == pytest.approx(np.array(before), abs=1e-6)
    with pytest.raises(InputError, match="exists already"):
        service.group("a.yaml", text, drawn, "part")


@pytest.mark.parametrize("name", ["plant", "observer"])
def test_grouping_does_not_part_a_block_from_one_that_it_names(ask, name):
    with pytest.raises(InputError, match="names 'plant' as its `model`"):
        ask("group", OBSERVED, drawn={name: (0, 0)}, to="part")


def test_only_what_changes_a_run_changes_the_digest(ask):
    texts = [LOOP, f"{LOOP}title: A # b\npositions: {{step: [0, 0]}}", LOOP.replace("50", "5")]
    first, moved, changed = (ask("view", text)["digest"] for text in texts)
    assert first == moved != changed


def test_a_field_is_mapped_by_position_and_time(ask):
    text = """
    blocks:
      rod: {type: ReactionDiffusion, length: 2, nodes: 5, fields: {T: {initial: z, source: 1}}}
    simulation: {stop: 3}
    """
    finished(ask, run := ask("start", text))
    found = ask("field", run=run, of={"signal": "rod.state"}, name="T")
    expected = np.add.outer(found["positions"], found["time"])
    assert np.array(found["values"]) == pytest.approx(expected, abs=0.01)


def test_a_shipped_diagram_is_saved_with_its_parts_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    service = Service("lesson-06")
    text = service.read(service.name)["text"]
    with pytest.raises(InputError, match="without a folder"):
        service.save_as(service.name, text, "../mine")
    service.save_as(service.name, text, "mine")
    assert senseloop.load(tmp_path / "mine.yaml").run().status == "ok"
