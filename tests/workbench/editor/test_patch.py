import copy
import difflib

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import outline
from senseloop.rewriting.patch import patch

TEXT = """\
# A loop, in °C 🌡
title: 'Loop'   # shown in the report
description: |
  Two lines,
  # not a comment

blocks:
  # The source
  step:  {type: Step, time: 1e-3}   # early
  plant:
    type: Equations   # by hand
    states: {NO: 010,  # ten
             x: 2,
            }
    initial:
    events:
      - when: x < 0
        set: {x: 1}

  # The end
  gain:  {type: Gain, gain: &k 2, again: *k}
wires:
- step -> plant   # first
# between
- plant -> gain
record: []   # nothing yet
simulation: {stop: 2}
# Farewell
"""


def changed_lines(change, text=TEXT):
    data = outline(text).data
    change(data)
    lines = difflib.ndiff(text.splitlines(), patch(text, data).splitlines())
    return sorted(line for line in lines if line[0] in "+-")


def test_a_value_changes_in_place():
    assert changed_lines(
        lambda data: data["blocks"]["step"].update(time="max(a, b)", after="2")
    ) == [
        '+   step:  {type: Step, time: "max(a, b)", after: 2}   # early',
        "-   step:  {type: Step, time: 1e-3}   # early",
    ]


def test_quotes_and_anchors_are_kept():
    assert changed_lines(lambda data: data.update(title="It's"))[0] == (
        "+ title: 'It''s'   # shown in the report"
    )
    assert changed_lines(lambda data: data["blocks"]["gain"].update(gain="3"))[0] == (
        "+   gain:  {type: Gain, gain: &k 3, again: *k}"
    )


def test_a_removed_entry_takes_only_its_own_lines():
    assert changed_lines(lambda data: data["wires"].pop(0)) == ["- - step -> plant   # first"]
    assert changed_lines(lambda data: data["blocks"].pop("step")) == [
        "-   step:  {type: Step, time: 1e-3}   # early"
    ]


def test_new_entries_follow_the_indentation():
    assert changed_lines(lambda data: data["wires"].append("a -> b")) == ["+ - a -> b"]
    assert changed_lines(lambda data: data.update(positions={"step": ["1", "2"]})) == [
        "+   step: [1, 2]",
        "+ positions:",
    ]


def test_a_renamed_key_keeps_its_body():
    def rename(data):
        data["blocks"] = {k.replace("plant", "tank"): v for k, v in data["blocks"].items()}

    assert changed_lines(rename) == ["+   tank:", "-   plant:"]


@pytest.mark.parametrize("text", ["", "# Mine\n", "---\n", "{}", "blocks:", "blocks: {}  # none\n"])
def test_a_first_block_can_be_added(text):
    data = {"blocks": {"clock": {"type": "Clock"}}}
    patched = patch(text, data)
    assert yaml.safe_load(patched) == data
    assert patched.count("#") == text.count("#")


@pytest.mark.parametrize("text", ["a: [", "a: 1\na: 2", "a: 1\n---\nb: 2", "a: " + "[" * 9999])
def test_broken_yaml_is_refused(text):
    with pytest.raises(InputError):
        patch(text, {"a": "2"})


WORDS = st.text("ab1 ,:#-'\"[}\n*é\x85", min_size=1, max_size=4)
VALUES = st.recursive(
    WORDS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2)
)


def collections_in(data):
    if not isinstance(data, str):
        yield data
        for item in data.values() if isinstance(data, dict) else data:
            yield from collections_in(item)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.data())
def test_any_change_reads_back_through_pyyaml(draws):
    text = TEXT.replace("&k ", "").replace("*k", "2")
    data = yaml.load(text, yaml.BaseLoader)
    for _ in range(3):
        target = draws.draw(st.sampled_from(list(collections_in(data))))
        keys = list(target) if isinstance(target, dict) else list(range(len(target)))
        value = copy.deepcopy(draws.draw(VALUES))
        action = draws.draw(st.sampled_from(["add", "remove", "replace"] if keys else ["add"]))
        if action == "remove":
            del target[draws.draw(st.sampled_from(keys))]
        elif action == "replace":
            target[draws.draw(st.sampled_from(keys))] = value
        elif isinstance(target, dict):
            target[draws.draw(WORDS)] = value
        else:
            target.insert(draws.draw(st.integers(0, len(target))), value)
        text = patch(text, data)
        assert yaml.load(text, yaml.BaseLoader) == data
        assert text.startswith("# A loop") and text.endswith("# Farewell\n")
