"""One group of shared instruments: a lock for its holder, a queue, and a marker of its state.

The operating system frees the lock and the place in the queue of a process that dies. The marker
stays, and tells the next holder what may have been left on.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout
from msgspec import Struct

from ccd_reports import durable


class Rank(IntEnum):
    POWERING_DOWN = 0
    HOLDING_ANOTHER = 1
    # It has lent the group in the middle of a test, or it needs it only for a moment's proof.
    AHEAD = 2
    TESTING = 3


class LeaseMarker(Struct, frozen=True):
    """The default is that of a group about which nothing is known."""

    # It was given back with its sources off, its routes open and no error.
    idle: bool = False
    # The site that has it, or that never gave it back.
    site: int = 0
    # That site's own relays may join it to the group, and no other site can open those.
    joined: bool = False
    # Its power-down has tried to open them, and failed.
    stuck: bool = False


class Lease:
    def __init__(self, folder: Path, group: str) -> None:
        self._folder, self._group = folder, group
        self._lock, self._marker = _lock(folder / f"{group}.lock"), folder / f"{group}.marker"

    @property
    def is_held(self) -> bool:
        return self._lock.is_locked

    def read(self) -> LeaseMarker:
        try:
            return msgspec.json.decode(self._marker.read_bytes(), type=LeaseMarker)
        except (OSError, ValueError):
            return LeaseMarker()

    def mark(self, marker: LeaseMarker) -> None:
        """Not synced: each run starts by forgetting that the group was idle."""
        draft = self._marker.with_suffix(".draft")
        draft.write_bytes(msgspec.json.encode(marker))
        durable.patiently(lambda: draft.replace(self._marker))

    def forget(self) -> None:
        self._marker.unlink(missing_ok=True)

    def try_take(self) -> bool:
        with suppress(Timeout):
            self._lock.acquire()
        return self.is_held

    def release(self) -> None:
        self._lock.release(force=True)

    @contextmanager
    def queued(self, rank: Rank, since_s: float, site: int) -> Iterator[Path]:
        """Stand in the queue. A ticket is a locked file, whose name sorts in the queue's order."""
        ticket = self._folder / f"{self._group}-{rank:d}-{since_s:020.6f}-{site}.ticket"
        try:
            with _lock(ticket).acquire(timeout=10):  # Another site may be testing it.
                yield ticket
        finally:
            _remove(ticket)

    def is_wanted_before(self, rank: Rank) -> bool:
        """Whether a site of a more urgent rank is in the queue."""
        return not self.is_next(self._folder / f"{self._group}-{rank:d}")

    def is_next(self, ticket: Path) -> bool:
        for other in sorted(self._folder.glob(f"{self._group}-*.ticket")):
            if other >= ticket:
                break
            try:
                with _lock(other):
                    pass
            except Timeout:
                return False
            _remove(other)
        return True


def _lock(path: Path) -> FileLock:
    return FileLock(path, timeout=0, mode=0o666, thread_local=False)


def _remove(ticket: Path) -> None:
    with suppress(OSError):  # On Windows another site may have it open, and then removes it.
        ticket.unlink()
