"""All that a command writes to standard output."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from scene_unmix.demo import Demo

# Free brightness always fits a little better, having one more unknown in each pixel. Below this
# share of the fixed residual, shade or slope is a main part of the scene.
MUCH_BETTER = 0.7
# Characters of band names that fit on a line of 100, beside its title and the count of the rest.
NAMES_WIDTH = 60


def print_json(value: Any) -> None:
    """Print strict JSON, in which a missing number is null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def summarise(result: "xr.Dataset", output: str) -> dict[str, Any]:
    """Describe a finished result from its metadata alone."""
    from scene_unmix.conventions.wording import date_names

    labels = {name: item for name, item in result.coords.items() if item.dims == ("endmember",)}
    columns = {"name": labels.pop("endmember").values, "share": result.attrs["shares"]}
    # A library may have columns of its own that are called "name" or "share".
    columns |= {
        f"{key}_label" if key in columns else str(key): item.values for key, item in labels.items()
    }
    attrs = {name: value for name, value in result.attrs.items() if name != "shares"}
    flags = {name: bool(attrs[name]) for name in ("converged", "uncertainty") if name in attrs}
    return _plain(
        {
            **attrs,
            **flags,
            "verdict": attrs.get("verdict"),
            "materials": _materials(result),
            "dates": date_names(result["time"].values) if "time" in result.dims else None,
            "output": output,
            "height": result.sizes["y"],
            "width": result.sizes["x"],
            "n_bands": result.sizes["band"],
            "n_endmembers": result.sizes["endmember"],
            "endmembers": [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ],
        }
    )


def _materials(result: "xr.Dataset") -> list[dict[str, Any]]:
    """List the materials. Their shares are known only if a map of them was made."""
    if "material" not in result.dims:
        return []
    names, owners = result["material"].values.tolist(), result["material_of"].values
    shares = result.attrs.get("cover_shares", [None] * len(names))
    return [
        {"name": name, "share": share, "endmembers": result["endmember"].values[owners == name]}
        for name, share in zip(names, shares, strict=True)
    ]


def print_summary(summary: Mapping[str, Any]) -> None:
    """Print what `summarise` gives: the verdict, short tables, and advice where there is some."""
    from scene_unmix.conventions.wording import VERDICTS

    endmembers, materials = summary["endmembers"], summary["materials"]
    if verdict := summary["verdict"]:
        _print(f"Verdict: {verdict}. {VERDICTS[verdict]}")
    if materials:
        columns = {
            "Material": [item["name"] for item in materials],
            "Cover": [_number(item["share"], ".1%") for item in materials],
        }
        _print_table(columns, left=("Material",))
    columns = {
        "Endmember": [item["name"] for item in endmembers],
        "Material": [item.get("material_of", "") for item in endmembers],
        "Share": [f"{item['share']:.1%}" for item in endmembers],
        "Row": [_number(item.get("row"), ".0f") for item in endmembers],
        "Column": [_number(item.get("col"), ".0f") for item in endmembers],
        "Best match": [item.get("match") or "" for item in endmembers],
        "Angle": [_number(item.get("match_angle"), ".1f", "°") for item in endmembers],
    }
    _print_table(columns, left=("Endmember", "Material", "Best match"))
    _print(
        f"{summary['height']:,} × {summary['width']:,} pixels ({summary['n_valid']:,} with data) "
        f"in {summary['n_bands']} bands. Mean RMSE {summary['mean_rmse']:.3g}, "
        f"mean angle {math.degrees(summary['mean_angle']):.2f}°."
    )
    if dates := summary["dates"]:
        _print(f"{_span(dates)}. Shares and pixels are of all dates together.")
    by_count = zip(summary.get("counts", []), summary.get("rmse_by_count", []), strict=True)
    nearby = [
        f"{rmse:.3g} with {count}" for count, rmse in by_count if abs(count - len(endmembers)) <= 1
    ]
    if len(nearby) > 1:
        _print(f"RMSE of the sample: {', '.join(nearby)} endmembers (--n-endmembers).")
    fixed, free = summary.get("rmse_fixed"), summary.get("rmse_free")
    if (
        summary["brightness"] == "fixed"
        and fixed
        and free is not None
        and free < MUCH_BETTER * fixed
    ):
        _print(
            f"--brightness free would fit much better (RMSE {free:.3g} against {fixed:.3g}): "
            "the scene may have shade or slopes."
        )
    _print(f"Wrote {summary['output']}")


def print_description(scene: Mapping[str, Any]) -> None:
    """Print what `describe_scene` gives, a line for each thing that is known."""
    from dask.utils import format_bytes

    from scene_unmix.conventions.wording import listed, number_ranges

    def joined(name: str, between: str = " × ") -> str:
        values = scene[name] if isinstance(scene[name], list | None) else [scene[name]]
        return between.join(f"{value:.12g}" for value in values or [])

    def stored_as(packing: Mapping[str, Any]) -> str:
        terms = [
            f"{name} by band" if isinstance(packing[name], list) else f"{name} {packing[name]:g}"
            for name in ("scale", "offset")
        ]
        where = f" in {listed(packing['inputs'], 1)}" * (len(scene["packings"]) > 1)
        return ", ".join([packing["stored_dtype"], *terms]) + where

    shapes = scene["shapes"]
    height, width = map(max, zip(*shapes, strict=True))
    each = f"{len(shapes)} inputs of {'up to ' * any(shape != shapes[0] for shape in shapes)}"
    lines = {
        "Source": scene["source"],
        "Format": scene["format"] + f", {scene['files']} files" * (scene["files"] > 1),
        "Variable": scene["variable"],
        "Size": each
        * (len(shapes) > 1)
        + f"{height} rows × {width} columns × {scene['bands']} bands, "
        f"{format_bytes(scene['bytes'])} as {scene['dtype']}",
        "Wavelengths": f"{joined('wavelength_range', ' to ')} nm"
        if scene["wavelengths"]
        else "unknown",
        "Band names": _first_names(scene["band_names"] or []),
        "Flagged bands": scene["flagged_bands"] and number_ranges(scene["flagged_bands"]),
        "Excluded bands": scene["excluded_bands"] and number_ranges(scene["excluded_bands"]),
        "Stored as": [stored_as(packing) for packing in scene["packings"]],
        "No data": joined("nodata", ", "),
        "Mask": scene["mask"],
        "Mask layers": listed(scene["mask_layers"]),
        "CRS": scene["crs"] or "unknown",
        "Transform": joined("transform", ", "),
        "Dates": scene["dates"] and _span(scene["dates"]),
        "Ortho grid": joined("ortho_shape"),
        "Stored chunks": joined("stored_chunks"),
        "Tiles": f"{scene['tiles']} of {joined('tile_shape')} pixels",
    }
    for name, text in lines.items():
        for line in filter(None, text if isinstance(text, list) else [text]):
            _print(f"{name:<16}{_printable(line)}")


def print_counts(classes: Iterable[Any]) -> None:
    """Print how many spectra each class has, given the class of each."""
    _print(_printable(", ".join(f"{name}: {count}" for name, count in Counter(classes).items())))


def print_demo(demo: "Demo") -> None:
    """Print how the demo's result compares with the truth."""
    errors = demo.errors
    _print(f"\nFound {demo.result.sizes['material']} materials; the scene has {len(errors)}.")
    columns = {
        "True material": list(errors.index),
        "Found as": [", ".join(names) or "missed" for names in errors["found"]],
        "Angle error": [_number(angle, ".2f", "°") for angle in errors["angle"]],
        "True cover": [f"{share:.1%}" for share in errors["true_share"]],
        "Found cover": [f"{share:.1%}" for share in errors["share"]],
        "RMSE": [f"{rmse:.3f}" for rmse in errors["cover_rmse"]],
    }
    _print_table(columns, left=("True material", "Found as"))
    _print(f"{errors['misplaced'].sum():.1%} of the ground is given to a wrong material.")
    _print(f"Picture: {demo.picture}\nReport:  {demo.report}")


def _first_names(names: Sequence[str]) -> str:
    """List as many names as fit on a line. A long one loses its middle."""
    from scene_unmix.conventions.wording import MOST_LISTED, listed

    half = NAMES_WIDTH // 2
    names = [n if len(n) <= NAMES_WIDTH else f"{n[:half]}…{n[1 - half :]}" for n in names]
    longest = max(map(len, ["?", *names[:MOST_LISTED]]))
    return listed(names, min(NAMES_WIDTH // longest, MOST_LISTED))


def _span(dates: Sequence[str]) -> str:
    span = f"{len(dates)} dates, {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
    return _printable(span)


def _print(content: str | Table) -> None:
    # Names come from users' files, and "[red]" or ":leaves:" in one is only text.
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(content, soft_wrap=isinstance(content, str))


def _print_table(columns: Mapping[str, Sequence[str]], left: Iterable[str]) -> None:
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in columns:
        table.add_column(title, justify="left" if title in left else "right", overflow="fold")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(_printable, row))
    _print(table)


def _printable(text: str) -> str:
    """Keep a name from sending control codes to the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _number(value: float | None, form: str, unit: str = "") -> str:
    return "" if value is None or math.isnan(value) else f"{value:{form}}{unit}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
