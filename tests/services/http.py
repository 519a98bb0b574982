"""A loopback HTTP server that serves files or stands before another server, and can fail."""

import http.client
import re
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit


class Request(NamedTuple):
    method: str
    target: str
    headers: dict
    body: bytes

    @property
    def path(self):
        return unquote(urlsplit(self.target).path)


class Server(ThreadingHTTPServer):
    """Answers with ``respond(request) -> (status, headers, body)``.

    ``fault(request)`` is asked first. It may block, and returns None, an HTTP status, "drop"
    (close without an answer) or "cut" (carry the request out, then send half the answer).
    """

    request_queue_size = 128

    def __init__(self, respond):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.respond = respond
        self.fault = lambda request: None
        self.requests = []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *arguments):
        if not isinstance(sys.exception(), ConnectionError):  # Tests kill clients.
            super().handle_error(*arguments)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        length = int(self.headers.get("Content-Length", 0))
        request = Request(self.command, self.path, dict(self.headers), self.rfile.read(length))
        self.server.requests.append(request)
        fault = self.server.fault(request)
        self.close_connection = fault is not None
        if fault == "drop" or len(request.body) < length:
            return
        is_status = isinstance(fault, int)
        status, headers, body = (fault, {}, b"") if is_status else self.server.respond(request)
        if fault == "cut" and not body:
            return
        self.send_response_only(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        if is_status:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer


def forward_to(url):
    def respond(request):
        with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
            headers = {key: value for key, value in request.headers.items() if key != "Expect"}
            connection.request(request.method, request.target, request.body, headers)
            response = connection.getresponse()
            headers = dict(response.getheaders())
            for name in ("Connection", "Transfer-Encoding"):
                headers.pop(name, None)
            return response.status, headers, response.read()

    return respond


def files_in(folder, *, ranges=True, index=False):
    def respond(request):
        path = folder / request.path.lstrip("/")
        if index and path.is_dir():
            links = "".join(f'<a href="{quote(child.name)}">.</a>' for child in path.iterdir())
            return 200, {"Content-Type": "text/html"}, links.encode()
        if not path.is_file():
            return 404, {}, b""
        content, headers = path.read_bytes(), {"ETag": str(path.stat().st_mtime_ns)}
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", ""))
        if not (span and ranges):
            return 200, headers, content
        start = int(span[1])
        part = content[start : int(span[2]) + 1 if span[2] else None]
        where = f"{start}-{start + len(part) - 1}" if part else "*"
        headers["Content-Range"] = f"bytes {where}/{len(content)}"
        return (206 if part else 416), headers, part

    return respond
