"""The address of a file or folder, and all that can be done with it."""

from __future__ import annotations

import builtins
import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO
from urllib.parse import urlsplit
from urllib.request import url2pathname

from scene_unmix.errors import InvalidInputError, MissingFileError, UnmixError
from scene_unmix.io.storage.backend import Backend, Entry
from scene_unmix.io.storage.disk import Disk
from scene_unmix.io.storage.redaction import redact

if TYPE_CHECKING:
    from rasterio.io import DatasetReader
    from zarr.abc.store import Store

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://")


@dataclass(frozen=True, init=False, repr=False)
class Location:
    """A file or folder."""

    url: str
    storage_options: Mapping[str, Any] = field(compare=False)

    def __init__(
        self,
        url: str | os.PathLike[str] | Location,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Make the address absolute. Nothing is read."""
        if isinstance(url, Location):
            url, storage_options = url.url, storage_options or url.storage_options
        url = os.fspath(url)
        if not url:
            raise InvalidInputError("A path is empty. Name a file, a folder or a URL.")
        if url.startswith("file://"):
            url = url2pathname(urlsplit(url).path)
        if not _SCHEME.match(url):
            url = os.path.abspath(os.path.expanduser(url))  # noqa: PTH100, PTH111
        object.__setattr__(self, "url", url)
        object.__setattr__(self, "storage_options", dict(storage_options or {}))

    def __repr__(self) -> str:
        return f"Location({self.name!r})"

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, child: str) -> Location:
        return Location(posixpath.join(self.url, child), self.storage_options)

    @property
    def name(self) -> str:
        """The whole address with no secret in it, for messages and attributes."""
        return redact(self.url)

    @property
    def is_local(self) -> bool:
        """Whether this is a path on a disk."""
        return not _SCHEME.match(self.url)

    @property
    def path(self) -> Path:
        """The path of a local file."""
        return Path(self.url)

    @property
    def basename(self) -> str:
        """The last part of the address, such as ``scene.tif``."""
        return Path(self.name).name

    @property
    def stem(self) -> str:
        """The last part of the address without its suffix."""
        return Path(self.basename).stem

    @property
    def suffix(self) -> str:
        """The suffix in lower case, such as ``.tif``."""
        return Path(self.basename).suffix.lower()

    @property
    def parent(self) -> Location:
        """The folder that holds this."""
        return Location(posixpath.dirname(self.url), self.storage_options)

    def with_name(self, basename: str) -> Location:
        """Return another file in the same folder."""
        return self.parent / basename

    def exists(self) -> bool:
        """Tell whether a file or folder is there. A failure to find out raises."""
        with suppress(MissingFileError):
            self._stat()
            return True
        return False

    def is_dir(self) -> bool:
        """Tell whether a folder is there."""
        with suppress(MissingFileError):
            return self._stat().is_dir
        return False

    def size(self) -> int:
        """Return the file's length in bytes."""
        return self._stat().size

    def stamp(self) -> str:
        """Return a string that changes when the file does."""
        entry = self._stat()
        return f"{entry.size}:{entry.version}"

    def read_bytes(self, start: int = 0, stop: int | None = None) -> bytes:
        """Read a file, or a range of it. A range past the end is cut short."""
        with self._reaching("read") as backend:
            return backend.read(self.url, start, stop)

    def write_bytes(self, data: bytes) -> None:
        """Replace the file whole or not at all, making its folders as needed."""
        with self._reaching("write") as backend:
            backend.write(self.url, data)

    def upload(self, path: Path) -> None:
        """Copy a local file of any size here."""
        self.write_bytes(path.read_bytes())

    def list(self) -> builtins.list[Location]:
        """Return what is directly inside this folder, sorted. A missing folder is empty."""
        with suppress(MissingFileError), self._reaching("list") as backend:
            return [self / name for name in sorted(backend.names(self.url))]
        return []

    def glob(self) -> builtins.list[Location]:
        """Return what matches this address as a pattern, sorted."""
        if self.exists():
            return [self]
        with self._reaching("list") as backend:
            return [Location(url, self.storage_options) for url in sorted(backend.glob(self.url))]

    def remove(self) -> None:
        """Delete the file, or the folder with all that is in it, if it is there."""
        with suppress(MissingFileError), self._reaching("delete") as backend:
            backend.remove(self.url)

    def open(self) -> BinaryIO:
        """Open the file for reading and seeking."""
        with self._reaching("read"):
            return self.path.open("rb")

    @contextmanager
    def open_raster(self, **options: Any) -> Iterator[DatasetReader]:
        """Open the file with rasterio, for the length of a ``with`` block."""
        import rasterio

        self._stat()
        with rasterio.open(self.path, **options) as raster:
            yield raster

    def zarr_store(self, read_only: bool = True) -> Store:
        """Return the Zarr store rooted here."""
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=read_only)

    def _stat(self) -> Entry:
        with self._reaching("read") as backend:
            return backend.stat(self.url)

    @contextmanager
    def _reaching(self, verb: str) -> Iterator[Backend]:
        try:
            yield Disk()
        except (FileNotFoundError, NotADirectoryError):
            raise MissingFileError(f"{self.name} does not exist. Check the path.") from None
        except OSError as error:
            raise UnmixError(f"Cannot {verb} {self.name}: {error.strerror}.") from None
