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

import pytest
from support import command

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

    def select(self, name):
        self.block(name).click(position={"x": 30, "y": 20})

    def add(self, kind, name, **values):
        self.page.fill("#search", kind)
        self.page.press("#search", "Enter")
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
        x, y = self.port(end)
        self.page.mouse.click(x - 17, y)

    def run(self):
        self.click("Run")
        self.page.wait_for_selector("#run")


@pytest.fixture
def edit(browser, tmp_path):
    """Opens the editor on a file with this text, or on one that does not exist yet."""
    editors = []

    def edit(text=None):
        if text is not None:
            (tmp_path / "loop.yaml").write_text(text)
        server = stack.enter_context(Server(Service(str(tmp_path / "loop.yaml")).actions()))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        stack.callback(server.shutdown)
        page = stack.enter_context(browser.new_page(viewport={"width": 1440, "height": 900}))
        editors.append(Editor(page, server.address))
        return editors[-1]

    with ExitStack() as stack:
        yield edit
    for editor in editors:
        assert editor.errors == []
        assert all(url.startswith("http://127.0.0.1:") for url in editor.requests)


def test_build_run_swap_save_and_run_the_saved_file(edit, tmp_path, capsys):
    editor = edit()
    page = editor.page
    editor.fill(stop="2", output_period="0.1")
    editor.add("Equations", "plant", states="x: 1", derivatives="x: 0")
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

    expect(page.locator("#legend span")).to_have_text(["observer.estimate", "plant.state"])

    editor.select("observer")
    editor.fill(**{"add a choice": "Luenberger"}, gain="5")
    editor.fill(active="luenberger")
    expect(page.locator("[name=gain]")).to_have_value("1")
    editor.fill(active="luenberger2")
    editor.run()
    expect(cells).to_have_text([f"{rmse(5):.3g}", f"{rmse(1):.3g}"])
    editor.click_wire_into("observer.y")
    expect(page.locator("#legend span")).to_have_text(["sensors", "previous run"])
    expect(page.locator(".chart .trace")).to_have_count(2)

    editor.click("Save")
    out = tmp_path / "out"
    assert command(capsys, "run", tmp_path / "loop.yaml", "--out", out, "--no-report")[0] == 0
    scores = json.loads((out / "summary.json").read_text())["scores"]
    assert scores["score"]["rmse"] == pytest.approx(rmse(5), rel=1e-4)


def test_move_delete_undo_and_redo_touch_only_their_lines(edit):
    editor = edit(RAMP)
    page = editor.page
    box = editor.block("area").bounding_box()
    editor.drag((box["x"] + 40, box["y"] + 20), (box["x"] + 40, box["y"] + 145))
    assert re.fullmatch(re.escape(RAMP) + r"positions:\n  area: \[\d+, 100\]\n", editor.text)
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


def test_a_subsystem_opens_and_is_saved_to_its_own_file(edit, tmp_path):
    inner = "inputs: [u]\noutputs: {y: twice}\nblocks: {twice: {type: Gain, gain: 2}}\n"
    (tmp_path / "inner.yaml").write_text(inner + "wires: [u -> twice]\n")
    editor = edit(RAMP.replace("Integrator", "Subsystem, diagram: inner.yaml"))
    editor.block("area").dblclick()
    editor.select("twice")
    editor.fill(gain="3")
    editor.click("Save")
    assert "gain: 3" in (tmp_path / "inner.yaml").read_text()
    editor.click("loop.yaml")
    expect(editor.block("source")).to_be_visible()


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
