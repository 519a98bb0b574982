"""Object stores, through their fsspec file systems."""
# ruff: noqa: D102 (`Backend` documents the methods)

import asyncio
import functools
import inspect
import posixpath
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import aiohttp
import fsspec
from fsspec.asyn import AsyncFileSystem
from fsspec.config import apply_config
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from scene_unmix.storage.backend import Entry, MissingBucketError, StorageError
from scene_unmix.storage.ranges.cores import CONCURRENCY
from scene_unmix.storage.ranges.server import Server
from scene_unmix.storage.retry import CONNECT_TIMEOUT, READ_TIMEOUT, answer_in, request, retrying
from scene_unmix.storage.web import AIOHTTP_OPTIONS

# Other processes write while we read, so no listing may be remembered.
_UNCACHED = {"use_listings_cache": False, "skip_instance_cache": True}


class Bucket(Server):
    """The `Backend` for any fsspec file system."""

    def __init__(self, scheme: str, options: Mapping[str, Any]) -> None:
        """Make the file system. No request is sent."""
        super().__init__()
        self._scheme = scheme
        system = self._connect({**options, **_UNCACHED})
        self._path = system._strip_protocol
        self._system = system if system.async_impl else AsyncFileSystemWrapper(system)

    def _connect(self, options: dict[str, Any]) -> AsyncFileSystem:
        if self._scheme not in fsspec.available_protocols():
            raise StorageError("that kind of URL is unknown. Use a path, s3://, gs:// or https://")
        return fsspec.filesystem(self._scheme, **options)

    async def _stat(self, url: str) -> Entry:
        return _entry(await retrying(lambda: self._system._info(self._path(url))))

    async def _read(self, url: str, start: int, stop: int | None) -> bytes:
        try:
            return await self._system._cat_file(self._path(url), start=start or None, end=stop)
        except Exception as error:
            if answer_in(error)[0] == 416:  # The range starts past the end.
                return b""
            raise

    def write(self, url: str, content: bytes | Path) -> None:
        if isinstance(content, Path):
            request(self._system._put_file, str(content), self._path(url))
        else:
            request(self._system._pipe_file, self._path(url), content)

    def names(self, url: str) -> list[str]:
        return list(self.entries(url))

    def entries(self, url: str) -> dict[str, Entry]:
        """Describe each file and folder directly inside a folder, by its name."""
        folder = self._path(url).rstrip("/")
        found = {
            at["name"].rstrip("/"): at for at in request(self._system._ls, folder, detail=True)
        }
        return {posixpath.basename(path): _entry(found[path]) for path in found.keys() - {folder}}

    def glob(self, pattern: str) -> list[str]:
        paths = request(self._system._glob, self._path(pattern))
        return [f"{self._scheme}://{path.lstrip('/')}" for path in paths]

    def remove(self, url: str) -> None:
        # Not `rm`, which takes "result[1].zarr" for a pattern and deletes "result1.zarr".
        paths = request(self._system._find, self._path(url))
        for first in range(0, len(paths), CONCURRENCY):
            request(self._delete, paths[first : first + CONCURRENCY])

    def unlink(self, url: str) -> None:
        request(self._delete, [self._path(url)])

    async def _delete(self, paths: list[str]) -> None:
        calls = (retrying(functools.partial(self._system._rm_file, path)) for path in paths)
        for outcome in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(outcome, Exception) and not isinstance(outcome, FileNotFoundError):
                raise outcome


class S3Bucket(Bucket):
    """Amazon S3 and the stores that speak its protocol."""

    def _connect(self, options: dict[str, Any]) -> AsyncFileSystem:
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise _missing_extra("s3", "s3fs") from None

        class PatientS3(S3FileSystem):
            retries = 1  # Ours replace those of s3fs and botocore, which multiply to minutes.

            async def _call_s3(self, *args: Any, **kwargs: Any) -> Any:
                # Each request on its own, or one bad page would restart a long listing.
                return await retrying(functools.partial(self._attempt, *args, **kwargs))

            async def _attempt(self, method: str, *args: Any, **kwargs: Any) -> Any:
                try:
                    return await super()._call_s3(method, *args, **kwargs)
                except OSError as error:
                    if method == "head_object" and answer_in(error)[0] == 400:
                        # An expired token gets this, and only a GET has a body that says so.
                        kwargs["Range"] = "bytes=0-0"
                        (await super()._call_s3("get_object", *args, **kwargs))["Body"].close()
                    raise

        options = apply_config(S3FileSystem, _without_web_options(options))
        options["config_kwargs"] = {
            "connect_timeout": CONNECT_TIMEOUT,
            "read_timeout": READ_TIMEOUT,
            "retries": {"total_max_attempts": 1},
            "max_pool_connections": CONCURRENCY + 32,  # Or writes would queue behind reads.
            **options.get("config_kwargs", {}),
        }
        # With any higher value, s3fs asks for the size of each chunk before it reads it.
        return PatientS3(**{"max_concurrency": 1, **options})

    async def _fill(self, url: str, start: int, memory: memoryview) -> bool:
        """Take the range as it arrives, since joining its pieces first costs a copy."""
        bucket, key, version = self._system.split_path(self._path(url))
        asked = {"Bucket": bucket, "Key": key, "Range": f"bytes={start}-{start + len(memory) - 1}"}
        asked |= self._system.req_kw | ({"VersionId": version} if version else {})
        try:
            reply = await self._system._call_s3("get_object", **asked)
        except Exception as error:
            if answer_in(error)[0] == 416:
                return False
            raise
        with closing(reply["Body"]) as body:
            filled = 0
            while data := await body.read(len(memory)):
                memory[filled : filled + len(data)] = data
                filled += len(data)
        return filled == len(memory)


class GoogleBucket(Bucket):
    """Google Cloud Storage."""

    def _connect(self, options: dict[str, Any]) -> AsyncFileSystem:
        try:
            # The plain class. The default one also calls a gRPC service, whatever the endpoint.
            from gcsfs.core import GCSFileSystem
        except ImportError:
            raise _missing_extra("gcs", "gcsfs") from None

        # Without its own retries, which last over half a minute and log tracebacks.
        request_once = inspect.unwrap(GCSFileSystem._request)

        class PatientGoogle(GCSFileSystem):
            async def _request(self, *args: Any, **kwargs: Any) -> Any:
                return await retrying(lambda: self._attempt(*args, **kwargs))

            async def _attempt(self, *args: Any, **kwargs: Any) -> Any:
                try:
                    return await request_once(self, *args, **kwargs)
                except OSError as error:  # gcsfs keeps no status for these two.
                    if str(error).startswith("Forbidden"):
                        raise PermissionError from None
                    if type(error).__name__ == "ProxyError":
                        raise ConnectionError from None
                    raise

        options = _without_web_options(options, but="timeout")
        if options.pop("anon", False):  # One spelling for both clouds.
            options["token"] = "anon"
        timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
        return PatientGoogle(**{"requests_timeout": timeout, **options})

    async def _stat(self, url: str) -> Entry:
        try:
            return await super()._stat(url)
        except FileNotFoundError:
            await self._require_bucket(url)
            raise

    async def _require_bucket(self, url: str) -> None:
        """Tell a missing bucket from a missing object, which gcsfs reports alike."""
        bucket = self._path(url).partition("/")[0]
        try:
            await retrying(lambda: self._system._call("GET", "b/{}/o", bucket, maxResults=1))
        except FileNotFoundError:
            raise MissingBucketError from None


def _entry(details: Mapping[str, Any]) -> Entry:
    versions = (details.get(key) for key in ("ETag", "etag", "mtime", "created"))
    version = str(next(filter(None, versions), ""))
    return Entry(details["type"] == "directory", int(details.get("size") or 0), version)


def _without_web_options(options: Mapping[str, Any], but: str = "") -> dict[str, Any]:
    """Leave out what is meant for a job's web addresses, which share its storage options."""
    return {
        name: _without_web_options(value) if name == "client_kwargs" and value else value
        for name, value in options.items()
        if name not in AIOHTTP_OPTIONS or name == but
    }


def _missing_extra(extra: str, package: str) -> StorageError:
    return StorageError(
        f"{package} is not installed. Here and on every worker, run `pip install {package}`, "
        f'or `pip install ".[{extra}]"` in a clone of scene-unmix'
    )
