"""The grids of HDF-EOS5, whose places are in a text of their own."""

import re
from dataclasses import replace

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from scene_unmix.scenes.cube import Cube
from scene_unmix.scenes.decoding.source import Hints
from scene_unmix.scenes.named.choice import choose
from scene_unmix.scenes.named.container import Container, numbers
from scene_unmix.scenes.named.cubes import find_cube
from scene_unmix.scenes.named.dates import split_dates
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.places.grid import Grid

_GRIDS = "HDFEOS/GRIDS/"
_STRUCTURE = "HDFEOS INFORMATION/StructMetadata"
_WGS_84_SPHERE = "12"


def describe(container: Container, hints: Hints) -> Cube | None:
    """Describe a cube that lies in a grid."""
    if not any(path.startswith(_GRIDS) for path in container.variables):
        return None
    steps = split_dates(container)
    paths = choose(steps[0][1] if steps else container, hints)
    if not paths[0].startswith(_GRIDS):
        return None
    # A long text runs on in further variables.
    parts = sorted(path for path in container.variables if path.startswith(_STRUCTURE))
    blocks = re.split(r"(?=GridName\s*=)", "".join(container.text(part) or "" for part in parts))
    name = paths[0].split("/")[2]
    block = next((text for text in blocks if _fields(text).get("GridName") == name), "")
    fields, shape = _fields(block), container.variables[paths[0]].array.shape
    size = tuple(
        int(fields[key]) if fields.get(key, "").isdigit() else 0 for key in ("YDim", "XDim")
    )
    is_cube = len(paths) == 1 and len(shape) == 3 and "time" not in container.roles(paths[0])
    if is_cube and hints.band_axis is None:
        hints = replace(hints, band_axis=_band_axis(block, paths[0], shape, size))
    cube = find_cube(container, replace(hints, variable=paths if paths[1:] else paths[0]))
    if cube.grid.transform is not None:
        return cube
    transform = _transform(fields, size) if size == cube.shape[1:] else None
    if transform is None:
        reason = "its StructMetadata gives no corners for a grid of its size, from the top left"
        return replace(cube, unplaced=cube.unplaced or reason)
    if (crs := _crs(fields, container.inherited(paths[0]).get("epsg_code"))) is None:
        warn(f"The projection of {cube.name} is not known, so the maps will have no CRS.")
    return replace(cube, grid=Grid(crs, transform), swath=None, unplaced=None)


def _fields(text: str) -> dict[str, str]:
    """Read lines of ``key=value``. The first of a key holds."""
    pairs = (line.partition("=") for line in text.splitlines()[::-1])
    return {key.strip(): value.strip(' \t"\0') for key, _, value in pairs}


def _band_axis(block: str, path: str, shape: tuple[int, ...], size: tuple[int, ...]) -> int | None:
    field = block.partition(f'DataFieldName="{path.rpartition("/")[2]}"')[2]
    dims = re.findall(r"\w+", _fields(field).get("DimList", ""))
    fitting = [axis for axis in range(3) if (*shape[:axis], *shape[axis + 1 :]) == size]
    named = [axis for axis in fitting if len(dims) == 3 and dims[axis] not in ("XDim", "YDim")]
    return next(iter(named + fitting), None)


def _transform(fields: dict[str, str], size: tuple[int, ...]) -> Affine | None:
    corners = np.r_[*(numbers(fields.get(key)) for key in ("UpperLeftPointMtrs", "LowerRightMtrs"))]
    if len(corners) != 4 or not fields.get("GridOrigin", "UL").endswith("UL"):
        return None
    if fields.get("Projection", "").endswith("GCTP_GEO"):  # Degrees are packed as DDDMMMSSS.SS.
        degrees, rest = np.divmod(np.abs(corners), 1e6)
        corners = np.sign(corners) * (degrees + rest // 1e3 / 60 + rest % 1e3 / 3600)
    left, top, right, bottom = corners.tolist()
    transform = Affine((right - left) / size[1], 0, left, 0, (bottom - top) / size[0], top)
    return transform if np.isfinite(corners).all() and not transform.is_degenerate else None


def _crs(fields: dict[str, str], code: object) -> CRS | None:
    if code is not None:
        return CRS.from_epsg(int(numbers(code).item()))
    projection = fields.get("Projection", "").rpartition("_")[2]
    zone, terms = numbers(fields.get("ZoneCode")), numbers(fields.get("ProjParams"))
    if projection == "GEO":
        return CRS.from_epsg(4326)
    is_wgs_84 = fields.get("SphereCode", _WGS_84_SPHERE) == _WGS_84_SPHERE
    if projection == "UTM" and is_wgs_84 and zone.size == 1 and 1 <= abs(zone[0]) <= 60:
        return CRS.from_epsg((32600 if zone[0] > 0 else 32700) + abs(int(zone[0])))
    if projection == "SNSOID" and terms.size and terms[0] > 0 and not terms[1:8].any():
        return CRS.from_dict(proj="sinu", R=terms[0], units="m")
    return None
