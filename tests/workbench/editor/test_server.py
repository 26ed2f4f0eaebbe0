import http.client
import json
import threading

import pytest

from senseloop.editor.server import Server
from senseloop.engine.errors import InputError


def refuse():
    raise InputError("no. Try yes.", file="a.yaml", line=3)


@pytest.fixture(scope="module")
def server():
    with Server({"double": lambda value: 2 * value, "refuse": refuse}) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def fetch(server, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    path = path.replace("TOKEN", server.token)
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_it_listens_on_loopback_only(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"


def test_the_token_opens_the_page_its_files_and_its_actions(server):
    assert f"/{server.token}/main.js" in fetch(server, "/?token=TOKEN")[1]
    assert fetch(server, "/TOKEN/main.js")[0] == 200
    origin = f"http://127.0.0.1:{server.port}"
    assert fetch(server, "/TOKEN/double", json.dumps({"value": 2}), Origin=origin) == (200, "4")


@pytest.mark.parametrize("body", [None, "{}"])
@pytest.mark.parametrize("path", ["/", "/?token=", "/?token=%C3%A9", "/main.js", "/wrong/double"])
def test_nothing_is_served_without_the_token(server, path, body):
    status, text = fetch(server, path, body)
    assert status == 403
    assert server.token not in text


@pytest.mark.parametrize(
    "headers",
    [{"Host": "other.invalid"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}],
)
def test_other_sites_are_refused_even_with_the_token(server, headers):
    assert fetch(server, "/?token=TOKEN", **headers)[0] == 403
    assert fetch(server, "/TOKEN/double", '{"value": 2}', **headers)[0] == 403


def test_only_the_files_of_the_page_are_served(server):
    assert fetch(server, "/TOKEN/../server.py")[0] == 404


def test_bad_requests_are_answered(server):
    assert fetch(server, "/TOKEN/double", "[" * 9999)[0] == 400
    assert fetch(server, "/TOKEN/double", "", **{"Content-Length": "999999999"})[0] == 413
    assert fetch(server, "/TOKEN/refuse", "{}") == (422, "a.yaml:3: no. Try yes.")


def test_a_busy_port_is_bad_input(server):
    with pytest.raises(InputError, match=f"cannot listen on port {server.port}"):
        Server({}, server.port)
