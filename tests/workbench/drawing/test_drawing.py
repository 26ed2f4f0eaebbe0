import itertools
from xml.etree import ElementTree

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import command

import senseloop
from senseloop.diagrams import shipped
from senseloop.drawing import save, svg
from senseloop.drawing.layout import lay_out
from senseloop.engine.errors import InputError


def graph_of(wires, links=(), steps=(), positions=None):
    """Wires are written "a.out b.in" or "a.out b.in pick"; blocks have the ports that they name."""
    graph = nx.MultiDiGraph(title="Test", positions=positions or {})
    for wire in wires:
        source, target, *pick = (end.split(".") for end in wire.split())
        ports = {"source_port": source[1], "target_port": target[1]}
        graph.add_edge(source[0], target[0], kind="wire", pick="".join(*pick or [""]), **ports)
    graph.add_edges_from((link.split() for link in links), kind="link")
    for name, node in graph.nodes(data=True):
        role = "design" if name in steps else "block"
        node.update(type=name.title(), role=role, inputs=(), outputs=(), choice=None)
    return graph


def estimation_loop(**options):
    return graph_of(
        [
            "feed.y plant.feed_temperature",
            "plant.state sensors.u",
            "sensors.y observer.y",
            "plant.state score.truth",
            "observer.estimate score.estimate",
        ],
        [
            *("training basis", "basis layout", "basis reduced", "plant reduced"),
            *("layout sensors", "reduced observer", "sensors observer"),
        ],
        ["training", "basis", "layout", "reduced"],
        **options,
    )


def three_loops():
    wires = ["noise.y plant.noise", "plant.state sensors.u", "sensors.y filter.y", "mux.y filter.u"]
    for state in ("V", "T", "P"):
        wires[:0] = [f"set_{state}.y pi_{state}.set", f"pi_{state}.u mux.{state}"]
        wires.append(f"filter.estimate pi_{state}.value {state}")
    wires += ["mux.y plant.u", "plant.state score.truth", "filter.estimate score.estimate"]
    return graph_of(wires)


def cells_of(route):
    """Each cell that a route passes, with the direction in which it does."""
    for (x0, y0), (x1, y1) in itertools.pairwise(route):
        assert (x0 == x1) != (y0 == y1)
        for x in range(min(x0, x1), max(x0, x1) + 1):
            for y in range(min(y0, y1), max(y0, y1) + 1):
                yield x, y, x0 == x1


def assert_tidy(layout):
    """Boxes do not overlap, wires join their ports and miss every box, signals share no stretch."""
    covered = set()
    for name, (x, y) in layout.corners.items():
        box = layout.boxes[name]
        cells = set(itertools.product(range(x, x + box.width + 1), range(y, y + box.height + 1)))
        assert not cells & covered
        covered |= cells
    owners = {}
    for wire, route in layout.routes.items():
        assert {cell[:2] for cell in cells_of(route)} & covered == {route[0], route[-1]}
        if wire.kind == "wire":
            (x, y), box = layout.corners[wire.source], layout.boxes[wire.source]
            assert route[0] == (x + box.width, y + box.outputs[wire.source_port])
            (x, y), box = layout.corners[wire.target], layout.boxes[wire.target]
            assert route[-1] == (x, y + box.inputs[wire.target_port])
        for cell in cells_of(route):
            assert owners.setdefault(cell, route[0]) == route[0]


def test_data_flows_left_to_right_with_design_steps_below():
    layout = lay_out(estimation_loop())
    assert_tidy(layout)
    chain = [layout.corners[name] for name in ("feed", "plant", "sensors", "observer", "score")]
    assert chain == sorted(chain)
    assert layout.corners["basis"][1] > max(y for _, y in chain) + 8


def test_only_the_estimate_runs_backwards_in_three_loops():
    layout = lay_out(three_loops())
    assert_tidy(layout)
    backwards = {wire.source for wire, route in layout.routes.items() if route[-1] < route[0]}
    assert backwards == {"filter"}


def test_a_chain_is_straight_however_long():
    layout = lay_out(graph_of([f"b{i}.y b{i + 1}.u" for i in range(2000)]))
    assert {len(route) for route in layout.routes.values()} == {2}


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.dictionaries(*2 * [st.tuples(st.integers(0, 7), st.integers(0, 1))], max_size=12))
def test_wires_avoid_blocks_in_any_graph(sources):
    wires = [f"b{a}.y{out} b{b}.u{into}" for (b, into), (a, out) in sources.items()]
    assert_tidy(lay_out(graph_of(wires)))


def test_a_saved_position_is_kept_and_other_blocks_give_way():
    automatic = lay_out(estimation_loop()).corners
    x, y = automatic["sensors"]
    layout = lay_out(estimation_loop(positions={"score": (10 * x, 10 * y), "feed": (-900, -700)}))
    assert_tidy(layout)
    assert (layout.corners["score"], layout.corners["feed"]) == ((x, y), (-90, -70))
    assert layout.corners["plant"] == automatic["plant"]


def test_names_stay_text(tmp_path):
    name = '<script>"&$\\frac$'
    graph = graph_of([f"{name}.y b\x01.u"])
    graph.graph["title"] = name
    root = ElementTree.fromstring(svg(graph))
    assert name in [element.text for element in root.iter()]
    save(graph, tmp_path / "names.png")


def test_an_empty_diagram_is_drawn():
    assert ElementTree.fromstring(svg(graph_of([]))).tag.endswith("svg")


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<svg"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_the_suffix_chooses_the_format(tmp_path, suffix, start):
    save(estimation_loop(), tmp_path / f"loop.{suffix}")
    assert (tmp_path / f"loop.{suffix}").read_bytes().startswith(start)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.svg, \.png or \.pdf"):
        save(estimation_loop(), tmp_path / "loop.doc")
    assert not list(tmp_path.iterdir())


def test_the_command_draws_a_file(tmp_path, capsys):
    diagram = tmp_path / "ramp.yaml"
    diagram.write_text(
        "blocks: {time: {type: Clock}, area: {type: Integrator}}\nwires: [time -> area]"
    )
    assert command(capsys, "draw", diagram, "--out", tmp_path / "ramp.svg")[0] == 0
    labels = {element.text for element in ElementTree.parse(tmp_path / "ramp.svg").iter()}
    assert {"time", "Clock", "out", "area", "Integrator", "in"} <= labels


@pytest.mark.parametrize("name", shipped())
def test_shipped_diagrams_are_tidy(name):
    assert_tidy(lay_out(senseloop.load(name).graph))
