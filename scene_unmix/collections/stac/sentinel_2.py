"""Sentinel-2's scale and offset, which catalogues leave out or state wrongly."""

from dataclasses import replace

import numpy as np

from scene_unmix.collections.stac.assets import Asset
from scene_unmix.scenes.cube import Cube

SCALE, OFFSET = 1e-4, -0.1
# This processing baseline added 1000 to the stored values, in every product since this day.
# Earlier dates that were processed again have it too, so a date alone does not tell.
SHIFTED_BASELINE, SHIFTED_SINCE = 4.0, "2022-01-26"

_UNKNOWN = (
    "no offset is stated, and the other fields do not tell whether the values hold the 1000 that "
    "Sentinel-2 adds from processing baseline 04.00 on. It was not taken off, so dates may show "
    "false change. In each band's raster:bands, state a scale of 0.0001 and an offset of -0.1 or 0."
)
_TAKEN_OFF = (
    "the bands state an offset of -0.1, but boa_offset_applied says that the files have had it "
    "applied. It was not applied again. If that is wrong, remove that property from the items."
)
_UNRELIABLE = (
    "boa_offset_applied is false, so an offset of -0.1 was applied. Earth Search is known to say "
    "so wrongly of some items. If dark ground comes out below zero, set it to true."
)


def in_reflectance(cube: Cube, asset: Asset) -> tuple[Cube, str | None]:
    """Mend the packing of a Sentinel-2 band, and give any doubt that the user must hear of."""
    fields = asset.fields
    if not asset.is_band or cube.holds_floats or cube.array.dtype.itemsize == 1:
        return cube, None
    baseline = fields.get("s2:processing_baseline") or fields.get("sentinel:processing_baseline")
    flags = (fields.get(f"{prefix}:boa_offset_applied") for prefix in ("earthsearch", "sentinel"))
    is_applied = next((flag for flag in flags if isinstance(flag, bool)), None)
    is_stated = "offset" in asset.bands[0] or bool(np.any(cube.offset))
    if baseline is None and is_applied is None:
        names = f"{fields.get('constellation')} {fields.get('platform')}".lower()
        is_unknown = "sentinel-2" in names and not (is_stated or cube.is_scaled)
        return cube, _UNKNOWN if is_unknown else None
    if is_stated:
        if is_applied is None or not np.allclose(cube.offset, OFFSET):
            return cube, None
        return (replace(cube, offset=0.0), _TAKEN_OFF) if is_applied else (cube, _UNRELIABLE)
    # A catalogue that states a scale alone may have taken the 1000 off, or have forgotten it.
    is_bare = not cube.is_scaled
    cube = replace(cube, scale=SCALE) if is_bare else cube
    is_shifted = baseline is not None and float(baseline) >= SHIFTED_BASELINE
    is_early = str(fields.get("datetime") or fields.get("start_datetime")) < SHIFTED_SINCE
    if is_applied or (baseline is not None and is_early and not is_shifted):
        return cube, None
    if not (is_shifted and is_bare):
        return cube, _UNKNOWN
    doubt = None if is_applied is None else _UNRELIABLE
    return replace(cube, offset=OFFSET).with_nodata([0]), doubt
