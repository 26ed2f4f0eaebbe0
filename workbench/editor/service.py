"""The actions that the editor page can call on the server."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import validate_call

from senseloop.diagrams import shipped
from senseloop.editor import forms
from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits import Edit, Set
from senseloop.editor.folder import Folder
from senseloop.editor.runs import Runs
from senseloop.editor.server import Actions
from senseloop.editor.view import locate_problems, view_of
from senseloop.engine.diagram import Simulation, locate
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.progress import watched_by
from senseloop.loading.library import Plugin, library_with


class Service:
    """Files are named relative to the folder of the diagram that the editor was started on."""

    def __init__(
        self, diagram: str, plugins: tuple[Plugin, ...] = (), values: Mapping[str, Any] = {}
    ) -> None:
        """`values` are changes by path, as for `--set`, which the page shows as not yet saved."""
        self.folder, self.name = _find(diagram)
        self.plugins, self.runs = plugins, Runs()
        self.types = forms.palette(library_with(plugins))
        self.values = values
        self._viewed: dict[str, str] = {}
        self.read(self.name)  # Bad input is refused before anything is served.

    def actions(self) -> Actions:
        runs = self.runs
        actions: list[Callable[..., Any]] = [
            *(self.library, self.read, self.folder.write, self.view, self.check, self.edit),
            *(self.start, runs.status, runs.cancel, runs.channels, runs.traces),
        ]
        return {action.__name__: validate_call(action) for action in actions}

    def library(self) -> dict[str, Any]:
        return {"file": self.name, "types": self.types, "simulation": forms.form(Simulation)}

    def read(self, name: str) -> dict[str, str]:
        saved, stamp = self.folder.read(name)
        text = saved
        for path, value in self.values.items() if name == self.name else ():
            buffer = self._buffer(name, text)
            buffer.draft.with_values({path: value})  # Refuses a path that leads nowhere.
            key = list(map(str, locate(buffer.draft.document.data or {}, path)))
            text, _ = Set(do="set", path=key, value=forms.as_text(value)).apply(buffer)
        return {"saved": saved, "text": text, "stamp": stamp}

    def view(self, name: str, text: str) -> dict[str, Any]:
        """The view of a text. A request with newer text cancels its running design steps."""
        self._viewed[name] = text

        def cancel_if_outdated(stage: str, fraction: float) -> None:
            if self._viewed[name] != text:
                raise KeyboardInterrupt

        try:
            with watched_by(cancel_if_outdated):
                return view_of(self._buffer(name, text))
        except KeyboardInterrupt:
            raise InputError("another page is editing this file. Use one at a time.") from None

    def check(self, name: str, text: str) -> list[dict[str, Any]]:
        buffer = self._buffer(name, text)
        return locate_problems(buffer.draft.check(), buffer)

    def edit(self, name: str, text: str, change: Edit) -> dict[str, str | None]:
        text, block = change.apply(self._buffer(name, text))
        return {"text": text, "block": block}

    def start(self, name: str, text: str) -> int:
        return self.runs.start(self._buffer(name, text))

    def _buffer(self, name: str, text: str) -> TextBuffer:
        return TextBuffer(
            name, text, self.folder.locate(name), self.plugins, self.folder.root.resolve()
        )


def _find(diagram: str) -> tuple[Folder, str]:
    path = Path(diagram)
    if not path.is_file() and diagram in shipped():
        path = shipped()[diagram]
        reason = (
            "a shipped diagram cannot be saved over. "
            f"Edit a copy: senseloop examples {diagram} --copy FOLDER"
        )
        return Folder(path.parent, read_only=reason), path.name
    if not path.suffix:
        hint = suggest(diagram, shipped())
        raise InputError(
            f"a diagram's file ends with .yaml, and none ships by this name. {hint}", file=diagram
        )
    if not path.parent.is_dir():
        raise InputError("there is no such folder. Make it first.", file=str(path.parent))
    path = path.resolve()
    return Folder(path.parent), path.name
