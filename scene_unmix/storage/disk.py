"""Local and network-mounted files."""
# ruff: noqa: D102 (`Backend` documents the methods)

import glob
import os
import shutil
import stat
import uuid
from pathlib import Path

from scene_unmix.storage.backend import Entry


class Disk:
    """The `Backend` for paths."""

    def stat(self, url: str) -> Entry:
        status = Path(url).stat()
        return Entry(stat.S_ISDIR(status.st_mode), status.st_size, str(status.st_mtime_ns))

    def read(self, url: str, start: int, stop: int | None) -> bytes:
        with Path(url).open("rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    def write(self, url: str, content: bytes | Path) -> None:
        path = Path(url)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            if isinstance(content, Path):
                shutil.copyfile(content, draft)
                with draft.open("r+b") as file:  # A network disk may say only now that it is full.
                    os.fsync(file.fileno())
            else:
                draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def names(self, url: str) -> list[str]:
        return [child.name for child in Path(url).iterdir()]

    def glob(self, pattern: str) -> list[str]:
        # A folder that exists is meant literally, even with brackets in its name.
        root = next(folder for folder in Path(pattern).parents if folder.is_dir())
        inside = str(Path(pattern).relative_to(root))
        matches = glob.glob(inside, root_dir=root, recursive=True)  # noqa: PTH207
        return [str(root / match) for match in matches]

    def remove(self, url: str) -> None:
        path = Path(url)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()

    def unlink(self, url: str) -> None:
        Path(url).unlink()
