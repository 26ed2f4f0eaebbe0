"""`senseloop schema`."""

import json

import typer

from senseloop.cli import _options as options


def command(plugins: options.Plugins = None) -> None:
    """Print a JSON Schema of diagram files, for completion in YAML editors."""
    from senseloop.loading.library import library_with
    from senseloop.reference.schema import diagram_schema

    typer.echo(json.dumps(diagram_schema(library_with(plugins or ())), indent=1))
