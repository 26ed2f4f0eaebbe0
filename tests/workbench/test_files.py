"""What is written is read back as it was."""

from hypothesis import example, given
from hypothesis import strategies as st

from senseloop.engine.diagram import parse_value
from senseloop.output.files import yaml_text

NUMBERS = st.integers(-(10**9), 10**9) | st.floats(allow_nan=False)
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text() | st.text("018.e+-_: \n"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@given(VALUES)
@example(["1e3", "08", "-.5", "on", "null", "", "two\nlines\n", " indented\nline ", 1e-7, 1e22])
@example([float("inf"), -float("inf")])
def test_yaml_is_read_back_as_the_same_data(value):
    assert parse_value(yaml_text({"value": value}), "text") == {"value": value}


def test_letters_are_not_escaped():
    assert yaml_text({"журнал": "温度"}) == "{журнал: 温度}\n"
