"""Stop requests, which interrupt a plan at once but never an exchange or a power-down."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from ccd_station.errors import Stopped

STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def signal_reason(number: int) -> str:
    return f"Stopped by {'Ctrl-C' if number == signal.SIGINT else signal.Signals(number).name}."


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Keep Ctrl-C and its kin waiting until a power-down or a seal is complete."""
    heard: list[int] = []
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, lambda number, _: heard.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if heard:
            signal.raise_signal(heard[0])


class StopSwitch:
    def __init__(self) -> None:
        self.reason: str | None = None
        self._exposed = False

    def catch_signals(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)

    def request(self, reason: str) -> None:
        """Ask for a stop from another thread. It needs `catch_signals`."""
        self.reason = self.reason or reason
        # A real signal ends a sleep, which _thread.interrupt_main does not.
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    def poll(self) -> None:
        if self.reason is not None:
            raise Stopped(self.reason)

    @contextmanager
    def exposure(self, exposed: bool) -> Iterator[None]:
        """Say whether the code inside may be interrupted wherever it is."""
        before, self._exposed = self._exposed, exposed
        try:
            yield
        finally:
            self._exposed = before

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self.reason = self.reason or signal_reason(number)
        if self._exposed:
            self._exposed = False
            self.poll()
