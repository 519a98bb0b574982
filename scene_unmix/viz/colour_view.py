"""A true- or false-colour picture of a scene, from the scene itself or from the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scene_unmix.pipeline.summing.cells import reduce_bands
from scene_unmix.pipeline.summing.inspection import matching_scene, recorded_scene
from scene_unmix.pipeline.summing.summary import Summary
from scene_unmix.results.colours import visible_bands
from scene_unmix.scenes.places.lookup_table import place_on_grid

_TRUE, _FALSE = "True colour", "False colour"
# With no visible bands, red, green and blue come from these points, which avoid the noisy ends.
_SPREAD = (0.75, 0.45, 0.15)
_STRETCH = (1, 99)  # Percentiles that become black and white.
_GAMMA = 1.5  # Lifts vegetation and water, which are dark in visible light, out of the shadows.
# Bytes. Three bands cost a read of the whole scene, so unasked we read only what takes seconds.
_LARGEST_REREAD = 2 * 2**30
_REBUILT_FROM = (
    ("abundance", "spectra", "the fit"),
    ("cover", "material_spectra", "the cover"),
    ("dominant", "material_spectra", "the dominant material"),
)


@dataclass(frozen=True)
class ColourView:
    """A picture, (rows, columns, 3) from 0 to 1 with NaN for no data, and what it shows."""

    rgb: NDArray
    title: str
    subtitle: str


def scene_at_hand(result: xr.Dataset, summary: Summary, given: Any) -> xr.DataArray | None:
    """Open the given scene, or else the recorded one if it is still there and is small."""
    if given is not None:
        return matching_scene(result, given)
    recorded = recorded_scene(result, summary.worst_pixel)
    return recorded if recorded is not None and is_small(recorded) else None


def is_small(scene: xr.DataArray) -> bool:
    """Tell whether a scene may be read without being asked for."""
    return scene.nbytes <= _LARGEST_REREAD


def scene_cells(scene: xr.DataArray, size: int, label: str) -> NDArray:
    """Average a ``(band, y, x)`` scene over cells of its result's grid."""
    return reduce_bands(place_on_grid(scene.to_dataset(name="cube"), scene)["cube"], size, label)


def colour_view(
    result: xr.Dataset, summary: Summary, scene: xr.DataArray | None
) -> ColourView | None:
    """Picture the scene, or else rebuild three bands from the maps, if they allow it."""
    if scene is not None:
        bands, title, subtitle = _choose_bands(scene)
        rgb = scene_cells(scene.isel(band=bands), summary.cell_size, "Colour view")
        return ColourView(_stretch(rgb, title, summary.counts), title, subtitle)
    for name, spectra_name, origin in _REBUILT_FROM:
        if name in summary.maps and spectra_name in result and not summary.is_change:
            spectra = result[spectra_name].transpose("band", ...)
            bands, title, subtitle = _choose_bands(spectra)
            rgb = np.tensordot(spectra.values[bands].astype(np.float32), summary.maps[name], axes=1)
            rgb *= summary.maps.get("brightness", 1) if name == "abundance" else 1
            subtitle = f"Rebuilt from {origin} · {subtitle}"
            return ColourView(_stretch(rgb, title, summary.counts), title, subtitle)
    return None


def with_alpha(rgb: NDArray, valid: NDArray) -> NDArray:
    """Give a picture in bytes, which is clear where it is not `valid`."""
    return (255 * np.dstack([np.nan_to_num(rgb), valid])).round().astype(np.uint8)


def _choose_bands(data: xr.DataArray) -> tuple[list[int], str, str]:
    """Give the positions of the red, green and blue bands, with a title and a subtitle."""
    spread = [round(share * (data.sizes["band"] - 1)) for share in _SPREAD]
    if "wavelength" not in data.coords:
        return spread, _FALSE, "bands " + ", ".join(map(str, data.band.values[spread]))
    wavelength = data.wavelength.values
    bands, title = visible_bands(wavelength), _TRUE
    if bands is None:
        bands, title = np.argsort(wavelength)[spread], _FALSE
    return bands.tolist(), title, ", ".join(f"{nm:.0f}" for nm in wavelength[bands]) + " nm"


def _stretch(bands: NDArray, title: str, counts: NDArray) -> NDArray:
    """Scale three bands to the display. For true colour one scale serves all, to keep the hues.

    The scene may still hold clouds that the run masked. So the scale is set by the better mapped
    half of the cells, going by their `counts` of mapped pixels.
    """
    rgb = np.moveaxis(bands, 0, -1)
    least = np.median(counts[counts > 0]) if counts.any() else 0
    valid = rgb[np.isfinite(rgb).all(axis=-1) & (counts >= least)]
    if not len(valid):
        return rgb
    if title == _TRUE:
        low, high = 0, np.percentile(valid, _STRETCH[1])
    else:
        low, high = np.percentile(valid, _STRETCH, axis=0)
    return np.clip((rgb - low) / np.where(high > low, high - low, 1), 0, 1) ** (1 / _GAMMA)
