"""What tests in every folder use."""

import re
import shlex
from pathlib import Path

import pytest

import senseloop
from senseloop.cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"


def run(content, values=None, **options):
    """The result of a diagram given as YAML text or as a mapping."""
    diagram = senseloop.build(content, **options)
    return (diagram.with_values(values) if values else diagram).run()


def refusal(content, **options):
    """The message with which a diagram is refused, on loading or on starting."""
    with pytest.raises(senseloop.InputError) as caught:
        run(content, **options)
    return str(caught.value)


def failure(content, values=None, **options):
    """The error with which a run ends early."""
    with pytest.raises(senseloop.RunError) as caught:
        run(content, values, **options)
    return caught.value


def at(result, name, time):
    """A signal's value at one of the output times."""
    (row,) = (abs(result.time - time) < 1e-9).nonzero()[0]
    return result[name][row]


def accuracy(solver):
    """What the `solver` fixture's method reaches on problems of size one."""
    return {"euler": 0.1, "implicit": 1e-3}.get(solver["simulation.solver"], 1e-4)


def command(capsys, *arguments):
    """The exit status and all the output of a command line, run in this process."""
    status = main([str(argument) for argument in arguments])
    captured = capsys.readouterr()
    return status, captured.out + captured.err


def follow(page, monkeypatch, folder):
    """Does in `folder` what a page shows, and gives the names that its Python has set.

    A fence whose first line is `# NAME.ext` is saved under that name. Other Python fences are
    run, and so is each `senseloop` command in a `sh` fence.
    """
    monkeypatch.chdir(folder)
    names, ran = {}, 0
    text = (ROOT / page).read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
            ran += 1
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["senseloop"] and words[1] != "edit":
                    assert main(words[1:]) == 0, line
                    ran += 1
    assert ran, "the page shows nothing to run"
    return names
