"""Line plots: the endmembers, one pixel beside its fit, and the residual against the count."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from scene_unmix.errors import InvalidInputError
from scene_unmix.pipeline.summing.inspection import PixelFit
from scene_unmix.viz import style
from scene_unmix.viz.style import Target

# A step of this many usual band spacings is a gap, even where no band number is missing.
_GAP_SPACINGS = 3.0
# Wavelengths step back where one detector ends and the next begins: on AVIRIS, three times.
_DETECTOR_JOINS = 3
# A pixel's plot shows the parts of its fit from this abundance up; smaller ones would be flat.
_VISIBLE_ABUNDANCE = 0.01


def plot_spectra(spectra: xr.DataArray, colours: NDArray, target: Target = None) -> Axes:
    """Draw endmembers or materials against wavelength, with gaps at dropped bands."""
    spectra = spectra.transpose(..., "band")
    names = list(spectra[spectra.dims[0]].values)
    ax = style.chart_axes(target, f"{str(spectra.dims[0]).capitalize()} spectra", names)
    lines = [
        _draw_spectrum(ax, spectrum, color=colour, linestyle=dash)
        for spectrum, colour, dash in zip(spectra, colours, style.dashes(len(names)), strict=True)
    ]
    _label_spectral_axes(ax, spectra)
    style.add_legend(ax, lines, names)
    return ax


def plot_pixel(pixel: PixelFit, colours: NDArray, target: Target = None) -> Axes:
    """Draw a pixel's spectrum, its fit, and what each endmember adds to the fit."""
    abundance = pixel.abundance.values
    shown = [index for index in np.argsort(-abundance) if abundance[index] >= _VISIBLE_ABUNDANCE]
    names = ["measured", "fit"][pixel.measured is None :]
    names += [f"{abundance[i]:.0%} {pixel.abundance.endmember.values[i]}" for i in shown]
    note = "its fit alone, without the scene" if pixel.measured is None else "measured and fitted"
    ax = style.chart_axes(target, f"Row {pixel.row}, column {pixel.col}: {note}", names)

    lines = []
    if pixel.measured is not None:
        lines.append(_draw_spectrum(ax, pixel.measured, color="#aab1b9", linewidth=3.5))
    lines.append(_draw_spectrum(ax, pixel.fit, color="black", linewidth=1.1, zorder=3))
    lines += [
        _draw_spectrum(ax, pixel.parts[i], color=colours[i], linestyle="--", linewidth=1.3)
        for i in shown
    ]
    _label_spectral_axes(ax, pixel.fit)
    style.add_legend(ax, lines, names)
    return ax


def has_counts(endmembers: xr.DataArray | xr.Dataset) -> bool:
    """Tell whether a blind search left its residual for each count on `endmembers`."""
    return np.size(endmembers.attrs.get("rmse_by_count", [])) > 0


def plot_counts(endmembers: xr.DataArray | xr.Dataset, target: Target = None) -> Axes:
    """Draw the sample's residual for each number of endmembers, and ring the number in use."""
    if not has_counts(endmembers):
        raise InvalidInputError(
            "These endmembers carry no residual for each count. Only those found in a scene do: "
            "use find_endmembers, or unmix without `endmembers`."
        )
    counts, rmse = (np.atleast_1d(endmembers.attrs[key]) for key in ("counts", "rmse_by_count"))
    ax = style.chart_axes(target, "Residual against count", [])
    ax.plot(counts, rmse, "o-", color=style.INK, markersize=4, linewidth=1.4, clip_on=False)
    for x, y in np.column_stack([counts, rmse])[counts == endmembers.sizes["endmember"]]:
        ax.scatter(x, y, s=170, c="none", edgecolors=style.INK, clip_on=False, in_layout=False)
        ax.annotate("in use", (x, y), (7, 8), textcoords="offset points", size=style.TEXT_SIZE)
    ax.set_xlabel("Endmembers (count)")
    ax.set_ylabel("RMSE of the sample (scene units)")
    ax.set(xlim=(counts.min() - 0.5, counts.max() + 0.5), ylim=(0, 1.1 * rmse.max() or 1))
    ax.xaxis.set_major_locator(MaxNLocator(15, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    return ax


def _label_spectral_axes(ax: Axes, spectra: xr.DataArray) -> None:
    ax.set_xlabel(spectral_label(spectra))
    ax.set_ylabel("Signal (scene units)")
    ax.margins(x=0.01)


def spectral_label(bands: xr.DataArray) -> str:
    """Say what the positions of `line_order` are."""
    return "Wavelength (nm)" if "wavelength" in bands.coords else "Band (number)"


def line_order(bands: xr.DataArray) -> tuple[NDArray, NDArray]:
    """Give the bands that a line passes through, and their positions. At a gap, -1 and NaN.

    A line breaks where bands are missing, or the next detector starts.
    """
    numbered = "band" in bands.coords and bands.band.dtype.kind in "iu"
    numbers = bands.band.values if numbered else np.arange(1, bands.size + 1)
    position = (bands.wavelength.values if "wavelength" in bands.coords else numbers).astype(float)
    # Sorting would interleave the bands of overlapping detectors, and draw a zigzag.
    is_unordered = np.count_nonzero(np.diff(position) < 0) > _DETECTOR_JOINS
    order = np.argsort(position) if is_unordered else np.arange(bands.size)
    numbers, spacing = numbers[order], np.diff(position[order])

    dropped = ~np.isin(np.minimum(numbers[:-1], numbers[1:]) + 1, numbers)
    wide = spacing > _GAP_SPACINGS * median_filter(spacing, size=5, mode="mirror")
    gaps = np.flatnonzero(dropped | wide | (spacing < 0)) + 1
    return np.insert(order, gaps, -1), np.insert(position[order], gaps, np.nan)


def _draw_spectrum(ax: Axes, spectrum: xr.DataArray, **look: object) -> Line2D:
    order, x = line_order(spectrum)
    y = np.where(order < 0, np.nan, spectrum.values[order].astype(float))
    # A band between two gaps has no line to show it.
    missing = np.pad(np.isnan(y), 1, constant_values=True)
    alone = missing[:-2] & missing[2:] & ~missing[1:-1]
    dots = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    (line,) = ax.plot(x, y, linewidth=1.6)
    line.set(**dots, **look)
    return line
