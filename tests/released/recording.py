"""Record what a release writes and what it offers. Run it with that release's own Python:

    python tests/released/recording.py

It writes `stores.zip` and `interface.json` into a folder beside this file that is named for the
version. Those of 0.1.0 are from commit 0f4e1cd. The tests describe today's code with the same
functions, so they use public names only.
"""

import dataclasses
import importlib.util
import inspect
import json
import sys
import tempfile
import zipfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import dask
import fsspec
import numpy as np
import rasterio
import rioxarray  # noqa: F401
import typer.main
import xarray as xr
from typer.testing import CliRunner

import scene_unmix as su
from scene_unmix import synthetic
from scene_unmix.cli import app

SCENE = "scene.img"
EPSG = 32632
TILE = 8
TILES_BEFORE_THE_STOP = 2
FOUND = {"n_endmembers": 3}
GIVEN = {"endmembers": "truth"}
EVERY_MAP = {"brightness": "free", "uncertainty": True}
# The options of `unmix` for each output. "truth" stands for the spectra that made the scene.
FINISHED = {
    "found_zarr3.zarr": FOUND | EVERY_MAP | {"library": "truth"},
    "given_zarr2.zarr": GIVEN | {"zarr_format": 2},
}
UNFINISHED = {
    "unfinished_found_zarr3.zarr": FOUND,
    "unfinished_given_zarr2.zarr": GIVEN | {"zarr_format": 2},
}
GEOTIFFS = {"given.tif": GIVEN, "every_map.tif": GIVEN | EVERY_MAP, "found.tif": FOUND}
# The version of Zarr for each converted scene.
CONVERTED = {"converted_zarr3.zarr": 3, "converted_zarr2.zarr": 2}
JSON_COMMANDS = {
    "info": f"info {SCENE} --json",
    "run, found": f"run {SCENE} -o found.zarr --library truth.csv --json",
    "run, given": f"run {SCENE} -o given.zarr --endmembers truth.csv --uncertainty --json",
}


def command(line):
    outcome = CliRunner().invoke(app, line.split())
    assert outcome.exit_code == 0, outcome.output
    return outcome


def run(output, options):
    """Unmix the scene from memory. A job knows a file by its path and time, which do not travel."""
    with np.load("truth.npz") as truth:
        bands = {"wavelength": ("band", truth["wavelength"], {"units": "nm"})}
        grid, names = {"y": truth["y"], "x": truth["x"]}, {"endmember": truth["endmember"]}
        scene = xr.DataArray(truth["reflectance"], bands | grid, ("band", "y", "x"))
        spectra = xr.DataArray(truth["spectra"], bands | names, ("endmember", "band"))
    options = {name: spectra if value == "truth" else value for name, value in options.items()}
    return su.unmix(scene.rio.write_crs(EPSG), output, chunks=TILE, **options)


def describe_python():
    """Describe each public name of the package, its accessors and `synthetic`."""
    named = {name: getattr(su, name) for name in su.__all__}
    for name, item in inspect.getmembers(synthetic, inspect.isfunction):
        is_own = item.__module__ == synthetic.__name__ and not name.startswith("_")
        if is_own or name in getattr(synthetic, "__all__", ()):  # 0.1.0 has no such list.
            named[f"synthetic.{name}"] = item
    for owner in (xr.DataArray, xr.Dataset):
        for name, item in inspect.getmembers(owner.unmix):
            if not name.startswith("_"):
                named[f"{owner.__name__}.unmix.{name}"] = item
    return {name: _describe(item) for name, item in named.items()}


def _describe(item):
    if inspect.isclass(item):
        return {"bases": [base.__name__ for base in item.__mro__[1:]]}
    return {"arguments": describe_arguments(item)} if callable(item) else {}


def describe_arguments(function):
    """Give each argument its place, if it can be given by position, and its default."""
    arguments = {}
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        if item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            arguments["*" if item.kind is item.VAR_POSITIONAL else "**"] = {"required": False}
            continue
        facts = arguments[item.name] = {"required": item.default is item.empty}
        if item.kind is not item.KEYWORD_ONLY:
            facts["position"] = position
        if item.kind is not item.POSITIONAL_ONLY:
            facts["by_name"] = True
        if item.default is not item.empty:
            facts["default"] = repr(item.default)
    return arguments


def describe_selection():
    """Name the fields of what `glup` and `nglup` return, whose class has no public name."""
    pixels, _ = synthetic.make_mixtures(np.eye(3, 12) + 0.1, n_pixels=20)
    return {
        solver.__name__: [field.name for field in dataclasses.fields(solver(pixels))]
        for solver in (su.glup, su.nglup)
    }


def describe_flags():
    """Describe each spelling of each flag, and each operand by its place."""
    program, described = typer.main.get_command(app), {}
    for name, item in {"scene-unmix": program, **program.commands}.items():
        operands = [entry for entry in item.params if entry.param_type_name == "argument"]
        spelt = {f"operand {place}": entry for place, entry in enumerate(operands, 1)}
        for entry in item.params:
            if entry not in operands:
                spelt |= dict.fromkeys([*entry.opts, *entry.secondary_opts], entry)
        described[name] = {spelling: _describe_flag(entry) for spelling, entry in spelt.items()}
    return described


def _describe_flag(flag):
    facts = {"values": 0 if getattr(flag, "is_flag", False) else flag.nargs}
    facts["required"] = flag.required
    if flag.multiple:
        facts["repeats"] = True
    if not flag.required:
        facts["default"] = str(flag.default)
    return facts


def describe_json(name):
    """Run one of `JSON_COMMANDS` beside the scene, and give the type under each key."""
    return _types(json.loads(command(JSON_COMMANDS[name]).stdout))


def _types(value):
    """Null is left open, since it stands for a value that is missing."""
    if isinstance(value, dict):
        return {"object": {key: _types(item) for key, item in value.items()}}
    if isinstance(value, list):
        return {"list": _types(value[0]) if value else {}}
    names = {bool: "boolean", int: "number", float: "number", str: "string"}
    return {} if value is None else {names[type(value)]: {}}


def band_names(path):
    with rasterio.open(path) as raster:
        return list(raster.descriptions)


def _write_inputs():
    truth = synthetic.make_scene((16, 24), n_bands=20, n_endmembers=3, snr=45)
    truth.reflectance.values.astype("<f4").tofile(SCENE)
    size, _, left, _, _, top = truth.rio.transform()[:6]
    header = {
        **dict(zip(("bands", "lines", "samples"), truth.reflectance.shape, strict=True)),
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "map info": f"{{UTM, 1, 1, {left}, {top}, {size}, {size}, 32, North, WGS-84}}",
        "wavelength units": "Nanometers",
        "wavelength": f"{{{', '.join(map(str, truth.wavelength.values))}}}",
    }
    lines = [f"{key} = {value}\n" for key, value in header.items()]
    Path(SCENE).with_suffix(".hdr").write_text("".join(["ENVI\n", *lines]))
    truth.spectra.unmix.to_library("truth.csv")
    truth.spectra.unmix.to_library("truth.sli")
    arrays = ("reflectance", "abundance", "spectra", "wavelength", "x", "y")
    labels = truth.endmember.values.astype(str)
    np.savez("truth.npz", endmember=labels, **{name: truth[name].values for name in arrays})


def _run_and_stop(output, options):
    # The one private name that is used. 0.1.0 had it in another module.
    home = "io.result_store" if importlib.util.find_spec("scene_unmix.io") else "results.store"
    writer = importlib.import_module(f"scene_unmix.{home}").TileWriter
    write, allowed = writer.write, iter(range(TILES_BEFORE_THE_STOP))

    def write_or_stop(*arguments):
        if next(allowed, None) is None:
            raise InterruptedError
        return write(*arguments)

    with (
        mock.patch.object(writer, "write", write_or_stop),
        dask.config.set(scheduler="synchronous"),
        suppress(InterruptedError),
    ):
        run(output, options)


def _keep_as_read(store):
    """Keep what the release itself reads from a store, in formats that owe it nothing."""
    result = su.open_result(store, allow_incomplete=True)
    arrays = {name: item.values for name, item in result.variables.items()}
    texts = {name: item.tolist() for name, item in arrays.items() if item.dtype.kind in "OUT"}
    np.savez(Path(store).with_suffix(".npz"), **(arrays | texts))
    dims = {name: item.dims for name, item in result.variables.items()}
    Path(store).with_suffix(".json").write_text(json.dumps({"dims": dims, "attrs": result.attrs}))


def _write_outputs():
    for output, options in (FINISHED | GEOTIFFS).items():
        run(output, options)
    for output, options in UNFINISHED.items():
        _run_and_stop(output, options)
    for store in FINISHED | UNFINISHED:
        _keep_as_read(store)
    for file in Path().glob("scene.*"):  # A converted scene names its source.
        fsspec.filesystem("memory").pipe(f"/inputs/{file}", file.read_bytes())
    for output, version in CONVERTED.items():
        command(f"convert memory://inputs/{SCENE} -o {output} --zarr-format {version}")
    for library in ("found.csv", "found.sli"):
        su.open_result("found_zarr3.zarr").unmix.to_library(library)


def _pack(archive):
    with zipfile.ZipFile(archive, "w") as packed:
        for file in sorted(filter(Path.is_file, Path().rglob("*"))):
            content = file.read_bytes()
            assert str(Path.cwd()).encode() not in content, f"{file} names this folder"
            packed.writestr(zipfile.ZipInfo(file.as_posix()), content, zipfile.ZIP_DEFLATED)


def main():
    folder = Path(__file__).resolve().with_name(su.__version__)
    if folder.exists():
        sys.exit(f"{folder.name} is recorded already, and a record is never changed.")
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _write_inputs()
        _write_outputs()
        _pack(folder / "stores.zip")
        interface = {
            "python": describe_python(),
            "selection": describe_selection(),
            "flags": describe_flags(),
            "json": {name: describe_json(name) for name in JSON_COMMANDS},
            "bands": {name: band_names(name) for name in GEOTIFFS},
        }
    (folder / "interface.json").write_text(_short_lines(interface) + "\n")


def _short_lines(value, indent=""):
    """Write JSON with each small object on one line."""
    text = json.dumps(value)
    if not isinstance(value, dict) or len(indent + text) <= 90:
        return text
    inner = indent + "  "
    items = (f"{inner}{json.dumps(key)}: {_short_lines(at, inner)}" for key, at in value.items())
    return "{\n" + ",\n".join(items) + f"\n{indent}}}"


if __name__ == "__main__":
    main()
