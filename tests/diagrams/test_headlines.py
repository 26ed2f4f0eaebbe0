"""Each headline error in the README is printed by the command beside it."""

import re

import pytest
from support import ROOT, command

ROWS = re.findall(
    r"^\| `senseloop run (\w+)` \| `(\w+)`.*\| ([^|.]*\d\.\d.*?)(?:\. The paper.*)? \|$",
    (ROOT / "README.md").read_text("utf-8"),
    re.M,
)


@pytest.mark.parametrize("name", ["tubular", "gluconic"])
def test_a_headline_is_printed(name, capsys, tmp_path):
    ((score, claim),) = (row[1:] for row in ROWS if row[0] == name)
    _, text = command(capsys, "run", name, "--out", tmp_path, "--no-report")
    table = [re.split(r"\s\s+", line.strip()) for line in text.splitlines()]
    header = next(row for row in table if score in row)
    column = [row[header.index(score)] for row in table if len(row) == len(header)][1:]
    printed = {f"{100 * float(value):.2g}" for value in column}
    claimed = set(re.findall(r"([\d.]+) %", claim))
    assert claimed and claimed <= printed
