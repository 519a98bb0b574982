"""The commands."""

from pathlib import Path
from typing import Annotated

import typer

from scene_unmix._version import __version__
from scene_unmix.cli import printing
from scene_unmix.cli.groups import Commands, option, with_option_groups
from scene_unmix.cli.messages import reporting
from scene_unmix.cli.options import (
    ClusterOptions,
    FindingOptions,
    Json,
    MappingOptions,
    Overwrite,
    Scenes,
    StorageOptions,
    ZarrFormat,
    one_or_many,
    writing,
)
from scene_unmix.cli.scene_options import SceneOptions
from scene_unmix.storage import Location

# Enough to show the work on a real cluster, on any laptop.
DEMO_WORKERS = 2

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"scene-unmix {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the materials in a hyperspectral scene of any size, and map their abundances."""


@app.command()
@with_option_groups
def run(
    scenes: Scenes,
    *,
    output: Annotated[
        str, writing("A .zarr, .tif or .nc; a path or URL.", "OUT", "--output", "-o")
    ],
    save_endmembers: Annotated[
        list[str] | None, writing("Also write the spectra, as .csv or .sli.", "FILE")
    ] = None,
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
    as_json: Json = False,
    finding: FindingOptions,
    mapping: MappingOptions,
    opening: SceneOptions,
    storage: StorageOptions,
    cluster: ClusterOptions,
) -> None:
    """Unmix a scene. If it is stopped, the same command continues it."""
    with reporting(
        storage.secrets(), "Finished tiles are kept: run the same command again to resume."
    ):
        from scene_unmix.libraries.writing import check_library_output, write_library
        from scene_unmix.pipeline.jobs.unmixing import unmix

        to_map = mapping.arguments(storage.for_input())
        destination = Location(output, storage.for_output())
        exports = [Location(path, storage.for_output()) for path in save_endmembers or []]
        named = (*scenes, mapping.endmembers, finding.library, opening.mask)
        inputs = [Location(path) for path in named if path]
        for export in exports:
            check_library_output(export, overwrite=overwrite, inputs=inputs)
        with cluster.connect():
            result = unmix(
                one_or_many(scenes),
                destination,
                overwrite=overwrite,
                zarr_format=zarr_format,
                storage_options=storage.for_input(),
                **finding.given(),
                **to_map,
                **opening.given(),
            )
        for export in exports:
            write_library(result, export, overwrite=overwrite)
        summary = printing.summarise(result, destination.name)
        (printing.print_json if as_json else printing.print_summary)(summary)


@app.command()
@with_option_groups
def info(
    scenes: Scenes, *, as_json: Json = False, opening: SceneOptions, storage: StorageOptions
) -> None:
    """Show how a scene is understood: its size, bands, grid and tiles."""
    with reporting(storage.secrets()):
        from scene_unmix.collections.describe import describe_scene

        found = describe_scene(
            one_or_many(scenes), storage_options=storage.for_input(), **opening.given()
        )
        (printing.print_json if as_json else printing.print_description)(found)


@app.command()
@with_option_groups
def convert(
    scenes: Scenes,
    *,
    output: Annotated[str, writing("A path or a URL.", "SCENE.zarr", "--output", "-o")],
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
    opening: SceneOptions,
    storage: StorageOptions,
    cluster: ClusterOptions,
) -> None:
    """Copy a scene or a mosaic into a well-chunked Zarr store."""
    with reporting(storage.secrets(), "Run the same command to start again."):
        from scene_unmix.collections.opening import open_scene
        from scene_unmix.pipeline.jobs.convert import convert as convert_scene

        options = storage.for_input()
        scene = open_scene(one_or_many(scenes), storage_options=options, **opening.given())
        destination = Location(output, storage.for_output())
        with cluster.connect():
            convert_scene(scene, destination, overwrite=overwrite, zarr_format=zarr_format)
        print(f"Wrote {destination}")


@app.command()
@with_option_groups
def report(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="A .zarr or .nc from `run`.")],
    *,
    output: Annotated[str, writing("A path or a URL.", "REPORT.html", "--output", "-o")],
    scene: Annotated[
        list[str] | None,
        option(None, "The scene, if it has moved or is at a URL.", "SCENE"),
    ] = None,
    overwrite: Overwrite = False,
    storage: StorageOptions,
    cluster: ClusterOptions,
) -> None:
    """Write one self-contained page with a result's verdict, maps to explore, and tables."""
    with reporting(storage.secrets()):
        from scene_unmix.collections.opening import open_scene
        from scene_unmix.results.contents import open_result
        from scene_unmix.viz.report import write_report

        options = storage.for_input()
        maps = open_result(result, storage_options=options, allow_incomplete=True)
        by_date = bool(maps.attrs.get("by_date"))
        cube = (
            open_scene(one_or_many(scene), storage_options=options, by_date=by_date)
            if scene
            else None
        )
        destination = Location(output, storage.for_output())
        with cluster.connect():
            write_report(maps, destination, scene=cube, overwrite=overwrite)
        print(f"Wrote {destination}")


@app.command()
def demo(
    output: Annotated[
        Path, option(None, "Where the scene and its results go.", "FOLDER", "--output", "-o")
    ] = Path("scene-unmix-demo"),
) -> None:
    """Unmix a generated scene on a local cluster, and compare the result with the truth."""
    with reporting():
        from scene_unmix.demo import run_demo

        with ClusterOptions(workers=DEMO_WORKERS).connect():
            outcome = run_demo(output)
        stored = outcome.result.encoding["inputs"][0]
        printing.print_summary(printing.summarise(outcome.result, stored.name))
        printing.print_demo(outcome)
