"""Several voltages on one pin, with the SMU's output closed only once."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from ccd_instruments.drivers.smu import SmuReading
from ccd_station.config.parasitics import HumChoice
from ccd_station.site.stimuli import SmuForce

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# A pin's capacitor gets this many times what it needs at the current limit.
_CHARGING_MARGIN = 1.5
# The SMU waits this long by itself.
_OWN_DELAY_S = 1e-3


class SmuSweep(SmuForce):
    """Its readings are short, so mains hum stays in them, and in their uncertainty."""

    def __init__(
        self, site: "Site", pin: str, reference: str, levels: Collection[float], limit_amps: float
    ) -> None:
        # The largest level goes first, since it chooses the SMU's range and its protection.
        self._levels = sorted(set(levels), key=abs, reverse=True)
        super().__init__(site, "VOLT", pin, (reference,), self._levels[0], limit_amps)
        self._hum = HumChoice(whole_cycles=False, left=site.fixture.budget.hum_amps)

    def vet(self) -> None:
        for volts in reversed(self._levels):
            self._volts = volts
            super().vet()

    @property
    def _goes_to_zero(self) -> bool:
        return 0 in self._levels

    def readings(self) -> Iterator[tuple[float, SmuReading]]:
        site, smu, limit = self._site, self._smu, abs(self._amps)
        farads, before = site.fixture.farads_on(self._pin, site.closed_relays), 0.0
        for volts in self._levels:
            if volts != self._volts and not smu.move_to(volts):
                smu.switch_off()
                smu.configure("VOLT", volts, limit, farads)
            charging_s = _CHARGING_MARGIN * farads * abs(volts - before) / limit
            self._volts = before = volts
            # A lead that is on at both ends of the sweep was on between them.
            is_end = volts in (self._levels[0], self._levels[-1])
            read = self.read_amps if is_end else self._hold
            site.router.connect(smu=self.smu_route)  # The DMM would add a current of its own.
            yield volts, read(charging_s if charging_s > _OWN_DELAY_S else 0.0)
