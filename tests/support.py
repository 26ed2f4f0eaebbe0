"""What tests in every folder use."""

import pytest

import senseloop
from senseloop.cli import main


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


def command(capsys, *arguments):
    """The exit status and all the output of a command line, run in this process."""
    status = main([str(argument) for argument in arguments])
    captured = capsys.readouterr()
    return status, captured.out + captured.err
