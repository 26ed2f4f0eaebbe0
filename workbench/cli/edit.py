"""`senseloop edit`."""

from typing import Annotated

import typer

from senseloop.cli import _options as options


def command(
    diagram: Annotated[
        str,
        typer.Argument(
            metavar="DIAGRAM", help="A new or existing YAML file, or a shipped diagram."
        ),
    ],
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Open the page in the browser.")
    ] = True,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="0 chooses a free port."),
    ] = 0,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Edit and run a diagram in the browser."""
    import os
    import threading
    import webbrowser

    from senseloop.editor.server import Server
    from senseloop.editor.service import Service

    service = Service(diagram, tuple(plugins or ()), options.assignments(settings, "--set"))
    with Server(service.actions(), port) as server:
        typer.echo(f"Editing {diagram} at {server.address}\nPress Ctrl-C to stop.")
        if browser:  # Opening waits for some browsers to close.
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        try:
            server.serve_forever()
        except KeyboardInterrupt:
            # A normal exit would abort if another thread were inside CasADi.
            with service.folder.saving:
                os._exit(0)
