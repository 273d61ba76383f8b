import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        content = self.server.files.get(self.path)
        if content is None:
            self.send_error(403)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(self.server.lengths.get(self.path, len(content))))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *message):
        """Keep the test output clean."""


@pytest.fixture
def server(monkeypatch):
    """A loopback server of ``files`` by path, which refuses any other. ``lengths`` may lie."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as mirror:
        mirror.files, mirror.lengths, mirror.requests = {}, {}, []
        mirror.url = f"http://127.0.0.1:{mirror.server_port}"
        threading.Thread(target=mirror.serve_forever, args=[0.01], daemon=True).start()
        yield mirror
        mirror.shutdown()
