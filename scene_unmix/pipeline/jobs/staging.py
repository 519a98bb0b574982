"""The store from which one file is made, and which files of that name its job may replace."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scene_unmix.results.store import ResultStore
from scene_unmix.storage import Location


@dataclass(frozen=True)
class StagingStore(ResultStore):
    """A store that keeps ``replaceable`` in its job file, so that no kill can part the two.

    That is the stamp of the file that was at the output when the job was allowed to write there,
    and the digest of the job's own file, whose stamp is not known until it is in place.
    """

    replaceable: tuple[str, ...] = ()

    def may_replace(self, output: Location) -> bool:
        """Tell whether the job that was begun here may replace what is now at `output`."""
        known = self._state().get("replaceable")
        if known is None:  # Earlier releases kept no record.
            return True
        stamp = stamp_of(output)
        return not stamp or stamp in known or (not output.is_dir() and _digest(output) in known)

    def about_to_publish(self, file: Path) -> "StagingStore":
        """Record the job's own file, and give the store that keeps that record from now on."""
        store = replace(self, replaceable=(*self.replaceable, _digest(Location(file))))
        store._set_state(**self._state())
        return store

    def _set_state(self, **state: Any) -> None:
        super()._set_state(**state | {"replaceable": self.replaceable})


def stamp_of(output: Location) -> str:
    """Give a string that changes when the output does, and is empty if there is none."""
    return output.stamp() if output.exists() else ""


def _digest(file: Location) -> str:
    with file.open() as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
