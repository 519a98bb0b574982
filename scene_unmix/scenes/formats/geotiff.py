"""GeoTIFF, Cloud-Optimized GeoTIFF and VRT, through GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.windows import Window

from scene_unmix.conventions.envi_header import find_header, header_names, read_header
from scene_unmix.conventions.result_format import SOFTWARE
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.bands.labels import labelled_bands
from scene_unmix.scenes.bands.stacking import stack
from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.header_fields import with_envi_header
from scene_unmix.scenes.decoding.raster_tags import RasterTags
from scene_unmix.scenes.decoding.source import Source
from scene_unmix.scenes.decoding.tiff_pages import SIGNATURES, tiff_pages
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.places.grid import Grid
from scene_unmix.scenes.sensors.table import BESIDE_A_GEOTIFF
from scene_unmix.storage import Location
from scene_unmix.storage.rasters import open_raster, open_window, sidecar_names, world_transform

_RGBA_BANDS = 4


@dataclass(frozen=True)
class RasterArray:
    """The ``(band, y, x)`` values of a raster, or of one `page` of it.

    If `direct_length` is set, whole pixels are copied as they lie in a file of that length. That
    skips GDAL's cache of separate bands, which takes most of the time. What a mask of pixels
    or an alpha band hides reads as `blank`, and what a mask for each band hides, as NaN.
    A remote TIFF has `sidecars`, the names of the files that GDAL found with it.
    """

    location: Location
    shape: tuple[int, ...]
    dtype: np.dtype
    direct_length: int | None
    mask: Literal["pixels", "bands"] | None
    page: int
    sidecars: tuple[str, ...] | None
    has_alpha: bool
    blank: float = 0

    def with_nans(self) -> "RasterArray":
        """Give the same raster with NaN for all that it hides."""
        if not (self.mask or self.has_alpha):
            return self
        dtype = np.result_type(self.dtype, np.float32)
        return replace(self, dtype=dtype, direct_length=None, blank=np.nan)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        window = Window.from_slices(*key[1:])
        indexes = list(range(1, self.shape[0] + 1)[key[0]])
        with self._open(window) as (raster, plain):
            values = (
                self._read(raster, indexes, window)
                if plain is None
                else plain[: self.shape[0]][key[0]].astype(self.dtype, copy=False)
            )
            if self.has_alpha:  # GDAL takes an alpha band for a mask only in RGBA.
                values[:, raster.read(raster.count, window=window) == 0] = self.blank
            if self.mask == "pixels":
                values[:, raster.read_masks(1, window=window) == 0] = self.blank
            elif self.mask == "bands":
                values[raster.read_masks(indexes, window=window) == 0] = np.nan
        return values

    def _read(self, raster: DatasetReader, indexes: list[int], window: Window) -> np.ndarray:
        size = (window.height, window.width)
        if self.direct_length is not None:
            values = np.empty((*size, len(indexes)), self.dtype).transpose(2, 0, 1)
        else:
            values = np.empty((len(indexes), *size), self.dtype)
        if len(set(raster.dtypes)) == 1:
            raster.read(indexes, window=window, out=values)
        else:
            values[:] = [raster.read(band, window=window) for band in indexes]
        return values

    @contextmanager
    def _open(self, window: Window) -> Iterator[tuple[DatasetReader, np.ndarray | None]]:
        allow_no_grid()
        file, length = self.location, self.direct_length
        if self.sidecars is not None:
            with open_window(file, window, self.page, self.sidecars) as (raster, plain):
                yield raster, None if self.mask == "bands" else plain
            return
        # GDAL notices that a file has shrunk only when it does not read directly.
        direct = length is not None and file.size() == length
        with rasterio.Env(GTIFF_DIRECT_IO=direct), open_raster(file, page=self.page) as raster:
            yield raster, None


def neighbours(location: Location) -> list[str]:
    """Name the files that are sure to be looked for beside a TIFF."""
    return [*sidecar_names(location), *header_names(location)]


def open_cube(source: Source) -> Cube | None:
    """Describe a GeoTIFF or VRT, with what the files beside it add."""
    location = source.location
    is_tiff = source.head.startswith(SIGNATURES)
    if not is_tiff and b"<VRTDataset" not in source.head:
        return None
    pages = tiff_pages(location) if is_tiff else [1]
    with _open(location, every_sidecar=True) as raster:
        cube, tags = _describe(location, raster, 1)
        if len(pages) > 1 and cube.shape[0] == 1:
            cube = _with_other_pages(location, pages)
        elif len(pages) > 1:
            warn(f"{cube.name} has {len(pages)} pages of several bands. Only the first was read.")
        if cube.grid.transform is None and is_tiff and not location.is_local:
            cube = replace(cube, grid=Grid(cube.grid.crs, world_transform(location)))
        # Our maps have no header. One with their name is the scene's, or a library's.
        if raster.tags().get("software") != SOFTWARE:
            cube = _with_sidecars(cube, location)
        is_one_page = isinstance(cube.array, RasterArray)
        return tags.with_scale(tags.with_labels(cube)) if is_one_page else cube


def _describe(location: Location, raster: DatasetReader, page: int) -> tuple[Cube, RasterTags]:
    is_tiff = raster.driver == "GTiff"
    count = raster.count - (
        raster.count > _RGBA_BANDS and raster.colorinterp[-1] == ColorInterp.alpha
    )
    flags, dtype = raster.mask_flag_enums[:count], np.result_type(*set(raster.dtypes))
    mask: Any = "pixels" if MaskFlags.per_dataset in flags[0] else None if all(flags) else "bands"
    interleaved = is_tiff and raster.interleaving == Interleaving.pixel
    direct = interleaved and raster.compression is None and location.is_local and mask != "bands"
    array = RasterArray(
        location,
        (count, *raster.shape),
        np.result_type(dtype, np.float32) if mask == "bands" else dtype,
        location.size() if direct else None,
        mask,
        page,
        tuple(Path(f).name for f in raster.files) if is_tiff and not location.is_local else None,
        has_alpha=raster.count > count,
    )
    tags, has_grid = RasterTags(location.name, raster, count), not raster.transform.is_identity
    has_points = not has_grid and (raster.gcps[0] or raster.tags(ns="RPC"))
    cube = Cube(
        location.name,
        "GeoTIFF" if is_tiff else "VRT",
        array,
        axes=(0, 1, 2),
        chunks=(count if interleaved else 1, *raster.block_shapes[0]),
        is_fetched_by_band=array.sidecars is not None and not interleaved,
        scale=np.array(raster.scales[:count]),
        offset=np.array(raster.offsets[:count]),
        is_widened=mask == "bands" and dtype.kind != "f",
        bands=tags.bands(),
        grid=Grid(raster.crs, raster.transform if has_grid else None),
        unplaced="it is placed only by control points or a sensor model" if has_points else None,
        files=(location, *(() if is_tiff or not location.is_local else _sources(raster))),
    )
    return cube.with_nodata(raster.nodatavals[:count]), tags


def _with_other_pages(location: Location, pages: list[int]) -> Cube:
    """Stack the pages of a file that has one for each band."""
    cubes, labels = [], []
    for page in pages:
        with _open(location, page=page, every_sidecar=page == 1) as raster:
            cube, tags = _describe(location, raster, page)
            cubes.append(tags.with_scale(tags.with_labels(cube)))
            labels.append(raster.tags().get("TIFFTAG_IMAGEDESCRIPTION"))
    cube = stack(cubes)
    return replace(cube, bands=labelled_bands(cube.name, labels, cube.bands))


def _open(location: Location, **options: Any) -> AbstractContextManager[DatasetReader]:
    allow_no_grid()
    return open_raster(location, **options)


def allow_no_grid() -> None:
    """Let a raster be on no map. The filter stays, since catch_warnings is not thread-safe."""
    warnings.filterwarnings("ignore", "Dataset has no geotransform", NotGeoreferencedWarning)


def _sources(vrt: DatasetReader) -> list[Location]:
    """List the local files that a VRT draws on, and refuse a TIFF among them that is cut short."""
    files = [Location(name) for name in vrt.files[1:] if Path(name).is_file()]
    for file in files:
        if file.read_bytes(0, len(SIGNATURES[0])) in SIGNATURES:
            tiff_pages(file)
    return files


def _with_sidecars(cube: Cube, location: Location) -> Cube:
    for with_metadata in BESIDE_A_GEOTIFF:
        cube = with_metadata(cube, location) or cube
    if (header_file := find_header(location)) is None:
        return cube
    try:
        header = read_header(header_file)
        sizes = zip(("bands", "lines", "samples"), cube.shape, strict=True)
        if any(header.integer(key, size) != size for key, size in sizes):
            raise InvalidInputError(f"Its size is not that of {cube.name}.")
        was_integers = header.text("data type") and header.dtype.kind != "f"
    except InvalidInputError as error:
        warn(f"{header_file.name} was ignored. {error}")
        return cube
    added = replace(with_envi_header(cube, header), files=(*cube.files, header_file))
    if was_integers and cube.holds_floats and not np.array_equal(added.scale, cube.scale):
        warn(
            f"The scale in {header.name} was not applied: it is for integers, and {cube.name} "
            "holds floats that are most likely scaled already."
        )
        return replace(added, scale=cube.scale, offset=cube.offset)
    return added
