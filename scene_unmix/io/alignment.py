"""Put endmembers on a scene's bands, and refuse those that do not belong there."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.endmembers.resampling import resample, same_centres
from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.io.library import as_library
from scene_unmix.io.spectra import dropped_bands, listed, make_spectra

# Empty and noisy bands are a minority even on old sensors, so spectra that lack more than this
# share of the scene's bands with no record of why are a library that does not cover it.
MOST_BANDS_LEFT_OUT = 0.5
# The smallest slip of scale is 100 (percent), and honest materials differ from a scene by up to
# about 10. Nearer to 10, because a library of dark materials hides part of its slip.
SCALE_TOLERANCE = 15.0
# Spectra and scenes whose levels both lie in this range are reflectance, however far apart.
REFLECTANCE_LEVELS = (0.01, 1.5)
# The bright end of a scene, short of its glints and hot pixels.
BRIGHT_QUANTILE = 0.95


def align_endmembers(endmembers: Any, scene: xr.DataArray) -> xr.DataArray:
    """Put endmembers on the bands of a scene, reading no pixels.

    Parameters
    ----------
    endmembers
        Found endmembers, a library, a result, the path of either, or an (m, bands) array.
    scene : DataArray (band, y, x)

    Returns
    -------
    DataArray (endmember, band)
        Finite float64 spectra with the scene's band coordinates. Endmembers that were found on
        this sensor keep only the bands they have; ``attrs["dropped_bands"]`` lists the others.
    """
    spectra = as_library(endmembers)
    if _share_band_numbers(spectra, scene):
        values = _by_band_number(spectra, scene)
    elif "wavelength" in spectra.coords and "wavelength" in scene.coords:
        values = _by_wavelength(spectra, scene)
    else:
        values = _by_position(spectra, scene)

    used = np.isfinite(values).all(axis=0)
    bands = {
        key: scene[key].values[used]
        for key in ("band", "wavelength", "fwhm")
        if key in scene.coords
    }
    aligned = make_spectra(values[:, used], spectra["endmember"].values, **bands)
    aligned.coords.update({k: v for k, v in spectra.coords.items() if v.dims == ("endmember",)})
    return aligned.assign_attrs(spectra.attrs, dropped_bands=scene["band"].values[~used].tolist())


def check_scale(spectra: Any, pixels: np.ndarray) -> None:
    """Raise if (m, bands) spectra are plainly in other units than (n, bands) sample pixels."""
    spectra, pixels = np.asarray(spectra, dtype=float), np.asarray(pixels, dtype=float)
    levels, pixel_levels = _level(spectra), _level(pixels)
    pixel_levels = pixel_levels[np.isfinite(pixel_levels) & (pixel_levels > 0)]
    # A flat spectrum stands for shade, and says nothing of the library's units.
    levels = levels[np.ptp(spectra, axis=1) > 0]
    if not levels.size or not pixel_levels.size:
        return
    brightest = levels.max()
    typical, bright = np.quantile(pixel_levels, [0.5, BRIGHT_QUANTILE])
    if all(
        REFLECTANCE_LEVELS[0] <= level <= REFLECTANCE_LEVELS[1] for level in (brightest, bright)
    ):
        return
    too_bright = brightest > SCALE_TOLERANCE * bright and levels.min() > typical
    if too_bright or brightest < typical / SCALE_TOLERANCE:
        # Percent and the usual integer scaling are powers of 100.
        factor = 100.0 ** np.round(np.log10(bright / brightest) / 2)
        raise InvalidInputError(
            f"The endmembers are on another scale than the scene: the brightest is about "
            f"{brightest:.3g}, and the scene's bright pixels about {bright:.3g}. Multiply them "
            f"into the scene's units, probably by {factor:g}: --endmember-scale {factor:g}, or "
            f"read_library(path, scale={factor:g})."
        )


def _level(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(spectra**2, axis=1))


def _share_band_numbers(spectra: xr.DataArray, scene: xr.DataArray) -> bool:
    """Tell whether a band's number means the same band on both sides."""
    if "band" not in spectra.coords:
        return False
    ours, theirs = set(spectra["band"].values.tolist()), set(scene["band"].values.tolist())
    shared, dropped = sorted(ours & theirs), dropped_bands(spectra)
    if not shared or len(shared) <= (1 - MOST_BANDS_LEFT_OUT) * len(theirs - dropped):
        return False
    if "wavelength" in spectra.coords and "wavelength" in scene.coords:
        return same_centres(
            *(side["wavelength"].sel(band=shared).values for side in (spectra, scene))
        )
    # With no wavelengths, all that tells one sensor from another is its number of bands.
    return ours == theirs or max(ours | dropped) in (max(theirs), _bands_in_file(scene))


def _bands_in_file(scene: xr.DataArray) -> int:
    return int(scene.attrs.get("source_bands", scene["band"].values.max()))


def _by_band_number(spectra: xr.DataArray, scene: xr.DataArray) -> np.ndarray:
    bands = scene["band"].values
    values = spectra.reindex(band=bands).values
    lacking = ~np.isfinite(values).all(axis=0)
    unexplained = lacking & ~np.isin(bands, list(dropped_bands(spectra)))
    if lacking.all() or unexplained.mean() > MOST_BANDS_LEFT_OUT:
        raise _uncovered(spectra, scene, values)
    if unexplained.any():
        warnings.warn(
            f"The endmembers have no values for {_describe(scene, unexplained)}, so the maps use "
            f"{np.count_nonzero(~lacking)} of the scene's {len(bands)} bands.",
            UnmixWarning,
            stacklevel=2,
        )
    return values


def _by_wavelength(spectra: xr.DataArray, scene: xr.DataArray) -> np.ndarray:
    fwhm = scene["fwhm"].values if "fwhm" in scene.coords else None
    values = resample(
        spectra.values, spectra["wavelength"].values, scene["wavelength"].values, fwhm
    )
    if not np.isfinite(values).all():
        raise _uncovered(spectra, scene, values)
    return values


def _by_position(spectra: xr.DataArray, scene: xr.DataArray) -> np.ndarray:
    bands, values = scene["band"].values, spectra.values
    count = values.shape[1]
    unknown = "the scene has" if "wavelength" in spectra.coords else "the endmembers have"
    if "band" in spectra.coords:
        raise InvalidInputError(
            f"The endmembers are for {count} bands of a scene with "
            f"{max(spectra['band'].values.max(), *dropped_bands(spectra), 0)}, but this scene has "
            f"{len(bands)} bands numbered up to {bands.max()}, and {unknown} no wavelengths to "
            "resample by. If the sensor is the same, select the same bands of both with "
            ".sel(band=...). Otherwise find endmembers on this scene."
        )
    if count != len(bands):
        if count != _bands_in_file(scene):
            transposed = " Transpose them: each row is a spectrum." * (len(values) == len(bands))
            raise InvalidInputError(
                f"The endmembers have {count} bands and the scene has {len(bands)}, and {unknown} "
                f"no wavelengths to resample by.{transposed or ' Give one value for each band.'}"
            )
        # The spectra have every band of the file, including those that were dropped on opening.
        values = values[:, bands - 1]
    if not np.isfinite(values).all():
        raise _uncovered(spectra, scene, values)
    if "wavelength" in spectra.coords:
        warnings.warn(
            f"The scene has no wavelengths, so its bands are taken to be the endmembers' {count}, "
            "in the same order.",
            UnmixWarning,
            stacklevel=2,
        )
    return values


def _uncovered(spectra: xr.DataArray, scene: xr.DataArray, values: np.ndarray) -> InvalidInputError:
    missing = ~np.isfinite(values)
    lacking = missing.any(axis=0)
    culprits = [repr(str(label)) for label in spectra["endmember"].values[missing.any(axis=1)]]
    who = "The endmembers" if len(culprits) == len(values) else f"The endmembers {listed(culprits)}"
    if lacking.all():
        fix = "Use spectra that were measured at the scene's wavelengths."
    elif "wavelength" in scene.coords:
        ranges = _wavelength_ranges(scene["wavelength"].values, lacking)
        options = " ".join(f"--exclude-wavelengths {low:g}-{high:g}" for low, high in ranges)
        fix = (
            f"Use spectra that do, or leave those bands out with {options} "
            f"(in Python, open_scene(..., exclude_wavelengths={ranges}))."
        )
    else:
        fix = "Use spectra that do, or leave those bands out of both."
    return InvalidInputError(
        f"{who} do not cover {_describe(scene, lacking)} ({lacking.sum()} of the scene's "
        f"{len(lacking)} bands). {fix}"
    )


def _describe(scene: xr.DataArray, chosen: np.ndarray) -> str:
    if "wavelength" in scene.coords:
        ranges = _wavelength_ranges(scene["wavelength"].values, chosen)
        return listed([f"{low:g}-{high:g}" for low, high in ranges]) + " nm"
    runs = _runs(scene["band"].values, chosen)
    return "bands " + listed([f"{low}-{high}" if low < high else f"{low}" for low, high in runs])


def _wavelength_ranges(centres: np.ndarray, chosen: np.ndarray) -> list[tuple[float, float]]:
    """Return the chosen bands as ranges, rounded outwards so that they can be typed back in."""
    return [
        (float(np.ceil(low * 10) - 1) / 10, float(np.floor(high * 10) + 1) / 10)
        for low, high in _runs(centres, chosen)
    ]


def _runs(positions: np.ndarray, chosen: np.ndarray) -> list[tuple[Any, Any]]:
    """Return the first and last position of each unbroken run of chosen bands."""
    order = np.argsort(positions)
    edges = np.flatnonzero(np.diff(chosen[order], prepend=False, append=False))
    return list(zip(positions[order][edges[::2]], positions[order][edges[1::2] - 1], strict=True))
