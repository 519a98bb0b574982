"""The lists along a cube's band axis: wavelengths, widths, flags, names and numbers."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scene_unmix.conventions.wavelengths import in_nanometres, nanometres_per
from scene_unmix.scenes.bands.labels import labelled_bands
from scene_unmix.scenes.cube import BAND_NUMBER_ATTRS, Bands
from scene_unmix.scenes.decoding.fetched import fetched_property
from scene_unmix.scenes.named.container import Container, Variable, is_along, numbers, texts
from scene_unmix.scenes.notices import warn

WAVELENGTH_NAMES = (
    *("wavelength", "wavelengths", "wl", "wvl", "wave", "lambda", "wavelength_nm", "waves"),
    *("central_wavelength", "center_wavelength", "centre_wavelength", "eo:center_wavelength"),
    *("band_center", "band_centers", "wavelength_3d", "radiation_wavelength", "wavelength_um"),
)
FWHM_NAMES = ("fwhm", "bandwidth", "full_width_half_max", "eo:full_width_half_max")
FLAG_NAMES = ("good_wavelengths", "good_bands", "bbl")
LABEL_NAMES = ("band_name", "band_names", "mask_bands")
# Whole numbers on the band axis are wavelengths if they start here and skip; numbers of bands
# start lower or run on by one.
SHORTEST_WHOLE_WAVELENGTH = 300


@dataclass(frozen=True)
class BandLists:
    """Finds what a container lists along `axis` of the cube at `path`."""

    container: Container
    path: str
    axis: int

    @property
    def size(self) -> int:
        """The number of bands."""
        return self.container.variables[self.path].array.shape[self.axis]

    @fetched_property
    def coordinate(self) -> Variable | None:
        """The variable that is named after the axis."""
        return self.container.coordinate(self.path, self.axis)

    @fetched_property
    def band_numbers(self) -> np.ndarray | None:
        """The coordinate, if it holds distinct integers."""
        if self.coordinate is None or self.coordinate.array.dtype.kind not in "iu":
            return None
        labels = self.coordinate.listed()
        is_whole = labels.dtype.kind in "iu" and len(set(labels)) == len(labels)
        return labels.astype(np.int64) if is_whole else None

    def bands(self) -> Bands:
        """Read all that is stated of the bands."""
        name, attrs = self.container.name, self._attrs
        centres, widths, flags = map(self._find, (WAVELENGTH_NAMES, FWHM_NAMES, FLAG_NAMES))
        if centres is None and self.coordinate is not None and _holds_wavelengths(self.coordinate):
            centres = self.coordinate
        units = attrs.get("wavelength_units") or attrs.get("wavelengths_units")
        units = str((centres and centres.attrs.get("units")) or units or "")
        bands = Bands.stated(name, _values(centres), _values(widths), units, _values(flags))
        own_unit = widths and nanometres_per(str(widths.attrs.get("units")))
        if widths and own_unit and bands.fwhm is not None:
            bands = replace(bands, fwhm=in_nanometres(widths.listed(), own_unit))
        for labels in self._labels():
            bands = labelled_bands(name, labels, bands)
        if bands.wavelength is None and centres is None and self.size > 1:
            self._tell_of_unfit_list()
        if self.band_numbers is None or np.all(self.band_numbers == bands.wavelength):
            return bands
        return replace(bands, number=self.band_numbers, total=attrs.get("source_bands"))

    def for_each_band(self, values: np.ndarray) -> np.ndarray | None:
        """Fit an attribute's list to the bands.

        Slicing an array leaves its attributes whole, and rioxarray's bands keep their numbers.
        """
        values, index = np.ravel(values), self.band_numbers
        if index is not None and len(values) > 1 and 1 <= index.min() <= index.max() <= len(values):
            is_raster = bool({"area_or_point", "scales", "add_offset"} & set(self._attrs))
            if len(values) > self.size or (self.container.in_memory and is_raster):
                return values[index - 1]
        return values if len(values) == self.size else None

    @fetched_property
    def _attrs(self) -> dict[str, Any]:
        """The cube's attributes, and then those above it, with keys in lower case."""
        own = self.container.variables[self.path].attrs
        attrs: dict[str, Any] = {}
        for key, value in (*own.items(), *self.container.inherited(self.path).items()):
            attrs.setdefault(str(key).lower().replace(" ", "_"), value)
        return attrs

    def _variables(self, names: Collection[str]) -> list[Variable]:
        """List the variables along the axis. One in a group of other images must name the axis."""
        container = self.container
        dims = container.variables[self.path].dims
        others = [path for path in container.variables if path.rpartition("/")[2].lower() in names]
        found = container.named(names, self.path) + [
            container.variables[path]
            for path in container.nearest_first(others, self.path)
            if container.variables[path].dims in ((), dims[self.axis : self.axis + 1])
        ]
        return [variable for variable in found if is_along(variable, self.size)]

    def _find(self, names: Collection[str]) -> Variable | None:
        for variable in self._variables(names):
            if variable.values() is not None:
                return variable
        for key, value in self._attrs.items():
            if key in names and (values := self.for_each_band(numbers(value))) is not None:
                is_single = getattr(value, "dtype", None) == np.float32
                return Variable(values.astype(np.float32) if is_single else values)
        return None

    def _labels(self) -> Iterator[list[str]]:
        for variable in filter(
            None, (self.coordinate, *self._variables(LABEL_NAMES + WAVELENGTH_NAMES))
        ):
            is_list = variable is self.coordinate or variable.values() is None
            if is_list and (labels := variable.texts()):
                yield labels
        for key in (*LABEL_NAMES, "long_name"):
            stated = self._attrs.get(key)
            is_list = stated is not None and (key != "long_name" or not isinstance(stated, str))
            if is_list and (found := self.for_each_band(np.array(texts(stated) or []))) is not None:
                yield found.tolist()

    def _tell_of_unfit_list(self) -> None:
        for key, value in self._attrs.items():
            if key in WAVELENGTH_NAMES and (count := numbers(value).size):
                warn(
                    f"The attribute {key!r} of {self.container.name} was ignored: it has {count} "
                    f"values for {self.size} bands. Give the wavelengths with --wavelengths."
                )


def listed_lengths(container: Container, path: str) -> set[int]:
    """Give the length of each list of wavelengths, by which the band axis may be known."""
    attrs = (*container.variables[path].attrs.items(), *container.inherited(path).items())
    lengths = {numbers(value).size for key, value in attrs if str(key).lower() in WAVELENGTH_NAMES}
    return lengths | {
        max(variable.array.shape, default=1)
        for name, variable in container.variables.items()
        if name.rpartition("/")[2].lower() in WAVELENGTH_NAMES
    }


def _values(variable: Variable | None) -> np.ndarray | None:
    return None if variable is None else variable.listed()


def _holds_wavelengths(coordinate: Variable) -> bool:
    labels = _values(coordinate) if coordinate.array.dtype.kind in "iuf" else None
    if labels is None or coordinate.attrs.get("long_name") == BAND_NUMBER_ATTRS["long_name"]:
        return False
    is_stated = coordinate.role == "band" or nanometres_per(str(coordinate.attrs.get("units")))
    if is_stated or (labels != np.round(labels.astype(float))).any():
        return True
    steps = np.abs(np.diff(labels.astype(float)))
    skips = labels.dtype.kind == "f" or (steps.size > 0 and np.median(steps) > 1)
    return bool(skips and labels.min() >= SHORTEST_WHOLE_WAVELENGTH)
