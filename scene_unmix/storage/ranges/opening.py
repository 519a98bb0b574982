"""Open the files of a scene together, each in as few round trips as can be."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from operator import call
from typing import NamedTuple, TypeVar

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
# A web server cannot be trusted to list a folder. Of more files than this in one, so many are
# tried for every kind of neighbour.
FILES_TRIED = 32
# Enough to keep Python busy. Each further thread only costs another copy of PROJ's database.
FILES_AT_ONCE = 24


class Neighbours(NamedTuple):
    """What will be looked for beside a file. Tools add `usual` ones to single tiles."""

    usual: Sequence[str] = ()
    rare: Sequence[str] = ()


def open_together(
    files: Sequence[Location],
    open_file: Callable[[Location], T],
    neighbours: Callable[[Location], Neighbours],
) -> list[T]:
    """Call `open_file` on each file. Remote ones go at once, and no request is made twice."""
    if all(file.is_local for file in files):
        return [open_file(file) for file in files]
    known = _known(files, neighbours)

    def open_one(file: Location) -> T:
        with recalling(known):
            if file.suffix == ".zarr":
                # Zarr would take three round trips to learn a store's version and its kind.
                read_ahead(file, ZARR_METADATA, file / ZARR_METADATA[0])
            elif not file.is_local:
                usual, rare = neighbours(file)
                _look_ahead(file, [file.basename, *usual, *rare], with_head=len(files) == 1)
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


def _known(files: Sequence[Location], neighbours: Callable[[Location], Neighbours]) -> Known:
    """Learn what can be learnt at once of each folder that holds many of the files."""
    folders: dict[Location, list[Location]] = {}
    for file in files:
        if not file.is_local:
            folders.setdefault(file.parent, []).append(file)
    listed = [f for f in folders if not f.is_web and len(folders[f]) >= FILES_WORTH_A_LISTING]
    tried = [inside for f, inside in folders.items() if f.is_web and len(inside) > FILES_TRIED]
    listings = zip(listed, together(_listing, listed), strict=True)
    return Known(
        {folder.url: inside for folder, inside in listings if inside},
        {url for inside in tried for url in _not_worth_asking(inside, neighbours)},
    )


def _listing(folder: Location) -> Mapping[str, Entry]:
    with suppress(AbsentError, DeniedError):  # The right to list is not needed to read.
        return folder.entries()
    return {}


def _not_worth_asking(
    files: Sequence[Location], neighbours: Callable[[Location], Neighbours]
) -> list[str]:
    """Give the rare neighbours of a folder's files, if those tried have no neighbour at all."""

    def has_any(file: Location) -> bool:
        usual, rare = neighbours(file)
        with recalling():
            return any(file.with_name(name).exists() for name in file.foresee([*usual, *rare]))

    spread = [files[n * (len(files) - 1) // (FILES_TRIED - 1)] for n in range(FILES_TRIED)]
    if any(together(has_any, spread)):
        return []
    return [file.with_name(name).url for file in files for name in neighbours(file).rare]
