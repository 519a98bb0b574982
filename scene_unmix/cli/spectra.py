"""The command that takes a library from a scene."""

from typing import Annotated

from scene_unmix.cli import printing
from scene_unmix.cli.groups import option, with_option_groups
from scene_unmix.cli.messages import reporting
from scene_unmix.cli.options import (
    ClusterOptions,
    Overwrite,
    Scenes,
    StorageOptions,
    one_or_many,
    writing,
)
from scene_unmix.cli.scene_options import SceneOptions
from scene_unmix.storage import Location


@with_option_groups
def spectra(
    scenes: Scenes,
    *,
    places: Annotated[
        str, option(None, "GeoJSON, GeoPackage or Shapefile; or a CSV of row and col.", "FILE")
    ],
    classes: Annotated[
        str | None, option(None, "The places' column that holds their classes.", "COLUMN")
    ] = None,
    output: Annotated[str, writing("A .csv or a .sli; a path or a URL.", "OUT", "--output", "-o")],
    overwrite: Overwrite = False,
    opening: SceneOptions,
    storage: StorageOptions,
    cluster: ClusterOptions,
) -> None:
    """Take a library from a scene, at points or polygons."""
    with reporting(storage.secrets()):
        from scene_unmix.collections.opening import open_scene
        from scene_unmix.libraries.spectra import coordinate_name
        from scene_unmix.libraries.writing import check_library_output, write_library
        from scene_unmix.pipeline.picking.attributes import as_text
        from scene_unmix.pipeline.picking.spectra import spectra_at

        options, destination = storage.for_input(), Location(output, storage.for_output())
        scene = open_scene(one_or_many(scenes), storage_options=options, **opening.given())
        inputs = [Location(places), *scene.encoding["inputs"]]
        check_library_output(destination, overwrite=overwrite, inputs=inputs)
        with cluster.connect():
            library = spectra_at(scene, places, classes, storage_options=options)
        # A library file keeps text alone, and any column may serve as the classes later.
        labels = {key: at.values for key, at in library.coords.items() if "endmember" in at.dims}
        texts = {key: ("endmember", as_text(values)) for key, values in labels.items()}
        write_library(library.assign_coords(texts), destination, overwrite=overwrite)
        print(f"Wrote {len(library)} spectra to {destination}")
        if classes is not None:
            printing.print_counts(labels[coordinate_name(classes)].tolist())
