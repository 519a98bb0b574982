"""A cube for each STAC item: its assets' files, with what the item says of them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scene_unmix.collections.dates import as_moment, each_date
from scene_unmix.collections.stac.assets import (
    MOST_ASSETS,
    Asset,
    assets_of,
    named_assets,
    unclear,
    usual_assets,
)
from scene_unmix.collections.stac.coarser import at_one_size, pixel_size
from scene_unmix.collections.stac.documents import Document, find_items, understanding
from scene_unmix.collections.stac.finer import on_grid_of
from scene_unmix.collections.stac.sentinel_2 import in_reflectance
from scene_unmix.conventions.wording import listed
from scene_unmix.errors import InvalidInputError, MissingFileError
from scene_unmix.scenes.arrangement import grid_difference, offset_on_grid
from scene_unmix.scenes.bands.stacking import stack, with_nans
from scene_unmix.scenes.cube import Bands, Cube, Layer
from scene_unmix.scenes.decoding.source import Hints
from scene_unmix.scenes.decoding.values import SCALE_ROUNDING
from scene_unmix.scenes.format_table import open_cubes
from scene_unmix.scenes.masks import MOST_LAYERS
from scene_unmix.scenes.notices import warn
from scene_unmix.scenes.options import OpeningOptions
from scene_unmix.scenes.places.grid import Grid, crs_in, transform_in
from scene_unmix.storage import Location, redact

# The classes of Sentinel-2's SCL from 0 on, which many catalogues do not list.
SCENE_CLASSES = (
    *("no data", "saturated or defective", "dark area", "cloud shadows", "vegetation"),
    *("not vegetated", "water", "unclassified", "cloud medium probability"),
    *("cloud high probability", "thin cirrus", "snow"),
)

_File = tuple[Asset, Location]


def open_items(source: Any, options: OpeningOptions) -> tuple[list[Cube], list[list[Cube]] | None]:
    """Describe each item's cube, and its mask too if the user's mask is the key of an asset."""
    items, variable = find_items(source, options.storage_options), None
    bands: list[list[_File]] = []
    masks: list[list[_File]] = []
    for item in items:
        with understanding(item):
            assets = assets_of(item)
            chosen = options.variable and named_assets(assets, options.variable)
            if not chosen:
                chosen = usual_assets(item, assets)
                if (variable := options.variable) and not _may_hold_variables(chosen):
                    raise unclear(item, assets, f"lacks some of the assets {variable!r}")
            hiding = named_assets(assets, options.mask) if isinstance(options.mask, str) else None
            for files, found in ((bands, chosen), (masks, hiding or [])):
                files.append([(asset, item.resolve(asset.fields["href"])) for asset in found])
    if any(masks) and not all(masks):
        raise InvalidInputError(
            f"The asset {options.mask!r} is missing from {items[masks.index([])].name}. Leave that "
            "item out, or choose a mask that all have."
        )
    if isinstance(options.mask, str) and not any(masks):
        _require_file(options.mask, items[0])
    whole = [files[0][1] for files in bands if len(files) == 1]
    parts = [file for files in bands if len(files) > 1 for _, file in files]
    opened = _open(whole, Hints(variable, options.band_axis))
    opened |= _open(parts, Hints(flat=True))
    flags = _open([file for files in masks for _, file in files], Hints(flat=True))

    cubes, hidden = {}, {}
    notes: dict[str, list[str]] = defaultdict(list)
    for item, own, hiding_files in zip(items, bands, masks, strict=True):
        described = [opened[file] for _, file in own], [flags[file] for _, file in hiding_files]
        with understanding(item):
            for images, layers in _each_step(item, *described):
                repaired = [
                    in_reflectance(_described(image, asset), asset)
                    for image, (asset, _) in zip(images, own, strict=True)
                ]
                hiders = [
                    _mask(layer, asset, options)
                    for layer, (asset, _) in zip(layers, hiding_files, strict=True)
                ]
                cube, note = _joined(item, [image for image, _ in repaired], hiders, options)
                for text in filter(None, {note, *(doubt for _, doubt in repaired)}):
                    notes[text].append(redact(item.content.get("id") or cube.name))
                # An item that is listed twice counts once.
                key = (tuple(file.url for file in cube.files), str(cube.date))
                is_sensors = cube.lookup or cube.swath
                cubes[key] = cube
                hidden[key] = [mask if is_sensors else on_grid_of(cube, mask) for mask in hiders]
    for text, names in sorted(notes.items()):
        warn(f"In the STAC items {listed(dict.fromkeys(names))}, {text}")
    return list(cubes.values()), list(hidden.values()) if any(masks) else None


def _require_file(mask: str, item: Document) -> None:
    """Raise if a mask that is no asset looks like a key, and is no file either."""
    if re.fullmatch(r"[\w ,.-]+", mask) and not Location(mask).exists():
        raise MissingFileError(
            f"The mask {mask!r} is neither a file nor an asset of {item.name}. Give --mask a file, "
            f"or one of the assets {listed(assets_of(item), MOST_ASSETS)}."
        )


def _each_step(
    item: Document, images: Sequence[Cube], masks: Sequence[Cube]
) -> Iterator[tuple[list[Cube], list[Cube]]]:
    """Give an item's images and masks on each date of their time axis, if they have one."""
    dates = [str(step.date) for step in images[0].steps]
    for cube in (*images, *(mask for mask in masks if mask.steps)):
        if [str(step.date) for step in cube.steps] != dates:
            raise InvalidInputError(
                f"{cube.name} and {images[0].name} are assets of {item.name}, but do not have the "
                "same time axis. Choose assets that do with --variable and --mask."
            )
    count = len(dates) or 1
    series = [each_date([cube]) if cube.steps else [cube] * count for cube in (*images, *masks)]
    for step in zip(*series, strict=True):
        yield list(step[: len(images)]), list(step[len(images) :])


def _told_apart(cubes: Sequence[Cube]) -> list[Cube]:
    """Give files that differ only in their URL's query, which no name has, their own stamps."""
    seen: Counter[tuple[str, str]] = Counter()
    marked = []
    for cube in cubes:
        before = seen[cube.name, cube.stamp]
        seen[cube.name, cube.stamp] += 1
        marked.append(replace(cube, stamp=f"{cube.stamp} file {before}") if before else cube)
    return marked


def _may_hold_variables(assets: Sequence[Asset]) -> bool:
    return len(assets) == 1 and "tif" not in str(assets[0].fields.get("type"))


def _open(files: Sequence[Location], hints: Hints) -> dict[Location, Cube]:
    """Open files together, so that their requests overlap."""
    for file in files:
        if any(character in file.name for character in "*?") or file.suffix == ".json":
            raise InvalidInputError(f"The asset {file} is no image. Choose one with --variable.")
    cubes = _told_apart(open_cubes(list(files), hints, None)) if files else []
    opened = {file: cube for cube in cubes for file in cube.files}
    if any(cube.members for cube in cubes):  # Items of one band each were taken for one scene.
        raise InvalidInputError(
            f"The assets {listed(file.name for file in files)} hold one band each, and each is all "
            "that was chosen of its item. Choose several bands with --variable."
        )
    return opened | {cube.files[0]: cube for cube in cubes}


def _joined(
    item: Document, cubes: Sequence[Cube], masks: Sequence[Cube], options: OpeningOptions
) -> tuple[Cube, str | None]:
    """Stack an item's assets and date them. Also give what the user must know of their pixels."""
    cube, note = cubes[0], None
    if len(cubes) > 1:
        fine, coarse = min(cubes, key=pixel_size), max(cubes, key=pixel_size)
        cube = stack([on_grid_of(fine, with_nans(one)) for one in cubes])
        chunks = fine.chunks and (1, *fine.block[1:])
        cube = replace(cube, chunks=chunks, members=tuple(one.name for one in cubes))
        cube, note = at_one_size(cube, coarse, masks, options)
    properties = item.content["properties"]
    date = as_moment(properties.get("datetime") or properties.get("start_datetime"))
    return replace(cube, date=cube.date if date is None or cube.is_step else date), note


def _described(cube: Cube, asset: Asset) -> Cube:
    """Add what the item says of an asset to what its file says."""
    count = cube.shape[0]
    if len(asset.bands) not in (1, count):
        raise InvalidInputError(
            f"{cube.name} has {count} bands, but its STAC item lists {len(asset.bands)} for the "
            f"asset {asset.key}. Correct the item, or give the file itself."
        )
    each = asset.bands * (count // len(asset.bands))
    nodata = [float(band["nodata"]) if "nodata" in band else None for band in each]
    cube = _packed(_placed(cube, asset), each).with_nodata(nodata)
    if len(asset.bands) < count:
        return cube
    centres, widths = (
        np.array([band.get(key, np.nan) for band in each], float)
        for key in ("center_wavelength", "full_width_half_max")
    )
    bands = Bands()
    if np.isfinite(centres).all():
        bands = Bands.stated(cube.name, centres, widths if np.isfinite(widths).all() else None)
    if len(set(asset.names)) == count:
        bands = replace(bands, names=np.array(asset.names))
    return replace(cube, bands=bands.otherwise(cube.bands))


def _packed(cube: Cube, bands: Sequence[Mapping[str, Any]]) -> Cube:
    """Take the item's scale and offset in place of the file's, so that none is applied twice."""
    terms: dict[str, Any] = {}
    for key, neutral in (("scale", 1.0), ("offset", 0.0)):
        own = np.broadcast_to(np.ravel(getattr(cube, key)), len(bands))
        stated = np.array([float(band.get(key, neutral)) for band in bands])
        terms[key] = np.where(stated == neutral, own, stated)
        if ((own != neutral) & ~np.isclose(terms[key], own, SCALE_ROUNDING, 0)).any():
            warn(f"{cube.name} and its STAC item state different {key}s. The item's was used.")
    return replace(cube, **terms)


def _placed(cube: Cube, asset: Asset) -> Cube:
    """Give a file the item's grid if it has none, and refuse two that disagree."""
    fields = asset.fields
    if cube.lookup or cube.swath or tuple(fields.get("shape", cube.shape[1:])) != cube.shape[1:]:
        return cube
    crs = fields.get("code") or fields.get("epsg") or fields.get("wkt2")
    stated = Grid(crs_in({"crs": crs}), transform_in({"transform": fields.get("transform", ())}))
    own = cube.grid
    grid = replace(own, crs=own.crs or stated.crs, transform=own.transform or stated.transform)
    placed = replace(cube, grid=grid, unplaced=None if grid.transform else cube.unplaced)
    # Without a shape, the item's transform may be that of another of its assets.
    if stated.transform is None or "shape" not in fields:
        return placed
    other = replace(cube, name="its STAC item", grid=Grid(grid.crs, stated.transform))
    codes = {crs.to_epsg() for crs in (own.crs, stated.crs) if crs and own.crs != stated.crs}
    if (
        len(codes - {None}) > 1
        or grid_difference(placed, other)
        or any(offset_on_grid(placed, other))
    ):
        raise InvalidInputError(
            f"{cube.name} and its STAC item put it in different places: {grid.crs} at "
            f"{(grid.transform or stated.transform)[:6]}, and {stated.crs} at "
            f"{stated.transform[:6]}. Correct the item, or give the file itself."
        )
    return placed


def _mask(cube: Cube, asset: Asset, options: OpeningOptions) -> Cube:
    """Give an asset of flags the place and the meanings that the item states."""
    fields = asset.bands[0]
    layers = [
        Layer(str(c.get("name") or c["description"]), value=int(c["value"]))
        for c in fields.get("classes", ())
    ]
    for bits in fields.get("bitfields", ()):
        layers.append(
            Layer(str(bits.get("name")), bits=(2 ** bits["length"] - 1) << bits["offset"])
        )
    if not layers and asset.key.lower().partition("_")[0] == "scl":
        layers = [Layer(name, value=value) for value, name in enumerate(SCENE_CLASSES)]
    if len(layers) > 2 and options.mask_layers is None:
        raise InvalidInputError(
            f"The asset {asset.key} tells clear ground as well as cloud. Give --mask-layers those "
            f"to leave out, of {listed((repr(layer.name) for layer in layers), MOST_LAYERS)}."
        )
    return replace(_placed(cube, asset), flags=cube.flags or tuple(layers))
