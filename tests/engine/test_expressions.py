"""Expressions mean what they mean in Python, on numbers and under trace alike."""

import math

import casadi
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import run

from senseloop.engine.language import evaluate, margin, parse

NAMES = {"a": 0.7, "b": -1.3}
PYTHON = {**NAMES, **vars(math), "min": min, "max": max, "abs": abs}
FORMS = [
    "{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{} ** 2 - {}", "({}) * -({})", "min({}, {}, 1)",
    "hypot({}, {})", "sin({}) * abs({})", "(1 if {} < 0.1 else {})", "(({}) < 0.3 <= ({}))",
]  # fmt: skip
TEXTS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "1e-1", "pi"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=8,
)


def traced(tree):
    symbols = {name: casadi.SX.sym(name) for name in NAMES}
    function = casadi.Function("f", list(symbols.values()), [casadi.SX(evaluate(tree, symbols))])
    return float(function(*NAMES.values()))


@settings(max_examples=200)
@given(TEXTS)
def test_an_expression_agrees_with_python(text):
    try:
        expected = float(eval(text, PYTHON))
    except (ZeroDivisionError, OverflowError):
        assume(False)
    assert evaluate(parse(text), NAMES) == pytest.approx(expected, rel=1e-12, abs=1e-12)
    assert traced(parse(text)) == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    "text", ["a > b", "a <= 0.7", "a < 0.7", "not a >= 0.7", "a < b or not b > 0", "b < a < 0", "a"]
)
def test_a_margin_is_positive_just_where_its_condition_holds(text):
    assert (traced(margin(parse(text))) > 0) == bool(eval(text, PYTHON))


def test_a_caret_is_a_power_that_binds_like_pythons():
    assert evaluate(parse("-2^2 + 2^3^2 * 2^-1"), {}) == 252


def test_any_word_may_be_a_name():
    result = run("""
        parameters: {lambda: 2, in: 3, γ: 5, exp: 7}
        blocks: {c: {type: Constant, value: lambda * in * γ * exp * exp(0)}}
        simulation: {stop: 1}
        """)
    assert result["c"][0] == 210


def test_numbers_in_other_bases_and_rounding():
    values = '[0x10, 0o10, round(2.5), "clip(7, 0, 5)"]'
    result = run(f"blocks: {{c: {{type: Constant, value: {values}}}}}\nsimulation: {{stop: 1}}")
    assert result["c"][0].tolist() == [16, 8, 3, 5]


def test_a_long_sum_is_not_deep():
    assert evaluate(parse("+".join(["1"] * 4000)), {}) == 4000
