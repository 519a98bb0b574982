"""Where pixels lie on the ground, and how much of it they cover."""

from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

from scene_unmix.scenes.places.grid import Grid

# A projection that is true to area within this share, as UTM and national grids are, gives
# areas by its nominal pixel size: what a GIS reports, and what users check against.
_TOLERATED_DISTORTION = 0.01


@dataclass(frozen=True)
class Ground:
    """A grid's CRS, and the transform from (column, row) to it. Without a CRS it stays pixels."""

    crs: pyproj.CRS | None
    transform: Affine

    @classmethod
    def of(cls, maps: xr.Dataset) -> "Ground":
        """Read the georeferencing of maps with dimensions ``y`` and ``x``."""
        grid = Grid.of(maps)
        if grid.crs is None or grid.transform is None:
            return cls(None, Affine.translation(-0.5, -0.5))  # Whole numbers at pixel centres.
        return cls(pyproj.CRS(grid.crs), grid.transform)

    def pixel_area(self, rows: NDArray, cols: NDArray) -> NDArray | float:
        """Give the area in m² of the pixels centred at `rows` by `cols`, or NaN if unknown."""
        if self.crs is None or self.crs.geodetic_crs is None:
            return np.nan
        if self.crs.is_projected:
            metres = self.crs.axis_info[0].unit_conversion_factor
            nominal = abs(self.transform.determinant) * metres**2
            probes = self._geodesic_area(*(at[[0, len(at) // 2, -1]] for at in (rows, cols)))
            if np.allclose(probes, nominal, rtol=_TOLERATED_DISTORTION, atol=0):
                return nominal
        return self._geodesic_area(rows, cols)

    def _geodesic_area(self, rows: NDArray, cols: NDArray) -> NDArray:
        """Measure each pixel as the parallelogram of its half-sides on the ellipsoid."""
        assert self.crs is not None
        geodetic = self.crs.geodetic_crs
        assert geodetic is not None
        to_angles = pyproj.Transformer.from_crs(self.crs, geodetic, always_xy=True)
        # Some count in grads, as France's NTF does.
        degrees = np.degrees(geodetic.axis_info[0].unit_conversion_factor)
        col, row = np.meshgrid(cols, rows)
        centre, right, below = (
            [degrees * angle for angle in to_angles.transform(*(self.transform @ point))]
            for point in ((col, row), (col + 0.5, row), (col, row + 0.5))
        )
        ellipsoid = self.crs.get_geod()
        assert ellipsoid is not None
        heading_right, _, half_width = ellipsoid.inv(*centre, *right)
        heading_below, _, half_height = ellipsoid.inv(*centre, *below)
        corner = np.radians(heading_below - heading_right)
        return 4 * half_width * half_height * np.abs(np.sin(corner))
