"""The faults of a site that others must be able to tell apart."""

from ccd_instruments import InstrumentError
from ccd_reports.verdict import MAY_BE_LIVE


class MayBeLiveError(InstrumentError):
    """The bench could not be measured as off. `cause` says why, without the warning."""

    def __init__(self, cause: str) -> None:
        super().__init__("bench", f"{MAY_BE_LIVE} {cause}".strip())
        self.cause = cause


class WearError(InstrumentError):
    """A relay, a lead or a meter is shown to be at fault, so not even a failure stands."""


class SharedWeldError(WearError):
    """A relay keeps the socket on a line that other sites use too."""
