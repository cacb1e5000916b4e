"""Forwards a station's records to the line's database, in the background."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ccd_reports import ReportError, durable
from ccd_reports.database.connection import Connection, connect, shown
from ccd_reports.database.history import ReleasedTable, attempts_at, first_use_of
from ccd_reports.database.sending import Sent, send_folders
from ccd_reports.index import Indexed
from ccd_reports.names import attempt_id_of, digest
from ccd_reports.store import Store
from ccd_station.language.phrase import Phrase

_RETRY_S, _SURVEY_S, _PARTING_S, _SEARCH_S = 5.0, 3600.0, 3.0, 5.0

T = TypeVar("T")
Lookup = tuple[Callable[[Connection], Any], "Future[Any]"]


class Uplink:
    """The results folder is the queue: what the server lacks is sent, so nothing is lost."""

    def __init__(self, store: Store, url: str) -> None:
        self._store, self._url = store, url
        # Remembers what was sent only to count the backlog while the server cannot be asked.
        self._ledger = store.root / ".sent" / digest(shown(url))[:24]
        self._waiting: dict[Path, None] = {}
        self._noted: set[str] = set()
        self._stuck: dict[Path, str] = {}
        self._released: dict[tuple[str, ...], ReleasedTable] = {}
        self._outage = ""
        self._wake, self._idle, self._closing = (threading.Event() for _ in range(3))
        self._lookups: queue.Queue[Lookup | None] = queue.Queue()
        self._lookup: Future[Any] | None = None
        self._lookups.put((lambda _: None, Future()))  # Connects ahead of the first unit.
        for work in (self._forward, self._answer_lookups):
            threading.Thread(target=work, name="uplink", daemon=True).start()

    def forward(self, folder: Path) -> None:
        self._waiting[folder] = None
        self._idle.clear()
        self._wake.set()

    def attempts_at(self, serial: str, timeout_s: float) -> list[Indexed] | None:
        """Every station's attempts at a serial, or None if the server does not say so in time."""
        return self._ask(lambda connection: attempts_at(connection, serial), timeout_s)

    def released(self, part: str, run_type: str, stem: str, revision: str) -> ReleasedTable | None:
        """The table that this revision means on the line, or None if the server names none."""
        key = part, run_type, stem, revision
        if key not in self._released:
            # Once there is one it never changes, so the search is made once.
            self._ask(lambda connection: self._find_released(connection, key), _SEARCH_S)
        return self._released.get(key)

    def notices(self) -> list[str]:
        count, notices = len(self._waiting), [*map(str, list(self._stuck.values())[:3])]
        if self._outage:
            waiting = Phrase("The database is out of reach. Records to send: {count}.", count=count)
            notices += [waiting, self._outage]
        elif count > 1:
            notices.append(Phrase("Records to send to the database: {count}.", count=count))
        return notices

    def close(self) -> None:
        """Give the last records a moment to leave. Those that do not will go with the next run."""
        deadline = time.monotonic() + _PARTING_S
        while (
            not self._outage
            and time.monotonic() < deadline
            and (self._waiting or not self._idle.is_set())
        ):
            time.sleep(0.02)
        self._closing.set()
        self._wake.set()
        self._lookups.put(None)

    def _ask(self, question: Callable[[Connection], T], timeout_s: float) -> T | None:
        if self._outage or (self._lookup is not None and not self._lookup.done()):
            return None
        answer = self._lookup = Future[T | None]()
        self._lookups.put((question, answer))
        try:
            return answer.result(timeout_s)
        except TimeoutError:
            return None

    def _find_released(self, connection: Connection, key: tuple[str, ...]) -> None:
        """Stores its own answer, so that one which comes too late serves the next unit."""
        if table := first_use_of(connection, *key):
            self._released[key] = table

    def _forward(self) -> None:
        survey_at = 0.0
        unconfirmed: list[Path] = []
        while not self._closing.is_set():
            self._wake.clear()
            try:
                # Now and then ask about everything, in case the server was restored from a backup.
                if surveying := time.monotonic() >= survey_at:
                    unconfirmed, survey_at = self._survey(), time.monotonic() + _SURVEY_S
                if unconfirmed or self._waiting or surveying or self._outage:
                    with connect(self._url, create=True) as connection:
                        self._outage = ""
                        newest_first = [*reversed(list(self._waiting)), *unconfirmed]
                        send_folders(connection, list(dict.fromkeys(newest_first)), self._note)
                        unconfirmed = []
            except (ReportError, OSError) as error:
                self._outage = str(error)
            self._idle.set()
            self._wake.wait(_RETRY_S)

    def _survey(self) -> list[Path]:
        with suppress(OSError):
            self._noted = set(self._ledger.read_text(encoding="ascii", errors="replace").split())
        folders = list(self._store.attempt_folders())
        self._stuck = {}
        self._waiting.update(
            dict.fromkeys(f for f in folders if attempt_id_of(f) not in self._noted)
        )
        return folders

    def _note(self, sent: Sent) -> None:
        new = set(sent.there) - self._noted
        self._noted |= new
        self._stuck.update(sent.problems)
        for folder in list(self._waiting):
            if attempt_id_of(folder) in self._noted or folder in self._stuck:
                del self._waiting[folder]
        with suppress(OSError):
            durable.make_folder(self._ledger.parent)
            with self._ledger.open("a", encoding="ascii", errors="replace") as ledger:
                ledger.writelines(f"\n{attempt_id}" for attempt_id in new)

    def _answer_lookups(self) -> None:
        """On a connection of its own, which a long backlog does not hold up."""
        lookup, retried = self._lookups.get(), False
        while lookup is not None:
            try:
                with connect(self._url, create=True) as connection:
                    while lookup is not None:
                        lookup[1].set_result(lookup[0](connection))
                        lookup, retried = self._lookups.get(), False
            except ReportError:
                # A connection that was kept may have died since, so a fresh one gets one try.
                if lookup is not None and retried:
                    lookup[1].set_result(None)
                    lookup = self._lookups.get()
                retried = not retried
