"""Map a scene into a result store, from the start or from where an earlier run stopped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.result_checks import DamagedResultError
from scene_unmix.conventions.result_format import FORMAT_VERSION, is_result
from scene_unmix.errors import InvalidInputError
from scene_unmix.libraries.spectra import as_spectra
from scene_unmix.pipeline.jobs.plan import Plan
from scene_unmix.pipeline.mapping.maps import choose_layers
from scene_unmix.pipeline.mapping.totals import summary_attrs, tile_sums
from scene_unmix.pipeline.tiles.progress import logger
from scene_unmix.pipeline.tiles.running import Tile, map_tiles, plan_tiles
from scene_unmix.results.contents import open_result
from scene_unmix.results.layers import Layers
from scene_unmix.results.series import dates_as_rows, window_of
from scene_unmix.results.store import Records, ResultStore, TileRecord, TileWriter
from scene_unmix.storage.outputs import check_output

# A store's chunks can be rewritten with no trace in its metadata, so a resumed job solves this
# many finished tiles again, and compares.
RECHECKED_TILES = 3
# As a share of the largest abundance or reflectance: far above the rounding of another processor,
# and far below any change of the scene that shows in a map.
RECHECK_TOLERANCE = 1e-4


def check_store(store: ResultStore, plan: Plan, overwrite: bool, zarr_format: int) -> bool:
    """Raise unless the plan may write to the store. Tell whether it has begun to already."""
    earlier = store.job()
    job = _job(earlier, plan, zarr_format)
    if earlier is not None and earlier != job and not overwrite:
        raise _another_job(store, _differences(earlier, job) or "another command began it")
    check_output(
        store.location,
        overwrite=overwrite or earlier == job,
        is_ours=is_result,
        what="result",
        inputs=plan.inputs,
        is_claimed=True,
    )
    return earlier == job


def fill_store(store: ResultStore, plan: Plan, overwrite: bool, zarr_format: int) -> None:
    """Write whatever a checked store lacks, and mark it complete."""
    earlier, resumed = store.job(), None
    job = _job(earlier, plan, zarr_format)
    if earlier == job and store.run():
        try:
            resumed = _resume(store, plan)
        except DamagedResultError:
            if not overwrite:
                raise
        if resumed is None and not overwrite:
            raise _another_job(store, "the scene's pixels have changed")
    if resumed is None:
        values, layers, result = plan.fit()
        store.begin(result, job | {"format_version": FORMAT_VERSION}, zarr_format)
        records: Records = {}
    else:
        values, layers, result, records = resumed
        if result.attrs["complete"]:  # Only the tidying was cut short, and records may be gone.
            store.finish({})
            return

    task = _WriteTile(store.writer(layers.stored), layers, values.shape)
    values = dates_as_rows(values)
    tiles = [tile for tile in plan_tiles(values) if (tile.row, tile.col) not in records]
    for tile, record in map_tiles(values, task, tiles=tiles, label="Mapping"):
        records[tile.row, tile.col] = record
    sums = [record.sums for record in records.values()]
    store.finish(summary_attrs(sums, result, layers), records)


@dataclass(frozen=True)
class _WriteTile:
    writer: TileWriter
    layers: Layers
    shape: tuple[int, ...]

    def __call__(self, values: np.ndarray, tile: Tile) -> TileRecord:
        sums = tile_sums(values, tile, self.layers, self.shape)
        return self.writer.write(values, tile.row, tile.col, sums)


def _resume(
    store: ResultStore, plan: Plan
) -> tuple[xr.DataArray, Layers, xr.Dataset, Records] | None:
    """Pick up the stored endmembers and tiles, unless the scene no longer gives those tiles."""
    result = open_result(store.location, allow_incomplete=True)
    spectra = as_spectra(result)
    layers = choose_layers(spectra, plan.mapping)
    values = plan.solve(spectra, layers)
    # Tiles must be the store's chunks, however the scene is chunked this time.
    chunks = result[layers.maps[0]].data.chunks[-2:]
    values.data = values.data.rechunk(dict(zip((-2, -1), chunks, strict=True)), method="tasks")
    records = store.records()
    if not _same_maps(values, layers, result, records):
        return None
    logger.info("Resuming: %d of %d tiles are done.", len(records), values.data.npartitions)
    return values, layers, result, records


def _same_maps(values: xr.DataArray, layers: Layers, result: xr.Dataset, records: Records) -> bool:
    """Solve a few finished tiles again, and compare their sums and their maps."""
    shape, values = values.shape, dates_as_rows(values)
    done = [tile for tile in plan_tiles(values) if (tile.row, tile.col) in records]
    done = [tile for tile in done if records[tile.row, tile.col].sums[0]] or done
    tiles = done[:: max(1, len(done) // RECHECKED_TILES)][:RECHECKED_TILES]
    units = {"abundance": 1, "cover": 1, "rmse": float(abs(result["spectra"]).max())}
    names = [name for name in units if name in layers.maps]
    solved = map_tiles(values, lambda block, _: block, tiles=tiles, label="Rechecking")
    for tile, block in list(solved):
        count, *before = records[tile.row, tile.col].sums[: layers.n_endmembers + 1]
        after = tile_sums(block, tile, layers, shape)[1 : layers.n_endmembers + 1]
        if not np.allclose(before, after, rtol=0, atol=RECHECK_TOLERANCE * count):
            return False
        window = window_of(tile.row, tile.col, (tile.height, tile.width), shape[-2])
        stored = result[names].isel(window, missing_dims="ignore")
        for name, old in stored.compute().data_vars.items():
            new, limit = block[layers.index[str(name)]], RECHECK_TOLERANCE * units[str(name)]
            if not np.allclose(old, new, rtol=0, atol=limit, equal_nan=True):
                return False
    return True


def _job(earlier: Mapping[str, Any] | None, plan: Plan, zarr_format: int) -> dict[str, Any]:
    """Describe the job. One that was begun in format 1 is the same job, and is finished in it."""
    job = {**plan.identity(), "zarr_format": zarr_format}
    in_format_1 = job | {"format_version": 1}
    return in_format_1 if earlier == in_format_1 else job


def _differences(earlier: Mapping[str, Any], job: Mapping[str, Any]) -> str:
    phrases = {
        "scene": "the scene's files, or the options that open them, differ",
        "endmembers": "the endmembers differ",
        "library": "the library differs",
    }
    return "; ".join(
        phrases.get(name, f"{name} was {earlier[name]}, and is now {value}")
        for name, value in job.items()
        if earlier.get(name, value) != value
    )


def _another_job(store: ResultStore, difference: str) -> InvalidInputError:
    return InvalidInputError(
        f"{store.location} is the unfinished result of another job: {difference}. Run that job "
        "again to finish it, choose another output, or start afresh with --overwrite "
        "(in Python, overwrite=True)."
    )
