"""Relay matrices: the role, and two 34932A cards in a 34980A, wired as 4 rows by 64 columns."""

from abc import abstractmethod
from collections.abc import Collection, Sequence, Set
from typing import NamedTuple

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError

SMU_ROWS, DMM_ROWS = (1, 2), (3, 4)
_SLOTS = (1, 2)
_CARD = "34932A"
_WAIT = "ROUT:MOD:WAIT? ANY"


class Crosspoint(NamedTuple):
    """A relay. Rows 1 to 4 are the SMU's HI and LO, then the DMM's. Columns count from 1."""

    row: int
    column: int

    @property
    def channel(self) -> int:
        """Its number in a 34980A."""
        return self.channel_in(_SLOTS)

    def channel_in(self, slots: Sequence[int]) -> int:
        """The same, with the cards in these slots."""
        quarter, column = divmod(self.column - 1, 16)
        slot, half = divmod(quarter, 2)
        return slots[slot] * 1000 + (self.row + 4 * half) * 100 + column + 1


class Switch(Instrument):
    """Joins the meters' rows to the fixture's columns. Its relays may be in any state at first."""

    columns: int
    rows: Collection[int] = (*SMU_ROWS, *DMM_ROWS)
    """The rows that it has. The SMU's are pairs of wires, for force and for sense."""
    most_volts: float
    most_amps: float
    """What its contacts are rated for."""
    rated_operations: float
    """How often a relay may move in its life."""
    slots: Sequence[int] = ()
    """The slots that hold its columns, 32 in each. Without any, sites cannot share it."""
    _every_slot: Sequence[int] = _SLOTS
    _closed: frozenset[Crosspoint] | None = None

    @abstractmethod
    def move(self, relays: Collection[Crosspoint], closed: bool) -> None:
        """Close or open these relays, wait until they have settled, and read them back."""

    def name_of(self, relay: Crosspoint) -> str:
        """What the instrument's own manual calls a relay."""
        return f"R{relay.row}C{relay.column}"

    def use_slots(self, own: Sequence[int], every: Sequence[int]) -> None:
        """Close relays on one site's cards alone. `open_all` takes in those of every site."""
        if self.slots:
            self.slots, self._every_slot, self.columns = own, every, 32 * len(own)

    def forget_routes(self) -> None:
        self._closed = None

    def reset(self) -> None:
        self.open_all()

    def open_all(self) -> None:
        self._closed = None
        self._open_every_relay()
        self._closed = frozenset()

    def close_only(self, wanted: Set[Crosspoint]) -> None:
        """Break before make. Nothing closes until what had to open is confirmed open."""
        if self._closed is None:
            self.open_all()
        before, self._closed = self._closed or frozenset(), None
        for relays, closed in ((before - wanted, False), (wanted - before, True)):
            if relays:
                self.move(relays, closed)
        self._closed = frozenset(wanted)

    def _open_every_relay(self) -> None:
        columns = range(1, self.columns + 1)
        self.move([Crosspoint(row, column) for row in self.rows for column in columns], False)


class Keysight34980A(Switch):
    models = ("34980A",)
    columns = 64
    slots: Sequence[int] = _SLOTS
    most_volts, most_amps, rated_operations = 300.0, 1.0, 10e6

    def name_of(self, relay: Crosspoint) -> str:
        return str(relay.channel_in(self.slots))

    def reset(self) -> None:
        cards = self.exchange(*(f"SYST:CTYP? {slot}" for slot in self.slots))
        for slot, card in zip(self.slots, cards, strict=True):
            if f",{_CARD}," not in card:
                raise InstrumentError(self.name, f"slot {slot} holds {card}; fit a {_CARD} there")
        self.open_all()

    def move(self, relays: Collection[Crosspoint], closed: bool) -> None:
        numbers = sorted(relay.channel_in(self.slots) for relay in relays)
        channels = f"(@{','.join(map(str, numbers))})"
        verb = "CLOS" if closed else "OPEN"
        _, states = self.exchange(f"ROUT:{verb} {channels}", _WAIT, f"ROUT:CLOS? {channels}")
        self._confirm(states, len(relays), closed)

    def _open_every_relay(self) -> None:
        rows = [f"{s}{row}01:{s}{row}16" for s in self._every_slot for row in range(1, 9)]
        _, states = self.exchange("ROUT:OPEN:ALL", _WAIT, f"ROUT:CLOS? (@{','.join(rows)})")
        self._confirm(states, 16 * len(rows), closed=False)

    def _confirm(self, states: str, count: int, closed: bool) -> None:
        with self.parsing():
            if any(
                replies.boolean(state) != closed for state in set(replies.listed(states, count))
            ):
                raise InstrumentError(self.name, "a relay did not move; run its self-test")
