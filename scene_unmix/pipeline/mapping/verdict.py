"""Whether a result can be trusted: "good", "check" or "poor", with the reasons."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from scene_unmix.libraries.spectra import EXAMPLES, SHADE

# The scene in thirds, row by row.
PARTS = (
    *("top left", "top", "top right", "left", "centre", "right"),
    *("bottom left", "bottom", "bottom right"),
)
# The shares of poorly fitted pixels from which a result is to be checked, and is poor. Any real
# scene has a few in a hundred: edges of shadows, glints and small objects.
CHECK_SHARE, POOR_SHARE = 0.05, 0.25
# The scene may be this many times darker or brighter than given spectra, for its shade and slopes.
LIGHT_RANGE = 1.6
# Cloud is the brightest thing in a scene, and this many times as bright as the ground in the first
# tenth of the bands, where the ground is darkest. It matters from this share of the scene.
WHITER, CLOUDY = 5.0, 0.1
# Concrete reflects less than this there.
CLOUD_REFLECTANCE = 0.4


def judge(result: xr.Dataset, poor: np.ndarray) -> tuple[str, list[str]]:
    """Judge a result by its attributes, and by the share that fits poorly in each of `PARTS`."""
    reasons = [*_misfit(result, poor), *_scale(result), *_materials(result)]
    if poor.sum() > POOR_SHARE:
        return "poor", reasons
    return "check" if reasons else "good", reasons


def _are_given(result: xr.Dataset) -> bool:
    """Tell whether the endmembers were given. Those of an earlier search still carry its `mu`."""
    return "endmembers" in result.attrs


def _misfit(result: xr.Dataset, poor: np.ndarray) -> Iterator[str]:
    if poor.sum() <= CHECK_SHARE:
        return
    order = np.argsort(-poor, kind="stable")
    most = order[: np.searchsorted(np.cumsum(poor[order]), poor.sum() / 2) + 1]
    where = ", ".join(PARTS[part] for part in most)
    where = (
        f"mostly in these parts of the scene: {where}" if len(most) <= 3 else "all over the scene"
    )
    more = "add its spectrum" if _are_given(result) else "ask for more with --n-endmembers"
    shade = " If they are in shade or on slopes, try --brightness free."
    yield (
        f"{poor.sum():.0%} of the pixels fit poorly, and their fractions are unsure. They lie "
        f"{where}. The map of the residual shows them. If they are a missing material, {more}. If "
        "they are cloud, leave them out with --mask."
        + shade
        * (result.attrs["brightness"] == "fixed")
    )


def _scale(result: xr.Dataset) -> Iterator[str]:
    light = result.attrs.get("relative_brightness", 1)
    if result.attrs["brightness"] == "fixed" and not 1 / LIGHT_RANGE < light < LIGHT_RANGE:
        yield (
            f"Throughout, the scene is about {light:.2g} times as bright as the endmembers, so "
            "dark materials are confused with bright ones. Check the units of both, and give "
            f"--endmember-scale {light:.2g} (or {light:.2g} times the scale that you gave, if any) "
            "or --brightness free."
        )


def _materials(result: xr.Dataset) -> Iterator[str]:
    spectra, shares = result["spectra"].values, np.array(result.attrs["shares"])
    are_classes = EXAMPLES in result and result[EXAMPLES].attrs["are_classes"]
    if len(spectra) > spectra.shape[1] + 1 and not are_classes:
        yield (
            f"{len(spectra)} endmembers cannot be told apart in {spectra.shape[1]} bands, so other "
            "fractions fit any mixed pixel as well. Use fewer, or merge them with sum_classes."
        )
    if "mu" not in result.attrs or "material_of" not in result.coords:  # They were not found.
        return
    names = result["material_of"].values
    if len(set(names) - {SHADE}) == 1 and result.attrs.get("n_endmembers") != 1:
        more = "add other spectra" if _are_given(result) else "ask for more with --n-endmembers"
        yield (
            "Only one material was found, so the map of cover is the same everywhere. Check that "
            f"this is the right variable and area, or {more}."
        )
    levels, blues = spectra.mean(axis=1), spectra[:, : -(-spectra.shape[1] // 10)].mean(axis=1)
    is_white = (blues > 0.8 * levels) & (levels > 0.8 * levels.max())
    ground = np.average(blues, weights=shares * ~is_white + 1e-12)
    cloudy = is_white & (blues > max(WHITER * ground, CLOUD_REFLECTANCE))
    if shares[cloudy].sum() > CLOUDY:
        yield (
            f"{names[cloudy][0]!s} is white, far brighter than the rest, and covers "
            f"{shares[cloudy].sum():.0%} of the scene: see where on its map. If it is cloud, it is "
            "not ground, so leave it out with --mask."
        )
