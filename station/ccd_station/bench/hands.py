"""`bench.hands`: a fixture whose leads and probes the operator moves, and its pull resistors."""

from collections.abc import Collection
from typing import NamedTuple

from ccd_instruments import Reading
from ccd_station.config.fixture import ADAPTER_VOLTS
from ccd_station.config.hookups import Hookup, pull_of
from ccd_station.config.part import GND
from ccd_station.errors import PlanError
from ccd_station.rack.routing import HookupRouter
from ccd_station.site.site import Site

# How far a supply and a level shifter may leave a pull from its rail's setting.
_PULL_FRACTION, _PULL_VOLTS = 0.002, 0.01


class Pull(NamedTuple):
    line: str
    ohms: Reading
    high_volts: Reading


class Hands:
    def __init__(self, site: Site) -> None:
        self._site = site

    def hook_up(self, number: int) -> Hookup:
        """Have the operator move to a hookup of fixture.toml, counted from 1, unless it is made.

        The chip is first powered down and measured as discharged. `dut.reset()` powers it again.
        """
        with self._site.operation():
            hookups = self._site.fixture.hookups
            if not 1 <= number <= len(hookups):
                raise PlanError(f"There is no hookup {number}; the fixture has {len(hookups)}.")
            if self._router.current != hookups[number - 1]:
                self._make_safe_to_touch()
                self._router.move_to(hookups[number - 1])
        return hookups[number - 1]

    def ask_to_check(self, nodes: Collection[str]) -> None:
        """Power down in the same way, and have the operator look at what is on these nodes."""
        with self._site.operation():
            self._make_safe_to_touch()
            self._router.check_again(nodes)

    def pull_on(self, pin: str) -> Pull:
        site = self._site
        with site.operation():
            if (found := pull_of(site.fixture, pin)) is None:
                raise PlanError(f"No resistor joins {pin} to a line of [board_lines]; fit one.")
        line, resistor = found
        rail = site.fixture.board_lines[line].rail
        volts = site.rails.volts[rail] if rail else ADAPTER_VOLTS
        ohms = Reading(resistor.value, resistor.value * resistor.tolerance)
        return Pull(line, ohms, Reading(volts, _PULL_FRACTION * volts + _PULL_VOLTS))

    def pull_high(self, lines: Collection[str]) -> None:
        """Raise these pull lines, and lower the others. The gate judges each pin on them."""
        site = self._site
        with site.operation():
            if lines and not site.is_powered:
                raise PlanError("Refused: the chip is not powered; call dut.reset() first.")
            pulls = {pin: self.pull_on(pin) for pin in site.part.pins if pull_of(site.fixture, pin)}
            for pin, (line, ohms, volts) in pulls.items():
                if line in lines:
                    site.gate.force(pin, GND, volts, volts / ohms, site.rails.volts)
            site.board.drive({pull.line: pull.line in lines for pull in pulls.values()})

    @property
    def _router(self) -> HookupRouter:
        if not isinstance(router := self._site.router, HookupRouter):
            raise PlanError("The fixture has no [[hookups]].")
        return router

    def _make_safe_to_touch(self) -> None:
        site = self._site
        if site.is_powered:
            site.confirm_sound()
        if site.state != "safe":
            site.power_down()
