"""Power-down from any state, known or not, carrying on past instruments that fail."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.errors import InstrumentError
from ccd_station.config.fixture import DRIVERS
from ccd_station.config.part import GND, INPUTS
from ccd_station.errors import NoAnswerError, PlanError
from ccd_station.site import charge_monitor
from ccd_station.site.power import ramp

if TYPE_CHECKING:
    from ccd_station.site.site import Site

_DISCHARGED_VOLTS, _DISCHARGE_POLL_S = 0.5, 0.05


class Shutdown:
    """One try at making the bench safe. `problems` holds all that went wrong, mended or not."""

    def __init__(self, site: "Site", live_sources: Collection[str]) -> None:
        self._site = site
        # The sources that are not confirmed off.
        self.live_sources = set(live_sources)
        self.problems: list[InstrumentError] = []
        self._given_up: set[str] = set()
        # Rails that cannot be moved or read. They are taken to be where they were last seen.
        self._stuck: set[str] = set()

    def run(self) -> bool:
        """True once every source is confirmed off and every pin discharged."""
        site = self._site
        for name in site.rack.sources:
            if name in self.live_sources and self._try(name, partial(site.rack.switch_off, name)):
                self.live_sources.remove(name)
        site.rack.connect_libraries(
            site.rack.instruments.keys() - site.rack.own - site.rack.leased_away
        )
        # Taking the rails from under a source that is still connected would harm the chip.
        if not self._try("switch", site.router.open_all) and self.live_sources:
            return False
        if not self.problems:
            site.sharing.give_back_before_rails_fall()
        if not self._rails_down() or not self._try("dmm", self._await_discharge):
            return False
        self._try("switch", site.router.connect)
        self._try("adapter", self._release_board)
        return not self.live_sources

    def _rails_down(self) -> bool:
        site, rails = self._site, self._site.rails
        for supply, outputs in rails.by_supply(rails.volts).items():
            if not self._try(supply.name, partial(rails.read_back, supply, outputs)):
                self._stuck.update(outputs.values())
                rails.assume_up(outputs.values())
        live = any(rails.volts.values())
        if live:
            self._try("adapter", self._idle_chip)
        for stage in reversed(site.part.power.order):
            if stage != (INPUTS,) and not self._lower(stage):
                break
            if stage == (INPUTS,) and live:
                self._try("adapter", self._disable_drivers)
        at_zero = [r for r, level in rails.volts.items() if level == 0 and r not in self._stuck]
        off = [
            self._try(supply.name, partial(rails.switch_off, supply, outputs))
            for supply, outputs in rails.by_supply(at_zero).items()
        ]
        return all(off) and len(at_zero) == len(rails.volts)

    def _lower(self, stage: tuple[str, ...]) -> bool:
        """Ramp a stage to zero, or as far as the ratings allow beside a rail that is stuck."""
        site, rails = self._site, self._site.rails
        # A rail that was told to go to zero just before a kill may still be on its way.
        falling = [rail for rail in stage if rails.volts[rail] == 0 and any(rails.volts.values())]
        for step in list(ramp(rails.volts, dict.fromkeys(stage, 0.0), site.part.power.step_volts)):
            for supply, outputs in rails.by_supply(r for r in step if r not in self._stuck).items():
                levels = {rail: step[rail] for rail in outputs.values()}
                if self._stuck and not self._allowed(levels):
                    return False
                if not self._try(supply.name, partial(rails.move, levels)):
                    self._stuck.update(levels)
        for supply, outputs in rails.by_supply(falling).items():
            if not self._try(supply.name, partial(rails.await_zero, outputs.values())):
                self._stuck.update(outputs.values())
        return self._stuck.isdisjoint(stage)

    def _allowed(self, levels: dict[str, float]) -> bool:
        try:
            self._site.gate.ramp_step(self._site.rails.volts, levels)
        except PlanError:
            return False
        return True

    def _idle_chip(self) -> None:
        site = self._site
        self._reopen_board()
        # The relay's own contact is believed: closing it on live supplies would be a hot plug.
        powered = site.board.read_inputs().powered
        order, volts = site.part.power.order, site.rails.volts
        before_inputs = [rail for stage in order[: order.index((INPUTS,))] for rail in stage]
        awake = powered and all(
            abs(volts[r]) >= 0.7 * abs(site.part.rails[r].volts) for r in before_inputs
        )
        site.board.rest(power=powered, drivers=awake)
        if awake:
            with suppress(NoAnswerError):  # A deaf chip must still lose its power.
                site.registers.write(site.part.power.before_down)
            # A load that was switched out keeps its charge, unless it follows the rails down.
            site.board.switch(dict.fromkeys(site.proofs.charged_loads, True))

    def _disable_drivers(self) -> None:
        if not self._site.board.is_open:
            self._idle_chip()
        self._site.board.switch({DRIVERS: False})

    def _release_board(self) -> None:
        self._reopen_board()
        self._site.board.release()

    def _reopen_board(self) -> None:
        if not self._site.board.is_open:
            self._site.board.open()

    def _await_discharge(self) -> None:
        site, clock = self._site, self._site.rack.clock
        if site.fixture.charge_monitor:
            charge_monitor.await_discharge(site)
            return
        for pin in site.part.power.discharge:
            if site.voltmeter.fault is not None:
                raise site.voltmeter.fault
            dmm = site.rack.need(Dmm, "dmm")
            site.router.connect(dmm=(pin, GND))
            deadline, overdue = clock.now() + site.part.power.discharge_timeout_s, False
            while abs(volts := dmm.measure_volts(100, 0.05)) > _DISCHARGED_VOLTS:
                if overdue:
                    problem = f"{pin} still holds {volts:.1f} V; check its discharge resistor"
                    raise InstrumentError("fixture", problem)
                clock.sleep(_DISCHARGE_POLL_S)
                # Only a reading that began after the deadline counts: the computer may stall.
                overdue = clock.now() > deadline

    def _try(self, name: str, action: Callable[[], object]) -> bool:
        """Try twice, since a link reopens after a failure; then wait no more on that instrument."""
        for _ in range(0 if name in self._given_up else 2):
            try:
                action()
            except InstrumentError as problem:
                self.problems.append(problem)
            except Exception as error:  # Not even a driver's own mistake may end a power-down.
                self.problems.append(InstrumentError(name, f"{type(error).__name__}: {error}"))
            else:
                return True
        self._given_up.add(name)
        return False
