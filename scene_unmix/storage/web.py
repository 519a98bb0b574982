"""Files on web servers, read by ranges."""
# ruff: noqa: D102 (`Backend` documents the methods)

import asyncio
import gzip
import posixpath
import re
import string
import zlib
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote, unquote

import aiohttp
from fsspec.implementations.http import HTTPFileSystem
from yarl import URL

from scene_unmix.storage.backend import ZARR_MARKERS, AccessDeniedError, Entry, StorageError
from scene_unmix.storage.ranges.server import PIECE_BYTES, Server
from scene_unmix.storage.retry import CONNECT_TIMEOUT, READ_TIMEOUT, retrying

# A server that ignores ranges sends the whole file for each piece. Past this, that takes hours.
_LARGEST_WITHOUT_RANGES = 64 * 2**20
# Four times asyncio's own limit, which makes a whole job a tenth quicker on a fast link.
_RECEIVED_AT_ONCE = 2**20
_CONTENT_RANGE = re.compile(r"(?:bytes[ =])?(?:(\d+)-(\d+)|\*)/(?:(\d+)|\*)")
_CHILD_LINK = re.compile(r'href="(?:\./)?([^"/?#:]+)/?"', re.IGNORECASE)
# One set of storage options serves every URL of a job, so those meant for a bucket are left out.
AIOHTTP_OPTIONS = {"auth", "cookies", "headers", "params", "proxy", "ssl", "timeout", "trust_env"}
_WRONG_RANGE = "the server sends other bytes than it is asked for. Download the file first"
_READ_ONLY = "web addresses are read only. Write to a path, or to an s3:// or gs:// URL"


class Web(Server):
    """The `Backend` for http and https.

    It takes fsspec's options and session but sends its own requests: fsspec reports any failure
    to describe a file as a missing file, and logs signed URLs.
    """

    def __init__(self, scheme: str, options: Mapping[str, Any]) -> None:
        """Make the file system. No request is sent."""
        super().__init__()
        client, each = _for_aiohttp(options.get("client_kwargs") or {}), _for_aiohttp(options)
        if "trust_env" in each:  # Only a session takes it.
            client["trust_env"] = each.pop("trust_env")
        client["requote_redirect_url"] = False  # Archives redirect to signed URLs.
        client["read_bufsize"] = PIECE_BYTES  # Or the socket is paused at every 128 kB.
        self._system = HTTPFileSystem(client_kwargs=client, skip_instance_cache=True, **each)

    def write(self, url: str, content: bytes | Path) -> None:
        raise StorageError(_READ_ONLY)

    def names(self, url: str) -> list[str]:
        with suppress(AccessDeniedError):
            page = self.read(_inside(url, ""), 0, None).decode(errors="replace")
            return list({unquote(name) for name in _CHILD_LINK.findall(page)} - {".", ".."})
        return []

    def glob(self, pattern: str) -> list[str]:
        if "*" in pattern.partition("?")[0]:
            raise StorageError("a web server cannot be searched by pattern. Name each file")
        return []

    def remove(self, url: str) -> None:
        raise StorageError(_READ_ONLY)

    unlink = remove

    async def _stat(self, url: str) -> Entry:
        path = url.partition("?")[0]
        try:
            entry = await retrying(partial(self._describe, url))
        except (FileNotFoundError, AccessDeniedError):
            # Most servers know nothing of folders, so a Zarr store shows only by its metadata.
            if posixpath.splitext(path)[1].lower() in ("", ".zarr") and await self._holds_zarr(url):
                return Entry(is_dir=True)
            raise
        return entry._replace(is_dir=entry.is_dir and await self._holds_zarr(url))

    async def _holds_zarr(self, url: str) -> bool:
        calls = (retrying(partial(self._describe, _inside(url, name))) for name in ZARR_MARKERS)
        for answer in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(answer, Entry):
                return not answer.is_dir
            if not isinstance(answer, FileNotFoundError | AccessDeniedError):
                raise answer
        return False

    async def _describe(self, url: str) -> Entry:
        """Describe a file, counting any web page as a folder's index."""
        # Not HEAD: a URL is signed for one method.
        async with await self._get(url, "bytes=0-0") as response:
            size = _stated_size(response)
            if response.status == 206:
                await response.read()  # Or the connection cannot be used again.
            version = response.headers.get("ETag") or response.headers.get("Last-Modified") or ""
            is_page = response.content_type == "text/html"
        if size is None:
            async with await self._get(url, None) as response:
                if (size := _stated_size(response)) is None:
                    size = sum([len(data) async for data in response.content.iter_any()])
        return Entry(is_page, size, version)

    async def _read(self, url: str, start: int, stop: int | None) -> bytes:
        return b"".join([data async for data in self._stream(url, start, stop)])

    async def _fill(self, url: str, start: int, memory: memoryview) -> bool:
        filled = 0
        async for data in self._stream(url, start, start + len(memory)):
            memory[filled : filled + len(data)] = data
            filled += len(data)
        return filled == len(memory)

    async def _stream(self, url: str, start: int, stop: int | None) -> AsyncGenerator[bytes, None]:
        """Give a range as it arrives, in as many requests as the server makes necessary."""
        takes_ranges = start > 0 or stop is not None
        while True:
            span = f"bytes={start}-{'' if stop is None else stop - 1}" if takes_ranges else None
            async with await self._get(url, span) as response:
                first, last, size = _content_range(response)
                if response.status == 416:
                    # It may have counted the bytes of a compressed copy.
                    if not takes_ranges or (await self._describe(url)).size <= start:
                        return
                    takes_ranges = False
                    continue
                body = _pieces(response)
                if span and _is_encoded(response):
                    if (inflated := await _inflated_range(response, last - first + 1)) is None:
                        takes_ranges = False
                        continue
                    body = _once(inflated)
                is_whole, place = response.status != 206, first
                is_part = start > 0 or stop is not None
                if (
                    is_whole
                    and is_part
                    and (response.content_length or 0) > _LARGEST_WITHOUT_RANGES
                ):
                    raise StorageError("the server cannot send a part of a file. Download it first")
                if first > start:
                    raise StorageError(_WRONG_RANGE)
                async with aclosing(body):
                    async for data in body:
                        end = None if stop is None else max(stop - place, 0)
                        yield data[max(start - place, 0) : end]
                        place += len(data)
            if is_whole or (stop is not None and place >= stop) or (size and place >= size):
                return
            if place <= start:
                raise StorageError(_WRONG_RANGE)
            start, takes_ranges = place, True

    async def _get(self, url: str, span: str | None) -> aiohttp.ClientResponse:
        timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
        options = {"timeout": timeout, **self._system.kwargs}
        # Sizes and ranges must count the file's own bytes, not compressed ones.
        headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
        if span:
            headers["Range"] = span
        # Escapes are sent as they were given, because the signature covers them.
        address = URL(quote(url, safe=string.punctuation), encoded=True)
        session = await self._system.set_session()
        # A part of a compressed copy cannot be inflated, so that is left to `_inflated_range`.
        response = await session.get(address, headers=headers, auto_decompress=not span, **options)
        if response.status != 416:  # A range past the end, as any range of an empty file is.
            if not response.ok and (response.content_length or PIECE_BYTES) < PIECE_BYTES:
                with suppress(aiohttp.ClientError):
                    await response.read()  # Or the connection cannot be used again.
            response.raise_for_status()
        return response


def _is_encoded(response: aiohttp.ClientResponse) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _content_range(response: aiohttp.ClientResponse) -> tuple[int, int, int | None]:
    """Give the first and the last byte that a reply holds, and the file's size if it is stated."""
    found = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    if response.status == 206 and not (found and found[1]):
        raise StorageError(_WRONG_RANGE)
    if response.status not in (206, 416) or not found:
        return 0, -1, None
    return int(found[1] or 0), int(found[2] or -1), int(found[3]) if found[3] else None


def _stated_size(response: aiohttp.ClientResponse) -> int | None:
    """Give the size of the file itself, if the headers of a reply tell it."""
    if _is_encoded(response):
        return None
    return _content_range(response)[2] if response.status in (206, 416) else response.content_length


async def _inflated_range(response: aiohttp.ClientResponse, length: int) -> bytes | None:
    """Inflate a range that was compressed on its way. A range of a compressed copy gives None."""
    if response.status == 206:
        with suppress(OSError, EOFError, zlib.error):
            if len(data := gzip.decompress(await response.read())) == length:
                return data
    return None


async def _pieces(response: aiohttp.ClientResponse) -> AsyncGenerator[bytes, None]:
    """Give the body just as it came from the socket, since joining its pieces costs a copy."""
    with suppress(AttributeError):  # All of it has come already, or the loop is not asyncio's own.
        cast("Any", response.connection).transport.max_size = _RECEIVED_AT_ONCE
    async for data, _ in response.content.iter_chunks():
        yield data


async def _once(data: bytes) -> AsyncGenerator[bytes, None]:
    yield data


def _for_aiohttp(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in AIOHTTP_OPTIONS}


def _inside(url: str, name: str) -> str:
    path, mark, query = url.partition("?")
    return f"{path}/{name}{mark}{query}"
