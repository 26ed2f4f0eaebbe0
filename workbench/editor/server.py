"""An HTTP server on the loopback interface. Every request must carry a secret token."""

import contextlib
import importlib.util
import json
import secrets
import socketserver
import sys
import traceback
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from pydantic import TypeAdapter, ValidationError

from senseloop.editor.folder import ConflictError
from senseloop.engine.errors import InputError, SenseloopError
from senseloop.engine.limits import FILE_BYTES

Actions = dict[str, Callable[..., Any]]
"""What the page may ask for by name. Each takes keywords from JSON and returns JSON's types."""

MAX_BYTES = 2 * FILE_BYTES
"""The largest request: a diagram, with room for JSON's escapes."""
PAGE = Path(__file__).with_name("page")
_ARGUMENTS = TypeAdapter(dict[str, Any])
_MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; "
        "style-src 'self' 'unsafe-inline'; img-src data: blob:; "  # Plotly needs these.
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Server(socketserver.ThreadingTCPServer):
    """Serves the page at `/?token=TOKEN`, and its files and actions under `/TOKEN/`.

    A cookie would not do for the token, since browsers send it to every port of the host.
    """

    daemon_threads = True
    request_queue_size = 32
    # On Windows this option would let a second program take over the port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, actions: Actions, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}. Give --port another."
            ) from None
        self.actions = actions
        self.token = secrets.token_urlsafe(24)
        self.port = self.server_address[1]

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.port}/?token={self.token}"


def _page_files() -> dict[str, Path]:
    """The page's own files, and plotly.js from its Python package, which is not imported."""
    files = [file for file in PAGE.iterdir() if file.suffix in _MEDIA]
    if (plotly := importlib.util.find_spec("plotly")) and plotly.origin:
        files += Path(plotly.origin).parent.glob("package_data/plotly.min.js")
    return {file.name: file for file in files}


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        if (name := self._authorise()) is None:
            return
        if file := _page_files().get(name or "index.html"):
            content = file.read_bytes().replace(b"{{token}}", self.server.token.encode())
            self._send(HTTPStatus.OK, content, _MEDIA[file.suffix])
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        if (name := self._authorise()) is None:
            return
        length = self.headers.get("Content-Length", "")
        if name not in self.server.actions:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such action.")
        elif not length.isdecimal() or len(length) > 9 or int(length) > MAX_BYTES:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"Send at most {MAX_BYTES:,} bytes.")
        else:
            self._call_action(self.server.actions[name], self.rfile.read(int(length)))

    def _authorise(self) -> str | None:
        """Checks the request and returns the name that it asks for, or None if it was refused.

        The Host check prevents DNS rebinding, and the Origin check cross-site requests.
        """
        host = self.headers.get("Host", "")
        hosts = [f"{name}:{self.server.port}" for name in ("127.0.0.1", "localhost")]
        if host not in hosts or self.headers.get("Origin") not in (None, f"http://{host}"):
            self._refuse(HTTPStatus.FORBIDDEN, "The editor answers only its own page.")
            return None
        path, _, query = self.path.partition("?")
        token, _, name = path[1:].partition("/")
        token = token or parse_qs(query).get("token", [""])[0]
        if not secrets.compare_digest(token.encode(), self.server.token.encode()):
            self._refuse(
                HTTPStatus.FORBIDDEN, "Open the whole address that 'senseloop edit' printed."
            )
            return None
        return name

    def _call_action(self, action: Callable[..., Any], body: bytes) -> None:
        try:
            arguments = _ARGUMENTS.validate_json(body)
            answer = json.dumps(action(**arguments), allow_nan=False)
        except ConflictError as error:
            self._refuse(HTTPStatus.CONFLICT, str(error))
        except SenseloopError as error:
            self._refuse(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
        except ValidationError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, f"Bad request: {error.errors()[0]['msg']}.")
        except Exception as error:  # The page holds unsaved work, and must hear why it failed.
            traceback.print_exc()
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"senseloop failed: {error!r}")
        else:
            self._send(HTTPStatus.OK, answer.encode(), "application/json")

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        self._send(status, message.encode(errors="replace"), "text/plain")

    def _send(self, status: HTTPStatus, content: bytes, media: str) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{media}; charset=utf-8", "Content-Length": str(len(content))}
        for header, value in (_HEADERS | own).items():
            self.send_header(header, value)
        with contextlib.suppress(ConnectionError):  # The tab was closed.
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """Logs nothing, because every request's path holds the token."""
