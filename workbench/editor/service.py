"""The actions that the editor page can call on the server."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import validate_call

from senseloop.diagrams import shipped
from senseloop.editor import edits, forms
from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits import Edit, Position, Set
from senseloop.editor.folder import Folder
from senseloop.editor.runs import Runs
from senseloop.editor.scope import Scope
from senseloop.editor.server import Actions
from senseloop.editor.view import locate_problems, view_of
from senseloop.engine.diagram import Simulation, locate
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.progress import watched_by
from senseloop.loading import examples
from senseloop.loading.library import Plugin, library_with
from senseloop.rewriting.patch import patch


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
        runs, scope = self.runs, Scope(self.runs)
        actions: list[Callable[..., Any]] = [
            *(self.library, self.read, self.write, self.save_as, self.view, self.check),
            *(self.edit, self.copy, self.group, self.start, runs.status, runs.cancel, runs.keep),
            *(scope.channels, scope.parts, scope.traces, scope.field, scope.csv),
        ]
        return {action.__name__: validate_call(action) for action in actions}

    def library(self) -> dict[str, Any]:
        place = {"file": self.name, "shipped": bool(self.folder.read_only)}
        return place | {"types": self.types, "simulation": forms.form(Simulation)}

    def read(self, name: str) -> dict[str, str]:
        saved, stamp = self.folder.read(name)
        text = saved
        for path, value in self.values.items() if name == self.name else ():
            buffer = self._buffer(name, text)
            buffer.draft.with_values({path: value})  # Refuses a path that leads nowhere.
            key = list(map(str, locate(buffer.draft.document.data or {}, path)))
            text, _ = edits.apply([Set(do="set", path=key, value=forms.as_text(value))], buffer)
        return {"saved": saved, "text": text, "stamp": stamp}

    def write(self, name: str, text: str, stamp: str) -> str:
        return self.folder.write(name, text, stamp)

    def save_as(self, name: str, text: str, to: str) -> dict[str, str]:
        """Saves under a new name beside the file, or a shipped diagram in the working folder.

        The files that a shipped diagram names are copied with it, and the editor moves there.
        """
        if Path(to).name != to:
            raise InputError("give the name of a file, without a folder.", file=to)
        to += ".yaml" * (not Path(to).suffix)
        if not self.folder.read_only:
            folder, to = self.folder, self._buffer(name, text).name_of(to)
        else:
            (folder := Folder(Path.cwd())).check_absent(to)
            self._copy_parts(name, folder)
        stamp = folder.create(to, text)
        self.folder = folder
        if name == self.name:
            self.name, self.values = to, {}
        return {"name": to, "stamp": stamp, "path": str(folder.locate(to))}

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

    def edit(self, name: str, text: str, change: Edit | list[Edit]) -> dict[str, Any]:
        changes = change if isinstance(change, list) else [change]
        text, blocks = edits.apply(changes, self._buffer(name, text))
        return {"text": text, "block": next(iter(blocks), None), "blocks": blocks}

    def copy(self, name: str, text: str, drawn: dict[str, Position]) -> str:
        """The text that a `paste` edit takes."""
        return patch("", edits.excerpt(self._buffer(name, text), drawn))

    def group(self, name: str, text: str, drawn: dict[str, Position], to: str) -> dict[str, Any]:
        """Writes the blocks to the new file `to`.yaml, and answers as `edit` does."""
        buffer = self._buffer(name, text)
        text, inner = edits.group(buffer, drawn, to)
        self.folder.create(buffer.name_of(f"{to}.yaml"), inner)
        return {"text": text, "blocks": [to]}

    def start(self, name: str, text: str) -> int:
        return self.runs.start(self._buffer(name, text))

    def _copy_parts(self, name: str, folder: Folder) -> None:
        """Copies the files that a shipped diagram names. None that exists is changed."""
        diagram = self.folder.locate(name)
        for path in examples.files_of(diagram)[1:]:
            folder.add_copy(path, str(path.relative_to(diagram.parent)))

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
            f"Use Save as, or edit a copy: senseloop examples {diagram} --copy FOLDER"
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
