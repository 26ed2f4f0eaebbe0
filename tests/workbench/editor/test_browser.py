"""The editor in headless Chromium."""

import json
import math
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import command

import senseloop
from senseloop.editor.server import Server
from senseloop.editor.service import Service
from senseloop.engine import progress

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = playwright.expect
expect.set_options(timeout=20_000)

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
RAMP = """\
# Mine
blocks:
  source: {type: Constant, value: 2}   # stays
  area: {type: Integrator}
wires:
  - source -> area
simulation: {stop: 1}
"""


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        found = shutil.which("chromium") or driver.chromium.executable_path
        if not Path(found).exists():
            pytest.skip(
                "there is no Chromium: put one on PATH, or run `playwright install chromium`"
            )
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


class Editor:
    """What a user does, each step waiting for the page to settle."""

    def __init__(self, page, address):
        self.page, self.errors, self.requests = page, [], []
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.set_default_timeout(20_000)
        page.goto(address)
        self.settle()

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]")

    @property
    def text(self):
        return self.page.input_value("#yaml")

    def block(self, name):
        return self.page.locator(f'[data-kind=block][data-name="{name}"]')

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()
        self.settle()

    def select(self, name, *modifiers):
        self.block(name).click(position={"x": 30, "y": 12}, modifiers=modifiers)

    def add(self, kind, name, **values):
        self.page.locator("#search").press_sequentially(kind + "\n")
        self.settle()
        self.fill(**{"block name": name}, **values)

    def fill(self, **values):
        for name, value in values.items():
            field = self.page.locator(f'#inspector [name="{name}"]')
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(value)
            else:
                field.fill(value)
                field.press("Enter")
            self.settle()

    def rows(self, parameter, **rows):
        self.page.get_by_label(f"New name in {parameter}", exact=True).click()
        for name, value in rows.items():
            self.page.keyboard.type(name)
            self.page.keyboard.press("Tab")
            self.page.keyboard.type(f"{value}\n")
            self.settle()

    def keys(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def answer(self, name):
        self.page.locator("dialog input").wait_for()
        self.page.keyboard.type(f"{name}\n")
        self.settle()

    def corner(self, name):
        box = self.block(name).locator("[data-kind=body]").bounding_box()
        return round(box["x"]), round(box["y"])

    def curves(self):
        """The traces of the scope, once it is drawn."""
        self.page.wait_for_selector("#charts[aria-busy=false] .plot-container", state="attached")
        return self.page.evaluate("chart.data")

    def download(self, label):
        with self.page.expect_download() as download:
            self.click(label)
        return Path(download.value.path()).read_bytes()

    def port(self, end):
        name, port = end.split(".")
        box = self.block(name).locator(f'[data-port="{port}"] .reach').bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)
        self.page.mouse.up()
        self.settle()

    def wire(self, source, target):
        self.drag(self.port(source), self.port(target))

    def click_wire_into(self, end):
        self.page.mouse.click(*self.port(end))

    def run(self):
        self.click("Run")
        self.page.wait_for_selector("#run")
        self.settle()


@pytest.fixture
def edit(browser, tmp_path):
    """Opens the editor on a file with this text, or on one that does not exist yet."""
    editors = []

    def edit(text=None, diagram=None):
        if text is not None:
            (tmp_path / "loop.yaml").write_text(text)
        server = stack.enter_context(
            Server(Service(diagram or str(tmp_path / "loop.yaml")).actions())
        )
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        stack.callback(server.shutdown)
        page = stack.enter_context(browser.new_page(viewport={"width": 1280, "height": 720}))
        editors.append(Editor(page, server.address))
        return editors[-1]

    with ExitStack() as stack:
        yield edit
    for editor in editors:
        assert editor.errors == []
        assert all(
            url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in editor.requests
        )


def test_build_run_swap_save_and_run_the_saved_file(edit, tmp_path, capsys):
    editor = edit()
    page = editor.page
    editor.fill(stop="2", output_period="0.1")
    editor.add("Equations", "plant")
    editor.rows("states", x=1)
    editor.rows("derivatives", x=0)
    editor.add("SensorArray", "sensors")
    editor.add("Luenberger", "observer", model="plant", sensors="sensors", gain="1", initial="0")
    editor.add("Scorer", "score")
    expect(editor.block("score")).to_have_class(re.compile("faulty"))
    editor.wire("plant.state", "sensors.in")
    editor.wire("sensors.out", "observer.y")
    editor.wire("score.truth", "plant.state")
    editor.wire("observer.estimate", "score.estimate")
    expect(page.locator(".faulty")).to_have_count(0)

    def rmse(gain):
        """The error decays as exp(-gain · t)."""
        return math.sqrt(sum(math.exp(-2 * gain * step / 10) for step in range(21)) / 21)

    editor.run()
    cells = page.locator("#scores tr", has=page.get_by_text("rmse", exact=True)).locator("td")
    expect(cells).to_have_text([f"{rmse(1):.3g}"])

    legend = page.locator(".legendtext")
    expect(legend).to_have_text(["observer.estimate", "plant.state"])
    expect(page.locator("#outdated")).to_be_hidden()

    editor.select("observer")
    editor.fill(**{"add a choice": "Luenberger"}, gain="5")
    editor.fill(active="luenberger")
    expect(page.locator("[name=gain]")).to_have_value("1")
    editor.fill(active="luenberger2")
    expect(page.locator("#outdated")).to_be_visible()
    editor.run()
    expect(cells).to_have_text([f"{rmse(5):.3g}", f"{rmse(1):.3g}"])
    editor.click_wire_into("observer.y")
    expect(legend).to_have_text(["sensors, run 2"])  # The earlier run read the same.
    expect(page.locator("#outdated")).to_be_hidden()

    editor.click("Save")
    out = tmp_path / "out"
    assert command(capsys, "run", tmp_path / "loop.yaml", "--out", out, "--no-report")[0] == 0
    scores = json.loads((out / "summary.json").read_text())["scores"]
    assert scores["score"]["rmse"] == pytest.approx(rmse(5), rel=1e-4)


def test_move_delete_undo_and_redo_touch_only_their_lines(edit):
    editor = edit(RAMP)
    page = editor.page
    box = editor.block("area").bounding_box()
    editor.drag((box["x"] + 40, box["y"] + 20), (box["x"] + 40, box["y"] + 160))
    positions = r"positions:\n  source: \[0, 0\]\n  area: \[\d+, 100\]\n"
    assert re.fullmatch(re.escape(RAMP) + positions, editor.text)
    page.keyboard.press("Delete")
    editor.settle()
    assert "area" not in editor.text and "value: 2}   # stays" in editor.text
    editor.click("Undo")
    editor.click("Undo")
    assert editor.text == RAMP
    editor.click("Redo")
    assert "positions" in editor.text

    editor.drag(editor.port("area.in"), (300, 100))
    assert "->" not in editor.text
    expect(page.locator("#problems")).to_contain_text("input 'in' has no wire")
    page.locator("#palette").get_by_text("Clock", exact=True).drag_to(page.locator("#canvas"))
    expect(editor.block("clock")).to_be_visible()

    before = editor.block("source").bounding_box()
    editor.drag((300, 100), (350, 100))
    assert editor.block("source").bounding_box()["x"] == pytest.approx(before["x"] + 50)
    page.mouse.wheel(0, 400)
    editor.click("Zoom out")
    assert editor.block("source").bounding_box()["width"] < 0.7 * before["width"]


def test_typing_shows_problems_and_names_stay_text(edit):
    editor = edit(RAMP)
    page, markup = editor.page, "<b id=x>$</b>"
    page.fill("#yaml", RAMP.replace("source ->", "source.out.T ->"))
    expect(page.locator("[data-kind=wire].faulty")).to_have_count(1)
    page.fill("#yaml", "blocks: [")
    expect(page.locator("#problems")).to_contain_text("not valid YAML")
    page.fill("#yaml", f"title: {markup}\ndescription: {markup}\nblocks:\n  {markup}: {{type: a}}")
    for part in ("#drawing", "#inspector", "#problems"):
        expect(page.locator(part)).to_contain_text(markup)
    assert page.locator("#x").count() == 0


def test_a_file_that_changed_on_disk_is_kept_and_so_is_the_edit(edit, tmp_path):
    editor = edit(RAMP)
    editor.fill(stop="3")
    (tmp_path / "loop.yaml").write_text(RAMP + "# Theirs\n")
    editor.click("Save")
    assert (tmp_path / "loop.yaml").read_text() == RAMP + "# Theirs\n"
    editor.click("Load from disk")
    assert editor.text == RAMP + "# Theirs\n"
    editor.click("Undo")
    assert editor.text == RAMP.replace("stop: 1", "stop: 3")
    (tmp_path / "loop.yaml").write_text(RAMP + "# Theirs again\n")
    editor.click("Save")
    editor.click("Overwrite")
    assert (tmp_path / "loop.yaml").read_text() == editor.text


def test_a_loop_with_a_subsystem_is_built_by_mouse_and_keyboard(edit, tmp_path):
    editor = edit()
    page = editor.page
    editor.fill(stop="1")
    editor.rows("parameters", k=2)
    editor.add("Constant", "target", value="1")
    editor.add("Sum", "error", signs="+-")
    editor.add("Gain", "gain", gain="k")
    editor.add("Equations", "tank")
    editor.rows("inputs", q="")
    editor.rows("states", h=0)
    editor.rows("derivatives", h="max(q, 0)")
    names = ["target", "error", "gain", "tank"]
    corners = list(map(editor.corner, names))
    for wire in ("target.out error.in1", "error.out gain.in", "gain.out tank.q"):
        editor.wire(*wire.split())
    editor.wire("tank.state", "error.in2")
    assert list(map(editor.corner, names)) == corners
    expect(editor.block("error")).to_contain_text("+−")
    expect(editor.block("gain")).to_contain_text("Gain: k")

    editor.select("error")
    editor.select("gain", "Shift")
    editor.keys("Control+g")
    editor.answer("control")
    editor.block("control").dblclick()
    editor.select("gain")
    editor.fill(gain="2 * k")
    editor.add("Output", "mistake")
    editor.wire("error.out", "mistake.in")
    editor.click("loop.yaml")
    editor.select("target")
    page.get_by_role("checkbox", name="out").click()
    editor.click("Run")
    editor.click("Save and run")
    page.get_by_label("Add a signal").select_option("control.mistake")
    expect(page.locator(".legendtext").last).to_have_text("control.mistake")
    assert editor.curves()[-1]["y"][-1] == pytest.approx(math.exp(-4), rel=1e-3)

    editor.block("control").dblclick()
    editor.select("gain")
    editor.fill(gain="3 * k")
    editor.click("loop.yaml")
    expect(page.locator("#outdated")).to_be_visible()
    editor.keys("Control+s")
    expect(page.locator("#outdated")).to_be_visible()
    result = senseloop.load(tmp_path / "loop.yaml").run()
    assert result["tank.state"] == pytest.approx(1 - np.exp(-6 * result.time), abs=1e-5)
    assert "target" not in result


def test_several_blocks_are_copied_nudged_and_deleted(edit):
    editor = edit(RAMP)
    page = editor.page
    page.locator("#canvas").click(position={"x": 5, "y": 5})
    page.keyboard.type("/Clock\n")
    editor.keys("Delete")
    assert "lock" not in editor.text.replace("blocks", "")

    page.keyboard.down("Shift")
    x, y = editor.corner("area")
    editor.drag((200, 80), (x + 20, y + 20))
    page.keyboard.up("Shift")
    editor.keys("Control+c", "Control+v", "Control+d")
    assert "source2.out" not in editor.text and "source3 -> area3" in editor.text
    before = int(editor.block("area3").get_attribute("data-x"))
    editor.keys("ArrowRight", "ArrowRight", "Shift+ArrowRight")
    expect(editor.block("area3")).to_have_attribute("data-x", str(before + 70))
    editor.keys("Delete")
    editor.select("area2")
    editor.fill(section="models")
    graph = senseloop.build(editor.text).graph
    assert dict(graph.nodes(data="role")) == {"area2": "model"} | dict.fromkeys(
        ["source", "area", "source2"], "block"
    )


def test_a_refused_value_stays_in_its_field(edit):
    editor = edit(RAMP)
    page = editor.page
    editor.select("source")
    editor.fill(value="[1, 2", **{"block name": "area"})
    editor.select("area")
    editor.select("source")
    expect(page.locator("[name=value]")).to_have_value("[1, 2")
    expect(page.locator("#inspector")).to_contain_text("Not applied: there already is a 'area'")
    assert editor.text == RAMP
    page.press("#name", "Escape")
    expect(page.locator("#name")).to_have_value("source")
    editor.fill(value="[1, 2]")
    assert editor.text == RAMP.replace("value: 2", "value: [1, 2]")


def test_the_scope_zooms_compares_named_runs_and_exports(edit):
    editor = edit(RAMP.replace("stop: 1", "stop: 1, output_period: 1e-4, time_unit: <b>s</b>"))
    page, legend = editor.page, editor.page.locator(".legendtext")
    editor.run()
    page.get_by_label("Add a signal").select_option("area.out")
    page.locator("#plotted").get_by_text("source").click()
    page.get_by_label("Name of run 1").fill("=<i>two</i>")
    for value in "34":
        editor.select("source")
        editor.fill(value=value)
        editor.run()
    editor.select("area")
    editor.fill(**{"block name": "total"})
    expect(legend).to_have_text(["total, run 3", "total, run 2", "total, =<i>two</i>"])
    expect(page.locator(".xtitle")).to_have_text("time (<b>s</b>)")
    assert [curve["y"][-1] for curve in editor.curves()] == pytest.approx([4, 3, 2])

    box = page.locator(".nsewdrag").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    expect(page.locator(".hoverlayer")).to_contain_text("total, run 2")
    editor.drag((x, y), (x + box["width"] / 10, y))
    page.wait_for_function("() => chart.data[0].x[0] > 0.4")
    assert np.diff(editor.curves()[0]["x"]) == pytest.approx(1e-4)

    header, *rows = editor.download("CSV").decode().splitlines()
    assert header.endswith("run 2: total,'=<i>two</i>: total") and len(rows) == 10_001
    assert editor.download("PNG").startswith(b"\x89PNG")


def test_a_shipped_lesson_shows_its_band_and_is_saved_as_a_copy(edit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    editor = edit(diagram="lesson-04")
    editor.run()
    expect(editor.page.locator(".legend")).to_contain_text("95 % band")
    low, high = (np.array(curve["y"]) for curve in editor.curves()[:2])
    std = senseloop.load("lesson-04").run()["observer.std"]
    assert (high - low) / 2 == pytest.approx(1.96 * std, rel=1e-4)
    (tmp_path / "taken.yaml").write_text("theirs")
    editor.keys("Control+s")
    editor.answer("taken")
    expect(editor.page.locator("dialog")).to_contain_text("exists already")
    editor.keys("Control+a")
    editor.answer("mine")
    editor.page.get_by_label("parameters.assumed", exact=True).fill("0.01")
    editor.keys("Control+s")
    assert "assumed: 0.01}" in (tmp_path / "mine.yaml").read_text()
    assert (tmp_path / "taken.yaml").read_text() == "theirs"


def test_a_long_run_shows_progress_and_can_be_cancelled(edit, monkeypatch):
    def stall_half_way(task, fraction, report=progress.report):
        for _ in range(2000):
            report(task, 0.5)
            time.sleep(0.01)

    monkeypatch.setattr(progress, "report", stall_half_way)
    editor = edit(RAMP)
    editor.click("Run")
    expect(editor.page.locator("#progress")).to_have_attribute("value", "0.5")
    editor.click("Cancel")
    expect(editor.page.locator("#notice")).to_contain_text("interrupted at t = ")


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there")
def test_the_command_prints_its_address_and_stops_on_ctrl_c(browser, tmp_path):
    program = "import sys, senseloop.cli; sys.exit(senseloop.cli.main())"
    arguments = [sys.executable, "-c", program, "edit", "new.yaml", "--no-browser"]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            with browser.new_page() as page:
                Editor(page, process.stdout.readline().split()[-1])
                expect(page.locator("#welcome")).to_be_visible()
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 0
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())
