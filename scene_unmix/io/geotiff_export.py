"""Write a result's maps as one Cloud-Optimized GeoTIFF."""

import itertools
import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from scene_unmix.errors import UnmixError
from scene_unmix.io.grid import Grid
from scene_unmix.io.outputs import check_output
from scene_unmix.io.result import SOFTWARE
from scene_unmix.io.spectra import unique_labels
from scene_unmix.io.storage import Location

# Maps held at once, unless one chunk is larger: enough chunks to keep a few workers busy.
WINDOW_BYTES = 64 * 2**20
# GDAL would otherwise cache up to 5% of the machine's memory.
GDAL_CACHE_BYTES = 64 * 2**20

# In the order of the bands.
_MAPS = ("abundance", "rmse", "angle", "brightness", "abundance_std")
# Where a GIS keeps a file's statistics and overviews. GDAL would take them for its successor's.
_SIDECARS = (".aux.xml", ".ovr")
_COG_OPTIONS = {
    "compress": "deflate",
    # The low bits of a float are noise, so higher levels take longer and save next to nothing.
    "level": 1,
    "predictor": "floating_point",
    # Averages of abundances stay non-negative and sum to one; the default, cubic, overshoots.
    "overview_resampling": "average",
    "blocksize": 256,
    "bigtiff": "if_safer",
    "num_threads": "all_cpus",
}


def write_geotiff(result: xr.Dataset, path: Any, *, overwrite: bool = False) -> None:
    """Write the maps of a result as named float32 bands, whole or not at all.

    The bands are the abundances, then ``rmse`` and ``angle``, then ``brightness`` and the standard
    deviations if the result has them. A lazy result is computed a few chunks at a time.

    Parameters
    ----------
    result : Dataset
    path : path, URL or Location
    overwrite : bool
        Whether to replace an earlier GeoTIFF of ours, and delete its ``.aux.xml`` and ``.ovr``.
        No other file is ever replaced.

    Examples
    --------
    >>> import scene_unmix as su
    >>> from scene_unmix.synthetic import make_scene
    >>> truth = make_scene((20, 30), n_bands=25, n_endmembers=2)
    >>> write_geotiff(su.map_abundances(truth.reflectance, truth.spectra), "maps.tif")
    >>> with rasterio.open("maps.tif") as raster:
    ...     raster.descriptions
    ('vegetation', 'soil', 'rmse', 'angle')
    """
    location = Location(path)
    check_output(location, overwrite=overwrite, is_ours=is_our_geotiff, what="result")
    # Beside a local output there is room, where the system's temporary folder may be small.
    beside = next(filter(Path.exists, location.path.parents)) if location.is_local else None
    with tempfile.TemporaryDirectory(prefix=".scene-unmix-", dir=beside) as folder:
        plain, optimized = Path(folder, "plain.tif"), Path(folder, "optimized.tif")
        try:
            with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES):
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                # GDAL makes a COG only as the copy of a finished raster.
                _write_plain(result, plain)
                rasterio.shutil.copy(plain, optimized, driver="COG", **_COG_OPTIONS)
        except (RasterioError, CPLE_BaseError) as error:
            raise UnmixError(
                f"Cannot write {location.name}: {error.__cause__ or error}. Check that "
                f"{Path(folder).parent} has room for twice the maps."
            ) from error
        plain.unlink()
        if location.exists():
            for suffix in _SIDECARS:
                location.with_name(location.basename + suffix).remove()
        location.upload(optimized)


def is_our_geotiff(location: Location) -> bool:
    """Tell whether `write_geotiff` wrote this file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with location.open_raster() as raster:
                return raster.tags().get("software") == SOFTWARE
    except (UnmixError, OSError):
        return False


def _write_plain(result: xr.Dataset, path: Path) -> None:
    names = [name for name in _MAPS if name in result]
    maps = xr.Dataset({name: result[name].variable.transpose(..., "y", "x") for name in names})
    descriptions = _band_names(result, names)
    grid = Grid.of(result)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        count=len(descriptions),
        height=maps.sizes["y"],
        width=maps.sizes["x"],
        dtype="float32",
        nodata=np.nan,
        crs=grid.crs,
        transform=grid.transform,
        tiled=True,
    ) as raster:
        raster.descriptions = descriptions
        raster.update_tags(**{**_tags(result.attrs), "software": SOFTWARE})
        for rows, columns in _windows(maps[names[0]], 4 * len(descriptions)):
            # One compute for all the maps, which share the work of solving each tile.
            part = maps.isel(y=rows, x=columns).compute()
            layers = [part[name].values.reshape(-1, *part[name].shape[-2:]) for name in names]
            window = Window.from_slices(rows, columns)
            raster.write(np.concatenate(layers, dtype=np.float32), window=window)


def _band_names(result: xr.Dataset, names: list[str]) -> list[str]:
    labels = np.ravel(result["endmember"].values).tolist()
    each = {"abundance": labels, "abundance_std": [f"{label} std" for label in labels]}
    return unique_labels(label for name in names for label in each.get(name, [name]))


def _tags(attrs: dict[Any, Any]) -> dict[str, str]:
    return {
        str(key): value
        if isinstance(value, str)
        else json.dumps(np.asarray(value).tolist(), default=str)
        for key, value in attrs.items()
    }


def _windows(layer: xr.DataArray, pixel_bytes: int) -> Iterator[tuple[slice, slice]]:
    """Cover the map with windows of whole chunks, so that none is computed twice."""
    heights = layer.chunksizes.get("y") or (1,) * layer.sizes["y"]
    widths = layer.chunksizes.get("x") or (layer.sizes["x"],)
    pixels = WINDOW_BYTES // pixel_bytes
    columns = _joined(widths, pixels // max(heights))
    rows = _joined(heights, pixels // max(span.stop - span.start for span in columns))
    return itertools.product(rows, columns)


def _joined(chunks: tuple[int, ...], longest: int) -> list[slice]:
    edges = np.cumsum([0, *chunks]).tolist()
    starts = edges[: -1 : max(1, longest // max(chunks))]
    return [slice(start, stop) for start, stop in itertools.pairwise([*starts, edges[-1]])]
