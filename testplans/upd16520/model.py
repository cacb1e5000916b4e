"""A simulated µPD16520. It shares no constant with the tables, so no mistake agrees with itself."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from ccd_instruments.sim import (
    GND,
    Branch,
    Capacitor,
    Chip,
    Parameter,
    Rating,
    diode,
    junction,
    leakage,
    load,
    protection,
    resistor,
)

TI, PG, TO = (tuple(f"{kind}{n}" for n in range(1, 7)) for kind in ("TI", "PG", "TO"))
BI, BO = (tuple(f"{kind}{n}" for n in range(1, 5)) for kind in ("BI", "BO"))
LOGIC, OUTPUTS = (*TI, *PG, *BI, "SUBI"), (*TO, *BO, "SUBO")
OUTPUT_OF = dict(zip(LOGIC, (*TO, *TO, *BO, "SUBO"), strict=True))
HIGH_RAILS = ("VDD1", "VDD2a", "VDD2b", "Vsb")
LEAKY_BRIDGE_OHMS, JUNCTION_OHMS = 5e3, 1e9
# RH may be 40 Ω and RM 45 Ω, but a switch of more than this cannot make its edge in 500 ns.
MOST_OHMS = 36.4
# A switch's resistance is its whole drop at this current, offset and all.
TEST_AMPS = 10e-3
GLITCH_S = 60e-9
USUAL_VOLTS = {"VCC": 2.5, "VDD1": 15.0, "VDD2b": 1.0, "Vsb": 21.5, "VSS": -7.0}
window = Parameter.window


class Model(Chip):
    PINS: ClassVar = {
        GND: (1,),
        "VCC": (2,),
        **{pin: (n,) for n, pin in enumerate(LOGIC, 3)},
        "VSS": (20, 38),
        "Vsb": (21,),
        "VDD2b": (25,),
        "VDD2a": (29, 32, 35),
        "VDD1": (37,),
        **{
            pin: (n,)
            for pin, n in zip(OUTPUTS, (36, 34, 33, 31, 30, 28, 27, 26, 24, 23, 22), strict=True)
        },
    }
    INPUTS = LOGIC
    # Where the datasheet gives a window only one end, or none, the other is assumed.
    PARAMETERS: ClassVar = {
        "diode_volts": window(0.45, 0.62, 0.8, "V", "drop of the junctions to the rails"),
        "supply_amps": Parameter(
            8e-6, 2e-6, "A", "idle current of a rail", ("VCC", "VDD1", "Vsb", "VDD2b", "VSS")
        ),
        "input_leakage": Parameter(
            10e-9, 8e-9, "A", "into an input at 2.5 V; if negative, out of it at 0 V", LOGIC
        ),
        "midway_leakage": Parameter(0, 0, "A", "more of that, between 0.8 and 1.7 V only", LOGIC),
        "least_volts": window(1.5, 1.7, 2.0, "V", "lowest VCC at which it works"),
        "threshold": window(0.31, 0.5, 0.79, "", "where the inputs switch, as a fraction of VCC"),
        "high_ohms": window(24, 30, MOST_OHMS, "Ω", "switch to VDD1 or Vsb", (*TO, "SUBO")),
        "middle_ohms": window(24, 30, MOST_OHMS, "Ω", "switch to VDD2a or VDD2b", (*TO, *BO)),
        "low_ohms": window(16, 20, 30, "Ω", "switch to VSS", (*TO, *BO)),
        "sub_low_ohms": window(24, 30, 40, "Ω", "switch from SUBO to VSS"),
        "high_offset": window(-0.099, 0, 0, "V", "high level above its rail", (*TO, "SUBO")),
        "middle_gap": window(0, 0, 0.099, "V", "VMa below its rail, or VMb above", (*TO, *BO)),
        "middle_offset": Parameter(0, 0, "V", "above its rail, if not by middle_gap", (*TO, *BO)),
        "low_offset": window(0, 0, 0.099, "V", "low level above VSS", OUTPUTS),
        "delay": window(40e-9, 90e-9, 202e-9, "s", "from TI, BI or SUBI to the switches", OUTPUTS),
        "read_delay": window(40e-9, 100e-9, 202e-9, "s", "from PG to the switches", TO),
        "neighbour_siemens": Parameter(0, 0, "S", "path from an output to the next", OUTPUTS),
    }
    FAULTS: ClassVar = {
        "stuck_low:PIN": "an output stays at VSS",
        "never_low:PIN": "an output takes its TI, BI or SUBI to be LOW",
        "glitch:PIN": "a TO output goes to VDD1 for 60 ns on each transfer",
        "read_glitch:PIN": "a TO output goes to VDD1 for 60 ns at each edge of its PG",
        "crosstalk:PIN": "an output goes to VSS for 60 ns at each edge of another's input",
        "needs_more:PIN": "every output stays at VSS with this rail 10 % nearer to ground",
        "needs_less:PIN": "every output stays at VSS with this rail 10 % further from ground",
        "breaks_down:PIN": "a rail conducts to VSS from 29 V above it",
        "follows:PIN:PIN": "the first input also goes LOW with the second",
        "leaky_bridge:PIN:PIN": "5 kΩ joins two pins: too much for the unpowered test to see",
    }
    DEFECTS = (
        "open:TO4",
        "stuck_low:BO2",
        "leaky_bridge:TO2:TO3",
        "dead:PG5",
        "bridge:BO3:BO4",
        "follows:TI2:TI1",
    )
    RATINGS = (
        # The top is printed as 0.0 V.
        Rating(("VSS",), GND, -10.0, 0.05),
        Rating(("VCC",), "VSS", -0.3, 20.0),
        Rating(HIGH_RAILS, "VSS", -0.3, 33.0),
        Rating(("VDD2a", "VDD2b"), "VDD1", most_volts=0.3),
        Rating(LOGIC, "VSS", least_volts=-0.3),
        Rating(LOGIC, "VCC", most_volts=0.3),
        # None is printed. At 22 V this much would use the package's whole 500 mW.
        Rating(OUTPUTS, "VSS", most_amps=22e-3, edge_seconds=1e-3),
    )

    def start(self) -> None:
        self._switches = {pin: self._switches_of(pin) for pin in OUTPUTS}
        self._idle = [
            load(rail, GND, self.value("supply_amps", rail), 0.8)
            for rail in ("VCC", "VDD1", "Vsb", "VDD2b")
        ]
        self._idle.append(load(GND, "VSS", self.value("supply_amps", "VSS"), 0.8))
        self._midway_leaks = {p: amps for p in LOGIC if (amps := self.value("midway_leakage", p))}
        self._works = True
        self.on_power()

    def has_power(self) -> bool:
        return self.volts("VCC") > self.value("least_volts")

    def thresholds(self) -> tuple[float, float]:
        volts = self.value("threshold") * max(self.volts("VCC"), 1.0)
        return volts - 0.02, volts + 0.02

    def on_power(self) -> None:
        # Each input as the output stages see it, a delay later.
        self._shifted = dict(self.level)
        self._glitching: set[str] = set()
        self._dipped: set[str] = set()
        self._closed: list[Branch] | None = None

    def on_edge(self, pin: str, high: bool) -> None:
        delay = self.value("read_delay" if pin in PG else "delay", OUTPUT_OF[pin])
        self.later(delay, partial(self._shift, pin, high))
        if (OUTPUT_OF[pin],) in self.planted("read_glitch" if pin in PG else "glitch"):
            self.later(delay, partial(self._glitch, OUTPUT_OF[pin]))
            self.later(delay + GLITCH_S, partial(self._glitch, OUTPUT_OF[pin]))
        for (victim,) in self.planted("crosstalk"):
            if victim != OUTPUT_OF[pin]:
                self.later(delay, partial(self._set_dipped, {victim}))
                self.later(delay + GLITCH_S, partial(self._set_dipped, set()))

    def on_step(self) -> None:
        works = all(self._share(pin) > 0.9 for (pin,) in self.planted("needs_more")) and all(
            self._share(pin) < 1.1 for (pin,) in self.planted("needs_less")
        )
        if works != self._works:
            self._works, self._closed = works, None
        if self.volts("Vsb") > 2.0:
            if self.volts("VCC") < 2.0:
                self.breach("Vsb was above 2 V without VCC")
            in_range = self.volts("VDD1") >= 10.5 and self.volts("VSS") <= -6.0
            if not in_range and self.volts("SUBI") < 0.8 * self.volts("VCC"):
                self.breach("SUBI was not HIGH while the high rails went on or off")

    def structure(self) -> Iterator[Branch | Capacitor]:
        volts = self.value("diode_volts")
        yield from protection(self.PINS, volts, floor="VSS")
        for pin in LOGIC:
            yield from junction(pin, "VCC", volts)
            yield leakage(pin, self.value("input_leakage", pin), "VCC", 2.5, 2.5)
        for pin in (*TO, *BO, "VDD2a", "VDD2b"):
            yield from junction(pin, "VDD1", volts)
        yield from junction("SUBO", "Vsb", volts)
        for rail in HIGH_RAILS:
            yield resistor(rail, "VSS", JUNCTION_OHMS)
        for pin, neighbour in zip(OUTPUTS, (*OUTPUTS[1:], OUTPUTS[0]), strict=True):
            if (siemens := self.value("neighbour_siemens", pin)) > 0:
                yield resistor(pin, neighbour, 1 / siemens)
        for a, b in self.planted("leaky_bridge"):
            yield resistor(a, b, LEAKY_BRIDGE_OHMS)
        for (rail,) in self.planted("breaks_down"):
            yield diode(rail, "VSS", 29.0, 500.0)

    def behaviour(self) -> list[Branch]:
        if not self.powered:
            return self._idle
        if self._closed is None:
            self._closed = self._idle + [self._switches[p][self._state(p)] for p in OUTPUTS]
        return self._closed + [
            load(pin, GND, amps, 0.5)
            for pin, amps in self._midway_leaks.items()
            if 0.8 < self.volts(pin) < 1.7
        ]

    def _share(self, rail: str) -> float:
        return self.volts(rail) / USUAL_VOLTS[rail]

    def _shift(self, pin: str, high: bool) -> None:
        self._shifted[pin], self._closed = high, None

    def _glitch(self, output: str) -> None:
        self._glitching ^= {output}
        self._closed = None

    def _set_dipped(self, outputs: set[str]) -> None:
        self._dipped, self._closed = outputs, None

    def _is_high(self, pin: str) -> bool:
        leaders = (leader for follower, leader in self.planted("follows") if follower == pin)
        return self._shifted[pin] and all(self._shifted[leader] for leader in leaders)

    def _state(self, output: str) -> str:
        if output in self._glitching:
            return "high"
        if output in self._dipped:
            return "low"
        transfer, *read = (pin for pin, its in OUTPUT_OF.items() if its == output)
        low = self._is_high(transfer) and (output,) not in self.planted("never_low")
        if low or not self._works or (output,) in self.planted("stuck_low"):
            return "low"
        return "middle" if output in BO or any(map(self._is_high, read)) else "high"

    def _switches_of(self, pin: str) -> dict[str, Branch]:
        if pin in TO:
            rails = {"low": "VSS", "middle": "VDD2a", "high": "VDD1"}
        else:
            rails = {"low": "VSS", **({"middle": "VDD2b"} if pin in BO else {"high": "Vsb"})}

        def switch(state: str, rail: str) -> Branch:
            shutter_low = (pin, state) == ("SUBO", "low")
            ohms = self.value("sub_low_ohms") if shutter_low else self.value(f"{state}_ohms", pin)
            offset = self.value(f"{state}_offset", pin)
            if state == "middle" and not offset:
                offset = self.value("middle_gap", pin) * (1 if pin in BO else -1)
            return Branch(pin, rail, max(ohms - abs(offset) / TEST_AMPS, ohms / 4), offset)

        return {state: switch(state, rail) for state, rail in rails.items()}
