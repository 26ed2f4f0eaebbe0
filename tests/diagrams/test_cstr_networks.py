"""The stirred tank's sensor networks, against figures from a separate numpy program."""

import pytest

import senseloop

REFERENCE = {
    2: ("P 1%", 0.49, [0.56, 0.67, 0.19, 0.16, 0.33]),
    12: ("V 0.1%, P 1%", 0.68, [0.042, 0.66, 0.19, 0.16, 0.33]),
    36: ("V 0.1%, CA 1%, T 1%, Tc 1%, P 1%", 1, [0.042, 0.30, 0.125, 0.105, 0.21]),
}
STATES = ["V", "CA", "T", "Tc", "P"]


@pytest.fixture(scope="module")
def findings():
    """With one seed, and of the networks above a cost of 12 only the best."""
    return senseloop.load("cstr").network([2, 12])


def test_the_winners_at_the_papers_budgets(findings):
    for row in findings.table:
        assert row["network"] == REFERENCE[row["budget"]][0]
    runs = {row["network"]: row for row in findings.runs}
    for cost, (network, index, errors) in REFERENCE.items():
        assert runs[network]["cost"] == cost
        assert runs[network]["index"] == pytest.approx(index, abs=0.03)
        # The reference is of ten seeds, and one seed moves an RMSE by up to 20 %.
        assert [runs[network][f"rmse.{x}%"] for x in STATES] == pytest.approx(errors, rel=0.2)


def test_only_the_five_networks_that_cannot_see_the_unstable_state_diverge(findings):
    lost = {row["network"]: row["index"] for row in findings.runs if row["status"] != "ok"}
    assert lost == dict.fromkeys(["none", "V 2%", "V 1%", "V 0.5%", "V 0.1%"], 0)
    assert "of 405 networks" in findings.notes[0]
