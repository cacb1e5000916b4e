"""Starts the TDA9991HL's converter, and moves its regulators between codes."""

from typing import NamedTuple

from ccd_station import Bench, Dut, Reading

from .drivers import SUPPLY_OF

_START_TIMEOUT_S, _POLL_S, _SETTLE_S, _BLEED_S = 0.12, 0.01, 0.005, 0.04
# About how long the DMM takes to get to START and read it.
_READING_S = 0.03
# START goes HIGH only for a regulator that is 20 % below its level.
_SMALL_RISE = 1.12
# Coarser than the hum on a pin, so that no reading takes a whole line cycle.
_RESOLVE_VOLTS = 1.5e-3
# Beyond the 5 % that a regulator may be out, and short of the 20 % that restarts the converter.
OVERLOADED = 0.9


class Regulator(NamedTuple):
    """Table 3's scale for one output, its code in the characteristics, and its rated load."""

    field: str
    bits: int
    lowest_volts: float
    highest_volts: float
    usual_code: int
    rated_amps: float

    @property
    def top_code(self) -> int:
        return (1 << self.bits) - 1

    @property
    def step_volts(self) -> float:
        return (self.highest_volts - self.lowest_volts) / self.top_code

    @property
    def usual_volts(self) -> float:
        return self.volts(self.usual_code)

    def volts(self, code: int) -> float:
        return self.lowest_volts + code * self.step_volts


REGULATORS = {
    "HFB": Regulator("hfb_code", 4, 8.0, 15.0, 9, 30e-3),
    "NS": Regulator("ns_code", 5, 17.0, 31.0, 16, 4e-3),
    "SFD": Regulator("sfd_code", 4, 18.0, 24.0, 5, 20e-3),
    "SH": Regulator("sh_code", 4, 3.0, 10.0, 11, 3e-3),
}
# With these, NS stays above SFD even if a bit of either is stuck.
FAR_APART = {"ns_code": 31, "sfd_code": 0}
# So it does with these, and NS is as near the characteristics' 24 V as at its usual code.
USUAL_NS_APART = {"ns_code": 15, "sfd_code": 0}
# Lower codes of NS could put it below SFD.
CODE_ENDS = {
    "lowest": {"hfb_code": 0, "ns_code": 7, "sfd_code": 0, "sh_code": 0},
    "highest": {each.field: each.top_code for each in REGULATORS.values()},
}


def percent_error(volts: Reading, nominal: float) -> Reading:
    return (volts / nominal - 1) * 100


class Converter:
    """Making one starts the converter, with the default codes but for those given."""

    def __init__(self, dut: Dut, bench: Bench, **fields: int) -> None:
        self._dut, self._bench = dut, bench
        self._fields: dict[str, int] = {}
        self._levels: dict[str, Reading] = {}
        dut.program(power_on=1, **fields)
        dut.drive(PWD=False)
        # An earlier test may have left a higher voltage on any capacitor.
        self._settle(fields, bleed=True)

    def program(self, **fields: int) -> None:
        self._dut.program(**fields)
        self._levels.clear()
        lower = any(code < self._fields.get(name, code + 1) for name, code in fields.items())
        self._settle(fields, bleed=lower)

    def staircase(self, pin: str, first_code: int) -> dict[int, Reading]:
        """A regulator's volts at each code upward. One step is too small to disturb START."""
        regulator, volts = REGULATORS[pin], {}
        for code in range(first_code, regulator.top_code + 1):
            self._dut.program(**{regulator.field: code})
            self._bench.wait(_SETTLE_S)
            volts[code] = self.volts(pin)
        self._fields[regulator.field] = regulator.top_code
        self._levels.clear()
        return volts

    def volts(self, pin: str, reference: str = "GND") -> Reading:
        """One range serves every output, which spares the DMM 30 ms at each change."""
        return self._bench.measure_volts(pin, reference, up_to=100.0, resolve=_RESOLVE_VOLTS)

    def level(self, pin: str) -> Reading:
        """A supply's volts, read once for these codes."""
        if pin not in self._levels:
            self._levels[pin] = self.volts(pin)
        return self._levels[pin]

    def driver_error(self, pin: str, high: bool) -> Reading:
        """How far a driver is from a level.

        It is read against the other level, since a reading near zero must be taken twice.
        """
        if high:
            return -self.level(SUPPLY_OF[pin]) + self.volts(pin)
        return self.level("HFB") + self.volts(pin, "HFB")

    def loaded_error(self, pin: str, code: int) -> Reading:
        """In per cent, under its rated load, of a regulator that is at this code."""
        regulator, nominal = REGULATORS[pin], REGULATORS[pin].volts(code)
        with self._bench.load(pin, regulator.rated_amps, toward_volts=OVERLOADED * nominal):
            self._bench.wait(0.03)  # Or the capacitor would stand in for a weak regulator.
            return percent_error(self.volts(pin), nominal)

    def swing(self, pin: str) -> float:
        """The swing of the drivers that a regulator feeds: as read, unless it is far from right."""
        volts, usual = float(self.volts(pin)), REGULATORS[pin].usual_volts
        return volts if abs(volts / usual - 1) < 0.1 else usual

    def is_ready(self, within_s: float = 0.0) -> bool:
        """Whether START is LOW, or goes LOW in this time."""
        bench, logic = self._bench, self._dut.rails["VDDD"]
        deadline = self._now() + within_s
        while not (ready := self.volts("START") < logic / 2) and self._now() < deadline:
            bench.wait(_POLL_S)
        return ready

    def _now(self) -> float:
        """These times are only waited for, so another site may have the meters later on."""
        return self._bench.now(keep_meters=False)

    def _settle(self, fields: dict[str, int], bleed: bool) -> None:
        """Wait for START. A chip that never gives it is measured as it is, and so fails."""
        codes = self._small_rise(fields)
        self._fields.update(fields)
        if codes:
            self._bench.wait(codes * _SETTLE_S)
            return
        # The regulators cannot sink, so only a load brings their capacitors down.
        if not (bleed and self._is_ready_after_bleeding()):
            self.is_ready(_START_TIMEOUT_S)
        self._bench.wait(_SETTLE_S)

    def _small_rise(self, fields: dict[str, int]) -> int:
        """The codes by which one regulator rises, if that is too little to disturb START; or 0."""
        for regulator in REGULATORS.values():
            if fields.keys() == {regulator.field} <= self._fields.keys():
                old, new = self._fields[regulator.field], fields[regulator.field]
                if old < new and regulator.volts(new) < _SMALL_RISE * regulator.volts(old):
                    return new - old
        return 0

    def _is_ready_after_bleeding(self) -> bool:
        """START is read in the last part of the wait."""
        bench = self._bench
        with bench.relays(bleed=True):
            until = self._now() + _BLEED_S
            bench.wait(_BLEED_S - _READING_S)
            ready = self.is_ready()
            bench.wait(max(until - self._now(), 0.0))
        return ready
