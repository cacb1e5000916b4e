"""The LCR meter's test signal on a pin, which is taken off its driver meanwhile."""

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ccd_instruments import Reading
from ccd_instruments.drivers.lcr import Lcr
from ccd_station.config.lcr import lcr_relay
from ccd_station.config.part import GND
from ccd_station.errors import PlanError
from ccd_station.site.stimuli import Stimulus

if TYPE_CHECKING:
    from ccd_station.site.site import Site


class LcrSignal(Stimulus):
    uses_smu = False

    def __init__(self, site: "Site", pin: str) -> None:
        super().__init__(site)
        if site.fixture.lcr is None or pin not in site.fixture.lcr.pins:
            raise PlanError(f"No LCR meter reaches {pin}; list it under [lcr] in fixture.toml.")
        self._meter, self._wiring, self._pin = site.rack.need(Lcr, "lcr"), site.fixture.lcr, pin
        self._drivers = [name for name in [f"connect:{pin}"] if site.board.is_set(name)]

    def vet(self) -> None:
        site, pin, meter = self._site, self._pin, self._meter
        if self._wiring.hz > meter.most_hz:
            raise PlanError(f"Refused: {meter.name} measures at up to {meter.most_hz:g} Hz.")
        peak = math.sqrt(2) * self._wiring.rms_volts
        for volts in (-peak, peak):
            site.gate.force(pin, GND, volts, peak / meter.source_ohms, site.rails.volts)
        driven = site.is_powered and pin in site.fixture.driven and not self._drivers
        if driven or site.video_pins or site.loading:
            raise PlanError(f"Refused: the LCR meter would join another source on {pin}.")

    def connect(self, mark_live: Callable[[str], None]) -> None:
        self._site.proofs.before_first_use()
        self._site.router.connect()
        self._site.board.switch(dict.fromkeys(self._drivers, False))
        mark_live(self._meter.name)

    def added_farads(self) -> Reading:
        """What closing the pin's relay adds, so that the cable and its drift drop out."""
        cable = self._meter.measure_farads(self._wiring.hz, self._wiring.rms_volts)
        self._site.board.switch({lcr_relay(self._pin): True})
        return self._meter.measure_farads(self._wiring.hz, self._wiring.rms_volts) - cable

    def disconnect(self) -> Collection[str]:
        self._site.rack.switch_off(self._meter.name)
        self._site.board.switch({lcr_relay(self._pin): False})
        self._site.board.switch(dict.fromkeys(self._drivers, True))
        return [self._meter.name]
