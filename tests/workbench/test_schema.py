import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from support import command

import senseloop.diagrams
from senseloop.engine.diagram import parse_value
from senseloop.loading.library import library_with
from senseloop.reference.schema import diagram_schema

SHIPPED = sorted(Path(senseloop.diagrams.__file__).parent.rglob("*.yaml"))


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(diagram_schema(library_with()))


def faults(validator, text):
    return [error.message for error in validator.iter_errors(parse_value(text, "test"))]


def test_the_command_prints_a_valid_schema(capsys):
    status, output = command(capsys, "schema")
    assert status == 0
    Draft7Validator.check_schema(json.loads(output))


def test_every_shipped_diagram_is_valid(validator):
    found = {path.name: faults(validator, path.read_text("utf-8")) for path in SHIPPED}
    assert {name: messages for name, messages in found.items() if messages} == {}


def test_expressions_lists_of_inputs_and_variants_are_valid(validator):
    text = """
    inputs: [u]
    blocks:
      a: {type: Equations, inputs: [u], states: {x: 2 * k}, events: [{when: x < 0, set: {x: 1}}]}
      b: {type: Variant, choices: {one: {type: Gain, gain: [1, k]}}}
    """
    assert faults(validator, text) == []


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("blocks: {a: {type: Gane}}", "Gane"),
        ("blocks: {a: {type: Gain}}", "gain"),
        ("blocks: {a: {type: Gain, gain: 1, gian: 1}}", "gian"),
        ("blocks: {a: {type: Variant, choices: {b: {type: Clock, fast: 1}}}}", "fast"),
        ("blocks: {a: {type: POD, snapshots: b}}", "POD"),
        ("simulation: {solver: guess}", "guess"),
        ("wires: [a to b]", "a to b"),
        ("wirez: []", "wirez"),
    ],
)
def test_mistakes_are_found(validator, text, word):
    assert any(word in message for message in faults(validator, text))
