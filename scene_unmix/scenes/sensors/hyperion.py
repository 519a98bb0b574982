"""EO-1 Hyperion's level 1, which has a file for each band and their scales in an MTL file."""

import re
from dataclasses import replace

import numpy as np

from scene_unmix.conventions.envi_header import header_text
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.bands.instruments import HYPERION, instrument_bands
from scene_unmix.scenes.cube import Cube
from scene_unmix.storage import Location

LAST_VNIR_BAND = 70
# What every product is scaled by, for files that were parted from their MTL.
USUAL_DIVISORS = {"VNIR": 40.0, "SWIR": 80.0}

_BAND_FILE = re.compile(r"(.+)_B(\d{3})(_\w+)?\.tiff?", re.IGNORECASE)


def with_metadata(cube: Cube) -> Cube | None:
    """Add the wavelengths, the band numbers and the scales to radiance."""
    names = [] if cube.bands.names is None else cube.bands.names.tolist()
    found = _BAND_FILE.fullmatch(cube.files[0].basename)
    if found is None or not names or not all(re.fullmatch(r"[bB]\d{3}", name) for name in names):
        return None
    metadata = _find_metadata(cube.files[0], found[1], found[3] or "")
    text = header_text(metadata) if metadata else ""
    if "SCALING_FACTOR_VNIR" not in text and not found[1].upper().startswith("EO1H"):
        return None
    numbers = np.array([int(name[1:]) for name in names])
    stated = replace(instrument_bands(HYPERION, "Hyperion", names, len(names)), number=numbers)
    bands = replace(cube.bands.otherwise(stated), total=len(HYPERION.bands))
    vnir, swir = (_divisor(text, metadata, detector) for detector in USUAL_DIVISORS)
    if not cube.is_scaled and (metadata or not cube.holds_floats):
        cube = replace(cube, scale=1 / np.where(numbers <= LAST_VNIR_BAND, vnir, swir))
    if metadata:
        cube = replace(
            cube, files=(*cube.files, metadata), stamp=f"{cube.stamp} {metadata.stamp()}"
        )
    return replace(cube, format=f"Hyperion {cube.format}", bands=bands)


def _find_metadata(band: Location, product: str, level: str) -> Location | None:
    ends = dict.fromkeys(
        (f"{level}.TXT", f"{level}.txt", ".TXT", ".txt", ".L1T", "_L1T.TXT", "_L1GST.TXT")
    )
    return next(
        (file for end in ends if (file := band.with_name(f"{product}_MTL{end}")).exists()), None
    )


def _divisor(text: str, metadata: Location | None, detector: str) -> float:
    if metadata is None:
        return USUAL_DIVISORS[detector]
    stated = re.search(rf'SCALING_FACTOR_{detector}\s*=\s*"?([1-9]\d*\.?\d*)"?(\s|$)', text)
    if stated is None:
        raise InvalidInputError(
            f"{metadata.name} gives no SCALING_FACTOR_{detector}. Restore it, or move it away."
        )
    return float(stated[1])
