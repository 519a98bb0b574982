"""The address of a file or folder, and all that can be done with it."""

from __future__ import annotations

import builtins
import ntpath
import os
import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from types import ModuleType
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar, cast
from urllib.parse import unquote

from scene_unmix.errors import InvalidInputError, MissingFileError, UnmixError
from scene_unmix.storage.backend import (
    AccessDeniedError,
    Backend,
    Entry,
    MissingBucketError,
    Part,
    StorageError,
)
from scene_unmix.storage.disk import Disk
from scene_unmix.storage.ranged_file import open_ranges
from scene_unmix.storage.ranges.recall import current_recall
from scene_unmix.storage.redaction import mask_secrets, redact

if TYPE_CHECKING:
    from scene_unmix.storage.buckets import Bucket
    from scene_unmix.storage.web import Web

T = TypeVar("T")

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
# pathlib turns "s3://bucket" into "s3:/bucket", which must not become a local folder.
_SQUEEZED_SCHEME = re.compile(r"(s3|gs|https?):(?:/(?!/)|(\\))")
# A path that starts at a drive or at a server follows Windows' rules, whichever system reads it.
_WINDOWS_PATH = re.compile(r"[a-z]:[\\/]|\\\\[^\\/]+[\\/]", re.IGNORECASE)
_WEB_SCHEMES = ("http", "https")
# Opening a file asks for its name a hundred times. This is more files than are opened at once.
_NAMES_KEPT = 256


class AbsentError(MissingFileError):
    """The storage was reached, and says that nothing is at the address."""


class DeniedError(UnmixError):
    """The storage was reached, and refuses what was asked."""


@dataclass(frozen=True, init=False, repr=False)
class Location:
    """A file or folder on a disk, in a bucket or on a web server.

    It pickles small and holds no connection, so it can be sent to workers. Passing faults are
    retried. What fails for good raises an `UnmixError` with no secret in it or in its causes.

    Parameters
    ----------
    url : str, path or Location
        A path, or a URL such as ``s3://``, ``gs://`` or ``https://``. The query string of a web
        address is kept for the files inside and beside it.
    storage_options : mapping, optional
        Options for the fsspec file system, such as ``endpoint_url`` or ``anon``.

    Examples
    --------
    >>> Location("https://example.org/scene.hdr?signature=abc").with_name("scene.img")
    Location('https://example.org/scene.img')
    """

    url: str
    storage_options: Mapping[str, Any] = field(compare=False)
    _is_guess: bool = field(default=False, compare=False)

    def __init__(
        self,
        url: str | os.PathLike[str] | Location,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Make the address absolute. Nothing is read."""
        if isinstance(url, Location):
            storage_options = storage_options or url.storage_options
            url = url.url
        object.__setattr__(self, "url", _absolute(os.fspath(url)))
        object.__setattr__(self, "storage_options", dict(storage_options or {}))

    def __repr__(self) -> str:
        return f"Location({self.name!r})"

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, child: str) -> Location:
        address, query = self._split_query()
        return Location(self._rules.join(address, child) + query, self.storage_options)

    @property
    def name(self) -> str:
        """The whole address with no secret in it, for messages and attributes."""
        return _redacted(self._split_query()[0])

    @property
    def is_local(self) -> bool:
        """Whether this is a path on a disk."""
        return not self._scheme

    @property
    def is_web(self) -> bool:
        """Whether this is on a web server, and so read only."""
        return self._scheme in _WEB_SCHEMES

    @property
    def path(self) -> Path:
        """The path of a local file."""
        return Path(self.name)

    @property
    def basename(self) -> str:
        """The last part of the address, such as ``scene.tif``."""
        return self._pure_path.name

    @property
    def stem(self) -> str:
        """The last part of the address without its suffix."""
        return self._pure_path.stem

    @property
    def suffix(self) -> str:
        """The suffix in lower case, such as ``.tif``."""
        return self._pure_path.suffix.lower()

    @property
    def parent(self) -> Location:
        """The folder that holds this. A root, a bucket or a host is its own parent."""
        address, query = self._split_query()
        if not self.is_local and "/" not in address.partition("://")[2]:
            return self
        return Location(self._rules.dirname(address) + query, self.storage_options)

    def with_name(self, basename: str) -> Location:
        """Return a file that may be in the same folder.

        A web server's refusal of it counts as its absence, since a URL is often signed for
        one file alone.
        """
        neighbour = self.parent / basename
        object.__setattr__(neighbour, "_is_guess", True)
        return neighbour

    def exists(self) -> bool:
        """Tell whether a file or folder is there. A failure to find out raises."""
        with suppress(AbsentError):
            self.stat()
            return True
        return False

    def is_dir(self) -> bool:
        """Tell whether a folder is there. On a web server, only a Zarr store counts."""
        with suppress(AbsentError):
            return self.stat().is_dir
        return False

    def stat(self) -> Entry:
        """Describe the file or folder."""
        if self.is_local or (recall := current_recall.get()) is None:
            return self._use("read", lambda backend: backend.stat(self.url))
        return self._use("read", lambda backend: recall.stat(self.url, backend.stat))

    def foresee(self, names: Sequence[str]) -> Sequence[str]:
        """Give those of `names` that may be beside this file.

        While a remote file is being opened, its server is asked about all of them at once.
        """
        if self.is_local or (recall := current_recall.get()) is None:
            return names
        folder, query = self.parent._split_query()
        urls = {f"{folder}/{name}{query}": name for name in names}
        found = self._use("read", lambda _: recall.learn(urls, self._server.stat_each))
        return [urls[url] for url in found]

    def size(self) -> int:
        """Return the file's length in bytes."""
        return self.stat().size

    def stamp(self) -> str:
        """Return a string that changes when the file does."""
        entry = self.stat()
        return f"{entry.size}:{entry.version}"

    def read_bytes(self, start: int = 0, stop: int | None = None) -> bytes:
        """Read a file, or a range of it. A range past the end is cut short."""
        if stop is not None and stop <= start:
            return b""
        if self.is_local or (recall := current_recall.get()) is None:
            return self._use("read", lambda backend: backend.read(self.url, start, stop))
        return self._use("read", lambda backend: recall.read(self.url, start, stop, backend.read))

    def read_into(self, parts: Sequence[Part]) -> bool:
        """Fetch many parts of a remote file together. Tell whether it was long enough for all."""
        return self._use("read", lambda _: self._server.read_into(self.url, parts))

    def write_bytes(self, data: bytes) -> None:
        """Replace the file whole or not at all, making its folders as needed."""
        self._use("write", lambda backend: backend.write(self.url, data))

    def upload(self, path: Path) -> None:
        """Like `write_bytes`, with the content of a local file of any size."""
        self._use("write", lambda backend: backend.write(self.url, path))

    def list(self) -> builtins.list[Location]:
        """Return what is directly inside this folder, sorted. A missing folder is empty."""
        with suppress(AbsentError):
            names = self._use("list", lambda backend: backend.names(self.url))
            return [self / name for name in sorted(names)]
        return []

    def entries(self) -> dict[str, Entry]:
        """Describe what is directly inside this folder of a bucket, by name."""
        return self._use("list", lambda _: cast("Bucket", self._server).entries(self.url))

    def glob(self) -> builtins.list[Location]:
        """Return what matches this address as a pattern, sorted. A file of that very name wins."""
        if self.exists():
            return [self]
        urls = self._use("list", lambda backend: backend.glob(self.url))
        return [Location(url, self.storage_options) for url in sorted(urls)]

    def remove(self, *, is_file: bool = False) -> None:
        """Delete the file, or the folder with all that is in it, if it is there.

        `is_file` spares a bucket the search for what is in it.
        """
        with suppress(AbsentError):
            self._use("delete", lambda at: (at.unlink if is_file else at.remove)(self.url))

    def open(self) -> BinaryIO:
        """Open the file for reading and seeking."""
        if self.is_local:
            return self._use("read", lambda _: self.path.open("rb"))
        return open_ranges(self.read_bytes, self.size())

    @property
    def _scheme(self) -> str:
        return match[1] if (match := _SCHEME.match(self.url)) else ""

    @property
    def _rules(self) -> ModuleType:
        return ntpath if _WINDOWS_PATH.match(self.url) else posixpath

    @property
    def _pure_path(self) -> PurePath:
        return _parsed(PureWindowsPath if self._rules is ntpath else PurePosixPath, self.name)

    def _split_query(self) -> tuple[str, str]:
        address, mark, query = self.url.partition("?")
        return (address, mark + query) if self.is_web else (self.url, "")

    @property
    def _server(self) -> Bucket | Web:
        from scene_unmix.storage.remote import remote_backend

        find = partial(remote_backend, self._scheme, self.storage_options)
        recall = current_recall.get()
        return (
            find()
            if recall is None
            else recall.keep((self._scheme, repr(self.storage_options)), find)
        )

    def _use(self, verb: str, action: Callable[[Backend], T]) -> T:
        try:
            return action(Disk() if self.is_local else self._server)
        except Exception as error:
            failure = self._explain(verb, error)
        # Raised out here, because even a suppressed context would keep the secrets in it.
        raise failure

    def _explain(self, verb: str, error: Exception) -> UnmixError:
        if isinstance(error, MissingBucketError):
            bucket = self.name.split("/")[2]
            return MissingFileError(
                f"Cannot {verb} {self}: the bucket {bucket!r} does not exist. "
                "Check its name and the endpoint."
            )
        is_absent = isinstance(error, FileNotFoundError | NotADirectoryError) or (
            isinstance(error, AccessDeniedError) and self.is_web and self._is_guess
        )
        if is_absent and verb != "write":
            return AbsentError(f"{self} does not exist. Check the path.")
        if isinstance(error, StorageError):
            reason = str(error)
        elif self.is_local:
            reason = getattr(error, "strerror", None) or str(error)
        else:
            told = mask_secrets(str(error), self.storage_options, self._split_query()[1][1:])
            reason = f"{type(error).__name__}: {told}. Check the URL and the storage options"
        kind = DeniedError if isinstance(error, AccessDeniedError) else UnmixError
        return kind(f"Cannot {verb} {self}: {reason}.")


@lru_cache(_NAMES_KEPT)
def _redacted(address: str) -> str:
    return redact(address)


@lru_cache(_NAMES_KEPT)
def _parsed(kind: type[PurePath], name: str) -> PurePath:
    return kind(name)


def _absolute(url: str) -> str:
    if not url:
        raise InvalidInputError("A path is empty. Name a file, a folder or a URL.")
    if _WINDOWS_PATH.match(url):
        return ntpath.normpath(url)
    if squeezed := _SQUEEZED_SCHEME.match(url):
        rest = url[squeezed.end() :]
        url = f"{squeezed[1]}://" + (rest.replace("\\", "/") if squeezed[2] else rest)
    match = _SCHEME.match(url)
    if not match:
        if "://" in url:
            raise InvalidInputError(f"{redact(url)!r} is neither a path nor a plain URL.")
        return os.path.abspath(os.path.expanduser(url))  # noqa: PTH100, PTH111
    scheme, rest = match[1].lower(), url[match.end() :]
    if scheme == "file":
        return _absolute(_file_path(unquote(rest)))
    address, mark, query = rest.partition("?") if scheme in _WEB_SCHEMES else (rest, "", "")
    return f"{scheme}://{address.rstrip('/')}{mark}{query}"


def _file_path(address: str) -> str:
    """Give the path that follows ``file://``, which may name a drive or, on Windows, a server."""
    path = re.sub(r"^localhost(?=/)", "", address)
    if _WINDOWS_PATH.match(path.removeprefix("/")):
        return path.removeprefix("/")
    return f"//{path}" if os.path is ntpath and not path.startswith("/") else path
