"""Where a lot run gets its chips: a scanner, a pipe, a list of serials, the panel or a handler."""

from abc import ABC, abstractmethod

from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.requests import Request, StartUnit
from ccd_station.production.socket_tester import Progress
from ccd_station.production.unit_result import UnitResult

# A unit's result, the summary of a lot that has ended, the start that an approval has freed, or
# why the request was not carried out.
Reply = UnitResult | LotSummary | StartUnit | Exception | None


class Source(ABC):
    """The lot run calls these from its own thread, and finishes one request before the next."""

    # Whether a person loads the socket. Only then are the lid, the button and the counts followed.
    attended = False

    @abstractmethod
    def next_request(self, wait_s: float) -> Request | None:
        """None if there is none within about `wait_s`."""

    @abstractmethod
    def hear(self, progress: Progress) -> None:
        """A unit was admitted, or its session has something to tell or to ask."""

    def stop_reason(self) -> str | None:
        """Asked often during a unit, which is stopped as soon as this gives a reason."""
        return None

    @abstractmethod
    def receive(self, request: Request, reply: Reply) -> None:
        """A unit's result comes only once its record is sealed and the power-down is over."""
