"""Put endmembers on a scene's bands, and refuse those that do not belong there."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError, UnmixWarning
from scene_unmix.libraries.band_names import band_keys
from scene_unmix.libraries.coverage import MOST_BANDS_LEFT_OUT, choose_coverage
from scene_unmix.libraries.reading import as_library
from scene_unmix.libraries.resampling import resample, same_centres
from scene_unmix.libraries.spectra import (
    BAND_COORDINATES,
    dropped_bands,
    make_spectra,
    with_examples_of,
)

# As a share of the wavelength. A band of Sentinel-2A and its namesake on 2B differ by up to 0.8%,
# and the nearest two bands of either by 2.7%.
NAMESAKE_TOLERANCE = 0.02
# The smallest slip of scale is 100 (percent), and honest materials differ from a scene by up to
# about 10. Nearer to 10, because a library of dark materials hides part of its slip.
SCALE_TOLERANCE = 15.0
# Spectra and scenes whose levels both lie in this range are reflectance, however far apart.
LEAST_REFLECTANCE, MOST_REFLECTANCE = 0.01, 1.5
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
        Finite float64 spectra with the scene's band coordinates, and their own on ``endmember``.
        Only the bands that they cover are kept; ``attrs["dropped_bands"]`` lists the others. A
        large library may lose a few spectra whose gaps would cost it many bands, with a warning.
    """
    spectra = as_library(endmembers)
    values, numbers = on_bands(spectra, scene), scene["band"].values
    on_purpose = dropped_bands(spectra) if _share_band_numbers(spectra, scene) else ()
    expected = np.isin(numbers, list(on_purpose))
    kept, used = choose_coverage(spectra, scene, ~np.isfinite(values), expected)
    spectra = spectra[kept]
    bands = {key: scene[key].values[used] for key in BAND_COORDINATES if key in scene.coords}
    aligned = make_spectra(values[kept][:, used], spectra["endmember"].values, **bands)
    aligned.coords.update({k: v for k, v in spectra.coords.items() if v.dims == ("endmember",)})
    aligned = aligned.assign_attrs(spectra.attrs, dropped_bands=numbers[~used].tolist())
    return with_examples_of(spectra, aligned)


def on_bands(spectra: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    """Give spectra's values on the bands of a scene, or of endmembers, with NaN for any gap.

    Bands pair by number on the same sensor, or else by wavelength, by name or by position.

    Examples
    --------
    >>> library = make_spectra([[0.1, 0.2]], band_name=["B2", "B8A"])
    >>> on_bands(library, make_spectra([[0, 0, 0]], band_name=["B8A", "B11", "B02"]))
    array([[0.2, nan, 0.1]])
    """
    if "band" not in target.coords:
        target = target.assign_coords(band=np.arange(1, target.sizes["band"] + 1))
    if _share_band_numbers(spectra, target):
        return _take(spectra, spectra.get_index("band").get_indexer(target["band"].values))
    namesakes = _namesakes(spectra, target)
    if "wavelength" in spectra.coords and "wavelength" in target.coords:
        return _by_wavelength(spectra, target, namesakes)
    if namesakes is None:
        return _by_position(spectra, target)
    if (namesakes < 0).all():
        ours, theirs = (listed(map(str, side["band_name"].values)) for side in (spectra, target))
        raise InvalidInputError(
            f"The spectra's bands are named {ours}, and the scene's {theirs}, so none pair. Name "
            "them alike, or give both wavelengths."
        )
    return _take(spectra, namesakes)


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
    if min(brightest, bright) >= LEAST_REFLECTANCE and max(brightest, bright) <= MOST_REFLECTANCE:
        return
    too_bright = brightest > SCALE_TOLERANCE * bright and levels.min() > typical
    if too_bright or brightest < typical / SCALE_TOLERANCE:
        # Percent and the usual integer scaling are powers of 100.
        factor = 100.0 ** np.round(np.log10(bright / brightest) / 2)
        raise InvalidInputError(
            "The endmembers are on another scale than the scene: the brightest is about "
            f"{brightest:.4g}, and the scene's bright pixels about {bright:.4g}. Look up the "
            f"factor between their units. If it is the usual {factor:g}, give "
            f"--endmember-scale {factor:g}, or in Python read_library(path, scale={factor:g}). "
            "If you gave a scale already, multiply it by that."
        )


def _level(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(spectra**2, axis=1))


def _share_band_numbers(spectra: xr.DataArray, scene: xr.DataArray) -> bool:
    """Tell whether a band's number means the same band on both sides."""
    if "band" not in spectra.coords:
        return False
    ours, theirs = set(spectra["band"].values.tolist()), set(scene["band"].values.tolist())
    shared, dropped = sorted(ours & theirs), dropped_bands(spectra)
    if len(shared) <= (1 - MOST_BANDS_LEFT_OUT) * len(theirs - dropped):
        return False
    if "wavelength" in spectra.coords and "wavelength" in scene.coords:
        return same_centres(
            *(side["wavelength"].sel(band=shared).values for side in (spectra, scene))
        )
    if (namesakes := _namesakes(spectra, scene)) is not None:
        numbered = spectra.get_index("band").get_indexer(scene["band"].values)
        if not np.array_equal(namesakes, numbered):
            return False
    # With no wavelengths, all that tells one sensor from another is its number of bands.
    return max(ours | dropped) in (max(theirs), _bands_in_file(scene))


def _scene_bands(target: xr.DataArray) -> np.ndarray:
    """Give the numbers of a scene's bands, given the scene or endmembers that were found on it."""
    return _with_dropped(target) if dropped_bands(target) else target["band"].values


def _with_dropped(spectra: xr.DataArray) -> np.ndarray:
    return np.array(sorted(dropped_bands(spectra).union(spectra["band"].values.tolist())))


def _bands_in_file(target: xr.DataArray) -> int:
    return int(target.attrs.get("source_bands", _scene_bands(target).max()))


def _take(spectra: xr.DataArray, places: np.ndarray) -> np.ndarray:
    return np.where(places >= 0, spectra.values[:, places], np.nan)


def _namesakes(spectra: xr.DataArray, scene: xr.DataArray) -> np.ndarray | None:
    """Give the place among the spectra's bands of each of the scene's, or -1, by name."""
    ours, theirs = band_keys(spectra), band_keys(scene)
    if ours is None or theirs is None:
        return None
    places = {key: place for place, key in enumerate(ours)}
    return np.array([places.get(key, -1) for key in theirs])


def _by_wavelength(
    spectra: xr.DataArray, scene: xr.DataArray, namesakes: np.ndarray | None
) -> np.ndarray:
    source, target = spectra["wavelength"].values, scene["wavelength"].values
    fwhm = scene["fwhm"].values if "fwhm" in scene.coords else None
    if namesakes is not None:
        # Providers state a broad band's centre differently. Another sensor's B5 is another band.
        shared = namesakes >= 0
        shifts = np.abs(source[namesakes] / target - 1)[shared]
        is_broad = np.diff(np.sort(target)).min(initial=np.inf) > NAMESAKE_TOLERANCE * target.min()
        if is_broad and shared.any() and shifts.max() <= NAMESAKE_TOLERANCE:
            return _take(spectra, namesakes)
    return resample(spectra.values, source, target, fwhm)


def _by_position(spectra: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    bands, count = _scene_bands(target), spectra.sizes["band"]
    unknown = "the scene has" if "wavelength" in spectra.coords else "the endmembers have"
    if "band" in spectra.coords and "band_name" not in spectra.coords:
        raise InvalidInputError(
            f"The endmembers are for {count} bands of a scene with {_with_dropped(spectra).max()}, "
            f"but this scene has {len(bands)} bands numbered up to {bands.max()}, and {unknown} no "
            "wavelengths to resample by. Find endmembers on this scene. Or, if the bands do pair "
            "in order, give the spectra without their band numbers (in Python, .values)."
        )
    if count not in (len(bands), _bands_in_file(target)):
        transposed = " Transpose them: each row is a spectrum." * (len(spectra) == len(bands))
        raise InvalidInputError(
            f"The endmembers have {count} bands and the scene has {len(bands)}, and {unknown} "
            f"no wavelengths to resample by.{transposed or ' Give one value for each band.'}"
        )
    if "wavelength" in spectra.coords or "band_name" in spectra.coords:
        lacks = "wavelengths" if "wavelength" in spectra.coords else "band names to pair by"
        warnings.warn(
            f"The scene has no {lacks}, so its bands are taken to be the endmembers' {count}, "
            "in the same order.",
            UnmixWarning,
            stacklevel=3,
        )
    if count != len(bands):
        # The spectra have every band of the file, including those that were dropped on opening.
        return spectra.values[:, target["band"].values - 1]
    return spectra.values[:, np.isin(bands, target["band"].values)]
