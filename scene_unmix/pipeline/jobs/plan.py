"""What a job is to do: a scene, its settings, and the steps that lead to its maps."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.result_format import FORMAT_VERSION
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import UnmixWarning
from scene_unmix.libraries.materials import materials_of
from scene_unmix.libraries.naming import name_endmembers
from scene_unmix.libraries.spectra import EXAMPLES
from scene_unmix.pipeline.finding.discovery import DiscoverySettings, find_endmembers
from scene_unmix.pipeline.finding.sampling import warn_dropped_bands
from scene_unmix.pipeline.jobs.units import check_units
from scene_unmix.pipeline.mapping.given import MappingSettings, settle_materials
from scene_unmix.pipeline.mapping.maps import (
    band_places,
    choose_layers,
    result_attrs,
    solve_lazily,
    solver_recipe,
)
from scene_unmix.pipeline.mapping.survey import survey
from scene_unmix.results.contents import make_result
from scene_unmix.results.layers import Layers
from scene_unmix.storage import Location


@dataclass(frozen=True)
class Plan:
    """Checked inputs and settings. No pixel has been read yet."""

    scene: xr.DataArray
    discovery: DiscoverySettings
    mapping: MappingSettings
    endmembers: xr.DataArray | None  # On the scene's bands. None to find them.
    needs_survey: bool
    library: xr.DataArray | None
    inputs: tuple[Location, ...]
    described: Mapping[str, Any]  # The options that opened the inputs, as attributes.
    notes: tuple[str, ...]  # The warnings from opening them.

    def settings(self) -> dict[str, Any]:
        """Give each setting that bears on the maps, as a plain attribute."""
        chosen: dict[str, Any] = {
            "brightness": self.discovery.brightness,
            "uncertainty": bool(self.mapping.uncertainty),
        }
        if self.mapping.maps:
            chosen["maps"] = list(self.mapping.maps)
        if (classes := self.mapping.classes) is not None:
            chosen["classes"] = classes if isinstance(classes, str) else listed(map(str, classes))
        if self.endmembers is None:
            for name, value in asdict(self.discovery).items():
                unset = "none" if name == "preset" else "auto"
                chosen[name] = unset if value is None else np.asarray(value).item()
        return chosen

    def identity(self) -> dict[str, Any]:
        """Give what must be the same for one run to continue another."""
        return {
            "scene": self.scene.encoding["fingerprint"],
            "endmembers": _digest(self.endmembers),
            "library": _digest(self.library),
            "format_version": FORMAT_VERSION,
            **self.settings(),
        }

    def fit(self) -> tuple[xr.DataArray, Layers, xr.Dataset]:
        """Settle the endmembers. Give the lazy values, their layers and the result."""
        checks: dict[str, Any] = {}
        with noting_warnings() as notes:
            check_units(self.scene)
            if self.endmembers is None:
                spectra = find_endmembers(self.scene, **asdict(self.discovery))
            else:
                spectra, checks = self._surveyed(self.endmembers)
            if self.library is not None:
                spectra = name_endmembers(spectra, self.library)
            spectra = settle_materials(spectra, self.mapping)
            layers = choose_layers(spectra, self.mapping)
        attrs = {**self.described, **self.settings(), **checks}
        attrs |= result_attrs(self.scene, spectra, self.mapping, layers)
        attrs["warnings"] = list(dict.fromkeys([*self.notes, *notes]))
        values = self.solve(spectra, layers)
        return values, layers, make_result(values, layers.stored, spectra, attrs)

    def solve(self, spectra: xr.DataArray, layers: Layers) -> xr.DataArray:
        """Plan the layers of these spectra, with the job's settings."""
        build = solver_recipe(self.scene, spectra, self.mapping.brightness, layers)
        return solve_lazily(self.scene, build(None))

    def _surveyed(self, spectra: xr.DataArray) -> tuple[xr.DataArray, dict[str, Any]]:
        """Leave out the bands that the scene cannot be fitted on, and say what was seen of it."""
        if not self.needs_survey:
            return spectra, {}
        typical = spectra.values
        if "material_of" in spectra.coords:  # Found endmembers are brighter than is typical.
            typical = np.array([kind.spectrum for kind in materials_of(spectra).kinds])
        found, bands = (
            survey(self.scene, typical, band_places(self.scene, spectra)),
            spectra.band.values,
        )
        warn_dropped_bands(bands[~found.keep & ~found.noisy], bands[found.noisy])
        dropped = np.setdiff1d(self.scene["band"].values, bands[found.keep]).tolist()
        attrs = {"dropped_bands": dropped, "noise_bands": bands[found.noisy].tolist()}
        return spectra[:, found.keep].assign_attrs(attrs), {"relative_brightness": found.light}


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Note the text of our warnings, whatever the user's filters, and then issue them as usual."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UnmixWarning)
            yield notes
    finally:
        # A reader says the same of every tile.
        for item in {(item.category, str(item.message)): item for item in caught}.values():
            if issubclass(item.category, UnmixWarning):
                notes.append(str(item.message))
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def _digest(spectra: xr.DataArray | None) -> str | None:
    if spectra is None:
        return None
    # As float32, so that resampling on another machine gives the same digest.
    digest = hashlib.sha256(spectra.values.astype("<f4").tobytes())
    if EXAMPLES in spectra.encoding:
        digest.update(spectra.encoding[EXAMPLES].values.astype("<f4").tobytes())
    for name in ("endmember", "band", "wavelength", "material_of"):
        if name in spectra.coords:
            digest.update(repr(spectra[name].values.tolist()).encode())
    return digest.hexdigest()
