"""The error that means the station is at fault, not the chip."""


class InstrumentError(Exception):
    """An instrument, the adapter or the fixture misbehaved. `instrument` is its name."""

    def __init__(self, instrument: str, problem: str) -> None:
        super().__init__(f"{instrument}: {problem}")
        self.instrument = instrument


class NoReplyError(InstrumentError):
    """The link is up, and nothing came back in time."""
