"""A simulated Keithley 2450."""

import math
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, ClassVar

from ccd_instruments.sim.elements import Branch, Capacitor
from ccd_instruments.sim.instruments.base import (
    OVERLOAD,
    Reply,
    Work,
)
from ccd_instruments.sim.instruments.keithley import SimulatedKeithley
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

HI, LO = "smu.HI", "smu.LO"
KEYWORDS = {"VOLT": "VOLTage", "CURR": "CURRent"}
OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
_LIMIT_KEYWORDS = {"VOLT": "ILIMit", "CURR": "VLIMit"}
# For each range: per cent and offset when sourcing, then when measuring.
_ACCURACY = {
    "VOLT": {
        0.02: (0.100, 200e-6, 0.100, 150e-6),
        0.2: (0.015, 200e-6, 0.012, 200e-6),
        2.0: (0.020, 300e-6, 0.012, 300e-6),
        20.0: (0.015, 2.4e-3, 0.015, 1e-3),
        200.0: (0.015, 24e-3, 0.015, 10e-3),
    },
    "CURR": {
        1e-8: (0.100, 100e-12, 0.100, 50e-12),
        1e-7: (0.060, 150e-12, 0.060, 100e-12),
        1e-6: (0.025, 400e-12, 0.025, 300e-12),
        1e-5: (0.025, 1.5e-9, 0.025, 700e-12),
        1e-4: (0.020, 15e-9, 0.020, 6e-9),
        1e-3: (0.020, 150e-9, 0.020, 60e-9),
        1e-2: (0.020, 1.5e-6, 0.020, 600e-9),
        1e-1: (0.025, 15e-6, 0.025, 6e-6),
        1.0: (0.067, 900e-6, 0.030, 500e-6),
    },
}
_PROTECTION = [f"PROT{v}" for v in (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)]
_RANGE_STEP_S, _OUTPUT_S, _RECALL_S = 10e-3, 1e-3, 1e-3
# The relay's contacts first meet, and then bounce until they have settled.
_CONTACT_S, _RELAY_S, _BOUNCE = 3e-3, 15e-3, 0.3
_NOISE = 5e-6


class Simulated2450(SimulatedKeithley):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,{},1.7.12b"
    variants: ClassVar = {
        **SimulatedKeithley.variants,
        "does_not_wait_for_relay": "switching on returns while the output relay is still settling",
        "refuses_low_protection": "it refuses a protection below the limit, and moves neither",
    }
    accuracy: ClassVar = _ACCURACY
    capacitors = (Capacitor(HI, LO, 50e-12),)

    def define(self) -> None:
        super().define()
        self.relay_operations = 0
        self._relay_closed, self._relay_meets, self._relay_moved_at = True, True, -math.inf
        # Where the sense wires end. The matrix provides this once it is there.
        self.sense_point: Callable[[str], str] = lambda terminal: terminal
        self.setting("SOURce:FUNCtion[:MODE]", "source", "VOLT", self._parse_function)
        self.setting("[SENSe:]FUNCtion[:ON]", "sense", '"CURR:DC"', self._parse_sense)
        self.setting("OUTPut[:STATe]", "output", False, Request.boolean)
        self.on("OUTPut[:STATe]", lambda request: self._set_output(request.boolean()))
        self.setting("SOURce:VOLTage:PROTection[:LEVel]", "protection", "NONE", self._protect)
        self.setting("ROUTe:TERMinals", "terminals", "FRON", self._parse_terminals)
        self.on("OUTPut:SMODe", self._set_both_off_states)
        self.on("OUTPut:INTerlock:TRIPped?", lambda _: str(int(self.board.lid_closed)))
        self.on("[SENSe:]AZERo:ONCE", self._zero_once)
        self.on("READ?", self._read)
        self.on("MEASure?", self._read)
        self.on("ABORt", lambda _: None)
        self.on("TRIGger:LOAD", self._load_model)
        self._block("SOURce:STATe", lambda r: partial(self._set_output, r.boolean(1)))
        self._block("MEASure", lambda _: self._measure_to_buffer)
        self._block("DELay:CONStant", lambda r: partial(_delay, r.number(0, 1e4, index=1)))
        self._block("CONFig:RECall", lambda r: partial(self._recall, *self._entry(r, 1)))
        self.on("SOURce:CONFiguration:LIST:CREate", self._create_list)
        self.on("SOURce:CONFiguration:LIST:DELete", self._delete_list)
        self.on("SOURce:CONFiguration:LIST:STORe", self._store_in_list)
        self.on("INITiate[:IMMediate]", self._run_model)
        self.on("FETCh?", self._fetch)
        for function in KEYWORDS:
            self._define_function(function)

    def _define_function(self, f: str) -> None:
        source, sense = f"SOURce:{KEYWORDS[f]}", f"[SENSe:]{KEYWORDS[f]}[:DC]"
        limit, ranges = f"{source}:{_LIMIT_KEYWORDS[f]}[:LEVel]", self.accuracy[f]
        level = f"{source}[:LEVel][:IMMediate][:AMPLitude]"
        self.setting(level, f"{f} level", 0.0, partial(self._parse_level, f))
        self.setting(
            limit, f"{f} limit", 105e-6 if f == "VOLT" else 21.0, partial(self._parse_limit, f)
        )
        self.on(f"{limit}:TRIPped?", lambda _: str(int(self._limited(f))))
        for side, header in (("source", f"{source}:RANGe"), ("sense", f"{sense}:RANGe")):
            pattern = header + "[:UPPer]" * (side == "sense")
            first = 1e-4 if f == "CURR" and side == "sense" else min(ranges)
            self.setting(pattern, f"{f} {side} range", first, lambda r: self._parse_range(f, r))
            self.on(pattern, partial(self._fix_range, f, side))
            self.setting(f"{header}:AUTO", f"{f} {side} auto", True, Request.boolean)
        self.setting(f"{sense}:NPLCycles", f"{f} nplc", 1.0, lambda r: r.number(0.01, 10, 1))
        self.setting(f"{sense}:AZERo[:STATe]", f"{f} autozero", True, Request.boolean)
        self.setting(f"{sense}:RSENse", f"{f} 4-wire", False, partial(self._parse_sensing, f))
        self.setting(f"{source}:DELay:AUTO", f"{f} auto delay", True, Request.boolean)
        self.setting(f"{source}:DELay", f"{f} delay", 0.0, partial(self._parse_delay, f))
        self.setting(f"{source}:READ:BACK", f"{f} read back", True, Request.boolean)
        self.setting(f"{source}:HIGH:CAPacitance", f"{f} high capacitance", False, Request.boolean)
        self.setting(f"OUTPut:{KEYWORDS[f]}:SMODe", f"{f} off", "NORM", _parse_off_state)

    def reset(self) -> None:
        super().reset()
        self._blocks: dict[int, Callable[[], Work]] = {}
        # Each configuration list's entries, which are the source's settings.
        self._lists: dict[str, list[dict[str, Any]]] = {}
        self._last_reading: Reply = None
        self._move_relay()

    def store(self, key: str, value: object) -> None:
        super().store(key, value)
        self._move_relay()

    def live_outputs(self) -> list[str]:
        return [self.name] * self.settings["output"]

    def branches(self, time: float) -> Sequence[Branch]:
        settings = self.settings
        f = settings["source"]
        if not self._relay_meets:
            return ()
        if not settings["output"]:
            span = self._source_range(f) if f == "CURR" else settings["CURR sense range"]
            return (Branch(HI, LO, 1.0, 0.0, -0.1 * span, 0.1 * span),)
        wired = settings[f"{self._sensed} 4-wire"]
        hi, lo = (self.sense_point(HI), self.sense_point(LO)) if wired else (HI, LO)
        span = self._source_range(f)
        percent, offset, _, _ = self.accuracy[f][span]
        level = self.miscalibrated(settings[f"{f} level"], (f, span), percent / 100, offset)
        limit = settings[f"{f} limit"]
        volts, amps = (level, limit) if f == "VOLT" else (math.copysign(limit, level), abs(level))
        volts = math.copysign(min(abs(volts), _protected_volts(settings["protection"])), volts)
        amps = max(amps, 1e-12)
        return (Branch(hi, lo, max(1e-3, 2e-5 / amps), volts, -amps, amps),)

    @property
    def _sensed(self) -> str:
        return str(self.settings["sense"][1:5])

    def _source_range(self, f: str) -> float:
        if self.settings[f"{f} source auto"]:
            return self._fitting(f, self.settings[f"{f} level"])
        return float(self.settings[f"{f} source range"])

    def _terminals(self) -> tuple[float, float, bool]:
        """Volts, amps out of HI, and whether the current is at its bound."""
        for branch in self.branches(self.world.now):
            volts = self.world.volts(branch.a, branch.b)
            amps = branch.amps(volts)
            return volts, -amps, abs(amps) >= branch.most
        return 0.0, 0.0, False

    def _hum(self, f: str, aperture_s: float) -> float:
        for branch in self.branches(self.world.now):
            if f == "VOLT":
                return self.hum_in_reading(branch.a, branch.b, aperture_s)
            if not self._terminals()[2]:
                volts = self.world.hum(branch.a, branch.b).mean(self.world.now, aperture_s)
                return -volts / branch.ohms
        return 0.0

    def _limited(self, f: str) -> bool:
        sourcing = self.settings["output"] and self.settings["source"] == f
        return bool(sourcing and self._terminals()[2] == (f == "VOLT"))

    def _set_output(self, on: bool) -> Work:
        if on != self.settings["output"]:
            self.store("output", on)
            waits = on and "does_not_wait_for_relay" not in self.behaves
            yield max(self._relay_moved_at + _RELAY_S - self.world.now, 0) * waits + _OUTPUT_S
        return None

    def _move_relay(self) -> None:
        settings = self.settings
        closed = settings["output"] or settings[f"{settings['source']} off"] != "HIMP"
        if closed == self._relay_closed:
            return
        self._relay_closed, self._relay_moved_at = closed, self.world.now
        self.relay_operations += 1
        operation = self.relay_operations

        def meet() -> None:
            if operation == self.relay_operations:
                self.world.touch()
                self._relay_meets = closed

        if closed:
            self.world.after(_CONTACT_S, meet)
        else:
            meet()

    def _load_model(self, request: Request) -> None:
        if request.string().upper() != "EMPTY":
            raise ScpiError(-224)
        self._blocks = {}

    def _block(self, pattern: str, make: Callable[[Request], Callable[[], Work]]) -> None:
        def add(request: Request) -> None:
            self._blocks[round(request.number(1, len(self._blocks) + 1))] = make(request)

        self.on(f"TRIGger:BLOCk:{pattern}", add)

    def _run_model(self, _: Request) -> Work:
        for block in list(self._blocks.values()):
            yield from block()
        return None

    def _measure_to_buffer(self) -> Work:
        self._last_reading = yield from self._read(Request((), (), None))
        return None

    def _create_list(self, request: Request) -> None:
        if request.string() in self._lists:
            raise ScpiError(-224)
        self._lists[request.string()] = []

    def _delete_list(self, request: Request) -> None:
        if self._lists.pop(request.string(), None) is None:
            raise ScpiError(-224)

    def _entry(self, request: Request, index: int) -> tuple[list[dict[str, Any]], int]:
        """The list that a parameter names, and the place in it that the next one gives."""
        if (entries := self._lists.get(request.string(index))) is None:
            raise ScpiError(-224)
        placed = request.arguments[index + 1 :]
        return entries, round(request.number(1, len(entries), 1, index + 1)) - 1 if placed else -1

    def _store_in_list(self, request: Request) -> None:
        entries, place = self._entry(request, 0)
        f = self.settings["source"]
        keys = ("level", "limit", "source range", "source auto", "delay", "auto delay", "off")
        entry = {key: self.settings[key] for key in ("source", *(f"{f} {key}" for key in keys))}
        if place < 0:
            entries.append(entry)
        else:
            entries[place] = entry

    def _recall(self, entries: list[dict[str, Any]], place: int) -> Work:
        # The new level comes first and the old one last, which gives a pulse its longest.
        rising = any(v for key, v in entries[max(place, 0)].items() if key.endswith("level"))
        yield _RECALL_S * (not rising)
        for key, value in entries[max(place, 0)].items():
            self.store(key, value)
        yield _RECALL_S * rising
        return None

    def _fetch(self, _: Request) -> Reply:
        if self._last_reading is None:
            raise ScpiError(-230)
        return self._last_reading

    def _set_both_off_states(self, request: Request) -> None:
        for f in KEYWORDS:
            self.store(f"{f} off", _parse_off_state(request))

    def _fitting(self, f: str, value: float) -> float:
        ranges = self.accuracy[f]
        return min((r for r in ranges if abs(value) <= 1.05 * r), default=max(ranges))

    def _parse_range(self, f: str, request: Request) -> float:
        most = 1.05 * max(self.accuracy[f])
        return self._fitting(f, request.number(-most, most))

    def _parse_function(self, request: Request) -> str:
        return request.choice(*KEYWORDS.values())

    def _parse_sense(self, request: Request) -> str:
        name = Request((), [request.string().upper().removesuffix(":DC")], None)
        return f'"{self._parse_function(name)}:DC"'

    def _parse_level(self, f: str, request: Request) -> float:
        auto = self.settings[f"{f} source auto"]
        most = 1.05 * (max(self.accuracy[f]) if auto else self.settings[f"{f} source range"])
        return request.number(-most, most)

    def _parse_limit(self, f: str, request: Request) -> float:
        ranges = self.accuracy[OTHER[f]]
        limit = request.number(min(ranges) / 10, 1.05 * max(ranges))
        fixed = not self.settings[f"{OTHER[f]} sense auto"]
        if fixed and limit < 0.1 * self.settings[f"{OTHER[f]} sense range"]:
            raise ScpiError(-221)
        if f == "CURR" and limit > _protected_volts(self.settings["protection"]):
            raise ScpiError(-221)
        return limit

    def _protect(self, request: Request) -> str:
        protection = request.choice("NONE", *_PROTECTION)
        if self.settings["CURR limit"] > (most := _protected_volts(protection)):
            if "refuses_low_protection" not in self.behaves:
                self.store("CURR limit", most)
            elif self.settings["source"] == "CURR":
                raise ScpiError(-221)
        return protection

    def _parse_delay(self, f: str, request: Request) -> float:
        seconds = request.number(0, 1e4)
        self.store(f"{f} auto delay", False)
        return seconds

    def _parse_sensing(self, f: str, request: Request) -> bool:
        if request.boolean() != self.settings[f"{f} 4-wire"]:
            self.store("output", False)
        return request.boolean()

    def _parse_terminals(self, request: Request) -> str:
        self.store("output", False)
        return request.choice("FRONt", "REAR")

    def _fix_range(self, f: str, side: str, request: Request) -> Work:
        span = self._parse_range(f, request)
        self.store(f"{f} {side} auto", False)
        if side == "source" and abs(self.settings[f"{f} level"]) > 1.05 * span:
            self.store(f"{f} level", math.copysign(span, self.settings[f"{f} level"]))
        if side == "sense":
            key = f"{OTHER[f]} limit"
            self.store(key, max(self.settings[key], 0.106 * span))
        yield from self._step_range(f"{f} {side} range", span)
        return None

    def _step_range(self, key: str, span: float) -> Generator[float, None, None]:
        steps = round(abs(math.log10(span / self.settings[key])))
        self.store(key, span)
        yield steps * _RANGE_STEP_S

    def _zero_once(self, _: Request) -> Work:
        yield 2 * self.settings[f"{self._sensed} nplc"] * self.line_cycle_s
        return None

    def _read(self, _: Request) -> Work:
        settings, f, source = self.settings, self._sensed, self.settings["source"]
        amps_range = (
            self._source_range("CURR") if source == "CURR" else settings["CURR sense range"]
        )
        automatic = _auto_delay(amps_range, settings[f"{source} high capacitance"])
        yield automatic if settings[f"{source} auto delay"] else settings[f"{source} delay"]
        bouncing = self._relay_closed and self.world.now < self._relay_moved_at + _RELAY_S
        if settings[f"{f} sense auto"]:
            wanted = self._fitting(f, self._terminals()[f == "CURR"])
            yield from self._step_range(f"{f} sense range", wanted)
        cycles, span = settings[f"{f} nplc"], settings[f"{f} sense range"]
        yield cycles * self.line_cycle_s / 2
        value = self._terminals()[f == "CURR"] + self._hum(f, cycles * self.line_cycle_s)
        value *= 1 - self.world.noise.uniform(_BOUNCE / 3, _BOUNCE) if bouncing else 1
        extra = 2 * settings[f"{f} autozero"] + settings[f"{source} read back"]
        yield cycles * self.line_cycle_s * (0.5 + extra)
        if abs(value) > 1.05 * span * 1.001:
            return f"{self.unless_frozen(math.copysign(OVERLOAD, value)):.6E}"
        percent, offset = self.accuracy[f][span][2:]
        noise = self.world.noise.gauss(0, span * _NOISE / math.sqrt(cycles))
        value = self.miscalibrated(value, ("sense", f, span), percent / 100, offset) + noise
        return f"{self.unless_frozen(value):.6E}"


def _auto_delay(amps_range: float, high_capacitance: bool) -> float:
    if amps_range < 1e-6:
        return 50e-3
    if high_capacitance:
        return 20e-3 if amps_range < 1e-3 else 5e-3
    return {1e-6: 3e-3, 1e-5: 2e-3}.get(amps_range, 1e-3)


def _protected_volts(protection: str) -> float:
    return math.inf if protection == "NONE" else float(protection.removeprefix("PROT"))


def _delay(seconds: float) -> Work:
    yield seconds
    return None


def _parse_off_state(request: Request) -> str:
    return request.choice("NORMal", "HIMPedance", "ZERO", "GUARd")
