"""Plots of a series: each material's area from date to date, and the change between two dates."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from scene_unmix.conventions.wording import date_names, listed
from scene_unmix.errors import InvalidInputError
from scene_unmix.pipeline.summing.areas_by_date import (
    areas_by_date,
    leading_fractions,
    require_series,
)
from scene_unmix.pipeline.summing.ground import Ground
from scene_unmix.pipeline.summing.summary import summarise
from scene_unmix.results.colours import endmember_colours, material_colours
from scene_unmix.viz import style
from scene_unmix.viz.facts import area_unit
from scene_unmix.viz.fractions import of_endmembers, of_materials
from scene_unmix.viz.maps import plot_fractions


def plot_series(result: xr.Dataset, target: style.Target = None) -> Axes:
    """Draw each material's area against time, on the ground that every date saw."""
    name = leading_fractions(result)
    table = areas_by_date(result, name)
    names, dates = table.index.unique(1).tolist(), result["time"].values
    areas = table["common_area_m2"].to_numpy().reshape(len(dates), -1)
    if Ground.of(result).crs is None:
        areas, unit = table["common_pixels"].to_numpy().reshape(areas.shape), "pixels"
    else:
        unit, size = area_unit(areas.max())
        areas = areas / size
    ax = style.chart_axes(target, "Area on the ground seen on all dates", names)
    colours = (material_colours if name == "cover" else endmember_colours)(result)
    lines = [
        ax.plot(dates, area, color=colour, linestyle=dash, marker="o", markersize=4)[0]
        for area, colour, dash in zip(areas.T, colours, style.dashes(len(names)), strict=True)
    ]
    if dates.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="Date", ylabel=f"Area ({unit})")
    ax.set_ylim(bottom=0)
    style.add_legend(ax, lines, names)
    return ax


def plot_change(
    result: xr.Dataset, before: Any, after: Any, axes: Iterable[Axes] | None = None
) -> Figure:
    """Map what each material gained and lost between two dates, where both have data."""
    name = leading_fractions(result)
    require_series(result, name)
    places = [_position(result, date) for date in (before, after)]
    first, last = (result.isel(time=place, drop=True) for place in places)
    others = [key for key, item in last.data_vars.items() if "y" in item.dims]
    change = last.drop_vars(others).assign({name: last[name] - first[name]})
    fractions = (of_materials if name == "cover" else of_endmembers)(change, summarise(change))
    if np.isnan(fractions.cells).all():
        raise InvalidInputError("No ground has data on both of these dates. Choose two others.")
    figure = plot_fractions(change, replace(fractions, is_change=True), axes)
    if axes is None:
        start, end = np.take(date_names(result["time"].values), places)
        title = style.plain_text(f"Change from {start} to {end}", longest=80)
        figure.suptitle(title, size=style.TEXT_SIZE + 2, color=style.INK)
    return figure


def _position(result: xr.Dataset, date: Any) -> int:
    """Find a date by its label, its day, or its place in the series."""
    dates = result["time"].values
    names = date_names(dates)
    is_number = isinstance(date, Integral)
    if is_number and -len(dates) <= int(date) < len(dates):
        return int(date) % len(dates)
    if dates.dtype.kind == "M" and not is_number:
        names_in_full = np.datetime_as_string(dates, "ns").tolist()
        text = str(date).replace(" ", "T")
        found = [at for at, name in enumerate(names_in_full) if name.startswith(text)]
    else:
        found = [at for at, name in enumerate(names) if name == str(date)]
    if len(found) != 1:
        raise InvalidInputError(
            f"{date!r} is not one date of the series. Give its place from 0, or one of "
            f"{listed(names)}."
        )
    return found[0]
