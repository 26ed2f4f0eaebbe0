"""No output replaces an input or a user's file, and a result folder holds one whole result."""

import errno
import itertools
import json
import os
import shutil
import struct
from pathlib import Path

import pytest
from support import ROOT, command

import senseloop
from senseloop.output import files

DIAGRAM = """\
parameters: {k: 1}
blocks:
  log: {type: DataFile, path: log.csv, columns: [a]}
  seen: {type: DataFile, path: log.csv, columns: [b]}
  gain: {type: Gain, gain: k}  # a guess
wires: [log -> gain]
"""
LOG = "time,a,b\n0,1,2\n1,2,4\n2,3,6\n"
RUN, SWEEP = "run d.yaml", "sweep d.yaml --over parameters.k=1,2 --workers 1"
PLACE = "place snapshots.csv --modes 1 --count 1 --folds 2"
LAG = """
blocks: {lag: {type: Equations, states: {h: 1}, derivatives: {h: -h}}}
simulation: {stop: 1}
"""
FIT = "fit d.yaml --vary k --match gain=seen"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.yaml").write_text(DIAGRAM)
    Path("log.csv").write_text(LOG)
    rows = (f"{t},{t % 3},{t % 5},{t % 7}\n" for t in range(40))
    Path("snapshots.csv").write_text("time,a,b,c\n" + "".join(rows))


@pytest.fixture
def do(capsys):
    return lambda line: command(capsys, *line.split())


def contents(folder="."):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


def refused(do, line, words):
    before = contents()
    status, said = do(line)
    assert (status, words in said, contents()) == (2, True, before), said


def without_checksums(folder):
    """Makes the folder what version 0.1.0 wrote."""
    summary = json.loads(Path(folder, "summary.json").read_bytes())
    del summary["checksums"]
    files.write_json(Path(folder, "summary.json"), summary)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *((RUN, name) for name in ("signals.csv", "signals.npz", "summary.json", "report.html")),
        *((SWEEP, name) for name in ("table.csv", "runs.csv", "runs.jsonl", "report.html")),
        *((PLACE, name) for name in ("layout.json", "curve.csv", "summary.json")),
    ],
)
def test_a_file_of_the_user_is_not_replaced(do, line, name):
    Path(name).write_text("time,mine\n0,1\n")
    refused(do, f"{line} --out .", f"{name}: this file is in the way")


@pytest.mark.parametrize("released", [False, True])
def test_a_folder_holds_only_the_last_result_and_the_files_of_the_user(do, released):
    Path("out").mkdir()
    own = {"notes.txt": b"mine", "budget-5.yaml": b"format: 1\ntitle: mine\n"}
    for name, content in own.items():
        Path("out", name).write_bytes(content)
    for line, names in [
        (RUN, "signals.csv signals.npz report.html"),
        (f"{RUN} --no-report", "signals.csv signals.npz"),
        (PLACE, "layout.json curve.csv report.html"),
        (f"{SWEEP} --no-report", "table.csv runs.csv runs.jsonl"),
        (f"{RUN} --no-report", "signals.csv signals.npz"),
    ]:
        assert do(f"{line} --out out")[0] == 0
        assert set(os.listdir("out")) == {*names.split(), "summary.json", *own}
        if released:
            without_checksums("out")


@pytest.mark.parametrize("released", [False, True])
def test_a_file_that_the_user_put_over_an_output_stays(do, released):
    do(f"{RUN} --out out")
    if released:
        without_checksums("out")
    Path("out/report.html").write_text("my thesis")
    assert do(f"{RUN} --out out --no-report")[0] == 0
    assert Path("out/report.html").read_text() == "my thesis"
    if released:
        without_checksums("out")
    Path("out/signals.csv").write_text("time,log,seen,gain\n0,9,9,9\n1,9,9,9\n2,9,9,9\n")
    refused(do, f"{RUN} --out out --no-report", "signals.csv: this file is in the way")


def test_a_stored_result_can_be_replaced(do):
    shutil.copytree(ROOT / "tests/stored/format-1/result", "out")
    assert do(f"{RUN} --out out --no-report")[0] == 0


@pytest.mark.parametrize("way", ["direct", "symlink", "hardlink", "subsystem", "set", "over"])
def test_an_earlier_result_that_is_an_input_stays(do, way):
    do(f"{RUN} --out out --no-report")
    Path("parts").mkdir()
    Path("symlink").symlink_to("out/signals.csv")
    os.link("out/signals.csv", "parts/hardlink")
    reading = "blocks: {log: {type: DataFile, path: %s}}\n"
    Path("parts/direct.yaml").write_text(reading % "../out/signals.csv")
    Path("parts/other.yaml").write_text(reading % "../log.csv")
    including = "blocks: {part: {type: Subsystem, diagram: parts/%s}}"
    text = {
        "direct": reading % "parts/../out/signals.csv",
        "symlink": reading % "symlink",
        "hardlink": reading % "parts/hardlink",
        "subsystem": including % "direct.yaml",
        "set": including % "other.yaml, set: {log.path: ../out/signals.csv}",
        "over": reading % "log.csv",
    }
    Path("e.yaml").write_text(text[way])
    line = "sweep e.yaml --over log.path=out/signals.csv" if way == "over" else "run e.yaml"
    refused(do, f"{line} --out out", "is an input")
    diagram = senseloop.load("e.yaml")
    found = diagram.sweep({"log.path": ["out/signals.csv"]}) if way == "over" else diagram.run()
    with pytest.raises(senseloop.InputError, match="is an input"):
        found.save("out")


def test_network_checks_its_winners_first_and_removes_earlier_ones(do):
    line = "network cstr --set simulation.stop=0.3 --workers 1 --no-report --out out --budgets"
    assert do(f"{line} 0,1")[0] == 0
    without_checksums("out")
    Path("out/budget-2.yaml").write_text("mine\n")
    refused(do, f"{line} 2", "budget-2.yaml: this file is in the way")
    refused(do, "run out/budget-1.yaml --out out", "is an input")
    assert do(f"{line} 1")[0] == 0
    assert sorted(path.stem for path in Path("out").glob("*.yaml")) == ["budget-1", "budget-2"]


def test_a_file_that_a_plugin_loads_stays(do):
    do(f"{RUN} --out out --no-report")
    Path("own.py").write_text("from pathlib import Path\nPath('out/signals.csv').read_text()\n")
    refused(do, f"{RUN} --plugin own.py --out out", "is an input")


def test_place_keeps_its_table(do):
    do(f"{RUN} --out out --no-report")
    refused(do, "place out/signals.csv --count 1 --out out", "is an input")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *(("draw d.yaml", f"d.{ending}") for ending in ("svg", "png", "pdf")),
        *(("analyse lag.yaml", f"d.{ending}") for ending in ("json", "npz", "mat")),
        (FIT, "best.yaml"),
        (FIT, "elsewhere/best.yaml"),
    ],
)
def test_a_single_file_replaces_only_its_own_kind(do, line, name):
    Path("lag.yaml").write_text(LAG)
    assert [do(f"{line} --out {name}")[0] for _ in range(2)] == [0, 0]
    Path(name).write_text("mine")
    refused(do, f"{line} --out {name}", "in the way")
    Path(name).unlink()
    os.link(line.split()[1], name)
    refused(do, f"{line} --out {name}", "is an input")


def test_a_fit_keeps_other_diagrams_and_notes(do):
    refused(do, f"{FIT} --out log.csv", "is an input")
    Path("mine.yaml").write_text(DIAGRAM.replace("gain: k", "gain: 7"))
    refused(do, f"{FIT} --out mine.yaml", "in the way")
    assert [do(FIT)[0], do(FIT)[0]] == [0, 0]
    with Path("d-fitted.yaml").open("a") as file:
        file.write("# checked in the lab\n")
    refused(do, FIT, "in the way")


@pytest.mark.parametrize(
    ("line", "name", "old", "new"),
    [
        (FIT, "d-fitted.yaml", b"gain: k", b"gain: 2 * k"),
        ("analyse lag.yaml", "d.json", b'"A":', b'"my_gain": 3, "A":'),
        ("analyse lag.yaml", "d.mat", struct.pack("d", -1), struct.pack("d", -2)),
    ],
)
def test_a_single_file_that_was_edited_stays(do, line, name, old, new):
    Path("lag.yaml").write_text(LAG)
    do(f"{line} --out {name}")
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new))
    refused(do, f"{line} --out {name}", "in the way")


def test_a_fit_of_a_fitted_file_can_be_repeated(do):
    do(FIT)
    again = FIT.replace("d.yaml", "d-fitted.yaml") + " --out again.yaml"
    assert [do(again)[0], do(again)[0]] == [0, 0]
    assert Path("again.yaml").read_text().count("sha256") == 1


@pytest.mark.parametrize("line", [RUN, SWEEP, PLACE, FIT, "draw d.yaml", "analyse d.yaml"])
def test_a_place_that_cannot_be_written_is_refused_before_the_work(do, line):
    Path("d.yaml").write_text(DIAGRAM.replace("Gain", "Unknown"))
    Path("snapshots.csv").write_text("")
    ending = ".svg" if "draw" in line else ".json"
    refused(do, f"{line} --out {'x' * 300}/out{ending}", "cannot write here")


@pytest.mark.parametrize("fault", ["interrupt", "full disk", "kill"])
def test_a_save_that_stops_at_any_step_mixes_nothing(monkeypatch, fault):
    old, new = (senseloop.load("d.yaml", {"parameters.k": k}).run() for k in (1, 2))
    new.save("new", report=False)
    old.save("old")
    replace = os.replace

    def save_until(step):
        calls = itertools.count()

        def failing(*arguments):
            if next(calls) == step:
                if fault == "kill":
                    shutil.copytree("out", "killed")
                raise OSError(errno.ENOSPC, "full") if fault == "full disk" else KeyboardInterrupt
            replace(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            new.save("out", report=False)

    for step in itertools.count():
        for name in ("out", "killed"):
            shutil.rmtree(name, ignore_errors=True)
        shutil.copytree("old", "out")
        try:
            save_until(step)
            break
        except (KeyboardInterrupt, senseloop.InputError) as error:
            assert ".senseloop" not in str(error)
        assert contents("out") == contents("old")
        if fault == "kill":
            if Path("killed/summary.json").exists():
                assert contents("old").items() <= contents("killed").items()
            new.save("killed", report=False)
            assert sorted(os.listdir("killed")) == sorted(os.listdir("new"))
    assert step > 6
    assert senseloop.open_result("out").summary == files.jsonable(new.summary)


def test_an_opened_result_keeps_only_its_own_report():
    for folder in ("a", "b"):
        senseloop.load("d.yaml").run().save(folder)
    for folder in ("a", "b"):
        senseloop.open_result("a").save(folder)
    assert [Path(folder, "report.html").exists() for folder in "ab"] == [True, False]
