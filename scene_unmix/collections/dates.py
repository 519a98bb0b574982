"""When an input was taken, and which inputs make one date of a series."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from scene_unmix.conventions.envi_header import read_header
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.bands.labels import DATE
from scene_unmix.scenes.cube import Cube

# Inputs this close in time are of one pass, even if it runs past midnight in UTC.
ONE_PASS = np.timedelta64(20, "m")

# By the number of digits.
_FORMS = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# The fields of a cube with several dates that its steps do not share.
_OF_ONE_STEP = ("array", "axes", "date", "stamp", "steps", "is_step")


def each_date(cubes: Sequence[Cube]) -> list[Cube]:
    """Put a cube for each date in the place of any that has several."""
    return [step for cube in cubes for step in (_steps(cube) if cube.steps else [cube])]


def moment_of(cube: Cube) -> np.datetime64 | None:
    """Find when a cube was taken, in UTC: by its metadata, its file's name or its folder's."""
    if (moment := as_moment(cube.date)) is not None or not cube.files:
        return moment
    for header in (file for file in cube.files if file.suffix == ".hdr"):
        if (moment := as_moment(read_header(header).text("acquisition time"))) is not None:
            return moment
    moment = moment_in(cube.files[0].basename)
    return moment_in(cube.files[0].parent.basename) if moment is None else moment


def moment_in(name: str) -> np.datetime64 | None:
    """Read the first date in a name.

    Examples
    --------
    >>> str(moment_in("EMIT_L2A_RFL_001_20230405T190311_2309513_002.nc"))
    '2023-04-05T19:03:11.000000000'
    """
    for match in DATE.finditer(name.upper()):
        digits = re.sub(r"\D", "", match[0])
        for count in (len(digits), 8):  # What follows a date may be no time of day.
            with suppress(ValueError):
                return np.datetime64(datetime.strptime(digits[:count], _FORMS[count]), "ns")
    return None


def as_moment(stated: Any) -> np.datetime64 | None:
    """Read a date, or its text in ISO 8601, as a moment in UTC."""
    if not isinstance(stated, str | np.datetime64):
        return None
    moment = pd.to_datetime(stated, utc=True, format="ISO8601", errors="coerce")
    return None if pd.isna(moment) else np.datetime64(moment.tz_localize(None).asm8, "ns")


def days_of(cubes: Sequence[Cube]) -> np.ndarray:
    """Give the day that each cube counts for, or name those that state none."""
    found = [moment_of(cube) for cube in cubes]
    if undated := [c.name for c, moment in zip(cubes, found, strict=True) if moment is None]:
        raise InvalidInputError(
            f"--by-date needs the date of every input, and none was found for {listed(undated)}. "
            "Put it in each file's name, as in scene_2024-06-30.tif, or list the files in a STAC "
            "catalogue."
        )
    moments = np.array(found)
    order = np.argsort(moments, kind="stable")
    days = moments.astype("datetime64[D]")
    for before, this in pairwise(order):
        if moments[this] - moments[before] <= ONE_PASS:
            days[this] = days[before]
    return days.astype("datetime64[ns]")


def labels_of(cubes: Sequence[Cube]) -> np.ndarray:
    """Give the label that each cube had on a time axis."""
    labels = [cube.date for cube in cubes]
    if len({np.asarray(label).dtype.kind for label in labels}) > 1 or pd.isna(labels).any():
        raise InvalidInputError(
            f"Some dates of {listed(dict.fromkeys(cube.name for cube in cubes))} are missing, or "
            "are not of one kind. Give every input a time coordinate with no gaps."
        )
    values = np.array(labels)
    return values.astype("datetime64[ns]") if values.dtype.kind == "M" else values


def _steps(cube: Cube) -> list[Cube]:
    """Give each step what its format added to the first."""
    first = vars(cube.steps[0])
    added = {k: v for k, v in vars(cube).items() if v is not first[k] and k not in _OF_ONE_STEP}
    return [
        replace(step, **added, stamp=cube.stamp and f"{cube.stamp} step {number}", is_step=True)
        for number, step in enumerate(cube.steps)
    ]
