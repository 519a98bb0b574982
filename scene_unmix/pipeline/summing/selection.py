"""Choose among the maps of a finished result."""

from collections.abc import Iterable

import xarray as xr

from scene_unmix.pipeline.summing.summary import (
    are_materials_reordered,
    require,
    require_numbered_materials,
)
from scene_unmix.results.class_raster import with_dominant
from scene_unmix.results.layers import MAPS, check_maps


def select_maps(result: xr.Dataset, maps: str | Iterable[str] | None) -> xr.Dataset:
    """Keep only these maps, in this order. ``dominant`` is worked out from any cover."""
    names = check_maps(maps, "free" if "brightness" in result else "fixed")
    if "cover" in result and ("dominant" in (names or ()) or are_materials_reordered(result)):
        result = with_dominant(result)
    if names is not None:
        require(result, *names, one_date=False)
        others = [name for name in MAPS if name not in names]
        result = result.drop_vars(others, errors="ignore").assign_attrs(maps=list(names))
    require_numbered_materials(result)
    return result
