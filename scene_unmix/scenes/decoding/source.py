"""A file to be opened, with the user's hints about what is in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from scene_unmix.scenes.decoding.fetched import fetched_property
from scene_unmix.storage import Location

# Enough for every signature, including that of a VRT after an XML declaration.
HEAD_BYTES = 128


@dataclass(frozen=True)
class Hints:
    """The variable to read and the axis of its bands. `flat` admits one band, as a mask has."""

    variable: str | Sequence[str] | None = None
    band_axis: int | None = None
    flat: bool = False


@dataclass(frozen=True)
class Source:
    """What a format is asked to open."""

    location: Location
    hints: Hints

    @fetched_property
    def head(self) -> bytes:
        """The first bytes of the file, by which most formats are known."""
        return self.location.read_bytes(0, HEAD_BYTES)
