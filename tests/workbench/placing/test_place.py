import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from placing_support import shared_file
from support import command

import senseloop
from senseloop.blocks.design.placement.constraints import Constraints
from senseloop.blocks.design.placement.cross_validation import reconstruction_errors as errors
from senseloop.blocks.design.placement.cross_validation import split
from senseloop.blocks.design.placement.layout import place
from senseloop.blocks.design.reduction.basis import pod
from senseloop.blocks.design.reduction.snapshots import Snapshots

PAGE = (Path(__file__).parents[3] / "docs" / "placement.md").read_text("utf-8")


def shown(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def profiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(shown("python"), {})
    return tmp_path / "profiles.csv"


def placed(capsys, *arguments):
    status, output = command(capsys, "place", *arguments, "--json")
    assert status == 0, output
    return json.loads(output)


def test_the_manual_s_commands_and_diagram(profiles, capsys):
    for line in shown("sh").splitlines():
        status, output = command(capsys, *shlex.split(line)[1:])
        assert status == 0, output
    assert Path("probes/report.html").read_text("utf-8").count("<img") == 7
    Path("use.yaml").write_text(shown("yaml"))
    result = senseloop.load("use.yaml").run()
    error = result.scores["score"]["rmse"]
    assert error < 0.1
    assert np.sqrt(np.mean(result["observer.std"] ** 2)) == pytest.approx(error, rel=0.2)
    held_out = json.loads(Path("probes/summary.json").read_text())["held_out_rmse"]
    assert held_out == pytest.approx(error, rel=0.2)


def test_the_best_eight_of_the_tubular_reactor(capsys):
    found = placed(capsys, shared_file("tubular-snapshots.csv"), "--modes", 3, "--count", 8)
    assert found["sensors"] == ["C.5", "C.6", "C.10", "C.15", "T.4", "T.6", "T.11", "T.12"]
    values = [found[key] for key in ("value", "bound", "min_eigenvalue")]
    assert values == pytest.approx([0.272913] * 3, abs=1e-6)


def test_six_sensors_reconstruct_the_lake_in_the_odd_weeks():
    source = Snapshots(path=shared_file("Sparkling.wtr"), time_unit="d", before=199.19)
    fold = split(source.design(), folds=2, block=7)[1]
    assert len(source.gather().times) == 9565 - 3
    basis = pod(fold.training, modes=10, centre=True)
    layout = place(basis, Constraints(6), "posterior_variance")
    assert layout.proven
    assert np.sqrt(np.mean(errors(layout, fold.held_out) ** 2)) < 0.30


def test_a_fold_never_sees_the_blocks_that_it_is_scored_on(tmp_path, capsys):
    """Even and odd blocks have unrelated shapes, so a design that saw both would be exact."""
    t = np.arange(40)
    shapes = np.where((t // 10 % 2)[:, None], [1, 2, 3], [3, -1, 2]) * (1 + t % 3)[:, None]
    np.savetxt(table := tmp_path / "t.txt", np.c_[t, shapes], header="time a b c", comments="")
    found = placed(capsys, table, "--energy", 1, "--count", 2, "--folds", 2, "--block", 10)
    assert found["modes"] == 2 and found["held_out_rmse"] > 1


def test_gaps_are_counted_and_dropped_or_filled(profiles, capsys):
    rows = [line.split(",") for line in profiles.read_text().splitlines()]
    for number, row in enumerate(rows[1:]):
        row[21] = ""
        if number % 4:
            row[1 + number % 20] = "NA"
    profiles.write_text("\n".join(map(",".join, rows)) + "\n")
    asked = profiles, "--modes", 4, "--count", 4
    dropped, filled = placed(capsys, *asked), placed(capsys, *asked, "--incomplete", "fill")
    assert (dropped["snapshots"], dropped["incomplete_rows_dropped"]) == (100, 300)
    assert (filled["snapshots"], filled["incomplete_rows_filled"]) == (400, 300)
    assert dropped["empty_columns"] == ["T_2.0"]
    assert filled["value"] == pytest.approx(dropped["value"], rel=0.05)


def test_a_table_of_costs(profiles, capsys):
    Path("costs.csv").write_text("place;cost\nT;2,5\nT_0.3;0,5\n")
    found = placed(capsys, profiles, "--modes", 4, "--budget", 8, "--costs", "costs.csv")
    assert found["cost"] == 8 and "T_0.3" in found["sensors"]


def test_headings_stay_text_in_the_report(profiles, capsys):
    profiles.write_text(profiles.read_text().replace("T_", r"<b>$\x$_"))
    placed(capsys, profiles, "--modes", 2, "--count", 2, "--folds", 2, "--out", "out")
    assert "<b>" not in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--modes 4 --count 3", "3 sensors cannot determine 4 modes"),
        ("--modes 4", "give a --count of sensors, or a --budget"),
        ("--modes 40 --count 40", "hold 21 independent modes"),
        ("--count 0", "--count: it must be greater than or equal to 1"),
        ("--count T=1,T=2", "--count takes distinct pairs"),
        ("--count 4 --criterion tarce", "Did you mean 'trace'"),
        ("--count 4 --forbidden T_0.55", "--forbidden: there is no place 'T_0.55'"),
        ("--count 4 --after 500", "between --after and --before"),
        ("--count 4 --folds 1 --out out", "--folds is 1"),
        ("--count 4 --block 60 --out out", "do not fill 5 folds"),
        ("--budget 9 --costs costs.csv", "has none for 'T_0.1'"),
        ("--budget 9 --costs profiles.csv", "profiles.csv: a table of costs has two columns"),
    ],
)
def test_refusals(profiles, capsys, flags, message):
    Path("costs.csv").write_text("place,cost\nT_0.0,3\n")
    status, output = command(capsys, "place", profiles.name, *flags.split())
    assert status == 2 and message in output and len(output.splitlines()) == 1
    assert not Path("out").exists()
