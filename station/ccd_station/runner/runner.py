"""Tests units one after another, each in a fresh pytest session that it guards."""

import hashlib
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from ccd_reports.store import Sealed
from ccd_station.config.setup import Setup, Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import (
    Answer,
    AnyMessage,
    Ask,
    Ready,
    Start,
    Stop,
)
from ccd_station.guard.supervision import Listener, SessionEnd, StopReason, supervise
from ccd_station.runner.session_process import SessionProcess


class Runner:
    """Holds the bench from its first unit until it is closed. It applies no policy."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._held = ExitStack()
        self._guard: Guard | None = None
        # The session that is loading, or has loaded and waits for the next unit.
        self._spare: SessionProcess | None = None
        self._fingerprint = b""
        self._under_test: SessionProcess | None = None
        self._ended: SessionProcess | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close_ended()
        self._drop_spare()
        self._held.close()
        self._guard = None

    @property
    def guard(self) -> Guard:
        if self._guard is None:
            self._guard = self._held.enter_context(Guard(self.setup))
        return self._guard

    def preload(self) -> SessionProcess:
        """Have a session loading the files as they are now, without waiting for it."""
        self._close_ended()
        if (fingerprint := self._fingerprint_now()) != self._fingerprint:
            self.close()
            self._fingerprint = fingerprint
        if self._spare is None or not self._spare.alive:
            self._drop_spare()
            self._spare = SessionProcess(self.setup)
        return self._spare

    def warm_up(self) -> Ready:
        """Have the bench claimed and a session waiting, both on the files as they are now."""
        spare, _ = self.preload(), self.guard
        try:
            return spare.await_ready()
        except RefusedError:
            self._drop_spare()
            raise

    def test(
        self,
        unit: Unit,
        listener: Listener | None = None,
        stop_reason: StopReason = lambda: None,
        *,
        more: bool = True,
    ) -> Sealed:
        """Test a unit and return its sealed record. `more` has the next session load meanwhile.

        The listener hears the session's progress, and must have each Ask answered. The unit is
        stopped as soon as `stop_reason` gives one. Raises RefusedError if nothing was powered,
        and ReportError or InstrumentError if the station is in no state to leave a record.
        """
        self.warm_up()
        start = self.guard.prepare(unit)
        return self.run(start, listener or self._answer_for_nobody, stop_reason, more=more)

    def run(
        self, start: Start, listener: Listener, stop_reason: StopReason, *, more: bool
    ) -> Sealed:
        """The second half of `test`, for a caller that has warmed up and prepared the unit."""
        session, self._spare, end = self._spare, None, SessionEnd()
        assert session is not None
        try:
            self._under_test = session
            if reason := stop_reason():
                session.send(Stop(reason))  # First, so that nothing is powered.
            session.send(start)
            if more:
                with suppress(OSError):  # The next unit tries again, and can tell someone.
                    self._spare = SessionProcess(self.setup)
            end = supervise(session, self.guard.deadline_s, stop_reason, listener)
        finally:
            self._under_test = None
            if end == SessionEnd(finished=True):
                session.kill()  # Its record is sealed, so the verdict need not wait for its end.
                self._ended = session
            else:
                session.close()
            sealed = self.guard.settle(start, end)
        return sealed

    def answer(self, ask: Ask, yes: bool | None) -> None:
        """Any thread may answer. None says that nobody is there, which stops the unit."""
        if (session := self._under_test) is not None:
            session.send(Answer(ask.number, yes))

    def _answer_for_nobody(self, message: AnyMessage) -> None:
        if isinstance(message, Ask):
            self.answer(message, None)

    def _close_ended(self) -> None:
        ended, self._ended = self._ended, None
        if ended is not None:
            ended.close()

    def _drop_spare(self) -> None:
        spare, self._spare = self._spare, None
        if spare is not None:
            spare.close()

    def _fingerprint_now(self) -> bytes:
        setup, digest = self.setup, hashlib.sha256()
        folder = setup.folder
        stems = (f"{setup.part.lower()}.", "bins.")
        tables = [
            Path(home, name)
            for home, _, names in os.walk(folder.limits)
            for name in names
            if name.lower().startswith(stems)
        ]
        code = setup.station.glob("*.py")  # Hooks, and the station's own drivers.
        for file in (*sorted((*tables, *code)), setup.limits_file, setup.config_path):
            if file is not None and file.is_file():
                with suppress(OSError), file.open("rb") as stream:
                    digest.update(bytes(file) + stream.read(1 << 24))
        return digest.digest() + folder.plan_sha256(setup.part).encode()
