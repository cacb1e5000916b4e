"""A session's end of the pipe to its guard: it hears of stops, and of the guard's death."""

import os
import threading

from ccd_reports import Verdict
from ccd_station.config.setup import Setup
from ccd_station.guard.messages import AnyMessage, Pipe, Stop
from ccd_station.guard.processes import call_rescuer
from ccd_station.guard.supervision import BEGIN_GRACE_S, FINISH_GRACE_S, Listener, begins_power_down
from ccd_station.site.stop import StopSwitch


class GuardLink:
    def __init__(self, pipe: Pipe, setup: Setup, guard_name: str) -> None:
        self._pipe, self._setup, self._guard_name = pipe, setup, guard_name
        self._powering_down, self._finished = threading.Event(), threading.Event()

    def listen(self, stop: StopSwitch, listener: Listener = lambda _: None) -> None:
        threading.Thread(target=self._listen, args=(stop, listener), daemon=True).start()

    def tell(self, message: AnyMessage) -> None:
        if begins_power_down(message):
            self._powering_down.set()
        self._pipe.send(message)

    def let_go(self, last_word: AnyMessage | None) -> None:
        """The session has done with the bench."""
        self._powering_down.set()
        self._finished.set()
        if last_word is not None:
            self._pipe.send(last_word)

    def _listen(self, stop: StopSwitch, listener: Listener) -> None:
        while message := self._pipe.receive():
            if isinstance(message, Stop):
                stop.request(message.reason)
            else:
                listener(message)
        if not self._finished.is_set():
            stop.request(f"The {self._guard_name} ended during the test.")
        if not (self._powering_down.wait(BEGIN_GRACE_S) and self._finished.wait(FINISH_GRACE_S)):
            self._hand_over()

    def _hand_over(self) -> None:
        """The plan will not stop, and no guard is left to kill it. Start one, and die for it."""
        _rescuer = call_rescuer(self._setup)  # Held, so that its pipe closes only as we die.
        os._exit(Verdict.ABORTED.exit_status)
