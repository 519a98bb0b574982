"""The options for finding, mapping, output, storage and clusters."""

import functools
import json
import re
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from scene_unmix.cli.groups import Arguments, option
from scene_unmix.errors import InvalidInputError

_SECRET = re.compile("key|secret|token|password", re.IGNORECASE)


_finding = functools.partial(option, "Finding endmembers")
_mapping = functools.partial(option, "Mapping")
writing = functools.partial(option, "Output")
_storage = functools.partial(option, "Object storage")
_cluster = functools.partial(option, "Cluster (by default, local threads)")

Scenes = Annotated[
    list[str],
    typer.Argument(metavar="SCENE", help="A file or URL; or the tiles of a mosaic, or a glob."),
]
Overwrite = Annotated[bool, writing("Replace an earlier output.", None, "--overwrite")]
ZarrFormat = Annotated[int, writing("3, or 2 for GDAL 3.10 and older.", "2|3")]
Json = Annotated[bool, writing("Print the summary as JSON.", None, "--json")]


def one_or_many(scenes: list[str]) -> str | list[str]:
    """Give a lone scene as itself, and several as a list."""
    return scenes[0] if len(scenes) == 1 else scenes


@dataclass(frozen=True)
class FindingOptions(Arguments):
    """The options of `unmix` that find and name endmembers."""

    n_endmembers: Annotated[int | None, _finding("How many. By default, automatic.", "K")] = None
    library: Annotated[str | None, _finding("Name them after these spectra.", "FILE")] = None
    preset: Annotated[str | None, _finding("The published recipe, as it is.", "paper")] = None
    sample_size: Annotated[int | None, _finding("Pixels in the sample.", "N")] = None
    max_coherence: Annotated[
        float | None, _finding("Merge spectra whose cosine is above this.", "COSINE")
    ] = None
    search_pixels: Annotated[
        int | None, _finding("The most pixels to read of a very large scene.", "N")
    ] = None
    seed: Annotated[int, _finding("Chooses the sample.", "N")] = 0


@dataclass(frozen=True)
class MappingOptions(Arguments):
    """The options of `unmix` that say what to map, and how."""

    endmembers: Annotated[
        str | None, _mapping("Map these spectra instead: a library or a result.", "FILE")
    ] = None
    endmember_scale: Annotated[
        float | None, _mapping("Multiply them into the scene's units.", "FACTOR")
    ] = None
    classes: Annotated[
        str | None, _mapping("The library's column of classes, to map or to name by.", "COLUMN")
    ] = None
    maps: Annotated[
        list[str] | None, _mapping("Which to store, in order, as in cover,dominant,rmse.", "NAMES")
    ] = None
    brightness: Annotated[
        str, _mapping("Free lets each pixel be shaded or sunlit.", "fixed|free")
    ] = "fixed"
    uncertainty: Annotated[
        bool, _mapping("Also map standard deviations.", None, "--uncertainty")
    ] = False

    def arguments(self, storage_options: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments for `unmix`, with any scale applied to the endmembers."""
        from scene_unmix.libraries.reading import read_library

        given = self.given()
        if (scale := given.pop("endmember_scale", None)) is not None:
            if self.endmembers is None:
                raise InvalidInputError("--endmember-scale is for the spectra of --endmembers.")
            given["endmembers"] = read_library(
                self.endmembers, storage_options=storage_options, scale=scale
            )
        return given


@dataclass(frozen=True)
class StorageOptions:
    """How to reach URLs."""

    endpoint_url: Annotated[str | None, _storage("An S3 server other than AWS.", "URL")] = None
    anonymous: Annotated[
        bool, _storage("Read public inputs without credentials.", None, "--anonymous")
    ] = False
    storage_option: Annotated[
        list[str] | None,
        _storage("For fsspec. May be repeated. Keep keys in the environment.", "KEY=VALUE"),
    ] = None

    def for_output(self) -> dict[str, Any]:
        """Return fsspec's options for writing."""
        options: dict[str, Any] = {"endpoint_url": self.endpoint_url} if self.endpoint_url else {}
        for pair in self.storage_option or []:
            key, equals, value = pair.partition("=")
            if not (key and equals):
                raise InvalidInputError("Write each --storage-option as KEY=VALUE.")
            options[key] = value
            if not (value.isdigit() and _SECRET.search(key)):  # Such a key is still text.
                with suppress(ValueError):
                    options[key] = json.loads(value)
        return options

    def secrets(self) -> list[str]:
        """Return the values that no message may show."""
        pairs = [pair for pair in self.storage_option or [] if _SECRET.search(pair)]
        return [pair.partition("=")[2] for pair in pairs]

    def for_input(self) -> dict[str, Any]:
        """Return fsspec's options for reading."""
        return self.for_output() | ({"anon": True} if self.anonymous else {})


@dataclass(frozen=True)
class ClusterOptions:
    """Where the work runs."""

    workers: Annotated[int | None, _cluster("Start N worker processes here.", "N")] = None
    memory_limit: Annotated[str | None, _cluster("For each of those, as in 2GB.", "SIZE")] = None
    scheduler: Annotated[str | None, _cluster("Use a running Dask cluster.", "ADDRESS")] = None
    scheduler_file: Annotated[Path | None, _cluster("The same, by its file.", "FILE")] = None

    def connect(self) -> AbstractContextManager:
        """Start or join the cluster, for the length of a ``with`` block."""
        from scene_unmix.pipeline.tiles.cluster import connect

        return connect(**asdict(self))
