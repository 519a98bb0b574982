"""Serve a folder on loopback as a bucket would: 50 ms to answer, then 80 MB/s for each request.

It answers plain HTTP, and as much of S3 as a job needs. Each folder inside is a bucket.
"""

import asyncio
import os
import socket
import subprocess
import sys
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.sax.saxutils import escape

from aiohttp import web

LATENCY, BYTES_A_SECOND = 0.05, 80e6
_COUNTS = "/.counts"


@contextmanager
def serving(folder: Path) -> Iterator[str]:
    """Run the server in a process of its own, and give its address."""
    with subprocess.Popen([sys.executable, __file__, folder], stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


def take_counts(address: str) -> tuple[int, int]:
    """Give the requests and the bytes of files that were served since the last call."""
    with urllib.request.urlopen(address + _COUNTS) as response:
        requests, sent = map(int, response.read().split())
    return requests, sent


class _Bucket:
    def __init__(self, folder: Path) -> None:
        self.folder, self.requests, self.sent = folder, 0, 0

    async def answer(self, request: web.Request) -> web.StreamResponse:
        if request.path == _COUNTS:
            text, self.requests, self.sent = f"{self.requests} {self.sent}", 0, 0
            return web.Response(text=text)
        self.requests += 1
        path, body = self.folder / request.path.lstrip("/"), await request.read()
        await asyncio.sleep(LATENCY + len(body) / BYTES_A_SECOND)
        if "list-type" in request.query:
            return _listing(path, request.query.get("prefix", ""), request.query.get("delimiter"))
        if request.method == "PUT":
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(body)
            return web.Response(headers={"ETag": '"0"'})
        if request.method == "DELETE":
            with suppress(OSError):
                path.unlink()
                os.removedirs(path.parent)
            return web.Response(status=204)
        if not path.is_file():
            return web.Response(status=404, text="<Error><Code>NoSuchKey</Code></Error>")
        if request.method == "GET":
            self.sent += (count := len(range(path.stat().st_size)[request.http_range]))
            await asyncio.sleep(count / BYTES_A_SECOND)
        return web.FileResponse(path)


def _listing(bucket: Path, prefix: str, delimiter: str | None) -> web.Response:
    folder, items = bucket / prefix.rpartition("/")[0], []
    for path in sorted(folder.glob("*" if delimiter else "**/*")):
        if not (key := escape(path.relative_to(bucket).as_posix())).startswith(prefix):
            continue
        if path.is_file():
            size, changed = path.stat().st_size, path.stat().st_mtime_ns
            facts = f'<Size>{size}</Size><ETag>"{changed:x}-{size:x}"</ETag>'  # As aiohttp's own.
            items.append(f"<Contents><Key>{key}</Key>{facts}</Contents>")
        elif delimiter:
            items.append(f"<CommonPrefixes><Prefix>{key}/</Prefix></CommonPrefixes>")
    count = f"<KeyCount>{len(items)}</KeyCount>"
    return web.Response(text=f"<ListBucketResult>{count}{''.join(items)}</ListBucketResult>")


if __name__ == "__main__":
    application = web.Application(client_max_size=2**30)
    application.router.add_route("*", "/{path:.*}", _Bucket(Path(sys.argv[1])).answer)
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    web.run_app(application, sock=listener, print=None, backlog=1024)
