"""A simulated TDA9991HL. It shares no constant with the tables, so no mistake agrees with itself.

The converters are averaged: each is a voltage source with a current limit, which cannot sink.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ccd_instruments.sim import (
    GND,
    Branch,
    Capacitor,
    Chip,
    Parameter,
    Rating,
    SerialPort,
    Signal,
    diode,
    junction,
    leakage,
    load,
    protection,
    resistor,
)

PACKAGE = (
    *("SDATA", "SEN", "SCLK", "VDDD", "V5V", "OSC", GND, "VDDA1", "LIM", "SHIN", "SHO", "CAP12"),
    *("VL", "L1", "VDDA2", GND, "L2", "CAPNS", "CAPH", "SH", "VBE", "NS", "SFD", "HFB"),
    *("A4", "A3", "HDA", GND, "A2", "A1", "B1", "B2", "HDB", GND, "B3", "B4"),
    *("PWD", "START", "VB4", "VB3", "VB2", "VB1", "CAPBG", "VA4", "VA3", "VA2", "VA1", GND),
)
LINES = tuple(f"{bank}{number}" for bank in "AB" for number in range(1, 5))
OUTPUT_OF = {**{f"V{line}": line for line in LINES}, "SHIN": "SHO"}
LOGIC = ("SDATA", "SEN", "SCLK", "PWD", *OUTPUT_OF)
RAILS = ("VDDA1", "VDDA2", "VDDD")
NEGATIVE = ("VL", "L1")
CONTROL, MODE = 0, 1
POWER_ON, THREE_STATE, EXTERNAL_CLOCK = 1 << 0, 1 << 1, 1 << 3
VD2X, MODE_2 = 1 << 0, 1 << 1
BUS_VOLTS, BUS_HZ = (2.6, 3.0, 3.3, 3.6), (1.8e6, 2.5e6, 3.3e6, 4.0e6)
DROPOUT_VOLTS, DIVIDER_OHMS, REGULATOR_OHMS = 0.7, 500e3, 0.2
# How near its target CAPH counts as there.
REACHED_VOLTS = 0.01
# The conditions of the edge times.
EDGE_FARADS, EDGE_CODE = 6.8e-9, 9
# Assumed: the share by which a MOS switch's resistance rises with each kelvin.
SHARE_PER_KELVIN = 0.004
STALL_VOLTS, STALL_S, GLITCH_S = 1.6, 1e-6, 60e-9
OSCILLATION_VOLTS, OSCILLATION_HZ = 2.0, 1e5
# Assumed: the levels on the filter pins and on LIM, which the datasheet does not give.
INTERNAL_VOLTS = {"V5V": 3.3, "CAPBG": 1.25, "CAP12": 12.0, "LIM": 1.25}
window = Parameter.window


class Regulator(NamedTuple):
    latch: int
    bits: int
    lowest: float
    highest: float
    feed: str

    def volts(self, code: float) -> float:
        return self.lowest + (self.highest - self.lowest) * code / ((1 << self.bits) - 1)


REGULATORS = {
    "HFB": Regulator(2, 4, 8.0, 15.0, "CAPH"),
    "NS": Regulator(3, 5, 17.0, 31.0, "CAPNS"),
    "SFD": Regulator(4, 4, 18.0, 24.0, "CAPNS"),
    "SH": Regulator(5, 4, 3.0, 10.0, "CAPNS"),
}
BITS = tuple(f"{pin}{bit}" for pin, each in REGULATORS.items() for bit in range(each.bits))


class Model(Chip):
    PINS: ClassVar = {
        pin: tuple(n for n, name in enumerate(PACKAGE, 1) if name == pin) for pin in PACKAGE
    }
    INPUTS = LOGIC
    KELVINS_PER_WATT = 76.0  # Not printed; usual for an LQFP48.
    # Where the datasheet gives a window only one end, or none, the other is assumed.
    PARAMETERS: ClassVar = {
        "diode_volts": window(0.45, 0.62, 0.8, "V", "drop of the protection diodes"),
        "running.VDDA1": window(2.5e-3, 3.5e-3, 4.5e-3, "A", "supply current when running"),
        "running.VDDA2": window(80e-3, 130e-3, 180e-3, "A", "supply current when running"),
        "running.VDDD": window(320e-6, 460e-6, 600e-6, "A", "supply current when running"),
        "quiescent.VDDA1": window(30e-6, 150e-6, 300e-6, "A", "supply current in power-down"),
        "quiescent.VDDA2": window(0.1e-6, 1e-6, 4e-6, "A", "supply current in power-down"),
        "quiescent.VDDD": window(10e-6, 40e-6, 100e-6, "A", "supply current in power-down"),
        "least_volts": window(3.0, 3.2, 3.6, "V", "lowest analog supply at which it works"),
        "pull_down_ohms": window(100e3, 200e3, 500e3, "Ω", "from PWD to ground"),
        "internal_volts": Parameter(0, 0, "V", "level, if not the usual one", (*INTERNAL_VOLTS,)),
        "bus_speed": window(
            1.075, 1.5, 2.0, "", "fastest serial clock, as a multiple of the specified one"
        ),
        "input_low": window(0.305, 0.42, 0.5, "", "highest LOW, as a fraction of VDDD"),
        "input_high": window(0.5, 0.58, 0.695, "", "lowest HIGH, as a fraction of VDDD"),
        "slowest_clock_hz": window(2e6, 3e6, 4e6, "Hz", "slowest external clock that works"),
        "fastest_clock_hz": window(6.75e6, 9e6, 11e6, "Hz", "fastest external clock that works"),
        "oscillator_hz": window(4e6, 5.35e6, 6.75e6, "Hz", "free-running frequency"),
        "charge_amps": window(0.13, 0.21, 0.3, "A", "mean current that charges CAPH"),
        "headroom": window(2.45, 2.6, 2.75, "V", "CAPH above HFB"),
        "headroom_vd2x": window(4.9, 5.15, 5.4, "V", "CAPH above HFB with VD2X"),
        "capns_headroom": window(5.4, 6.0, 6.6, "V", "CAPNS above NS"),
        "vl_volts": window(-3.6, -3.0, -2.4, "V", "the negative converter's output"),
        # The bits' errors use the rest of the 5 %.
        "gain_error": window(-0.047, 0, 0.047, "", "a regulator's error", tuple(REGULATORS)),
        "drift": window(-0.0048, 0, 0.0048, "", "its change from -20 to 70 °C", tuple(REGULATORS)),
        "bit_error": Parameter(0, 0.008, "LSB", "error of a bit's weight, such as NS4", BITS),
        "ripple": Parameter(0, 0, "V", "RMS of a regulator's oscillation", tuple(REGULATORS)),
        "feedthrough": Parameter(0, 0, "", "share of its feed that it passes", tuple(REGULATORS)),
        "ns_amps": window(4.1e-3, 8e-3, 12e-3, "A", "current limit of NS"),
        "sfd_amps": window(20.1e-3, 32e-3, 44e-3, "A", "current limit of SFD"),
        "sh_amps": window(3.05e-3, 6e-3, 9e-3, "A", "current limit of SH"),
        "vbe_amps": window(0.525e-3, 1e-3, 2e-3, "A", "current limit of VBE in mode 1"),
        "vbe_start_amps": window(30.1e-3, 40e-3, 48e-3, "A", "the same in mode 2 and at start-up"),
        "start_ohms": window(2e3, 5e3, 20e3, "Ω", "output resistance of START"),
        "high_ohms": window(0.6, 0.66, 0.72, "Ω", "on-resistance of a HIGH line driver", LINES),
        "low_ohms": window(0.6, 0.66, 0.72, "Ω", "on-resistance of a LOW line driver", LINES),
        "rise_time": window(16e-9, 20e-9, 29e-9, "s", "a line driver's, into 6.8 nF", LINES),
        "fall_time": window(18e-9, 23e-9, 29e-9, "s", "a line driver's, into 6.8 nF", LINES),
        "rise_amps": Parameter(0, 0, "A", "most that it sources, if not by rise_time", LINES),
        "fall_amps": Parameter(0, 0, "A", "most that it sinks, if not by fall_time", LINES),
        "delay": window(28e-9, 40e-9, 52e-9, "s", "from the start of an input's edge"),
        "lag": Parameter(0, 0.5e-9, "s", "a line driver's own further delay", LINES),
        "output_leakage": window(
            -1e-6, 30e-9, 1e-6, "A", "into a 3-state driver at 5.9 V; if negative, out of it", LINES
        ),
        "midway_leakage": Parameter(0, 0, "A", "more of that, between 1 and 4 V only", LINES),
        "shutter_ohms": window(13, 16.5, 20, "Ω", "on-resistance of the shutter driver"),
    }
    FAULTS: ClassVar = {
        **SerialPort.FAULTS,
        "stuck_high:PIN": "a driver, or START, is always HIGH",
        "stuck_low:PIN": "a driver, or START, is always LOW",
        "stall:PIN": "a line driver's edges stop 1.6 V short for 1 µs",
        "crosstalk:PIN": "a line driver flips for 60 ns at each edge of another's input",
        "drives_early:PIN": "a line driver does not wait for the end of start-up",
        "start_ignores:PIN": "START takes no notice of HFB, NS, CAPNS or CAPH",
        "skips_code:PIN:CODE": "one code of a regulator gives the level of the next",
        "oscillates_loaded:PIN": "a regulator oscillates by ±2 V above 1 mA",
        "needs_more:PIN": "the converter stops with VDDA1 or VDDA2 under 4.8 V",
        "needs_less:PIN": "the converter stops with VDDA1 or VDDA2 over 5.3 V",
        "no_converter": "the converter's switch never closes",
        "latch_up": "once powered, the chip shorts VDDA1",
    }
    DEFECTS = (
        "bit_stuck_low:3:1",
        "open:B2",
        "stuck_low:A3",
        "no_converter",
        "bridge:A1:B1",
        "dead:PWD",
    )
    RATINGS = (
        Rating(("VDDA1", "VDDA2"), GND, -0.3, 7.0),
        Rating(("VDDD", *LOGIC, "OSC"), GND, -0.3, 5.5),
        Rating((*LOGIC, "OSC"), "VDDD", most_volts=0.3),
        Rating(("CAP12",), GND, -0.3, 15.0),
        Rating(("VBE", "SH", "HFB", "HDA", "HDB", "CAPH"), GND, -0.3, 20.0),
        Rating(("CAPNS", "NS", "SFD"), GND, -0.3, 45.0),
        Rating(("VL",), GND, least_volts=-6.0),
        # These currents are static ratings: charging a gate takes amps, for nanoseconds.
        Rating(LINES, GND, most_amps=0.1, pulse_amps=0.202, pulse_seconds=5e-3, edge_seconds=2e-6),
        Rating(("SHO",), GND, most_amps=50e-3, edge_seconds=2e-6),
        Rating(("START",), GND, most_amps=0.2e-3, edge_seconds=2e-6),
    )

    def start(self) -> None:
        self.port = SerialPort(self, address_bits=3, data_bits=5, clocks_after=2)
        self._ready = self._supplied = False
        self._fastest_bus_hz = 0.0
        self._usual_hfb = self._level("HFB", EDGE_CODE)
        self._line_drivers = {
            (line, level): self._line_driver(line, level)
            for line in LINES
            for level in (False, True)
        }
        self._stalled: set[str] = set()
        self._flipped: set[str] = set()
        self._midway_leaks = {p: amps for p in LINES if (amps := self.value("midway_leakage", p))}
        self._starting_since: float | None = None
        self._last_caph, self._caph_due_s = (0.0, 0.0), 0.0
        self.on_power()

    def has_power(self) -> bool:
        return self.volts("VDDD") > 2.0

    def thresholds(self) -> tuple[float, float]:
        rail = max(self.volts("VDDD"), 2.0)
        return self.value("input_low") * rail, self.value("input_high") * rail

    def on_power(self) -> None:
        # A reset gives power-down. The datasheet promises nothing of the other latches.
        contents = [0, *(self.chance.getrandbits(5) for _ in range(5))]
        self.latches = [self.port.as_stored(n, data) for n, data in enumerate(contents)]
        self._high = {output: not self.level[pin] for pin, output in OUTPUT_OF.items()}
        self._retarget()

    def on_edge(self, pin: str, high: bool) -> None:
        if pin == "SEN":
            specified = np.interp(self.volts("VDDD"), BUS_VOLTS, BUS_HZ)
            self._fastest_bus_hz = float(specified) * self.value("bus_speed")
        if output := OUTPUT_OF.get(pin):
            delay = self.value("delay") + (self.value("lag", output) if output in LINES else 0.0)
            self.later(delay, partial(self._high.__setitem__, output, not high))
            if (output,) in self.planted("stall"):
                self.later(delay, partial(self._stalled.add, output))
                self.later(delay + STALL_S, partial(self._stalled.discard, output))
            for (victim,) in self.planted("crosstalk"):
                if victim != output:
                    self.later(delay, partial(self._flipped.add, victim))
                    self.later(delay + GLITCH_S, partial(self._flipped.discard, victim))
        elif word := self.port.edge(pin, high, self._fastest_bus_hz):
            address, data = word
            if address < len(self.latches):
                self.latches[address] = data
                self._retarget()
        if self._enabled and self._nominal("NS") <= self._nominal("SFD"):
            self.breach("NS was programmed below SFD")
        self._ready &= self._enabled

    def on_step(self) -> None:
        self._supplied = not self.planted("no_converter") and self._supplies_in_range()
        targets, caph = self._targets, self.volts("CAPH")
        watched = {"HFB", "NS", "CAPNS"} - {pin for (pin,) in self.planted("start_ignores")}
        up = all(self.volts(pin) > 0.8 * targets[pin] for pin in watched)
        to_go = targets["CAPH"] - REACHED_VOLTS - caph
        charged = to_go <= 0 or ("CAPH",) in self.planted("start_ignores")
        self._ready = self._converting and up and (self._ready or charged)
        if self._ready or not self._converting:
            self._starting_since = None
        elif self._starting_since is None:
            self._starting_since = self.time
        before, then = self._last_caph
        self._caph_due_s = to_go * (self.time - then) / (caph - before) if caph > before else 0.0
        self._last_caph = caph, self.time

    def longest_step(self, time: float) -> float:
        """Follow a start-up, and land on the moment at which CAPH gets there."""
        if self._ready or not self._converting:
            own = math.inf
        elif self._caph_due_s > 0:
            own = min(max(self._caph_due_s, 20e-6), 3e-3)
        else:
            own = max((time - (self._starting_since or time)) / 2, 100e-6)
        return min(own, super().longest_step(time))

    def pin_waveform(self, pin: str) -> Signal | None:
        if pin in REGULATORS and (peak := self._oscillation(pin)):
            level = self.volts(pin)
            return lambda times: level + peak * np.sin(2 * np.pi * OSCILLATION_HZ * times)
        if pin != "OSC" or not self._converting or self.latches[CONTROL] & EXTERNAL_CLOCK:
            return None
        hz = self.value("oscillator_hz")
        return lambda times: 2 * np.abs(times * hz % 1 - 0.5)

    def structure(self) -> Iterator[Branch | Capacitor]:
        drop = self.value("diode_volts")
        yield from protection((pin for pin in self.PINS if pin not in NEGATIVE), drop)
        yield from (piece for pin in NEGATIVE for piece in junction(pin, GND, drop))
        yield from junction("L2", "CAPNS", drop)
        yield resistor("PWD", GND, self.value("pull_down_ohms"))
        yield from (resistor(pin, GND, DIVIDER_OHMS) for pin in REGULATORS)
        yield from junction("SHO", "SH", drop)
        yield from junction("START", "VDDD", drop)
        for line in LINES:
            supply, amps = _supply_of(line), self.value("output_leakage", line)
            yield from junction(line, supply, drop)
            yield leakage(line, amps, supply, 5.9, self._usual_hfb - 0.3)

    def behaviour(self) -> Iterator[Branch]:
        state = "running" if self._enabled else "quiescent"
        yield from (load(rail, GND, self.value(state, rail), 2.0) for rail in RAILS)
        if not self.powered:
            return
        if self.planted("latch_up"):
            yield diode("VDDA1", GND, 1.9, 0.5)
        yield self._output("START", not self._ready, "VDDD", self.value("start_ohms"))
        if self._converting:
            yield from self._converters()
            yield from self._regulators()
            yield self._output("SHO", self._high["SHO"], "SH", self.value("shutter_ohms"))
        if self._converting and not self.latches[CONTROL] & THREE_STATE:
            early = [line for (line,) in self.planted("drives_early")]
            yield from self._driving_lines(LINES if self._ready else early)
        for line, amps in self._midway_leaks.items():
            if 1 < self.volts(line) < 4:
                ends = (line, GND) if amps > 0 else (_supply_of(line), line)
                yield load(*ends, abs(amps), 0.5)

    @property
    def _enabled(self) -> bool:
        return self.powered and bool(self.latches[CONTROL] & POWER_ON) and not self.level["PWD"]

    @property
    def _converting(self) -> bool:
        return self._enabled and self._supplied and self._clocked

    @property
    def _clocked(self) -> bool:
        if not self.latches[CONTROL] & EXTERNAL_CLOCK:
            return True
        hz = self.pixels.hz if self.pixels and "OSC" in self.pixels.roles else 0.0
        return self.value("slowest_clock_hz") <= hz <= self.value("fastest_clock_hz")

    def _supplies_in_range(self) -> bool:
        return (
            min(self.volts("VDDA1"), self.volts("VDDA2")) > self.value("least_volts")
            and self.volts("L2") > 3.0
            and all(self.volts(pin) > 4.8 for (pin,) in self.planted("needs_more"))
            and all(self.volts(pin) < 5.3 for (pin,) in self.planted("needs_less"))
        )

    def _oscillation(self, pin: str) -> float:
        """The peak volts. Only a scope sees them, as they average to nothing."""
        loaded = (self._targets[pin] - self.volts(pin)) / REGULATOR_OHMS > 1e-3
        if loaded and (pin,) in self.planted("oscillates_loaded"):
            return OSCILLATION_VOLTS
        return math.sqrt(2) * self.value("ripple", pin)

    def _converters(self) -> Iterator[Branch]:
        for pin, usual in INTERNAL_VOLTS.items():
            yield Branch(pin, GND, 0.1, self.value("internal_volts", pin) or usual, -10e-3, 0.0)
        yield Branch("CAPH", GND, 0.01, self._targets["CAPH"], -self.value("charge_amps"), 0.0)
        yield Branch("CAPNS", GND, 1.0, self._targets["CAPNS"], -0.1, 0.0)
        yield Branch("VL", GND, 10.0, self.value("vl_volts"), 0.0, 4e-3)

    def _regulators(self) -> Iterator[Branch]:
        boosted = self.latches[MODE] & MODE_2 or not self._ready
        # The datasheet's figures are for the air's temperature, and so include self-heating.
        warmth = (self.celsius - self.kelvins_warmer - 25) / 90
        for pin, regulator in REGULATORS.items():
            # HFB is only the feedback: the amplifier drives VBE, which the fixture ties to it.
            output = "VBE" if pin == "HFB" else pin
            limit = "vbe_start_amps" if output == "VBE" and boosted else f"{output.lower()}_amps"
            target = self._targets[pin] * (1 + self.value("drift", pin) * warmth)
            target += self.value("feedthrough", pin) * (self._targets[regulator.feed] - target)
            volts = min(target, max(self.volts(regulator.feed) - DROPOUT_VOLTS, 0.0))
            yield Branch(output, GND, REGULATOR_OHMS, volts, -self.value(limit), 0.0)

    def _driving_lines(self, lines: Sequence[str]) -> Iterator[Branch]:
        # The datasheet's figures are taken to be for a running die in a package that is still cool.
        warmth = 1 + SHARE_PER_KELVIN * self.package_kelvins_warmer
        for line in lines:
            cool = self._line_drivers[line, self._high[line] != (line in self._flipped)]
            short = STALL_VOLTS * (line in self._stalled) * (1 if cool.b == GND else -1)
            yield cool._replace(ohms=cool.ohms * warmth, volts=short)

    def _line_driver(self, line: str, asked_high: bool) -> Branch:
        high = self._stuck(line, asked_high)
        ohms = self.value("high_ohms" if high else "low_ohms", line)
        sources, sinks = (self._most_amps(line, edge, ohms) for edge in ("rise", "fall"))
        return Branch(line, _supply_of(line) if high else GND, ohms, 0.0, -sources, sinks)

    def _most_amps(self, line: str, edge: str, ohms: float) -> float:
        """The limit that gives a driver its edge time. It ramps until its resistance takes over."""
        if amps := self.value(f"{edge}_amps", line):
            return amps
        # What is left of the swing at that moment, and the edge that each gives.
        left = np.geomspace(1.0, 1e-4, 1000)
        tail = np.clip(left, 0.1, 0.9)
        seconds = ((0.9 - tail) / left + np.log(tail / 0.1)) * ohms * EDGE_FARADS
        return float(np.interp(self.value(f"{edge}_time", line), seconds, left)) * (
            self._usual_hfb / ohms
        )

    def _output(self, pin: str, high: bool, supply: str, ohms: float) -> Branch:
        return resistor(pin, supply if self._stuck(pin, high) else GND, ohms)

    def _stuck(self, pin: str, high: bool) -> bool:
        high = high or (pin,) in self.planted("stuck_high")
        return high and (pin,) not in self.planted("stuck_low")

    def _retarget(self) -> None:
        targets = {pin: self._level(pin, self.latches[r.latch]) for pin, r in REGULATORS.items()}
        headroom = self.value("headroom_vd2x" if self.latches[MODE] & VD2X else "headroom")
        targets["CAPH"] = targets["HFB"] + headroom
        targets["CAPNS"] = targets["NS"] + self.value("capns_headroom")
        self._targets = targets

    def _level(self, pin: str, data: int) -> float:
        data += (pin, str(data)) in self.planted("skips_code")
        ones = [bit for bit in range(REGULATORS[pin].bits) if data >> bit & 1]
        code = sum(2**bit + self.value("bit_error", f"{pin}{bit}") for bit in ones)
        return REGULATORS[pin].volts(code) * (1 + self.value("gain_error", pin))

    def _nominal(self, pin: str) -> float:
        regulator = REGULATORS[pin]
        return regulator.volts(self.latches[regulator.latch] % (1 << regulator.bits))


def _supply_of(line: str) -> str:
    return f"HD{line[0]}"
