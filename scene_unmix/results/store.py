"""Write a result tile by tile, in steps that a kill at any moment cannot spoil.

While a job runs, its store has a progress folder:

    _progress/job.json             the job, and the arrays that are ours to delete
    _progress/tiles/<run>/<tile>   a record for each finished tile, written after its data

``job.json`` is the first thing written and the last thing removed, so a store is recognisably
ours throughout. It names a run only once the arrays and the endmembers are all in place.
Only the job that holds the store's claim (`ResultStore.held`) may change it.
"""

import json
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr

from scene_unmix.conventions.result_checks import (
    CHECKSUMS,
    EMPTY_TILE,
    checksum,
    tile_window,
)
from scene_unmix.conventions.result_format import (
    GROUP_METADATA,
    JOB_FILE,
    PROGRESS,
    stored_attrs,
)
from scene_unmix.errors import InvalidInputError, MissingFileError, UnmixError
from scene_unmix.results.template import COMPRESSORS, template_files
from scene_unmix.storage import Location
from scene_unmix.storage.claims import CLAIM_NAME, Claim, claimed, claims_in
from scene_unmix.storage.ranges.cores import together, waiting
from scene_unmix.storage.zarr_stores import as_blosc_chunk, store_at

# Reading records is all waiting. This many at once reads 100,000 from a bucket in about a minute.
RECORD_READERS = 32


class TileRecord(NamedTuple):
    """What is known of a finished tile."""

    sums: list[float]
    checksums: dict[str, int]  # Of each map. Stores begun by version 0.1 have none.


Records = dict[tuple[int, int], TileRecord]  # By the row and column of the tile's first pixel.


def check_zarr_format(zarr_format: int) -> None:
    """Refuse a version of Zarr that cannot be written."""
    if zarr_format not in (2, 3):
        raise InvalidInputError(f"zarr_format must be 2 or 3, not {zarr_format!r}.")


@dataclass(frozen=True)
class ResultStore:
    """A result store that is being written."""

    location: Location
    claim: Claim | None = None
    # What the holder last wrote to the job file, which no one else may change.
    _written: dict[str, Any] = field(default_factory=dict, init=False, compare=False)

    @contextmanager
    def held(
        self, check: Callable[[], object], output: Location | None = None
    ) -> Iterator["ResultStore"]:
        """Give this store for one job alone to write, unless `check` raises.

        `output` is what the user asked for, if the store is only a step on the way to it.
        """
        try:
            check()  # Not even a claim is put in a folder that is not ours.
        except UnmixError:
            if not (self.location.is_dir() and claims_in(self.location)):
                raise
        with claimed(self.location, output or self.location) as claim:
            if output or not claim.is_alone:
                check()  # Until now, another job could change it.
            yield ResultStore(self.location, claim)

    def confirm(self) -> None:
        """Raise if another job has taken the store over."""
        if self.claim:
            self.claim.confirm()

    def job(self) -> dict[str, Any] | None:
        """Return the job that was begun here and has not ended, if there is one."""
        return self._state().get("job")

    def run(self) -> str | None:
        """Return the name of the run that tiles may be written for, if there is one."""
        return self._state().get("run")

    def begin(self, result: xr.Dataset, job: Mapping[str, Any], zarr_format: int) -> None:
        """Replace whatever result is here by all of a lazy `result` but the values of its maps."""
        arrays = [str(name) for name in result.variables]
        files = template_files(result, zarr_format)
        self._clear(job, arrays)
        # A reader takes the group's own files for a promise that the arrays are there.
        group = {name: files.pop(name) for name in GROUP_METADATA if name in files}
        self._write(files)
        self._write(group)
        self._set_state(job=job, arrays=arrays, run=uuid.uuid4().hex)

    def writer(self, index: Mapping[str, slice | int]) -> "TileWriter":
        """Make the writer of tiles whose layers are laid out as `index` says."""
        group = self._group()
        # Zarr would otherwise compare every chunk with the fill value.
        arrays = {name: group[name].with_config({"write_empty_chunks": True}) for name in index}
        return TileWriter(ResultStore(self.location), str(self.run()), arrays, index)

    def record(self, run: str, row: int, col: int, record: TileRecord) -> None:
        """Note that a tile's data is written."""
        text = json.dumps({"row": row, "col": col, **record._asdict()})
        (self._records(run) / f"{row}_{col}").write_bytes(text.encode())

    def records(self) -> Records:
        """Return what was recorded for each finished tile."""
        files = self._records(str(self.run())).list()
        files = [file for file in files if not file.basename.startswith(".")]
        records = {}
        with ThreadPoolExecutor(RECORD_READERS) as pool:
            for text in pool.map(Location.read_bytes, files):
                # A power cut can leave a record empty. Its tile is then done again.
                with suppress(ValueError, KeyError, TypeError):
                    found = json.loads(text)
                    record = TileRecord(found["sums"], found.get("checksums", {}))
                    records[found["row"], found["col"]] = record
        return records

    def finish(self, attrs: Mapping[str, Any], records: Records | None = None) -> None:
        """Mark the result as complete, with the attributes and checksums that are now known."""
        self.confirm()
        records, files = records or {}, {}
        for name in {name for record in records.values() for name in record.checksums}:
            found = [records[place].checksums.get(name) for place in sorted(records)]
            files[f"{name}/{CHECKSUMS}"] = json.dumps(found).encode()
        self._write(files)
        group = self._group()
        with _writing(self.location):
            if group.metadata.zarr_format == 2:  # It has two copies, and a kill could part them.
                group = group.update_attributes(dict(attrs))
            group.update_attributes({**attrs, "complete": True})

    def end(self) -> None:
        """Forget the job, which leaves a plain Zarr group."""
        self.confirm()
        (self.location / PROGRESS / "tiles").remove()
        (self.location / PROGRESS).remove()

    def remove(self) -> None:
        """Empty a store that was only a step on the way to another output."""
        self._clear(self.job(), [])
        for child in self.location.list():
            if not CLAIM_NAME.fullmatch(child.basename):
                child.remove()

    def _clear(self, job: Mapping[str, Any] | None, arrays: list[str]) -> None:
        """Claim the store, then delete the earlier result, but no file that a user put there."""
        if self._is_new:
            self._set_state(job=job, arrays=sorted(arrays), run=None)
            return
        earlier = self._state().get("arrays") or self._array_names()
        self._set_state(job=job, arrays=sorted({*earlier, *arrays}), run=None)
        # Names read from a store are never taken for paths.
        present = {child.basename for child in self.location.list()}
        for name in (*GROUP_METADATA, *earlier):
            if name in present:
                (self.location / name).remove()
        (self.location / PROGRESS / "tiles").remove()

    def _array_names(self) -> list[str]:
        return list(self._group().array_keys()) if stored_attrs(self.location) else []

    def _group(self) -> Any:
        with _writing(self.location):
            return zarr.open_group(store_at(self.location, read_only=False), mode="r+")

    def _write(self, files: Mapping[str, bytes]) -> None:
        calls = [partial((self.location / name).write_bytes, data) for name, data in files.items()]
        _call_all(calls, self.location)

    @property
    def _is_new(self) -> bool:
        return bool(self.claim and self.claim.is_alone and not self._written)

    def _records(self, run: str) -> Location:
        return self.location / PROGRESS / "tiles" / run

    def _state(self) -> dict[str, Any]:
        if self._written or self._is_new:
            return dict(self._written)
        try:
            text = (self.location / JOB_FILE).read_bytes()
        except MissingFileError:
            return {}
        with suppress(ValueError, TypeError):
            return dict(json.loads(text))
        return {}  # Damaged. The store is still ours, for --overwrite to replace.

    def _set_state(self, **state: Any) -> None:
        self.confirm()
        text = json.dumps(state)
        (self.location / JOB_FILE).write_bytes(text.encode())
        self._written.update(json.loads(text))


@dataclass(frozen=True)
class TileWriter:
    """Writes tiles that are exactly the store's chunks. It carries the metadata to the workers."""

    store: ResultStore
    run: str
    arrays: Mapping[str, zarr.Array]
    index: Mapping[str, slice | int]

    def write(self, layers: np.ndarray, row: int, col: int, sums: list[float]) -> TileRecord:
        """Write a ``(layer, height, width)`` tile, and then record it with its sums."""
        record, chunks = TileRecord(sums, dict.fromkeys(self.index, EMPTY_TILE)), []
        if not all(np.isnan(layer).all() for layer in layers):
            for name, where in self.index.items():
                values = layers[where].astype(self.arrays[name].dtype, copy=False)
                chunks.append(self._encode(name, values, row, col))
                record.checksums[name] = checksum(values)
        is_local = self.store.location.is_local
        with nullcontext() if is_local else waiting():
            # Without this, a worker that cannot see the client's disk would write to its own, and
            # a task left over from a killed client could write into the job that replaced it.
            if self.store.run() != self.run:
                raise UnmixError(
                    f"A worker does not find this job at {self.store.location}. Write to a bucket "
                    "or to a disk that every worker shares, and run one job at a time on an output."
                )
            with _writing(self.store.location):
                _call_all(chunks, self.store.location)
            self.store.record(self.run, row, col, record)
        return record

    def _encode(self, name: str, values: np.ndarray, row: int, col: int) -> Callable[[], None]:
        """Compress one map of a tile, and give the call that stores it."""
        array = self.arrays[name]
        window = tile_window(array, row, col, values.shape)
        if (chunk := as_blosc_chunk(array, window, values)) is None:
            return partial(array.__setitem__, window, values)
        # Through Zarr, this takes two more copies and several hops between threads.
        file = self.store.location / name / chunk[0]
        return partial(file.write_bytes, COMPRESSORS[2].encode(chunk[1]))


def _call_all(writes: Sequence[Callable[[], None]], location: Location) -> None:
    list(map(call, writes) if location.is_local else together(call, writes))


@contextmanager
def _writing(location: Location) -> Iterator[None]:
    """Explain a full disk and the like. Zarr writes local files without `Location`'s help."""
    try:
        yield
    except UnmixError:
        raise
    except OSError as error:
        raise UnmixError(
            f"Cannot write {location}: {error.strerror or error}. Put that right, and run the "
            "same command again to continue."
        ) from None
