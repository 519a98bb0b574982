"""What each kind of storage must be able to do."""

from pathlib import Path
from typing import NamedTuple, Protocol

# A folder with any of these is a Zarr group or array.
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
ZARR_METADATA = (*ZARR_MARKERS, ".zattrs", ".zmetadata")

Part = tuple[int, memoryview]  # A place in a file, and the memory for the bytes that start there.


class Entry(NamedTuple):
    """What is at an address."""

    is_dir: bool
    size: int = 0
    version: str = ""  # Changes whenever the content does: a modification time or an ETag.


class StorageError(Exception):
    """A failure that no retry will mend. The text is the cause and the fix, with no secret."""


class OutageError(StorageError):
    """The server failed every attempt, for as long as it is worth trying."""


class AccessDeniedError(StorageError):
    """The server knows what was asked and refuses it."""


class MissingBucketError(StorageError):
    """The bucket is not there, which is never an answer to whether a file in it is."""


class Backend(Protocol):
    """One kind of storage. Each method raises FileNotFoundError only where nothing is there."""

    def stat(self, url: str) -> Entry:
        """Describe a file or folder."""

    def read(self, url: str, start: int, stop: int | None) -> bytes:
        """Read the bytes from `start` up to `stop`, or up to the end of the file."""

    def write(self, url: str, content: bytes | Path) -> None:
        """Replace a file, whole or not at all, with some bytes or a copy of a local file."""

    def names(self, url: str) -> list[str]:
        """Name the files and folders directly inside a folder."""

    def glob(self, pattern: str) -> list[str]:
        """Give the full address of everything that matches."""

    def remove(self, url: str) -> None:
        """Delete a file, or a folder with all that is in it."""

    def unlink(self, url: str) -> None:
        """Delete a file."""
