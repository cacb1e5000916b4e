"""The fixture's leakage bias: two reference levels that reach the pins through the probes' tips."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ccd_instruments import Reading
from ccd_station.config.calibration import LeakageInstrument, PinCalibration
from ccd_station.config.parasitics import Parasitics
from ccd_station.config.part import GND
from ccd_station.config.probing import LeakageWiring
from ccd_station.errors import PlanError, suggestion
from ccd_station.site.site import Site

# Assumed of the track, the multiplexer and the socket, until they are stated or measured.
_STRAY_FARADS = 10e-12


class Bias:
    """What `methods.leakage` needs of the bench. Plans have no use for it."""

    def __init__(self, site: Site) -> None:
        self._site = site

    @property
    def wiring(self) -> LeakageWiring:
        wiring = self._site.fixture.leakage
        if wiring is None:
            raise PlanError(
                "The fixture has no levels for leakage tests; add a [leakage] table to "
                "fixture.toml."
            )
        return wiring

    @property
    def instrument(self) -> LeakageInstrument:
        return self._site.config.leakage

    @property
    def budget(self) -> Parasitics:
        return self._site.fixture.budget

    def calibration(self, pin: str) -> PinCalibration | None:
        return self._site.calibration.pins.get(pin) if self._site.calibration else None

    def fitted_farads(self, pin: str) -> Reading:
        """The capacitors on a pin, with the relays as they are now."""
        return self._site.fixture.load_on(pin, self._site.closed_relays)

    def probed_farads(self, pin: str) -> Reading:
        """All the capacitance on a pin that is being probed."""
        fixture, fitted = self._site.fixture, self.fitted_farads(pin)
        known = self.calibration(pin)
        if known and fitted == fixture.load_on(pin, fixture.leakage_relays):
            return Reading(known.farads, known.uncertainty_farads)
        probe = fixture.scope.probe_farads if fixture.scope else 0.0
        stray = fixture.stray_on(pin) or _STRAY_FARADS
        return fitted + Reading(probe + stray, max(stray, _STRAY_FARADS))

    def require_wired(self, pins: Collection[str]) -> None:
        with self._site.operation():
            for pin in pins:
                if pin not in self.wiring.pins:
                    hint = suggestion(pin, self.wiring.pins)
                    raise PlanError(f"[leakage] in fixture.toml does not list {pin}; {hint}")

    @contextmanager
    def applied(self, pins: Collection[str], volts: float) -> Iterator[None]:
        """Pull the probes' tips to one of the two levels. `pins` are those that it may reach."""
        self.switch(pins, volts)
        try:
            yield
        finally:
            self.switch(pins, None)

    def switch(self, pins: Collection[str], volts: float | None) -> None:
        """Change to a level, or with None let go."""
        site, wiring = self._site, self.wiring
        with site.operation():
            if volts is not None:
                if not site.is_powered:
                    raise PlanError("Refused: the chip is not powered; call dut.reset() first.")
                for pin in {*pins, *site.board.outputs_set("probe")}:
                    site.gate.force(pin, GND, volts, volts / wiring.ohms, site.rails.volts)
            site.board.switch({output: level == volts for output, level in wiring.levels.items()})
