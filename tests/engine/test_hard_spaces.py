"""Non-breaking spaces, which come with YAML that is copied from a web page."""

import pytest
from support import refusal, run

from senseloop import InputError

TEXT = """title: A gain
blocks:
  one: {type: Constant, value: [1, 2]}
  two:
    type: Gain
    gain: 2 * 1
wires:
  - one -> two
record: [two]
simulation: {stop: 1}
"""


@pytest.mark.parametrize("place", [i for i, letter in enumerate(TEXT) if letter == " "])
def test_each_is_harmless_or_named_with_its_line(place):
    text = f"{TEXT[:place]}\u00a0{TEXT[place + 1 :]}"
    try:
        assert run(text)["two"][0].tolist() == [2, 4]
    except InputError:
        line = TEXT.count("\n", 0, place) + 1
        assert f":{line}: this line has a non-breaking space" in refusal(text)
