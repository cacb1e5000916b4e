"""Anything on the bench that the station locks, records and switches off."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ccd_instruments.clock import Clock

if TYPE_CHECKING:
    from ccd_instruments.drivers.link import Link


class Device:
    """A driver of any kind, SCPI or not. Making one must send nothing.

    A device that can drive or load a chip defines `switch_off` and `is_off`. The station may call
    them in a fresh process, after a kill, so they must rely on nothing earlier but `connect`.
    """

    link_options: ClassVar[Mapping[str, Any]] = {}
    """This model's defaults for the link's keys of station.toml, such as `stop_bits`."""

    def __init__(self, link: "Link", clock: Clock) -> None:
        self.name, self.address = link.name, link.address
        self.link, self.clock = link, clock

    def connect(self) -> object:
        """Check that the device is there. What it returns, if text, is recorded as its identity."""
        return None

    def reset(self) -> None:
        """Go to a known state. It is called before each unit, once the device is off."""

    def switch_off(self) -> None:
        """Stop driving or loading the chip, whatever the state."""

    def is_off(self) -> bool:
        """Ask the device itself. Never answer from memory."""
        return True

    def close(self) -> None:
        """Let go of the device. The station has switched it off, or has tried to."""
        self.link.close()

    def send(self, message: str) -> None:
        """Send a line to `address` through VISA. It is traced, and nothing confirms it."""
        if not self.link.is_open:
            self.link.open()
        self.link.write(message)

    def ask(self, message: str) -> str:
        """Send a line, and return the line that answers it."""
        self.send(message)
        return self.link.read_line()
