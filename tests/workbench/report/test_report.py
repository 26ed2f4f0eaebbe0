import base64
import html
import re
from pathlib import Path
from typing import ClassVar
from xml.etree import ElementTree

import numpy as np
import pytest
from support import command, failure, run

import senseloop
from senseloop.engine.core import DesignStep
from senseloop.plotting.figures import new_figure
from senseloop.plugin import Block, Number
from senseloop.report import Page

FIELD = """
title: A rod
description: It is **cooled**.
blocks:
  rod: {type: ReactionDiffusion, length: 2, nodes: 9, fields: {T: {initial: 1 + z, source: -T}}}
  guess: {type: Gain, gain: 1.01}
  swing: {type: Sine, amplitude: 1, period: 1}
  score: {type: Scorer, after: 0.5}
wires: [rod -> guess -> score.estimate, rod -> score.truth]
simulation: {stop: 1, output_period: 0.05}
"""


def report(result, folder):
    result.save(folder)
    return (folder / "report.html").read_text("utf-8")


def figures(page):
    """The texts within each figure."""
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    trees = (ElementTree.fromstring(base64.b64decode(one)) for one in found)
    return [[text.text for text in tree.findall(".//{*}text")] for tree in trees]


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rod")
    return report(run(FIELD, {"swing.period": 0.123456}), folder), folder


def test_a_report_has_text_diagram_scores_and_figures(rod):
    page, _ = rod
    assert "<h1>A rod</h1>" in page
    assert "<strong>cooled</strong>" in page
    assert "<dl><div><dt>swing.period</dt><dd>0.123456</dd></div></dl>" in page
    assert "ReactionDiffusion</text>" in page
    assert re.search(r'<td>T</td><td class="number">[^<]*</td><td class="number">0.01<', page)
    traces, convergence, maps, _ = figures(page)
    assert {"truth", "estimate", "T at 2", "T at t = 1"} <= set(traces)
    assert "95 % band" not in traces
    assert {"tolerance", "settled at 0"} <= set(convergence)
    assert {"truth", "estimate", "error", "T, by position"} <= set(maps)


def test_only_signals_that_no_scorer_shows_get_a_panel(rod):
    assert [text for text in figures(rod[0])[-1] if text[0].isalpha()] == ["time", "swing"]


def test_a_report_refers_to_nothing_outside_itself(rod):
    assert all(re.match("data:|#", to) for to in re.findall(r'(?:src|href)="([^"]*)', rod[0]))


def test_a_result_from_disk_shows_itself_in_a_notebook(rod):
    frame = senseloop.open_result(rod[1])._repr_html_()
    page = html.unescape(re.search(r'<iframe sandbox [^>]*srcdoc="([^"]*)"', frame)[1])
    assert "relative_rmse" in page
    assert {"rod.state.T", "guess.T", "swing"} <= set(figures(page)[0])


def test_a_fresh_result_shows_its_report_in_a_notebook():
    result = run("blocks: {ticks: {type: Clock}}\nsimulation: {stop: 1}")
    assert "Clock</text>" in html.unescape(result._repr_html_())


class Unsure(Block):
    def output_ports(self):
        return "estimate", "std"

    def output(self, t, x, u):
        return u + 1, np.array([3.0, 5.0])


def test_the_band_is_that_of_the_wired_channel():
    text = """
        blocks: {a: {type: Constant, value: [1, 2]}, b: {type: Unsure}, score: {type: Scorer}}
        wires: [a -> b, a.out.1 -> score.truth, b.estimate.1 -> score.estimate]
        simulation: {stop: 1}
    """
    recording = run(text, plugins=[Unsure])._outcome.recordings["score"]
    (band,) = next(recording.block.figures(recording)).axes[0].patches
    assert np.unique(band.xy[:, 1]) == pytest.approx([3 - 1.96 * 5, 3 + 1.96 * 5], abs=1e-3)


def test_a_failed_run_shows_its_message_and_what_it_recorded(tmp_path):
    error = failure("""
        blocks:
          fire: {type: Equations, states: {x: 1}, derivatives: {x: x^2}, outputs: {y: exp(x^3)}}
          score: {type: Scorer, after: 1.5}
        wires: [fire.state -> score.truth, fire.y -> score.estimate]
        simulation: {stop: 2}
    """)
    page = report(error.result, tmp_path)
    assert html.escape(str(error)) in page
    assert page.count('role="alert"') == 1
    assert len(figures(page)) == 2


def test_a_run_that_fails_at_once_has_a_report(tmp_path):
    error = failure("""
        blocks: {a: {type: Equations, states: {x: 0}, derivatives: {x: 1 / x}}, s: {type: Scorer}}
        wires: [a -> s.truth, a -> s.estimate]
        simulation: {stop: 2}
    """)
    assert report(error.result, tmp_path).count('role="alert"') == 1


def test_users_text_stays_text(tmp_path):
    (tmp_path / "log.csv").write_text("time,<i>$\\a$,_b\n0,1,1\n1,2,2\n")
    diagram = {
        "title": "<b>bold</b>",
        "description": "<script>x</script> ![a](a.png) [b](javascript:x)",
        "blocks": {"log": {"type": "DataFile", "path": "log.csv"}},
    }
    page = report(run(diagram, folder=tmp_path), tmp_path)
    assert not re.search('<b>|<script|<i>|href="javascript|src="a.png', page)
    assert {"<i>$\\a$", "\u200b_b"} <= set(figures(page)[0])


class Faulty(Block):
    def output(self, t, x, u):
        return u

    def figures(self, recording):
        raise KeyError("ink")


def test_a_figure_that_fails_does_not_cost_the_report(tmp_path):
    text = "blocks: {a: {type: Clock}, b: {type: Faulty}}\nwires: [a -> b]\nsimulation: {stop: 1}"
    page = report(run(text, plugins=[Faulty]), tmp_path)
    assert html.escape("The figures of 'b' failed: KeyError: 'ink'") in page
    assert len(figures(page)) == 1


class Drawn(DesignStep):
    size: Number
    drawings: ClassVar[list] = []

    def design(self):
        return self.size

    def figures(self, found):
        self.drawings.append(found)
        yield new_figure(f"Size {found}")[0]


@pytest.mark.parametrize(("ours", "drawn"), [(True, [1, 2]), (False, [1, 2, 1])])
def test_only_a_library_step_is_drawn_once_for_each_content(tmp_path, monkeypatch, ours, drawn):
    monkeypatch.setattr("senseloop.engine.core.tunables._is_ours", lambda _: ours)
    Drawn.drawings.clear()
    for size in (1.0, 2.0, 1.0):
        diagram = {
            "design": {"step": {"type": "Drawn", "size": size}},
            "blocks": {"a": {"type": "Clock"}},
            "record": [],
            "simulation": {"stop": 1},
        }
        assert f"Size {size}" in report(run(diagram, plugins=[Drawn]), tmp_path)
    assert Drawn.drawings == drawn


def test_a_diagram_of_many_blocks_gives_a_short_page(tmp_path):
    blocks = {f"c{number}": {"type": "Constant", "value": number} for number in range(400)}
    page = report(run({"blocks": blocks, "simulation": {"stop": 1, "output_period": 1}}), tmp_path)
    assert "400 entries" in page
    assert "the first 16 panels" in page
    assert len(page) < 200_000


def test_any_figure_of_many_points_stays_small():
    figure, ((axes,),) = new_figure("Noise")
    noise = np.random.default_rng(0).normal(size=50_000)
    axes.plot(noise, ".")
    axes.scatter(noise[:9000], noise[-9000:], s=1)
    page = Page("")
    page.figure(figure)
    assert len(page.html()) < 400_000


def test_a_table_marks_rows_formats_numbers_and_says_what_it_cut():
    page = Page("")
    page.table(["a<", "b"], ([None, row / 3] for row in range(1500)), marked=[1])
    text = page.html()
    assert '<tr class="marked"><td>–</td><td class="number">0.3333</td></tr>' in text
    assert "<th>a&lt;</th>" in text
    assert "1,000 more rows are not shown." in text


def test_the_manual_s_diagram_scores_the_sensor_s_noise():
    manual = (Path(__file__).parents[3] / "docs" / "reports.md").read_text("utf-8")
    scores = run(re.search(r"```yaml\n(.*?)```", manual, re.S)[1]).scores["score"]
    assert scores["rmse"] == pytest.approx(0.05, rel=0.2)
    assert all(f"`{name}`" in manual for name in scores)


def test_a_scorer_in_a_subsystem_may_be_fed_by_an_input(tmp_path):
    (tmp_path / "inner.yaml").write_text(
        "inputs: [x]\nblocks: {s: {type: Scorer}}\nwires: [x -> s.truth, x -> s.estimate]"
    )
    text = """
        inputs: {given: 2}
        blocks: {part: {type: Subsystem, diagram: inner.yaml}}
        wires: [given -> part]
        simulation: {stop: 1}
    """
    assert "part.s <small>Scorer</small>" in report(run(text, folder=tmp_path), tmp_path)


def test_a_warning_stays_with_the_results(tmp_path):
    text = """
    blocks:
      pipe:
        type: ReactionDiffusion
        length: 1
        nodes: 3
        velocity: 9
        fields: {T: {diffusion: 0.1, initial: 0, left: {inflow: 1}}}
    simulation: {stop: 0.1}
    """
    with pytest.warns(UserWarning, match="nodes") as caught:
        page = report(run(text), tmp_path)
    assert f"Warning: {caught[0].message}" in html.unescape(page)


def test_axes_have_units_and_figures_are_saved_for_a_paper(tmp_path, capsys):
    text = FIELD.replace("nodes: 9", "nodes: 9, units: {T: <$K$>}")
    (tmp_path / "rod.yaml").write_text(text.replace("stop: 1,", "stop: 1, time_unit: $h$,"))
    arguments = ["run", tmp_path / "rod.yaml", "--out", tmp_path / "out", "--figures"]
    assert command(capsys, *arguments, tmp_path / "paper")[0] == 0
    shown = figures((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert all("time ($h$)" in texts for texts in shown)
    assert "T at 2 (<$K$>)" in shown[0]
    assert (tmp_path / "paper" / "01-truth-and-estimate.pdf").read_bytes().startswith(b"%PDF")
    assert len([*map(ElementTree.parse, tmp_path.glob("paper/*.svg"))]) == len(shown)
    status, message = command(capsys, *arguments, tmp_path / "out")
    assert status == 2 and "a folder of its own" in message


def test_time_axes_have_the_logs_unit_and_first_date(tmp_path):
    page = report(senseloop.load("heater").run(), tmp_path)
    assert all("time (s) since 2024-03-05 09:00:00" in texts for texts in figures(page))
