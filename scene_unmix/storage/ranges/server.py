"""What buckets and web servers share: many requests sent together, from one event loop."""

import asyncio
import mmap
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from fsspec.asyn import get_loop, sync

from scene_unmix.storage.backend import Entry, OutageError, Part
from scene_unmix.storage.ranges.cores import CONCURRENCY
from scene_unmix.storage.retry import request, retrying

T = TypeVar("T")

# The most that one request asks for. A bucket sends it in twice the time that it takes to answer.
PIECE_BYTES = 8 * 2**20


class Server(ABC):
    """The reading half of a remote `Backend`."""

    def __init__(self) -> None:
        """Send nothing yet."""
        # First come, first served, so that the earliest tile is complete first.
        self._slots = asyncio.Semaphore(CONCURRENCY)
        self._outage, self._outage_at = "", float("-inf")

    def stat(self, url: str) -> Entry:
        """Describe a file or folder."""
        return sync(get_loop(), self._stat, url)

    def stat_each(self, urls: Sequence[str]) -> list[Entry | Exception]:
        """Describe many at once, giving the error for each that cannot be."""

        async def attempt(url: str) -> Entry | Exception:
            try:
                return await self._stat(url)
            except Exception as error:
                return error

        async def attempt_each() -> list[Entry | Exception]:
            return await asyncio.gather(*map(attempt, urls))

        return sync(get_loop(), attempt_each)

    def read(self, url: str, start: int, stop: int | None) -> bytes:
        """Read the bytes from `start` up to `stop`, or up to the end of the file."""
        return request(self._read, url, start, stop)

    def read_into(self, url: str, parts: Sequence[Part]) -> bool:
        """Fill all of the parts at once, in pieces. Tell whether the file held them all."""
        # The system clears a page when it is first used. That is not left to the one event loop.
        for _, memory in parts:
            np.frombuffer(memory, np.uint8)[:: mmap.PAGESIZE] = 0
        calls = [
            partial(self._fill, url, start + at, memory[at : at + PIECE_BYTES])
            for start, memory in parts
            for at in range(0, len(memory), PIECE_BYTES)
        ]
        return not calls or all(sync(get_loop(), self._together, calls))

    @abstractmethod
    async def _stat(self, url: str) -> Entry:
        """Describe a file or folder, with retries."""

    @abstractmethod
    async def _read(self, url: str, start: int, stop: int | None) -> bytes:
        """Make one attempt at a range."""

    async def _fill(self, url: str, start: int, memory: memoryview) -> bool:
        data = await self._read(url, start, start + len(memory))
        memory[: len(data)] = data
        return len(data) == len(memory)

    async def _together(self, calls: Sequence[Callable[[], Awaitable[T]]]) -> list[T]:
        asked_at = time.monotonic()

        async def in_turn(call: Callable[[], Awaitable[T]]) -> T:
            async with self._slots:
                # Or each request in the queue would wait out the same outage for itself.
                if self._outage_at > asked_at:
                    raise OutageError(self._outage)
                try:
                    return await retrying(call)
                except OutageError as error:
                    self._outage, self._outage_at = str(error), time.monotonic()
                    raise

        tasks = [asyncio.create_task(in_turn(call)) for call in calls]
        try:
            return await asyncio.gather(*tasks)
        except BaseException:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            raise
