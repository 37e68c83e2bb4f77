import json
import socket
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture(autouse=True)
def no_service_of_the_user(monkeypatch):
    for name in ("HEMICELL_URL", "HEMICELL_TOKEN", "HEMICELL_CA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def dead_port():
    """One that is ours, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def reserve_port():
    """Gives a port for a process that is slow to start. Meanwhile Linux hands it to no other program."""

    def reserve():
        probe = held.enter_context(socket.socket())
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        if sys.platform != "linux":  # where the server could not bind beside it
            probe.close()
        return port

    with ExitStack() as held:
        yield reserve


@pytest.fixture
def stand_in():
    """Starts a server. `answer(method, path, headers, body)` gives a status and a body; None hangs up."""

    def start(answer):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                if reply := answer(self.command, self.path, self.headers, body):
                    status, data = reply
                    self.send_response(status)
                    self.send_header(
                        "Content-Type", "text/html" if type(data) is bytes else "application/json"
                    )
                    self.end_headers()
                    self.wfile.write(data if type(data) is bytes else json.dumps(data).encode())

            do_POST = do_GET

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}"

    servers = []
    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
