"""Open the files of a scene together, each in as few round trips as can be."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from operator import call
from typing import TypeVar

from scene_unmix.errors import UnmixError
from scene_unmix.storage.backend import ZARR_METADATA, Entry
from scene_unmix.storage.location import AbsentError, DeniedError, Location
from scene_unmix.storage.ranges.cores import together
from scene_unmix.storage.ranges.recall import Known, recalling

T = TypeVar("T")
Ask = Callable[[], object]

# A listing of a bucket's folder saves some twenty requests for each file that is opened in it, and
# costs one for each thousand files that it holds.
FILES_WORTH_A_LISTING = 8
# Enough to keep Python busy. Each further thread only costs another copy of PROJ's database.
FILES_AT_ONCE = 24


def open_together(
    files: Sequence[Location],
    open_file: Callable[[Location], T],
    neighbours: Callable[[Location], list[str]],
) -> list[T]:
    """Call `open_file` on each file. Remote ones go at once, and no request is made twice.

    `neighbours` names what will be looked for beside a file, to be asked for along with it.
    """
    if all(file.is_local for file in files):
        return [open_file(file) for file in files]
    known = Known(_listings(files))

    def open_one(file: Location) -> T:
        with recalling(known):
            if file.suffix == ".zarr":
                # Zarr would take three round trips to learn a store's version and its kind.
                read_ahead(file, ZARR_METADATA, file / ZARR_METADATA[0])
            elif not file.is_local:
                _look_ahead(file, [file.basename, *neighbours(file)], with_head=len(files) == 1)
            return open_file(file)

    return [open_one(files[0])] if len(files) == 1 else together(open_one, files, FILES_AT_ONCE)


def read_ahead(folder: Location, names: Sequence[str], *described: Location) -> None:
    """While `recalling`, ask at once for small files in a folder, and what the `described` are."""
    if not folder.is_local:
        asks: list[Ask] = [file.stat for file in described]
        together(_attempt, [*asks, *((folder / name).read_bytes for name in names)])


def _attempt(ask: Ask) -> None:
    with suppress(AbsentError, DeniedError):  # Whoever needs the answer will get it again.
        ask()


def _look_ahead(file: Location, names: list[str], with_head: bool) -> None:
    """Ask for these names. In a mosaic other files fill the wait, so the head can come after."""

    def read_head() -> None:
        with suppress(UnmixError):  # It may be a folder. The question that follows will tell.
            file.read_bytes(0, 1)

    if with_head:
        asks: list[Ask] = [partial(file.foresee, names), read_head]
        together(call, asks)
    else:
        file.foresee(names)


def _listings(files: Sequence[Location]) -> Mapping[str, Mapping[str, Entry]]:
    """List the folders that hold many of the files. A web server's index may leave files out."""
    folders = Counter(file.parent for file in files if not (file.is_local or file.is_web))
    crowded = [folder for folder, count in folders.items() if count >= FILES_WORTH_A_LISTING]

    def entries(folder: Location) -> Mapping[str, Entry]:
        with suppress(AbsentError, DeniedError):  # The right to list is not needed to read.
            return folder.entries()
        return {}

    found = zip(crowded, together(entries, crowded), strict=True)
    return {folder.url: inside for folder, inside in found if inside}
