import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        content = self.server.files.get(self.path)
        if content is None or self.server.refusals:
            self.send_error(self.server.refusals.pop() if self.server.refusals else 403)
            return
        asked = self.server.ranges and re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        start, length = int(asked[1]) if asked else 0, self.server.lengths.get(self.path)
        length = length or len(content)
        self.server.starts.append(start)
        if asked and start >= length:
            self.send_error(416)
            return
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{length - 1}/{length}")
        self.send_header("Content-Length", str(length - start))
        self.end_headers()
        self.wfile.write(content[start:][: self.server.most_sent])

    def log_message(self, *message):
        """Keep the test output clean."""


@pytest.fixture
def server(monkeypatch):
    """A loopback server of ``files`` by path, which refuses any other. ``lengths`` may lie."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as mirror:
        mirror.files, mirror.lengths, mirror.requests = {}, {}, []
        mirror.ranges, mirror.most_sent, mirror.refusals, mirror.starts = True, None, [], []
        mirror.url = f"http://127.0.0.1:{mirror.server_port}"
        threading.Thread(target=mirror.serve_forever, args=[0.01], daemon=True).start()
        yield mirror
        mirror.shutdown()
