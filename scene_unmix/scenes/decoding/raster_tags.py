"""What a raster's tags and descriptions say of its bands, wherever a provider put it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from rasterio.io import DatasetReader

from scene_unmix.scenes.bands.labels import labelled_bands
from scene_unmix.scenes.cube import Bands, Cube
from scene_unmix.scenes.decoding.header_fields import scaled
from scene_unmix.scenes.named.band_lists import FLAG_NAMES, FWHM_NAMES, WAVELENGTH_NAMES
from scene_unmix.scenes.named.container import numbers
from scene_unmix.scenes.notices import warn

_UNIT_KEYS = ("wavelength_units", "wavelength_unit", "wavelengths_units", "wavelength#units")


class RasterTags:
    """The tags of an open raster's first `count` bands, and those of the whole."""

    def __init__(self, name: str, raster: DatasetReader, count: int) -> None:
        """Read the tags, with their keys in lower case."""
        self._name, self._raster, self._bands = name, raster, raster.indexes[:count]
        self._own = [_lower(raster.tags(band)) for band in self._bands]
        self._own_keys = set().union(*self._own)
        self._shared = _lower(raster.tags(ns="ENVI") | raster.tags())

    def bands(self) -> Bands:
        """Read the wavelengths, widths and flags."""
        shared = self._shared | self._own[0]
        written = [*(shared.get(key) for key in _UNIT_KEYS), _unit_after(self._own[0])]
        return Bands.stated(
            self._name,
            self._list((*WAVELENGTH_NAMES, "netcdf_dim_wavelength")),
            self._list(FWHM_NAMES),
            next(filter(None, written), None),
            self._list(FLAG_NAMES, default="1"),
        )

    def with_labels(self, cube: Cube) -> Cube:
        """Add the descriptions. They, and GDAL's own rounded wavelengths, are the last resort."""
        labels = self._raster.descriptions[: len(self._bands)]
        times = [band.get("netcdf_dim_time") for band in self._own]
        bands = labelled_bands(cube.name, labels, cube.bands)
        if bands.wavelength is None:
            tags = [_lower(self._raster.tags(band, ns="IMAGERY")) for band in self._bands]
            lists = (_each(tags, [key]) for key in ("central_wavelength_um", "fwhm_um"))
            bands = bands.otherwise(Bands.stated(cube.name, next(lists), next(lists), "um"))
        return replace(
            cube, bands=bands, holds_dates=all(times) and len(set(times)) == len(times) > 1
        )

    def with_scale(self, cube: Cube) -> Cube:
        """Add a scale that only a tag states. Floats are most likely scaled already."""
        if cube.holds_floats or cube.is_scaled:
            return cube
        if (divisor := self._list(["reflectance_scale_factor"], one_for_all=True)) is not None:
            return scaled(cube, 1 / divisor, 0, cube.name) if divisor.all() else cube
        scale = self._list(["scale_factor", "data_gain_values"], one_for_all=True)
        offset = self._list(["add_offset", "data_offset_values"], one_for_all=True)
        if scale is None or not scale.all():
            return cube
        if scale.max() > 1:
            warn(
                f"The tag scale_factor of {cube.name}, {scale.max():g}, was not applied: it could "
                "be meant to multiply or to divide. Set GDAL's own scale instead."
            )
            return cube
        return scaled(cube, scale, 0 if offset is None else offset, cube.name)

    def _list(
        self, keys: Sequence[str], default: str | None = None, one_for_all: bool = False
    ) -> np.ndarray | None:
        """Read a number from each band's tags, or else a list from those of the whole."""
        if stated := [key for key in keys if key in self._own_keys]:
            if (values := _each(self._own, stated, default)) is None:
                warn(
                    f"The tag {stated[0]!r} of {self._name} was ignored: some bands lack a number."
                )
            return values
        for key in (key for key in keys if key in self._shared):
            values = numbers(self._shared[key])
            if len(values) == len(self._own) or (one_for_all and len(values) == 1):
                return values
            warn(
                f"The tag {key!r} of {self._name} was ignored: it has {len(values)} numbers for "
                f"{len(self._own)} bands."
            )
        return None


def _lower(tags: Mapping[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _unit_after(tags: Mapping[str, str]) -> str:
    """Give the "nm" of a wavelength that is written "418.2 nm"."""
    return (
        next((tags[key] for key in WAVELENGTH_NAMES if key in tags), "").strip().partition(" ")[2]
    )


def _each(
    tags: Sequence[Mapping[str, str]], keys: Sequence[str], default: str | None = None
) -> np.ndarray | None:
    """Read a number for every band, such as "418.2" or "418.2 nm", or give None."""
    texts = (next((band[key] for key in keys if key in band), default) or "" for band in tags)
    try:
        return np.array([float(text.split()[0]) for text in texts])
    except (IndexError, ValueError):
        return None
