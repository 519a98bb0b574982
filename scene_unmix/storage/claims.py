"""Let one job at a time write in a folder, on a disk or in a bucket.

A job puts a file of its own in the folder, and then lists the folder. It goes on only when it sees
no other job's file, which two jobs cannot both do. That needs no lock from the storage. While the
job lives it rewrites its file, so a file that stays the same was left by a job that died.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import psutil

from scene_unmix.errors import MissingFileError, UnmixError
from scene_unmix.storage.location import Location

# Seconds between a job's signs of life. Google Cloud Storage allows an object one write a second.
PULSE = 2.0
# Seconds without one, after which a job on another machine counts as dead. A live job's write may
# be retried for 12.
SILENCE = 20.0
# Seconds between looks at another job's file.
LOOK_INTERVAL = 0.1

CLAIM_NAME = re.compile(r"\.[0-9a-f]{32}\.claim")

_open_claims: set[str] = set()  # The names of this process's files.


class Claim:
    """The right to write in a folder."""

    def __init__(self, folder: Location, output: Location) -> None:
        """Choose the file's name. Nothing is written."""
        self._folder, self._output = folder, output
        self._file = folder / f".{uuid.uuid4().hex}.claim"
        self.is_alone = False  # Whether the folder held nothing else when the claim was granted.
        self._shown_at = 0.0
        self._ended = threading.Event()
        self._pulse = threading.Thread(target=self._show_life, daemon=True)

    def confirm(self) -> None:
        """Raise if this job was silent for so long that another has taken its place."""
        # No job takes over so soon after a sign of life, so a bucket need not be asked.
        if self._folder.is_local or not 0 <= time.time() - self._shown_at < SILENCE / 4:
            self._require_file(self._file.exists())

    def _require_file(self, is_there: bool) -> None:
        if not is_there:
            raise UnmixError(
                f"Another job has taken over {self._output}, or it was deleted. Let that job "
                "finish, or run this one again."
            )

    def _take(self) -> None:
        _open_claims.add(self._file.basename)
        self._write(holds=False)
        seen: dict[Location, tuple[dict[str, Any], float]] = {}
        while rivals := _claims_among(set(files := self._folder.list()) - {self._file}):
            for rival in rivals:
                with suppress(MissingFileError):
                    state = _read(rival)
                    self._settle(rival, state, *seen.setdefault(rival, (state, time.monotonic())))
            time.sleep(LOOK_INTERVAL)
        self._require_file(self._file in files)
        self.is_alone = len(files) == 1
        self._write(holds=True)
        self._pulse.start()

    def _settle(self, rival: Location, state: dict, first: dict, since: float) -> None:
        """Remove the file of a dead job, give way to a live one, or return to look again."""
        status = _status(rival, state)
        # Of two jobs that ask at once, the one whose name sorts later gives way.
        asked_first = status == "running" and rival.url < self._file.url and not state["holds"]
        if status == "gone":
            rival.remove()
        elif state != first or status == "paused" or asked_first:
            raise UnmixError(
                f"Another job is writing {self._output}: process {state.get('process')} on "
                f"{state.get('host')}. Let it finish, stop it, or choose another output."
            )
        elif time.monotonic() - since > SILENCE:
            rival.remove()

    def _show_life(self) -> None:
        while not self._ended.wait(PULSE):
            with suppress(UnmixError):  # The job's own writes will meet the fault, and explain it.
                self._require_file(self._file.exists())
                self._write(holds=True)

    def _write(self, holds: bool) -> None:
        state = {"host": socket.gethostname(), "machine": _machine(), "process": os.getpid()}
        now = time.time()
        self._file.write_bytes(json.dumps({**state, "holds": holds, "at": now}).encode())
        self._shown_at = now

    def _release(self) -> None:
        self._ended.set()
        if self._pulse.is_alive():
            self._pulse.join()
        _open_claims.discard(self._file.basename)
        with suppress(UnmixError):  # The next job removes what is left.
            self._file.remove(is_file=True)


@contextmanager
def claimed(folder: Location, output: Location) -> Iterator[Claim]:
    """Hold `folder` for the block, or raise if a live job does. `output` is named in messages."""
    ancestry = [folder.path, *folder.path.parents] if folder.is_local else []
    made = list(takewhile(lambda path: not os.path.lexists(path), ancestry))
    claim = Claim(folder, output)
    try:
        claim._take()
        yield claim
    finally:
        claim._release()
        with suppress(OSError):  # Only empty folders go.
            for path in made:
                path.rmdir()


def claims_in(folder: Location) -> list[Location]:
    """List the files of the jobs, live or dead, that have asked for a folder."""
    return _claims_among(folder.list())


def _claims_among(files: Iterable[Location]) -> list[Location]:
    return [file for file in files if CLAIM_NAME.fullmatch(file.basename)]


def _read(file: Location) -> dict[str, Any]:
    content = file.read_bytes()
    with suppress(ValueError, TypeError):
        return dict(json.loads(content))
    return {}  # A power cut can leave it empty.


def _status(file: Location, state: dict[str, Any]) -> str:
    """Ask the system about a job's process: "gone", "paused", "running" or "unknown"."""
    if state.get("machine") != _machine():
        return "unknown"
    if state["process"] == os.getpid():
        return "running" if file.basename in _open_claims else "gone"
    if not psutil.pid_exists(state["process"]):
        return "gone"
    with suppress(psutil.Error):
        known = {psutil.STATUS_ZOMBIE: "gone", psutil.STATUS_STOPPED: "paused"}
        return known.get(psutil.Process(state["process"]).status(), "running")
    return "unknown"


def _machine() -> str:
    """Name the system within which process numbers hold. Containers may share a host's name."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()
