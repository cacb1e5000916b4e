"""Asks a station's MES before each unit and tells it each result, through the station's hooks."""

import threading
import time
from contextlib import suppress
from pathlib import Path

from ccd_reports import ReportError
from ccd_reports.record import Event
from ccd_reports.store import Store
from ccd_station import hookspecs
from ccd_station.config.line import HooksConfig
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.line.hook_host import AFTER, BEFORE, Reply
from ccd_station.line.hook_process import HookProcess
from ccd_station.line.outbox import Outbox

_RETRY_S = 10.0


class Hooks:
    def __init__(self, home: Path, config: HooksConfig, store: Store, station: str) -> None:
        """Raises RefusedError if the hooks of the station folder `home` do not load."""
        self._home, self._config, self._store = home, config, store
        self._outbox = Outbox(store, station)
        self._process, self._renewing = HookProcess(home, config.timeout_s), threading.Lock()
        self._late: list[HookProcess] = []
        self._asks = BEFORE in self._process.implemented
        self._listening = AFTER in self._process.implemented
        self._failure = self._unit_under_test = ""
        self._wake, self._closing = threading.Event(), threading.Event()
        if self._listening:
            threading.Thread(target=self._deliver_forever, name="hooks", daemon=True).start()

    def before(self, unit: hookspecs.UnitRequest) -> list[Event]:
        """Raises RefusedError, or returns what the record should say."""
        if not self._asks:
            return []
        reply = self._call(unit, None)
        reason, failure = reply.reason, reply.failure
        if failure and self._config.on_error == "test":
            return [
                Event("warning", Phrase("Tested without the MES's consent: {why}", why=failure))
            ]
        if failure:
            raise RefusedError(Phrase("The MES did not answer: {cause}", cause=failure))
        if reason is not None:
            raise RefusedError(Phrase("The MES refuses this chip: {reason}", reason=reason))
        return []

    def expect(self, serial: str, attempt_id: str) -> None:
        """Note an attempt before it starts, so that even a kill cannot keep it from the MES."""
        if self._listening:
            self._unit_under_test = attempt_id
            try:
                self._outbox.add(serial, attempt_id)
            except OSError as error:
                raise RefusedError(str(self._store.unwritable(error))) from None

    def after(self) -> None:
        self._unit_under_test = ""
        self._wake.set()

    def notices(self) -> list[str]:
        if not self._failure:
            return []
        count = len(self._outbox.pending())
        return [Phrase("Results to send to the MES: {count}.", count=count), self._failure]

    def close(self) -> None:
        deadline = time.monotonic() + self._config.timeout_s
        while (
            self._listening
            and self._outbox.pending()
            and not self._failure
            and time.monotonic() < deadline
        ):
            time.sleep(0.02)
        self._closing.set()
        self._wake.set()
        for process in (*self._late, self._process):
            process.close()

    def _deliver_forever(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            with suppress(OSError):
                self._deliver_pending()
            self._wake.wait(_RETRY_S)

    def _deliver_pending(self) -> None:
        if not self._outbox.pending():
            self._failure = ""
            return
        with self._outbox.lock():
            failures = [self._deliver(*note) for note in self._outbox.pending().items()]
            self._failure = next(filter(None, failures), "")

    def _deliver(self, attempt_id: str, note: Path) -> str:
        if attempt_id == self._unit_under_test or self._closing.is_set():
            return ""
        try:
            folder = self._outbox.sealed_folder(attempt_id, note)
            failure = self._call(None, folder).failure if folder else ""
            if folder and not failure:
                note.unlink(missing_ok=True)
        except (OSError, ReportError) as error:
            failure = str(error)
        self._failure = failure or self._failure
        return failure

    def _call(self, unit: hookspecs.UnitRequest | None, folder: Path | None) -> Reply:
        with self._renewing:
            if not self._process.sound and not self._closing.is_set():
                self._late = [each for each in {*self._late, self._process} if each.is_running]
                try:
                    self._process = HookProcess(self._home, self._config.timeout_s)
                except (RefusedError, OSError) as error:
                    return Reply(0, str(error))
            process = self._process
        return process.call(unit, folder)
