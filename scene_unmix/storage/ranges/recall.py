"""While a remote file is being opened, ask its server nothing twice."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from scene_unmix.storage.backend import AccessDeniedError, Entry, OutageError
from scene_unmix.storage.ranged_file import READ_AHEAD

T = TypeVar("T")

# A file that is read whole is kept up to this size, which holds the metadata of any store.
MOST_WHOLE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Known:
    """What the files that are opened together share: all that is in some folders, by name."""

    listings: Mapping[str, Mapping[str, Entry]] = field(default_factory=dict)
    kept: dict[Hashable, Any] = field(default_factory=dict)

    def lacks(self, url: str) -> bool:
        """Tell whether a file is known not to be there."""
        folder, _, name = url.rpartition("/")
        return folder in self.listings and name not in self.listings[folder]

    def entry(self, url: str) -> Entry | None:
        """Describe a file, if a listing has given its version."""
        folder, _, name = url.rpartition("/")
        found = self.listings.get(folder, {}).get(name)
        return found if found and found.version else None


class Recall:
    """The answers so far."""

    def __init__(self, known: Known) -> None:
        """Begin with what is `known` of the folders."""
        self._known = known
        self._entries: dict[str, Entry | Exception] = {}
        self._contents: dict[str, bytes | Exception] = {}
        self._reads: dict[str, list[tuple[int, bytes]]] = {}

    def keep(self, key: Hashable, find: Callable[[], T]) -> T:
        """Call `find` only the first time that this key is asked for."""
        if key not in self._known.kept:
            self._known.kept[key] = find()
        return self._known.kept[key]

    def learn(
        self, urls: Collection[str], ask: Callable[[Sequence[str]], list[Entry | Exception]]
    ) -> list[str]:
        """Ask at once about all that are unknown, and give those that may exist."""
        urls = [url for url in urls if not self._known.lacks(url)]
        unknown = [url for url in urls if not (url in self._entries or self._known.entry(url))]
        for url, answer in zip(unknown, ask(unknown) if unknown else (), strict=True):
            if isinstance(answer, OutageError):
                raise answer
            if isinstance(answer, Entry | FileNotFoundError | AccessDeniedError):
                self._entries[url] = answer
        return [url for url in urls if not isinstance(self._entries.get(url), FileNotFoundError)]

    def stat(self, url: str, ask: Callable[[str], Entry]) -> Entry:
        """Describe a file or folder, by way of `ask` if that is not known."""
        if self._known.lacks(url):
            raise FileNotFoundError
        return self._known.entry(url) or _answer(self._entries, url, ask)

    def read(
        self, url: str, start: int, stop: int | None, ask: Callable[[str, int, int | None], bytes]
    ) -> bytes:
        """Read a range, by way of `ask` if it is not known. Small ones are read ahead and kept."""
        for first, data in self._reads.get(url, ()):
            reaches = len(data) < READ_AHEAD or (stop is not None and stop <= first + len(data))
            if first <= start and reaches:
                return data[start - first : None if stop is None else stop - first]
        if (start, stop) == (0, None):
            data = _answer(self._contents, url, lambda url: ask(url, 0, None))
            if len(data) > MOST_WHOLE_BYTES:
                self._contents.pop(url, None)
            return data
        if stop is None or stop - start > READ_AHEAD:
            return ask(url, start, stop)
        data = ask(url, start, start + READ_AHEAD)
        self._reads.setdefault(url, []).append((start, data))
        return data[: stop - start]


def _answer(answers: dict[str, T | Exception], url: str, ask: Callable[[str], T]) -> T:
    """Give the answer that is noted, or ask for it. "Absent" and "denied" are answers too."""
    if (answer := answers.get(url)) is None:
        try:
            answer = ask(url)
        except (FileNotFoundError, AccessDeniedError) as error:
            answer = error
        answers[url] = answer
    if isinstance(answer, Exception):
        raise answer.with_traceback(None)
    return answer


current_recall: ContextVar[Recall | None] = ContextVar("current_recall", default=None)


@contextmanager
def recalling(known: Known | None = None) -> Iterator[None]:
    """Within the block, every remote `Location` answers from one `Recall`. Nothing may write."""
    token = current_recall.set(Recall(known or Known()))
    try:
        yield
    finally:
        current_recall.reset(token)
