"""A field against a profile that a file has at other positions."""

import numpy as np
import pytest
from support import refusal, run

DIAGRAM = """
blocks:
  log: {{type: DataFile, path: log.csv, {}}}
  lake:
    {{type: ReactionDiffusion, length: 4, nodes: 5,
     fields: {{T: {{diffusion: 0, initial: 10 - 2 * z}}}}}}
  score: {{type: Scorer}}
wires: [log -> score.truth, lake.state -> score.estimate]
"""


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,z,Temp\n0,0.5,10\n0,3.25,3.5\n1,0.5,7\n", "tag: z"),
        ("t,wtr_3.25,wtr_0.5\n0,3.5,10\n1,,7\n", ""),
    ],
)
def test_the_field_is_read_at_the_measured_positions(tmp_path, text, options):
    (tmp_path / "log.csv").write_text(text)
    result = run(DIAGRAM.format(options), folder=tmp_path)
    scores = result.scores["score"]
    assert (scores["values"], scores["rmse"]) == (3, pytest.approx(np.sqrt(5 / 3)))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,T@1,T@5\n0,1,2\n1,1,2\n", "", "position 5 is outside 'T'"),
        ("t,T1,T2\n0,1,2\n1,1,2\n", "", "head each column with its position"),
        ("t,known,T\n0,1,2\n1,3,2\n", "available: known", "without `available`"),
    ],
)
def test_refusals(tmp_path, text, options, words):
    (tmp_path / "log.csv").write_text(text)
    assert words in refusal(DIAGRAM.format(options), folder=tmp_path)
