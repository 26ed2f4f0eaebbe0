import math
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from support import command, failure, refusal, run

from senseloop.loading import library
from senseloop.plugin import Block, Clock, Number, NumericBlock


def through(kind, **parameters):
    return {
        "blocks": {"clock": {"type": "Clock"}, "it": {"type": kind.__name__, **parameters}},
        "wires": ["clock -> it"],
        "simulation": {"stop": 3, "output_period": 1},
    }


class Branching(Block):
    def output(self, t, x, u):
        return u if u > 1 else 0


class WithMath(Block):
    def output(self, t, x, u):
        return math.sin(u[0])


class Forgetful(Block):
    def output(self, t, x, u):
        np.sin(u)


class Scaled(Block):
    factor: Number = 1

    def output(self, t, x, u):
        return self.factor * np.exp(u)


class Fragile(NumericBlock):
    def clock(self):
        return Clock.every(1)

    def output(self, t, x, u):
        return 1 / float(2 - u[0])


class Previous(NumericBlock):
    feedthrough = False

    def clock(self):
        return Clock.every(1)

    def initial_state(self):
        return 1.0

    def output(self, t, x, u):
        return x

    def update(self, t, x, u):
        return [math.factorial(int(u[0])) + 1]


@pytest.mark.parametrize("kind", [Branching, WithMath, Forgetful])
def test_a_block_that_cannot_be_traced_is_told_what_to_do(kind):
    message = refusal(through(kind), plugins=[kind])
    assert "block 'it': it cannot be traced" in message
    assert "NumericBlock" in message


def test_tracing_leaves_casadi_as_it_was():
    import casadi

    assert run(through(Scaled, factor=2), plugins=[Scaled])["it"][1] == pytest.approx(2 * math.e)
    assert casadi.GlobalOptions.getNumpyMode() == 0
    assert math.isnan(float(casadi.SX.sym("x")))


def test_an_error_in_a_numeric_block_names_block_and_time():
    error = failure(through(Fragile), plugins=[Fragile])
    assert "block 'it': the run stopped at t = 2: its Python code raised ZeroDiv" in str(error)
    assert list(error.result["it"]) == [0.5, 1]


def test_a_numeric_block_without_feedthrough_closes_a_loop():
    diagram = through(Previous) | {"wires": ["it -> it"]}
    assert list(run(diagram, plugins=[Previous])["it"]) == [1, 2, 3, 7]


def test_a_package_offers_blocks_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "offered.py").write_text(
        "from senseloop.plugin import Block\n"
        "class Twice(Block):\n    def output(self, t, x, u):\n        return 2 * u\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    points = [EntryPoint("mine", "offered", library.ENTRY_POINTS)]
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: points)
    monkeypatch.setattr(library, "_installed", library._installed.__wrapped__)
    assert list(run(through(type("Twice", (), {})))["it"]) == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1\n1 / 0", "mine.py:2: the plugin raised ZeroDivisionError"),
        ("x = (", "mine.py:1: the plugin raised SyntaxError"),
        ("x = 1", "defines no block"),
        ("from senseloop.plugin import Block\nclass Gain(Block): ...", "already is a block"),
    ],
)
def test_a_faulty_plugin_is_refused(tmp_path, capsys, source, words):
    (tmp_path / "mine.py").write_text(source)
    (tmp_path / "d.yaml").write_text("simulation: {stop: 1}")
    status, said = command(capsys, "check", tmp_path / "d.yaml", "--plugin", tmp_path / "mine.py")
    assert status == 2
    assert words in said
