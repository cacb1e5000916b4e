"""A simulated Keysight 34980A with two 34932A cards, wired as 4 rows by 64 columns."""

from collections.abc import Collection, Sequence

from ccd_instruments.sim.elements import GND, Branch, Capacitor, resistor
from ccd_instruments.sim.instruments import dmm, smu
from ccd_instruments.sim.instruments.base import SimulatedInstrument, Work
from ccd_instruments.sim.scpi_syntax import Request, ScpiError
from ccd_instruments.sim.wear import Wear

_ROWS = (smu.HI, smu.LO, dmm.HI, dmm.LO)
_RELAY_S = 4e-3
_CHANNELS = {
    slot * 1000 + row * 100 + column: ((row - 1) % 4, (slot - 1) * 32 + (row > 4) * 16 + column - 1)
    for slot in (1, 2)
    for row in range(1, 9)
    for column in range(1, 17)
}


class Simulated34980A(SimulatedInstrument):
    identity = "Agilent Technologies,34980A,{},2.51-2.43-2.07-1.05"
    fixed = tuple(resistor(row, GND, 2e10) for row in _ROWS)
    capacitors = tuple(Capacitor(row, GND, 50e-12) for row in _ROWS)

    # The slots that hold a card, and those whose columns are on the circuit that it is part of.
    cards: Collection[int] = (1, 2)
    slots: tuple[int, ...] = (1, 2)

    def define(self) -> None:
        self.commanded: frozenset[int] = frozenset()
        self._moved: frozenset[int] = frozenset()
        self._paths: Sequence[Branch] = ()
        self._paths_for: tuple[frozenset[int], Wear, tuple[int, ...]] | None = None
        self._settles_at = 0.0
        self.on("ROUTe:CLOSe", lambda asked: self._move(self.commanded | self._relays(asked)))
        self.on("ROUTe:OPEN", lambda asked: self._move(self.commanded - self._relays(asked)))
        self.on("ROUTe:OPEN:ALL", self._open_all)
        self.on("ROUTe:CLOSe?", lambda request: self._states(request, closed=True))
        self.on("ROUTe:OPEN?", lambda request: self._states(request, closed=False))
        self.on("ROUTe:MODule:BUSY?", lambda _: str(int(self.world.now < self._settles_at)))
        self.on("ROUTe:MODule:WAIT?", self._wait)
        self.on("*OPC?", self._wait)
        self.on("SYSTem:CTYPe?", self._card)

    @property
    def slots_in_use(self) -> set[int]:
        return {channel // 1000 for channel in self._moved}

    def finish_work(self) -> None:
        super().finish_work()
        self.world.run_while(lambda: self._moved != self.commanded)

    def branches(self, time: float) -> Sequence[Branch]:
        wear = self.board.wear
        if self._paths_for != (self._moved, wear, self.slots):
            # As the channels that they would be in slots 1 and 2.
            ours = [
                divmod(channel, 1000) for channel in self._moved if channel // 1000 in self.slots
            ]
            moved = frozenset((self.slots.index(slot) + 1) * 1000 + rest for slot, rest in ours)
            points = sorted(_CHANNELS[channel] for channel in wear.closed_crosspoints(moved))
            paths = [self._path(_ROWS[row], column) for row, column in points]
            self._paths = wear.through_leads(paths)
            self._paths_for = self._moved, wear, self.slots
        return self._paths

    @staticmethod
    def channel_of(terminal: str, column: int) -> int:
        """The relay between a meter's terminal and a column, counted from 0."""
        return next(c for c, point in _CHANNELS.items() if point == (_ROWS.index(terminal), column))

    @staticmethod
    def has_channel(channel: int) -> bool:
        return channel in _CHANNELS

    def sense_point(self, row: str) -> str:
        """Where a row's sense wire meets its force wire: at a pin, beyond the path's resistance."""
        column = next((path.b for path in self.branches(self.world.now) if path.a == row), row)
        return self.board.netlist.sense_points.get(column, column)

    def _path(self, row: str, index: int) -> Branch:
        netlist = self.board.netlist
        # A column that is wired to nothing still joins the rows that are closed on it.
        column = "".join(netlist.columns[index : index + 1]) or f"column.{index + 1}"
        sensing = row in (dmm.HI, dmm.LO)
        end = netlist.sense_points.get(column, column) if sensing else column
        return resistor(row, end, netlist.path_ohms)

    def _move(self, closed: frozenset[int]) -> None:
        def arrive() -> None:
            self.world.touch()
            self._moved = closed

        if closed != self.commanded:
            self.commanded, self._settles_at = closed, self.world.now + _RELAY_S
            self.world.after(_RELAY_S, arrive)

    def _open_all(self, request: Request) -> None:
        everything = not request.arguments or request.text().upper() == "ALL"
        slot = 0 if everything else request.number(1, 8)
        self._move(frozenset(c for c in self.commanded if not everything and c // 1000 != slot))

    def _states(self, request: Request, closed: bool) -> str:
        self._relays(request)
        return ",".join(str(int((c in self.commanded) == closed)) for c in request.channels or ())

    def _wait(self, _: Request) -> Work:
        yield max(self._settles_at - self.world.now, 0.0) + 1e-9
        return "1"

    def _relays(self, request: Request) -> frozenset[int]:
        if request.channels is None:
            raise ScpiError(-109)
        if not all(
            c // 1000 in self.cards and 1000 + c % 1000 in _CHANNELS for c in request.channels
        ):
            raise ScpiError(112, "Channel list: channel number out of range")
        return frozenset(request.channels)

    def _card(self, request: Request) -> str:
        card = "34932A,SIMULATED,1.00" if request.number(1, 8) in self.cards else "0,0,0"
        return f'"Agilent Technologies,{card}"'
