from surface import PROMISED, surface


def test_nothing_that_was_promised_is_gone():
    assert sorted(set(PROMISED.read_text().splitlines()) - surface()) == []


def test_everything_public_is_on_the_list():
    new = sorted(surface() - set(PROMISED.read_text().splitlines()))
    assert new == [], "if these are meant to be public for good, run `python tests/surface.py`"
