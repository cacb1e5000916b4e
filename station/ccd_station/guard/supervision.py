"""Supervises a session to its end, and ends one that will not end by itself."""

import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ccd_reports.record import Event
from ccd_station.guard.messages import (
    AnyMessage,
    Broken,
    Done,
    Pipe,
    Refused,
    StepBegan,
    Stop,
    Waiting,
)
from ccd_station.language.phrase import Phrase

KILLED = Event("stop", str(Phrase("The test's process was killed.")))
# A session that is told to stop has this long to begin its power-down, and then to finish.
# After either, its guard does it instead, which leaves the same verdict.
BEGIN_GRACE_S, FINISH_GRACE_S = 1.0, 60.0
_POLL_S = 0.05

Listener = Callable[[AnyMessage], None]
# Gives the reason for which the unit must stop, or None while it may go on.
StopReason = Callable[[], str | None]


class SessionEnd(NamedTuple):
    """How a session ended. `cause` is recorded if it left no record."""

    cause: Event = KILLED
    # Why it would not start the unit, in which case nothing was powered.
    refusal: str | None = None
    # It said its last word; or it neither did nor died, and has yet to be killed.
    finished: bool = False
    unresponsive: bool = False


class Peer:
    """A pipe whose other end may fall silent."""

    def __init__(self, pipe: Pipe) -> None:
        self._pipe = pipe
        self.send = pipe.send
        self._inbox: queue.Queue[AnyMessage | None] = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def receive(self, timeout_s: float | None) -> AnyMessage | None:
        """None once the other end has gone. Raises queue.Empty if it is silent."""
        message = self._inbox.get(timeout=timeout_s)
        if message is None:
            self._inbox.put(None)
        return message

    def close(self) -> None:
        self._pipe.hang_up()
        self._reader.join(1)
        if not self._reader.is_alive():
            self._pipe.close()

    def _read(self) -> None:
        while message := self._pipe.receive():
            self._inbox.put(message)
        self._inbox.put(None)


def begins_power_down(message: AnyMessage) -> bool:
    return isinstance(message, StepBegan) and message.index == message.count


def supervise(
    session: Peer,
    deadline_s: float,
    stop_reason: StopReason = lambda: None,
    listener: Listener = lambda _: None,
) -> SessionEnd:
    """Pass on progress until the session has said its last word, has died, or must be killed."""
    overrun = f"The test overran policy.deadline_s, {deadline_s:g} s, and was stopped."
    deadline, stopped_at = time.monotonic() + deadline_s, math.inf
    cause, grace_s = KILLED, BEGIN_GRACE_S
    waiting, was_waiting, last_look = False, False, time.monotonic()
    while True:
        # Time in the queue for a shared instrument is the other sites' doing.
        waited, last_look = (time.monotonic() - last_look) * was_waiting, time.monotonic()
        deadline, was_waiting = deadline + waited, waiting
        stopped_at += waited * (grace_s == FINISH_GRACE_S)
        reason = stop_reason() or (overrun if time.monotonic() > deadline else None)
        if reason and cause is KILLED:
            cause, stopped_at = Event("stop", reason), time.monotonic()
            session.send(Stop(reason))
        with suppress(queue.Empty):
            message = session.receive(_POLL_S)
            if isinstance(message, Broken):
                return SessionEnd(Event("fault", message.message), finished=True)
            if isinstance(message, Refused):
                return SessionEnd(cause, message.message, finished=True)
            if message is None or isinstance(message, Done):
                return SessionEnd(cause, finished=message is not None)
            grace_s = FINISH_GRACE_S if begins_power_down(message) else grace_s
            waiting = message.waiting if isinstance(message, Waiting) else waiting
            listener(message)
            continue
        if time.monotonic() > stopped_at + grace_s:
            return SessionEnd(cause, unresponsive=True)
