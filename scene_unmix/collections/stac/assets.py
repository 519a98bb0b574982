"""What an item says of its assets, in STAC 1.0 or 1.1, and which of them are its bands."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from scene_unmix.collections.stac.documents import Document
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError
from scene_unmix.scenes.bands.labels import COMMON_NAMES, natural_order
from scene_unmix.scenes.named.choice import PICTURE_BANDS

# Assets named in one message: Sentinel-2 has some 40.
MOST_ASSETS = 40
# In µm. Past this a band measures heat, which does not mix as reflected light does.
LONGEST_REFLECTED = 3.0

_LISTS = ("eo:bands", "raster:bands", "bands")
_OTHER_ROLES = {"thumbnail", "overview", "visual", "metadata", "graphic", "tiles", "index"}
_OTHER_TYPES = re.compile(r"json|xml|html|png|jpeg|text/", re.IGNORECASE)
_ABOUT_THE_DATA = re.compile(r"uncert|mask|qual|cloud|(?<![a-z])qa(?![a-z])", re.IGNORECASE)
_BAND_KEY = re.compile(rf"(?:sr_)?(?:b|band[ _-]?)\d+a?|{COMMON_NAMES}", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)  # Its link may be signed.
class Asset:
    """An asset's `fields`, and those of its `bands`. No name has its extension's prefix."""

    key: str
    fields: Mapping[str, Any]
    bands: list[dict[str, Any]]

    @property
    def names(self) -> list[str]:
        """What each band is called."""
        return [str(band.get("name") or band.get("common_name") or self.key) for band in self.bands]

    @property
    def wavelength(self) -> float:
        """The centre of the first band in µm, or NaN."""
        centre = float(self.bands[0].get("center_wavelength") or np.nan)
        return centre / 1000 if centre > 100 else centre  # Some catalogues give nm.

    @property
    def is_spectral(self) -> bool:
        """Whether the item says what light it measures."""
        return bool({"center_wavelength", "common_name"} & set(self.bands[0]))

    @property
    def is_band(self) -> bool:
        """Whether it measures light, going by its fields or its key."""
        return self.is_spectral or bool(_BAND_KEY.fullmatch(self.key))

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts first the copy of a band that can be read, and then the finest."""
        stated = self.fields.get("transform") or [self.bands[0].get("spatial_resolution")]
        size = stated[0] or self.fields.get("gsd") or np.inf
        return "jp2" in str(self.fields.get("type")), abs(float(size))


def assets_of(item: Document) -> dict[str, Asset]:
    """Gather each asset's fields from itself, its collection and its item."""
    properties = item.content["properties"]
    stated = {
        key: {**item.defaults.get(key, {}), **own} for key, own in item.content["assets"].items()
    }
    # The item's own list of bands is that of all its assets together, so it can describe only one.
    images = [key for key, fields in stated.items() if _is_image(fields)]
    images = [key for key in images if not _ABOUT_THE_DATA.search(key)]
    assets = {}
    for key, own in stated.items():
        lists: list[Any] = [
            own.get(name) or (properties.get(name) if images == [key] else None) for name in _LISTS
        ]
        # One entry may stand for every band.
        count = max(len(entries or ()) for entries in lists)
        lists = [entries * count if len(entries) == 1 else entries for entries in lists if entries]
        if any(len(entries) != count for entries in lists):
            raise InvalidInputError(
                f"In {item.name}, the lists of bands differ in length for the asset {key}. Correct "
                "the item, or give the file itself."
            )
        fields = _plain({k: v for k, v in properties.items() if k not in _LISTS}) | _plain(own)
        shared = {name: value for name, value in fields.items() if name not in ("name", "bands")}
        bands = [
            shared | {name: value for part in parts for name, value in _plain(part).items()}
            for parts in zip(*lists, strict=True)
        ]
        assets[key] = Asset(key, fields, bands or [shared])
    return assets


def named_assets(assets: Mapping[str, Asset], wanted: str | Sequence[str]) -> list[Asset] | None:
    """Find assets by key, by pattern or by their band's name. None if one is not there."""
    chosen = []
    for name in (n.strip() for n in (wanted.split(",") if isinstance(wanted, str) else wanted)):
        found = [assets[key] for key in sorted(assets, key=natural_order) if fnmatchcase(key, name)]
        alike = [
            asset
            for asset in assets.values()
            if len(asset.bands) == 1 and name in (*asset.names, asset.bands[0].get("common_name"))
        ]
        if not (found or alike):
            return None
        chosen += found or [min(alike, key=lambda asset: asset.rank)]
    return chosen


def usual_assets(item: Document, assets: Mapping[str, Asset]) -> list[Asset]:
    """Choose the item's one cube, or the best copy of each band of reflected light."""
    images = [asset for asset in assets.values() if _is_image(asset.fields)]
    images = [asset for asset in images if not _ABOUT_THE_DATA.search(asset.key)] or images
    spectral = [asset for asset in images if asset.is_spectral]
    spectral = spectral or [asset for asset in images if _BAND_KEY.fullmatch(asset.key)]
    if not spectral:
        data = [asset for asset in images if "data" in (asset.fields.get("roles") or ())] or images
        if len(data) != 1:
            raise unclear(item, assets, "does not say which assets hold its spectra")
        return data
    spectral = [a for a in spectral if len(a.bands) > 1 or _is_reflected(a)] or spectral
    spectral = [asset for asset in spectral if not _is_picture(asset, spectral)] or spectral
    cubes = [asset for asset in spectral if len(asset.bands) > 1]
    if len(cubes) > 1:
        cubes = [a for a in cubes if "reflectance" in (a.fields.get("roles") or ())] or cubes
    best: dict[Any, Asset] = {}
    for asset in sorted(cubes or spectral, key=lambda asset: asset.rank):
        band = asset.names[0] if np.isnan(asset.wavelength) else asset.wavelength
        if best.setdefault(band, asset) is not asset and best[band].rank == asset.rank:
            raise unclear(item, assets, f"has the same bands in {best[band].key} and {asset.key}")
    chosen = sorted(best.values(), key=lambda asset: natural_order(asset.names[0]))
    known = not any(np.isnan(asset.wavelength) for asset in chosen)
    return sorted(chosen, key=lambda asset: asset.wavelength) if known else chosen


def unclear(item: Document, assets: Mapping[str, Asset], problem: str) -> InvalidInputError:
    """Make the error for assets that the user must choose among."""
    return InvalidInputError(
        f"Cannot read {item.name}: it {problem}. Give --variable one or more of its assets: "
        f"{listed(assets, MOST_ASSETS) or 'it has none'}."
    )


def _plain(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the prefixes by which the versions of STAC differ, and fields that are null."""
    return {
        re.sub(r"^(eo|raster|proj|classification):", "", name): value
        for name, value in fields.items()
        if value is not None
    }


def _is_image(fields: Mapping[str, Any]) -> bool:
    roles = set(fields.get("roles") or ())
    is_other = bool(roles & _OTHER_ROLES) and "data" not in roles
    is_header = str(fields.get("href")).partition("?")[0].lower().endswith(".hdr")
    is_other |= is_header and "data" not in roles
    return not is_other and (is_header or not _OTHER_TYPES.search(str(fields.get("type"))))


def _is_picture(asset: Asset, spectral: Sequence[Asset]) -> bool:
    """Tell whether an asset only repeats a few of the others' bands, whatever its roles say."""

    def bands_of(one: Asset) -> set[Any]:
        named = zip(one.bands, one.names, strict=True)
        return {band.get("center_wavelength") or name for band, name in named}

    others = {band for other in spectral if other is not asset for band in bands_of(other)}
    return 1 < len(asset.bands) <= PICTURE_BANDS and bands_of(asset) < others


def _is_reflected(asset: Asset) -> bool:
    """Tell a band to unmix from a thermal or a panchromatic one."""
    kind = str(asset.bands[0].get("common_name"))
    return not (kind == "pan" or kind.startswith("lwir") or asset.wavelength > LONGEST_REFLECTED)
