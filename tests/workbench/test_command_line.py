"""What all commands have in common."""

import io
import sys

import pytest
from support import command

from senseloop import cli


def test_the_help_has_each_summary_whole(capsys):
    text = " ".join(command(capsys, "--help")[1].split())
    assert "print its scores, and write its signals and a report. check" in text


@pytest.mark.parametrize("name", [one.name for one in cli.application().registered_commands])
def test_each_command_has_help(capsys, name):
    status, text = command(capsys, name, "--help")
    assert status == 0 and f"Usage: senseloop {name}" in text


@pytest.mark.parametrize(
    "where", ["senseloop.cli.application", "senseloop.loading.draft.Draft.of_file"]
)
def test_ctrl_c_before_a_run_says_so(capsys, monkeypatch, where):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(where, interrupt)
    assert command(capsys, "run", "lesson-01") == (1, "Interrupted.\n")


def test_a_name_that_the_terminal_cannot_encode_is_escaped(monkeypatch, tmp_path):
    (tmp_path / "温.yaml").write_text("{blocks: {clock: {type: Clock}}, simulation: {stop: 1}}")
    monkeypatch.setattr(sys, "argv", ["senseloop", "check", str(tmp_path / "温.yaml")])
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr("gc.set_threshold", lambda count: None)
    assert cli.main() == 0
    assert terminal.buffer.getvalue().rstrip().endswith(rb"\u6e29.yaml: no problems")
