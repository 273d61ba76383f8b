"""A web server on the loopback address, which can fail as real ones do."""

import re
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Mirror(ThreadingHTTPServer):
    """It serves ``files`` by path, whatever the query, and answers ``missing`` for any other.

    Attributes:
        lengths: The sizes that it claims, if they are not the true ones.
        refusals: Statuses to answer with first.
        most_sent: It drops each connection after this many bytes of a file.
        region: As S3 does, it refuses a request that is not signed for this one, and names it.
        token: A text that each request's query must hold.
    """

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files: dict[str, bytes] = {}
        self.lengths: dict[str, int] = {}
        self.refusals: list[int] = []
        self.most_sent: int | None = None
        self.ranges, self.missing, self.token = True, 403, ""
        self.answers_head, self.retry_after = True, 0
        self.region = ""
        self.requests: list[str] = []
        self.headers: list[Message] = []
        self.starts: list[int] = []
        self.bytes_sent = 0


class _Handler(BaseHTTPRequestHandler):
    server: Mirror

    def do_GET(self) -> None:
        mirror, (path, _, query) = self.server, self.path.partition("?")
        mirror.requests.append(self.path)
        mirror.headers.append(self.headers)
        if mirror.region and f"/{mirror.region}/s3/" not in self.headers.get("Authorization", ""):
            self._name_the_region(mirror.region)
            return
        content = mirror.files.get(path)
        if content is None or mirror.refusals or mirror.token not in query:
            usual = mirror.missing if content is None else 403
            self.send_error(mirror.refusals.pop() if mirror.refusals else usual)
            return
        version = f'"{zlib.crc32(content[-4096:])}"'
        if self.headers.get("If-Match", version) != version:
            self.send_error(412)
            return
        asked = mirror.ranges and re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        start, length = int(asked[1]) if asked else 0, mirror.lengths.get(path) or len(content)
        stop = min(int(asked[2]) + 1, length) if asked and asked[2] else length
        mirror.starts.append(start)
        if asked and start >= length:
            self.send_error(416)
            return
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{length}")
        self.send_header("Content-Length", str(stop - start))
        self.send_header("ETag", version)
        self.end_headers()
        body = content[start : max(stop, len(content)) if stop == length else stop]
        mirror.bytes_sent += len(body := body[: mirror.most_sent if self.command == "GET" else 0])
        with suppress(ConnectionError):
            self.wfile.write(body)

    def _name_the_region(self, region: str) -> None:
        code = "AuthorizationHeaderMalformed"
        body = f'<?xml version="1.0"?><Error><Code>{code}</Code><Region>{region}</Region></Error>'
        self.send_response(400)
        self.send_header("x-amz-bucket-region", region)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode() if self.command == "GET" else b"")

    def do_HEAD(self) -> None:
        self.do_GET() if self.server.answers_head else self.send_error(403)

    def end_headers(self) -> None:
        if self.server.retry_after:
            self.send_header("Retry-After", str(self.server.retry_after))
        super().end_headers()

    def log_message(self, format: str, *arguments: object) -> None:
        """Keep the output clean."""


@contextmanager
def serving() -> Iterator[Mirror]:
    with Mirror() as mirror:
        threading.Thread(target=mirror.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield mirror
        finally:
            mirror.shutdown()
