"""A chip handler, which tells the station of chips in the sockets, and takes their bins."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

HANDLER = "handler"
WENT_ON = "went on without waiting for its bin; turn its own test timeout off"


@dataclass(frozen=True)
class Loaded:
    """The handler asks for a test, and waits for `sort`."""

    # For each site that holds a chip, numbered from 1: the chip's code, or "" if it has none.
    codes: Mapping[int, str]
    # These are the chips that were tested last, put in their sockets again.
    again: bool = False


@dataclass(frozen=True)
class Released:
    """The handler has taken its chips away without waiting for their bins."""


@dataclass(frozen=True)
class Alarm:
    """Something for the operator to read, such as a jam. An empty text says that it is over."""

    text: str


@dataclass(frozen=True)
class OutOfChips:
    """The handler has no more chips to load."""


News = Loaded | Released | Alarm | OutOfChips


class Handler(ABC):
    """The driver of a machine that loads and sorts chips.

    If any method raises, the station closes the handler and forgets the chips that were in it.
    """

    highest_bin = 8
    # Where the handler itself puts chips that it gives up on. No good bin may be among them.
    abort_bins: tuple[int, ...] = ()

    def __init__(self, address: str = "") -> None:
        self.address = address

    def open(self) -> None:  # noqa: B027
        """Connect. This must move no chip."""

    def close(self) -> None:  # noqa: B027
        """Disconnect, whether or not it is open. This must move no chip."""

    @abstractmethod
    def poll(self, ready: bool) -> News | None:
        """Return at once. It is also called during tests, and may invite a chip only if `ready`."""

    @abstractmethod
    def sort(self, bins: Mapping[int, int]) -> None:
        """Send each loaded site's bin. Raise if the handler may not have taken exactly these."""

    def plunge_again(self) -> bool:
        """Have the chips reseated in place of a sort. False if this handler cannot do that."""
        return False
