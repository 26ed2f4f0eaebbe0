"""Diagram files as people write and save them, and the messages for their mistakes."""

import math

import pytest
from support import command, refusal, run

import senseloop

TANK = """\
title: Température
parameters: {k: 1e-1, twice: 2 * k}
blocks:
  on:
    type: Equations
    states: {NO: 010}
    derivatives: {NO: -twice / 2 * NO}
record: [on.state.NO]
simulation: {stop: 10, output_period: 5}
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_loads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "tank.yaml").write_text(TANK, encoding, newline=newline)
    result = senseloop.load(tmp_path / "tank.yaml").run()
    assert result["on.state.NO"][-1] == pytest.approx(10 / math.e, rel=1e-5)
    assert result.summary["diagram"]["title"] == "Température"


def test_anchors_and_merges_share_values_but_not_overrides():
    result = run(
        """
        blocks:
          a: &wave {type: Sine, period: 4, amplitude: 2}
          b: *wave
          c: {<<: *wave, offset: 1}
        simulation: {stop: 1, output_period: 1}
        """,
        {"a.amplitude": 5},
    )
    assert [result[name][-1] for name in "abc"] == [5, 2, 3]


def with_block(spec, rest=""):
    blocks = f"blocks:\n  one: {{type: Constant, value: 1}}\n  it: {spec}"
    return f"{blocks}\n{rest}\nsimulation: {{stop: 1}}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_block("{type: Intergrator}"), [":3:", "Intergrator", "'Integrator'"]),
        (with_block("{type: Integrator, intial: 3}"), [":3: block 'it'", "intial", "'initial'"]),
        (with_block("{type: Sum}", "wires: [one -> it.in1]"), ["input 'in2' has no wire"]),
        (with_block("{type: Sum}", "wires: [one -> it, one -> it]"), [":4:", "two wires", "in2"]),
        (with_block("{type: Gain, gain: 1}", "wires: [on -> it]"), [":4:", "'on'", "'one'"]),
        (with_block("{type: Gain, gain: 1}", "wires: [one.ou -> it]"), [":4:", "'ou'", "'out'"]),
        (with_block("{type: Gain, gain: 1}", "wires: [one -> it.inn]"), ["'inn'", "'in'"]),
        (with_block("{type: Clock}", "wires: [one -> it]"), ["no inputs"]),
        (with_block("{type: Clock}", "wires: [one => it]"), [":4:", "block.port -> block.port"]),
        (with_block("{type: Clock}", "record: [it.3]"), [":4:", "'3'"]),
        (with_block("{type: Clock}", "recrod: [it]"), [":4:", "'record'"]),
        (with_block("{type: Clock}", "format: 2"), [":4:", "Upgrade"]),
        (with_block("{type: Clock}\n  it: {type: Clock}"), [":4:", "'it'", "line 3"]),
        (with_block("{type: Constant, value: min(1, 2)}"), [":3:", "quotes", '"min(1, 2)"']),
        (with_block("{type: Constant, value: [min(1, 2)]}"), [":3:", "quotes"]),
        (with_block("{type: Constant, value: 1,5}"), [":3:", "decimal comma", "1.5"]),
        (with_block("{type: Constant, value: [1,5, 2,5]}"), [":3:", "decimal comma"]),
        (with_block("\n    type: Constant\n    value: 1,5"), [":5:", "decimal comma"]),
        (with_block("\n\ttype: Clock"), [":4:", "tab"]),
        (with_block("{type: Constant, value:1}"), [":3:", "space after the colon"]),
        (with_block("{type: Constant, value: true}"), [":3:", "expected a number"]),
        (with_block("{type: Constant, value: }"), [":3:", "empty value"]),
        (with_block("{type: Constant, value: 1/0}"), ["not a finite number"]),
        (with_block("{type: Constant, value: 9**9**9}"), ["not a finite number"]),
        (with_block("{type: Constant, value: 1e999}"), ["too large"]),
        (with_block("{type: Constant, value: sinn(1)}"), ["'sinn'", "'sin'"]),
        (with_block("{type: Constant, value: kk}", "parameters: {k: 1}"), ["'kk'", "'k'"]),
        (with_block("{type: Constant, value: a}", "parameters: {a: b, b: a}"), [":4:", "itself"]),
        (with_block("""{type: Constant, value: "__import__('os').getpid()"}"""), ["arithmetic"]),
        (with_block("{type: Constant, value: !!python/name:os.getpid }"), [":3:", "tags"]),
        (with_block("{type: Sine, period: -1}"), ["'period'", "above zero"]),
        (with_block("{type: ZeroOrderHold, period: 0}"), ["'period'", "greater than 0"]),
        (with_block("{type: Step}"), ["missing parameter 'time'"]),
        (with_block("Clock"), [":3:", "`type`"]),
        (with_block("{type: Equations, states: {x: 1}, derivatives: {x: -y}}"), ["name 'y'"]),
        (with_block("{type: Equations, states: {x: 1}, derivatives: {X: 1}}"), ["'X'", "'x'"]),
        (with_block("{type: Equations, states: {x: 1}}"), ["'x' has no equation"]),
        (with_block("{type: Equations, states: {x: 1}, updates: {x: x}}"), ["`period`"]),
        (with_block("{type: Equations, states: {t: 1}, derivatives: {t: 1}}"), ["'t'", "twice"]),
        (with_block("{type: Equations, let: {a: b, b: a}}"), ["each other"]),
        (with_block("{type: Equations, events: [{wen: 1, set: {}}]}"), ["wen", "'when'"]),
        (with_block("{type: Equations, events: [{when: t == 1, set: {}}]}"), ["Use >="]),
        (with_block("{type: Mux}", "wires: [one -> it.in1, it -> it.in2]"), ["without end"]),
        (with_block("{type: Variant, active: c, choices: {a: {type: Clock}}}"), ["choice 'c'"]),
        (with_block("{type: Variant, choices: {a: {type: Clock}, b: {type: Clok}}}"), ["'Clok'"]),
        ("blocks: {a: {type: Clock}}", ["no end", "stop"]),
        ("simulation: {stop: 1, solver: rk4}", [":1:", "`step`"]),
        ("simulation: {stop: 1, solver: rosenbrok}", ["'rosenbrok'", "'rosenbrock'"]),
        ("simulation: {start: 2, stop: 1}", ["not after"]),
        ("simulation: {start: 1e18, stop: 1e18 + 999, output_period: 1}", ["nearer origin"]),
        ("- a\n- b", ["a diagram is a mapping"]),
        ("blocks: {a: {type: Clock}\nwires: []", [":2:", "not valid YAML"]),
    ],
)
def test_a_mistake_gets_its_place_and_a_remedy(text, words):
    message = refusal(text)
    assert all(word in message for word in words), message


def test_check_lists_each_problem_once_and_in_order(tmp_path, capsys):
    (tmp_path / "faulty.yaml").write_text("""\
parameters: {k: 1 +}
blocks:
  a: {type: Constant, value: k}
  b: {type: Gian, gain: 2}
  pair: {type: Constant, value: [1, 1]}
  triple: {type: Constant, value: [1, 1, 1]}
  total: {type: Sum}
  late: {type: Gain, gian: 2}
wires:
  - a -> b -> late
  - pair -> total.in1
  - triple -> total.in2
simulation: {stop: 1, sede: 2}
""")
    status, said = command(capsys, "check", tmp_path / "faulty.yaml")
    assert status == 2
    assert [line.split(":")[1] for line in said.splitlines()] == ["1", "4", "7", "8", "13"]


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(35))
STAIRS = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))
CLOCK = "blocks: {c: {type: Clock}, h: {type: ZeroOrderHold, period: %s}}\nwires: [c -> h]\n"


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("#" * 5_000_001, id="file size"),
        pytest.param(LAUGHS, id="aliases"),
        pytest.param(STAIRS, id="nesting by aliases"),
        pytest.param("[" * 100_000, id="nesting"),
        pytest.param(with_block(f"{{type: Constant, value: {'1+' * 6000}1}}"), id="expression"),
        pytest.param(
            with_block(f"{{type: Constant, value: {'(' * 99}1{')' * 99}}}"), id="brackets"
        ),
        pytest.param(CLOCK % "1e-12" + "simulation: {stop: 1}", id="hits"),
        pytest.param("simulation: {stop: 1, output_period: 1e-300}", id="outputs"),
        pytest.param("simulation: {stop: 1e30, solver: euler, step: 1}", id="steps"),
        pytest.param("simulation: {start: -1e308, stop: 1e308}", id="span"),
        pytest.param(with_block("{type: Pulse, width: 1e-13, period: 1e-12}"), id="jumps"),
        pytest.param(
            f"blocks: {{c: {{type: Constant, value: {[1] * 1000}}}}}\n"
            "simulation: {stop: 1, output_period: 1e-6}",
            id="recorded values",
        ),
    ],
)
def test_input_past_a_limit_is_refused(text):
    assert "limit" in refusal(text)


VARIANT = """
    parameters: {k: 2}
    blocks:
      clock: {type: Clock}
      lead: {type: Variant, choices: {one: {type: Gain, gain: k}, two: {type: Sum, signs: "-"}}}
      echo:
        type: Variant
        follows: lead
        choices: {two: {type: Constant, value: 2}, one: {type: Constant, value: [1]}}
    wires: [clock -> lead]
    simulation: {stop: 1, output_period: 1}
    """


@pytest.mark.parametrize(
    ("values", "lead", "echo"),
    [
        ({}, 2, 1),
        ({"parameters.k": 3}, 3, 1),
        ({"lead.gain": "k^3", "simulation.stop": 2}, 16, 1),
        ({"echo.value": 7, "lead.active": "two"}, -1, 7),
        ({"echo.two.value": 7}, 2, 1),
        ({"echo.choices.one.value.0": 7}, 2, 7),
    ],
)
def test_overrides_and_variants(values, lead, echo):
    result = run(VARIANT, values)
    assert (result["lead"][-1], result["echo"][-1]) == (lead, echo)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("leed.gain", "'lead'"),
        ("parameters.kk", "'k'"),
        ("lead.gian", "(set lead.gian): block 'lead': unknown parameter 'gian'"),
        ("lead", "lead.NAME"),
        ("simulation.stopp", "'stop'"),
    ],
)
def test_an_override_that_fits_nothing_is_refused(path, words):
    assert words in refusal(VARIANT, values={path: 1})


def test_the_graph_has_the_blocks_and_their_wires():
    graph = senseloop.build(VARIANT).graph
    assert dict(graph.nodes(data="type")) == {"clock": "Clock", "lead": "Gain", "echo": "Constant"}
    assert list(graph.edges(data="target_port")) == [("clock", "lead", "in")]
