"""A device that a plan drives by itself, through a driver of the station's own."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from ccd_instruments import Device, InstrumentError
from ccd_instruments.clock import Clock
from ccd_instruments.drivers.link import Link
from ccd_station.errors import PlanError, RefusedError, Stopped


class Unusable(Device):
    """Takes the place of a driver that cannot be made, so that the rails can still go down."""

    def __init__(self, link: Link, clock: Clock, refusal: RefusedError) -> None:
        super().__init__(link, clock)
        self._refusal = refusal

    def connect(self) -> object:
        raise self._refusal

    def switch_off(self) -> None:
        raise InstrumentError(self.name, f"cannot be switched off: {self._refusal}")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Whatever another library raises inside a driver is that instrument's fault."""
    try:
        yield
    except (InstrumentError, PlanError, RefusedError, Stopped):
        raise
    except Exception as error:
        raise InstrumentError(name, f"its driver raised {type(error).__name__}: {error}") from None


def finishes_within(seconds: float, action: Callable[[], None]) -> bool:
    """Another library may wait for ever, and the rails must not wait with it."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            action()
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if done := outcome.done():
        outcome.result()
    return done
