"""What simulated supplies share, and the Keysight E36312A."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ccd_instruments.sim.elements import GND, Branch, Capacitor
from ccd_instruments.sim.instruments.base import SimulatedInstrument, Work, show
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

RISE_S, _TRIP_DELAY_S = 50e-3, 50e-3
_OUTPUT_OHMS = 0.02
# An output cannot sink. Only this bleed lowers its capacitor: 400 ms to 1 %, unloaded.
_OUTPUT_FARADS, _BLEED_OHMS = 220e-6, 390.0


class Range(NamedTuple):
    most_volts: float
    least_amps: float
    most_amps: float
    least_trip_volts: float
    most_trip_volts: float
    offset_volts: float


@dataclass
class Output:
    number: int
    plus: str
    minus: str
    volts: float = 0.0
    amps: float = 0.0
    on: bool = False
    trip_volts: float = 0.0
    trip_on_volts: bool = True
    trip_on_current: bool = False
    voltage_tripped: bool = False
    current_tripped: bool = False
    rising_from: float = 0.0
    rising_since: float = 0.0
    regulated_at: float = 0.0

    @property
    def active(self) -> bool:
        return self.on and not self.voltage_tripped and not self.current_tripped

    def reference(self, time: float) -> float:
        target = self.volts * self.active
        progress = max(time - self.rising_since, 0) / RISE_S
        if target <= self.rising_from or progress >= 1:
            return target
        return self.rising_from + (target - self.rising_from) * progress


class SimulatedSupply(SimulatedInstrument):
    ranges: ClassVar[dict[int, Range]]
    # Whether the over-voltage trip is on after a reset.
    trips_from_reset = True
    command_s = 10e-3

    def define(self) -> None:
        self._state: list[tuple[float, bool, float]] = []
        self._branches: list[Branch] = []
        wiring, ranges = self.board.netlist.outputs.get(self.name, {}), self.ranges
        self.outputs = {n: Output(n, *wiring.get(n, (f"{self.name}.{n}", GND))) for n in ranges}
        self.capacitors = [
            Capacitor(o.plus, o.minus, _OUTPUT_FARADS) for o in self.outputs.values()
        ]
        self.setting("INSTrument:NSELect", "selected", 1, lambda r: round(r.number(1, len(ranges))))
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        self.field(f"[SOURce:]VOLTage{level}", "volts", lambda r, n: r.number(0, ranges[n][0]))
        self.field(f"[SOURce:]CURRent{level}", "amps", lambda r, n: r.number(*ranges[n][1:3]))
        self.field("OUTPut[:STATe]", "on", lambda r, _: r.boolean())
        trip = "[SOURce:]VOLTage:PROTection"
        self.field(f"{trip}[:LEVel]", "trip_volts", lambda r, n: r.number(*ranges[n][3:5]))
        self.field("[SOURce:]CURRent:PROTection:STATe", "trip_on_current", lambda r, _: r.boolean())
        self.query("MEASure[:SCALar]:VOLTage[:DC]?", self.measure_volts)
        self.query("MEASure[:SCALar]:CURRent[:DC]?", self._measure_amps)

    def reset(self) -> None:
        super().reset()
        for n, output in self.outputs.items():
            self.outputs[n] = Output(
                n,
                output.plus,
                output.minus,
                amps=float(int(self.ranges[n].most_amps)),
                trip_volts=self.ranges[n].most_trip_volts,
                trip_on_volts=self.trips_from_reset,
            )

    def live_outputs(self) -> list[str]:
        return [f"{self.name}.{n}" for n, output in self.outputs.items() if output.active]

    def branches(self, time: float) -> Sequence[Branch]:
        state = [(o.reference(time), o.active, o.amps) for o in self.outputs.values()]
        if state != self._state:
            self._state = state
            self._branches = [b for o in self.outputs.values() for b in self._stage(o, time)]
        return self._branches

    def _stage(self, output: Output, time: float) -> list[Branch]:
        """The bleed, then the source if the output is on."""
        volts, ends = output.reference(time), (output.plus, output.minus)
        if not output.active:
            return [Branch(*ends, _BLEED_OHMS, volts, least=0.0)]
        offset = self.ranges[output.number].offset_volts * min(volts, 1.0)
        volts = self.miscalibrated(volts, output.number, 3e-4, offset)
        return [
            Branch(*ends, _BLEED_OHMS, volts, least=0.0),
            Branch(*ends, _OUTPUT_OHMS, volts, -output.amps, 0.0),
        ]

    def sense(self, time: float) -> None:
        for output in self.outputs.values():
            if output.active:
                over = self._across(output) > output.trip_volts
                output.voltage_tripped = output.trip_on_volts and over
                if not output.trip_on_current or not self._limiting(output, time):
                    output.regulated_at = time
                output.current_tripped = time - output.regulated_at > _TRIP_DELAY_S

    def change(self, output: Output, field: str, value: object) -> None:
        if getattr(output, field) != value:
            self.world.touch()
            if field in ("volts", "on"):
                output.rising_from = output.reference(self.world.now)
                output.rising_since = output.regulated_at = self.world.now
            setattr(output, field, value)

    def show(self, value: object) -> str:
        return show(value)

    def limiting(self, output: Output) -> bool:
        self.world.catch_up()
        return self._limiting(output, self.world.now)

    def field(self, pattern: str, field: str, parse: Callable[[Request, int], object]) -> None:
        def write(request: Request) -> Work:
            values = [(output, parse(request, output.number)) for output in self.chosen(request)]
            yield self.command_s
            for output, value in values:
                self.change(output, field, value)
            return None

        self.on(pattern, write)
        self.query(f"{pattern}?", lambda output: getattr(output, field))

    def query(self, pattern: str, get: Callable[[Output], object]) -> None:
        def read(request: Request) -> Work:
            outputs = self.chosen(request)
            yield self.command_s
            return ",".join(self.show(get(output)) for output in outputs)

        self.on(pattern, read)

    def chosen(self, request: Request) -> list[Output]:
        numbers = request.channels or (self.settings["selected"],)
        if not all(number in self.outputs for number in numbers):
            raise ScpiError(-222)
        return [self.outputs[number] for number in numbers]

    def _across(self, output: Output) -> float:
        return self.world.solved(output.plus) - self.world.solved(output.minus)

    def _amps(self, output: Output, time: float) -> float:
        return -sum(branch.amps(self._across(output)) for branch in self._stage(output, time)[1:])

    def _limiting(self, output: Output, time: float) -> bool:
        return self._amps(output, time) >= output.amps

    def measure_volts(self, output: Output) -> float:
        volts, offset = (
            self.world.volts(output.plus, output.minus),
            self.ranges[output.number].offset_volts,
        )
        noise = self.world.noise.gauss(0, 1e-4)
        return self.miscalibrated(volts, ("read", output.number), 4e-4, offset) + noise

    def _measure_amps(self, output: Output) -> float:
        self.world.catch_up()
        amps = self._amps(output, self.world.now)
        accuracy = (25e-4, 80e-6) if amps < 0.01 else (4e-4, 3e-3)
        return self.miscalibrated(amps, ("amps", output.number), *accuracy)


class SimulatedE36312A(SimulatedSupply):
    identity = "Keysight Technologies,E36312A,{},2.1.3-1.0.4-1.14"
    ranges: ClassVar = {
        1: Range(6.18, 0.002, 5.15, 0.5, 6.6, 2e-3),
        2: Range(25.75, 0.001, 1.03, 0.5, 27.5, 5e-3),
        3: Range(25.75, 0.001, 1.03, 0.5, 27.5, 5e-3),
    }

    def define(self) -> None:
        super().define()
        self.query("[SOURce:]VOLTage:PROTection:TRIPped?", lambda output: output.voltage_tripped)
        self.query("[SOURce:]CURRent:PROTection:TRIPped?", lambda output: output.current_tripped)
        self.on("OUTPut:PROTection:CLEar", self._clear_trips)
        self.on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)

    def _clear_trips(self, request: Request) -> Work:
        yield self.command_s
        for output in self.chosen(request):
            self.change(output, "voltage_tripped", False)
            self.change(output, "current_tripped", False)
        return None

    def _condition(self, request: Request) -> Work:
        if request.suffixes[0] not in self.outputs:
            raise ScpiError(-114)
        yield self.command_s
        self.world.catch_up()
        output = self.outputs[request.suffixes[0]]
        if not output.active:
            return "+3" if output.on else "+0"
        return "+1" if self.limiting(output) else "+2"
