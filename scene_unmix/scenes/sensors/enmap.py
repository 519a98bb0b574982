"""EnMAP's quality files. Its image is read with `dlr_metadata`."""

import re
from dataclasses import replace

import numpy as np

from scene_unmix.scenes.cube import Cube, Layer

_QUALITY = re.compile(r"QL_(?:QUALITY_)?(PIXELMASK|[A-Z]+)", re.IGNORECASE)
_CLASSES = (Layer("land", value=1), Layer("water", value=2), Layer("background", value=3))


def as_mask(cube: Cube) -> Cube | None:
    """Name a quality file's layer after the file. Of the classes, hide only the background."""
    found = _QUALITY.search(cube.files[0].basename) if cube.files else None
    kind = found[1].lower() if found else None
    # What the user worked out from the classes still names the file, but is a plain mask.
    if kind == "classes" and cube.array.dtype.kind != "b":
        return replace(cube, flags=_CLASSES, hidden=() if cube.is_derived else _CLASSES[-1:])
    if kind == "pixelmask":  # The defects of each band.
        return replace(cube, hidden=tuple(Layer(kind, band) for band in range(cube.shape[0])))
    if kind is None or cube.shape[0] != 1:
        return None
    return replace(cube, bands=replace(cube.bands, names=np.array([kind])))
