"""The command line. Each public module defines one command, in its function `command`.

`--help` imports all of them, so each delays its slow imports until it is called.
"""

import atexit
import functools
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from senseloop.engine.errors import RunError, SenseloopError
from senseloop.output.version import VERSION

_HELP_ORDER = ("run", "check", "draw", "edit", "examples", "blocks", "compare", "sweep", "network")
_INTERRUPTED = 130
"""Typer's exit status after Ctrl-C (128 + SIGINT). It prints nothing."""


def application() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    for name in sorted(names, key=lambda name: (*_HELP_ORDER, name).index(name)):
        command = importlib.import_module(f"{__name__}.{name}").command
        # Typer wraps an explicit short_help, but truncates its default one.
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)
    return app


def main(arguments: list[str] | None = None) -> int:
    """Returns the exit status: 0 for success, 1 for a failed run, or 2 for bad input."""
    if arguments is None:
        _configure_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warning_printer()
            application()(arguments, prog_name="senseloop")
    except (SystemExit, KeyboardInterrupt) as ending:
        if isinstance(ending, SystemExit) and ending.code != _INTERRUPTED:
            return int(ending.code or 0)
        typer.echo("Interrupted.", err=True)
        return 1
    except SenseloopError as error:
        typer.echo(str(error), err=True)
        return 1 if isinstance(error, RunError) else 2
    except MemoryError:
        typer.echo("There is not enough memory. Use a coarser mesh, or record less.", err=True)
        return 1
    return 0


def _configure_process() -> None:
    # Garbage collection at the default threshold and at exit takes a seventh of a run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack some characters
        sys.stdout.reconfigure(errors="backslashreplace")


def _warning_printer() -> Callable[..., None]:
    """Shows each warning once, without the place in the source that raised it."""
    show = functools.cache(lambda text: typer.echo(f"warning: {text}", err=True))
    return lambda message, *_: show(str(message))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"senseloop {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Block diagrams for state estimation in process plants."""
