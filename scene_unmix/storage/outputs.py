"""Check where an output goes before any long work, and put it there whole or not at all."""

import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath

from scene_unmix.errors import InvalidInputError, UnmixError
from scene_unmix.storage import Location
from scene_unmix.storage.backend import ZARR_MARKERS
from scene_unmix.storage.claims import CLAIM_NAME

_DRAFT = re.compile(r"\.[0-9a-f]{32}\.partial")


def check_output(
    output: Location,
    *,
    overwrite: bool,
    is_ours: Callable[[Location], bool],
    what: str,
    inputs: Iterable[Location] = (),
    is_claimed: bool = False,
) -> None:
    """Raise unless `output` can be written without losing anything that the user wants.

    Parameters
    ----------
    output : Location
        A file or folder. An empty folder counts as absent.
    overwrite : bool
        Whether the user lets an earlier output be replaced.
    is_ours : callable
        Tells whether what is already at `output` is an earlier output of the same kind.
    what : str
        That kind, for messages: "result", "converted scene".
    inputs : iterable of Location
        What the job reads, which is never replaced: files, stores, folders of files, and
        patterns on a disk. Nothing may be written inside a store, and only new files in a folder.
    is_claimed : bool
        Whether the job puts a claim in the output at once, which shows if a bucket allows writes.
    """
    for source in inputs:
        _check_apart(output, source)
    if output.exists() and not _is_empty(output):
        if not is_ours(output):
            raise InvalidInputError(
                f"{output} already exists and is not a {what} of scene-unmix, so even --overwrite "
                "will not replace it. Choose another output, or remove it yourself."
            )
        if not overwrite:
            raise InvalidInputError(
                f"{output} already exists. Choose another output, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )
    if output.is_local or not is_claimed:
        _check_writable(output)


@contextmanager
def scratch_folder(output: Location, near: Location | None = None) -> Iterator[Path]:
    """Give a local folder in which to make `output`, and explain a failure to write in it.

    It is beside `near`, or else beside the output, where there is room: the system's temporary
    folder may be small. Only for a URL is that one used.
    """
    near = near or output
    parent = next(filter(Path.exists, near.path.parents)) if near.is_local else None
    try:
        with tempfile.TemporaryDirectory(prefix=".scene-unmix-", dir=parent) as folder:
            yield Path(folder)
    except UnmixError:
        raise
    except OSError as error:
        raise UnmixError(
            f"Cannot write {output}: {error.strerror or error}. Check that "
            f"{parent or tempfile.gettempdir()} has room for twice its size."
        ) from error


def write_together(contents: Mapping[Location, bytes]) -> None:
    """Write files that belong together in one folder, so that a full disk replaces none of them."""
    first = next(iter(contents))
    if not first.is_local:
        for file, content in contents.items():
            file.write_bytes(content)
        return
    with scratch_folder(first) as folder:
        for file, content in contents.items():
            (folder / file.basename).write_bytes(content)
        first.path.parent.mkdir(parents=True, exist_ok=True)
        for file in contents:
            (folder / file.basename).replace(file.path)


def _check_apart(output: Location, source: Location) -> None:
    """Raise if the output would change an input. Storage is asked only if one lies in the other."""
    is_pattern = source.is_local and re.search(r"[*?\[]", source.url)
    for match in source.glob() if is_pattern else [source]:
        ours, theirs = _resolved(output), _resolved(match)
        is_inside = theirs in ours.parents
        if is_inside and _is_store(Location(match.url, output.storage_options)):
            raise InvalidInputError(f"{output} is inside the input {match}. Choose another output.")
        if theirs.is_relative_to(ours) or (is_inside and output.exists()):
            raise InvalidInputError(
                f"Writing to {output} would replace the input {output if is_inside else match}. "
                "Choose another output."
            )


def _is_store(folder: Location) -> bool:
    return folder.suffix == ".zarr" or any((folder / name).exists() for name in ZARR_MARKERS)


def _is_empty(location: Location) -> bool:
    """Tell whether a folder holds no file, but for claims and what a kill in mid-write leaves."""
    return location.is_dir() and all(
        _DRAFT.fullmatch(child.basename) or CLAIM_NAME.fullmatch(child.basename) or _is_empty(child)
        for child in location.list()
    )


def _resolved(location: Location) -> PurePath:
    return location.path.resolve() if location.is_local else PurePosixPath(location.name)


def _check_writable(output: Location) -> None:
    if not output.is_local:
        # Only a write shows what a bucket's policy allows, and it may allow just this prefix.
        probe = f".{uuid.uuid4().hex}.partial"
        probe_file = output / probe if output.suffix == ".zarr" else output.with_name(probe)
        probe_file.write_bytes(b"")
        probe_file.remove(is_file=True)
        return
    folder = output.path if output.is_dir() else next(filter(os.path.exists, output.path.parents))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InvalidInputError(
            f"Cannot write {output}: {folder} is not a folder that you can write in. "
            "Choose another output."
        )
