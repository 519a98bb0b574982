"""Write a result's maps as one Cloud-Optimized GeoTIFF."""

import json
import warnings
from collections.abc import Iterable
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from scene_unmix.conventions.result_checks import checksum, damaged, lazily
from scene_unmix.conventions.result_format import SOFTWARE
from scene_unmix.conventions.wording import date_names
from scene_unmix.errors import UnmixError
from scene_unmix.libraries.spectra import unique_labels
from scene_unmix.results.class_raster import NO_CLASS, Legend
from scene_unmix.results.layers import MAPS
from scene_unmix.scenes.formats.geotiff import allow_no_grid
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.storage import Location, redact
from scene_unmix.storage.rasters import open_raster

# GDAL would otherwise cache up to 5% of the machine's memory.
GDAL_CACHE_BYTES = 64 * 2**20

# Rows, columns, and the float32 ``(band, height, width)`` values there.
Windows = Iterable[tuple[slice, slice, np.ndarray]]

# Where a GIS keeps a file's statistics and overviews. GDAL would take them for its successor's.
SIDECARS = (".aux.xml", ".ovr")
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
# An average of classes is no class. GDAL picks the predictor that suits bytes or floats.
_CLASS_OPTIONS = {"overview_resampling": "nearest", "predictor": "yes"}
_READ_SIDE = 512  # Whole blocks, at 1 MB a band.


def write_windows(result: xr.Dataset, windows: Windows, path: Path) -> None:
    """Write a result's bands to a local file, window by window. A failure is an OSError."""
    plain = path.with_name("plain.tif")
    legend = Legend.of(result) if "dominant" in result else None
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            # GDAL makes a COG only as the copy of a finished raster.
            written = _write_plain(result, windows, plain, legend)
            options = _COG_OPTIONS | (_CLASS_OPTIONS if legend else {})
            rasterio.shutil.copy(plain, path, driver="COG", **options)
            plain.unlink()
            _read_back(path, written)
            if legend:
                legend.write_beside(path, _class_bands(band_maps(result)))
    except (RasterioError, CPLE_BaseError, SystemError) as error:  # The last has no message.
        raise OSError(f"GDAL could not finish the file ({error.__cause__ or error})") from error


def read_bands(location: Location) -> da.Array:
    """Read our GeoTIFF lazily. Opened as a scene, it would lose pixels that are 0 in every band."""
    allow_no_grid()
    with open_raster(location) as raster:
        shape = (raster.count, *raster.shape)
    like = xr.Variable(("band", "y", "x"), np.broadcast_to(np.float32(0), shape))
    return lazily(partial(_read_window, location), like, (-1, _READ_SIDE, _READ_SIDE))


def _read_window(location: Location, window: tuple[slice, ...]) -> np.ndarray:
    allow_no_grid()
    try:
        with open_raster(location) as raster:
            values = raster.read(window=Window.from_slices(*window[1:]), out_dtype="float32")
            return np.where(values == raster.nodata, np.float32(np.nan), values)[window[0]]
    except RasterioError as error:
        raise damaged(location, f"GDAL cannot read it ({redact(error)})") from None


def is_our_geotiff(location: Location) -> bool:
    """Tell whether `write_windows` wrote this file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with open_raster(location) as raster:
                return raster.tags().get("software") == SOFTWARE
    except (UnmixError, OSError):
        return False


def band_maps(result: xr.Dataset) -> xr.Dataset:
    """Give the maps that become bands, in their order, with dimensions as `_band_names` counts."""
    order = [*np.ravel(result.attrs.get("maps", [])).tolist(), *MAPS]
    names = [name for name in dict.fromkeys(order) if name in result]
    maps = xr.Dataset({name: result[name].variable for name in names})
    return maps.transpose("time", ..., "y", "x", missing_dims="ignore")


def _class_bands(maps: xr.Dataset) -> list[int]:
    """Give the numbers, from 1, of the bands that hold ``dominant``."""
    names = [name for name, item in maps.items() for _ in range(prod(item.shape[:-2]))]
    return [number for number, name in enumerate(names, 1) if name == "dominant"]


def _write_plain(
    result: xr.Dataset, windows: Windows, path: Path, legend: Legend | None
) -> list[tuple[Window, int]]:
    """Write the bands, and give the checksum of each window."""
    written = []
    maps = band_maps(result)
    descriptions = _band_names(result, list(map(str, maps)))
    grid = Grid.of(result)
    is_paletted = legend is not None and len(descriptions) == 1  # TIFF allows no other a palette.
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        count=len(descriptions),
        height=maps.sizes["y"],
        width=maps.sizes["x"],
        dtype="uint8" if is_paletted else "float32",
        nodata=NO_CLASS if is_paletted else np.nan,
        crs=grid.crs,
        transform=grid.transform,
        tiled=True,
    ) as raster:
        raster.descriptions = descriptions
        raster.update_tags(**{**_tags(result.attrs), "software": SOFTWARE})
        if legend:
            for number in _class_bands(maps):
                raster.update_tags(number, **{f"CLASS_{n}": x for n, x in enumerate(legend.names)})
            if is_paletted:
                raster.write_colormap(1, dict(enumerate(map(tuple, legend.colours))))
        for rows, columns, bands in windows:
            if is_paletted:
                bands = np.nan_to_num(bands, nan=NO_CLASS).astype(np.uint8)
            window = Window.from_slices(rows, columns)
            raster.write(bands, window=window)
            written.append((window, _checksum(bands)))
    return written


def _read_back(path: Path, written: list[tuple[Window, int]]) -> None:
    """Check the file. GDAL writes its last blocks as it closes, and is silent if that fails."""
    with rasterio.open(path, num_threads="all_cpus") as raster:
        levels = range(len(raster.overviews(1)))
        is_whole = raster.tags().get("software") == SOFTWARE and all(
            _checksum(raster.read(window=window)) == expected for window, expected in written
        )
    for level in levels:
        with rasterio.open(path, overview_level=level) as overview:
            for _, window in overview.block_windows(1):
                overview.read(window=window)
    if not is_whole:
        raise OSError("the disk did not keep all that was written")


def _checksum(bands: np.ndarray) -> int:
    return checksum(np.where(np.isnan(bands), np.float32(np.nan), bands))  # NaN has many forms.


def _band_names(result: xr.Dataset, names: list[str]) -> list[str]:
    labels, materials = (
        np.ravel(result.coords.get(dim, [])).tolist() for dim in ("endmember", "material")
    )
    if {"abundance", "abundance_std"} & set(names) and set(materials) & set(labels):
        materials = [f"{material} cover" for material in materials]
    each = {"abundance": labels, "cover": materials}
    each |= {f"{name}_std": [f"{label} std" for label in each[name]] for name in each}
    dates = [f"{d} " for d in date_names(result["time"].values)] if "time" in result.dims else [""]
    return unique_labels(
        f"{date}{label}" for name in names for date in dates for label in each.get(name, [name])
    )


def _tags(attrs: dict[Any, Any]) -> dict[str, str]:
    return {
        str(key): value
        if isinstance(value, str)
        else json.dumps(np.asarray(value).tolist(), default=str)
        for key, value in attrs.items()
    }
