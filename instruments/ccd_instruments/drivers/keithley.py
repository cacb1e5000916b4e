"""What Keithley's instruments with a touch screen share."""

from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.link import VisaLink
from ccd_instruments.errors import InstrumentError, NoReplyError

_DEAD_SOCKET_PORT = 5030


class Keithley(Instrument):
    def greet(self) -> None:
        # In any other command set it takes no SCPI, not even to report an error.
        if (language := self._talk.ask_alone("*LANG?")) != "SCPI":
            self.link.close()
            raise InstrumentError(
                self.name,
                f"speaks {language[:40]}; set its command set to SCPI, under Menu and Settings",
            )

    def _identify(self) -> None:
        try:
            super()._identify()
        except NoReplyError:
            # After a pulled cable it holds on to the old connection, and serves no other.
            if not (
                isinstance(self.link, VisaLink) and self.link.release_socket(_DEAD_SOCKET_PORT)
            ):
                raise
            super()._identify()
