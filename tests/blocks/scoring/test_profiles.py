"""A field against a profile that a file has at other positions."""

import numpy as np
import pytest
from support import refusal, run

import senseloop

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
        ("t,T_3.25m (K),T_0.5m (K)\n0,3.5,10\n1,,7\n", ""),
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


def lake(folder, depths, slope, **blocks):
    """A model with T = 10 - slope z, and a file that has T = 10 - 2 z at the `depths`."""
    rows = "".join(f"{t},{z},{10 - 2 * z}\n" for t in range(3) for z in depths)
    (folder / "log.csv").write_text(f"t,z,T\n{rows}")
    field = {"diffusion": 0, "initial": "10 - slope * z"}
    blocks["log"] = {"type": "DataFile", "path": "log.csv", "tag": "z"}
    blocks["lake"] = {"type": "ReactionDiffusion", "length": 4, "nodes": 5, "fields": {"T": field}}
    return {"parameters": {"slope": slope}, "blocks": blocks}


def filtered(folder, depths, measures):
    it = {"type": "KalmanFilter", "model": "lake", "measurement_std": 0.1, "initial_std": 5}
    return lake(folder, depths, 2, it=it | {"measures": measures}) | {"wires": ["log -> it.y"]}


@pytest.mark.parametrize("depths", [[2.5, 3.5], [0, 0.5, 1, 1.5, 2], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("measures", [None, ["T"]])
def test_a_filter_reads_the_field_at_the_files_positions(tmp_path, depths, measures):
    result = run(filtered(tmp_path, depths, measures), folder=tmp_path)
    assert result["it.estimate"][-1] == pytest.approx([10, 8, 6, 4, 2])


def test_positions_in_another_order_are_refused(tmp_path):
    content = filtered(tmp_path, [2.5, 3.5], ["T@3.50", "T@2.5"])
    assert "in the order T@2.5, T@3.5" in refusal(content, folder=tmp_path)


@pytest.mark.parametrize("depths", [[2.5, 3.5], [0, 0.5, 1, 1.5, 2]])
def test_a_fit_reads_the_field_at_the_files_positions(tmp_path, depths):
    diagram = senseloop.build(lake(tmp_path, depths, 1), folder=tmp_path)
    fit = diagram.fit("slope", match={"lake.state": "log"})
    assert fit.values["parameters.slope"] == pytest.approx(2)


def test_a_fit_pairs_channels_by_name(tmp_path):
    (tmp_path / "log.csv").write_text("t,b,a\n0,0,0\n1,5,3\n2,10,6\n")
    content = """
        parameters: {p: 1, q: 1}
        blocks:
          log: {type: DataFile, path: log.csv}
          plant: {type: Equations, states: {a: 0, b: 0}, derivatives: {a: p, b: q}}
    """
    fit = senseloop.build(content, folder=tmp_path).fit(["p", "q"], match={"plant.state": "log"})
    assert list(fit.values.values()) == pytest.approx([3, 5])
