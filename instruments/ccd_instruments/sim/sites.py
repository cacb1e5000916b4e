"""Several simulated sites, each with a world and a clock, and one set of shared instruments.

A shared instrument is one object with one address and one state. It is part of the circuit of the
site that took it last, and its commands take that site's time.
"""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from ccd_instruments.sim.bench import Batch, SimulatedBench
from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.faults import Fault
from ccd_instruments.sim.instruments.base import SimulatedInstrument
from ccd_instruments.sim.instruments.switch import Simulated34980A
from ccd_instruments.sim.netlist import Netlist
from ccd_instruments.sim.server import NotYet

# A site that has said nothing for so many real seconds has hung or died, and holds nobody up.
_PATIENCE_S = 2.0
_SHARED_LINES = ("probe:", "video:generator", "timing:generator_clock", "timing:pods")


class SimulatedSite(SimulatedBench):
    def __init__(
        self,
        netlist: Netlist,
        instruments: Mapping[str, str],
        model_of: Callable[[str | None], type[Chip]],
        batch: Batch,
        number: int,
        slots: Sequence[int],
    ) -> None:
        self.number, self.slots = number, tuple(slots)
        self.sites: Sequence[SimulatedSite] = (self,)
        self._shared: dict[str, SimulatedInstrument] = {}
        self._heard_at, self._never_rests = 0.0, False
        self.turned_at = 0.0
        # While it waits: its time when it began to, and the time at which it goes on.
        self._waits: tuple[float, float] | None = None
        super().__init__(netlist, instruments, model_of, batch)
        self._is_testing = False
        self.adapter_serial += str(number)

    def control(self, operation: str, arguments: Mapping[str, Any]) -> object:
        # Between units the station goes on reading the lid and the button.
        if not operation.startswith("usb_"):
            self._heard_at = time.monotonic()
        return super().control(operation, arguments)

    def run_to_replies(self) -> None:
        here = [each for each in self.instruments.values() if each.world is self.world]
        self.world.run_while(lambda: any(i.unanswered and i.attended for i in here))
        self._look_for_joins()

    def op_attend(self, address: str, waiting: bool) -> None:
        super().op_attend(address, waiting)
        for site in self.sites:  # `safe` talks to shared instruments without taking them.
            site.run_to_replies()

    def op_insert(self, *arguments: Any, **options: Any) -> None:
        super().op_insert(*arguments, **options)
        self._is_testing = True

    def op_await_turn(self, seconds: float) -> bool:
        """Let up to so much time pass, and go on only when no other site is at an earlier time."""
        now, self._is_testing = self.world.now, True
        if self._waits is None or self._waits[0] != now:
            # A site that has been idle joins the others where they are.
            self._waits = now, max(now + seconds, *(site.turned_at for site in self.sites))
        due = self._waits[1]
        if any(site.is_before(due, self.number) for site in self.sites if site is not self):
            raise NotYet
        self.world.elapse(due - now)
        self._waits, self.turned_at = None, self.world.now
        return True

    @property
    def is_waiting(self) -> bool:
        """Whether it has found a lease in use, and is letting time pass."""
        return self._waits is not None and self._waits[1] > self._waits[0]

    def is_before(self, moment: float, number: int) -> bool:
        is_heard = self._is_testing and time.monotonic() < self._heard_at + _PATIENCE_S
        waiting = self._waits is not None and self._waits[0] == self.world.now
        mine = self._waits[1] if self._waits and waiting else self.world.now
        return (is_heard or self._never_rests) and (mine, self.number) < (moment, number)

    def op_await_release(self, instruments: Sequence[str]) -> bool:
        """A site at an earlier time must still find these in use."""
        return self.op_await_turn(0.0)

    def op_give_back(self, instruments: Sequence[str]) -> None:
        """Whoever waits looks again at this moment."""
        for site in self.sites:
            if site._waits is not None:
                began, due = site._waits
                site._waits = began, min(due, max(began, self.world.now))

    def op_rest(self) -> None:
        self._is_testing, self._waits = False, None

    def op_never_rest(self, on: bool) -> None:
        """Have the others wait for this site between its units too, however slow the computer."""
        self._never_rests = on

    def op_take(self, instruments: Sequence[str]) -> None:
        for instrument in (self._shared[name] for name in instruments):
            if instrument.world is not self.world:
                instrument.finish_work()
                self.world.elapse(max(instrument.worked_until - self.world.now, 0.0))
                instrument.move_to(self.board)
            if isinstance(instrument, Simulated34980A):
                instrument.slots = self.slots

    def op_inject(self, instrument: str, kind: str, **when: Any) -> None:
        """A shared instrument's fault strikes whichever site is using it."""
        fault = Fault(instrument, kind, **when)
        for site in self.sites if instrument in self._shared else [self]:
            site.faults.plant(fault)

    def op_mend(self) -> int:
        for site in self.sites:
            if site is not self:
                planted = site.faults.planted
                planted[:] = [fault for fault in planted if fault.instrument not in self._shared]
        return super().op_mend()

    def _look_for_joins(self) -> None:
        """The witness: no shared line may reach the chip of a site that it is not serving."""
        for name, instrument in self._shared.items():
            if isinstance(instrument, Simulated34980A):
                closed = instrument.slots_in_use
                if closed.intersection(self.slots) and closed.difference(self.slots):
                    self._report(f"the rows of {name} joined site {self.number} to another")
            is_away = name.startswith(("scope", "generator")) and instrument.world is not self.world
            if is_away and self.board.has_closed(_SHARED_LINES):
                self._report(f"site {self.number} was on {name} while another used it")

    def _report(self, breach: str) -> None:
        if breach not in self.breaches:
            self.breaches.append(breach)


def share(sites: Sequence[SimulatedSite], names: Collection[str]) -> None:
    """Have every site use these instruments of the first, which alone was built with them."""
    shared = {name: sites[0].instruments[name] for name in names}
    for site in sites:
        site.sites, site._shared = sites, shared
        site.instruments.update(shared)
    for instrument in shared.values():
        if isinstance(instrument, Simulated34980A):
            instrument.cards = {slot for site in sites for slot in site.slots}
            instrument.slots = sites[0].slots
