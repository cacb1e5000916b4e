"""A chip among its fixture's components, with ideal sources and no instruments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from msgspec.structs import replace

from ccd_instruments.sim import Branch, Chip, ConverterChip, Pixels
from ccd_instruments.sim.defects import with_defects
from ccd_instruments.sim.netlist import Netlist
from ccd_instruments.sim.specimen import Specimen
from ccd_instruments.sim.timing import VIDEO_CHANNEL
from ccd_instruments.sim.video import Wave
from ccd_instruments.sim.world import Component, World
from ccd_station.config import timing
from ccd_station.config.fixture import ADAPTER_VOLTS, Fixture
from ccd_station.config.part import GND, Part
from ccd_station.engineering.coverage.frames import Frame, read_frame, write_frame
from ccd_station.simulation.netlist import build_netlist

_SETTLE_S = 2.0
_SUPPLY_OHMS, _DRIVER_OHMS, _DRIVER_AMPS = 0.01, 50.0, 8e-3
_BRIGHT_SHARE = 0.4


@dataclass(frozen=True)
class Subject:
    """All that the ideal bench knows of a part. The plan is not in it."""

    part: Part
    fixture: Fixture
    model: type[Chip]

    @cached_property
    def netlist(self) -> Netlist:
        return build_netlist(self.part, replace(self.fixture, parasitics=None, scope=None))

    @cached_property
    def inputs(self) -> list[str]:
        """The logic inputs that the fixture drives, but for those of the bus."""
        driven = set(self.fixture.driven) - {*self.fixture.undriven, *self.bus_pins.values()}
        return [pin for pin in self.part.inputs if pin in driven]

    @cached_property
    def bus_pins(self) -> dict[str, str]:
        if (bus := self.part.bus) is None:
            return {}
        on_line = {line: pin for pin, line in self.fixture.lines.items()}
        pins = {"clock": on_line.get(0), "data": on_line.get(1)}
        pins |= {"enable": bus.enable, "strobe": bus.strobe}
        return {role: pin for role, pin in pins.items() if pin}

    @cached_property
    def signal_pins(self) -> list[str]:
        supplies = {GND, *self.part.rails, *self.fixture.grounded}
        return [pin for pin in self.part.pins if pin not in supplies]

    @property
    def data_pins(self) -> tuple[str, ...]:
        return self.model.DATA if issubclass(self.model, ConverterChip) else ()

    @property
    def has_video(self) -> bool:
        return bool(self.fixture.timing and self.fixture.timing.video_pins)


@dataclass(frozen=True)
class State:
    """What a chip is given, where that is not its idle level, default or nominal supply."""

    inputs: Mapping[str, bool] = field(default_factory=dict)
    fields: Mapping[str, int] = field(default_factory=dict)
    corner: str = ""
    # The share of the video's range, and whether only every other pixel gets it.
    video: float = _BRIGHT_SHARE
    alternate: bool = False
    black: str = ""


class IdealBench(Component):
    def __init__(self, subject: Subject, specimen: Specimen) -> None:
        self.subject, self.world = subject, World()
        netlist, fixture = subject.netlist, subject.fixture
        closed = (fixture.chain.index(f"relay:{relay}") for relay in fixture.closed_relays)
        self.fixed = [*netlist.branches, *(b for bit in closed for b in netlist.relays[bit])]
        self.capacitors = netlist.capacitors
        # While this is set the chip's shortest delays count, as they do under a scope.
        self.watching = False
        self.rails = subject.part.nominal
        self._levels: dict[str, bool] = {}
        self._words: dict[str, int] = {}
        self._sources: list[Branch] = []
        self._pixels: Pixels | None = None
        model = with_defects(subject.model, specimen.faults)
        self.chip = model(self.world, specimen, netlist.socket, [])
        for component in (self, self.chip, self.chip.surroundings):
            self.world.add(component)
        self._state = State()
        self._set_up(self._state)
        self.settle()

    def branches(self, time: float) -> Sequence[Branch]:
        return self._sources

    def watches_closely(self, time: float) -> bool:
        return self.watching

    def enter(self, state: State) -> None:
        """Change to a state, and let no time pass but what the bus takes."""
        if state.corner != self._state.corner:
            self._set_up(State(corner=state.corner, inputs=self._state.inputs))
            self.settle()
        self._program(state.fields)
        self._set_up(state)

    def settle(self, seconds: float = _SETTLE_S) -> None:
        self.world.elapse(seconds)
        self.world.catch_up()

    def read(self, register: str) -> int:
        return self._send(read_frame(self.subject.part, register))

    def _set_up(self, state: State) -> None:
        part, fixture = self.subject.part, self.subject.fixture
        self.world.touch()
        self._state, self.rails = state, {**part.nominal, **part.corners.get(state.corner, {})}
        idle = {pin: part.inputs[pin] for pin in fixture.driven if pin not in fixture.undriven}
        self._levels = {**idle, **state.inputs}
        if (circuit := self.subject.netlist.timing) and fixture.timing and self.subject.has_video:
            controls = {timing.RUN, timing.GENERATOR_VIDEO, timing.LINES, state.black}
            controls |= {timing.ALTERNATE} if state.alternate else set()
            volts = state.video * fixture.timing.video_range[1]
            waves = {VIDEO_CHANNEL: Wave("DC", volts, volts)}
            self._pixels = circuit.pixels(controls, waves, self._levels)
        self._drive(self._levels)
        self._connect()
        self.chip.feed(self._pixels, self._swing)

    def _drive(self, levels: Mapping[str, bool]) -> None:
        self._levels.update(levels)
        for pin, high in levels.items():
            self.chip.drive(pin, self._swing(pin)[high])

    def _connect(self) -> None:
        part, circuit = self.subject.part, self.subject.netlist.timing
        released = (
            {self.subject.bus_pins.get("data")} if part.bus and part.bus.kind == "i2c" else ()
        )
        self._sources = [
            *(
                _source(rail, _SUPPLY_OHMS, v, part.rails[rail].limit_amps)
                for rail, v in self.rails.items()
            ),
            *(
                _source(pin, _DRIVER_OHMS, self._swing(pin)[high], _DRIVER_AMPS)
                for pin, high in self._levels.items()
                if not (high and pin in released)
            ),
            *(circuit.branches(self._pixels, {}) if circuit else ()),
        ]

    @property
    def logic_volts(self) -> float:
        return self.rails.get(self.subject.fixture.logic_rail, ADAPTER_VOLTS)

    def _swing(self, pin: str) -> tuple[float, float]:
        """The inputs' worst levels are given for the nominal supplies."""
        fixture = self.subject.fixture
        margins = {} if self._state.corner else fixture.pin_margins.get(pin, fixture.margins)
        return margins.get("low", 0.0), margins.get("high", self.logic_volts)

    def _program(self, fields: Mapping[str, int]) -> None:
        for register, word in self._changed_words(fields):
            self._send(write_frame(self.subject.part, register, word))

    def _changed_words(self, fields: Mapping[str, int]) -> Iterator[tuple[str, int]]:
        part, due = self.subject.part, set[str]()
        for name, register in part.registers.items():
            own = {n: f for n, f in part.writable_fields.items() if f.register == name}
            word = register.fixed | sum(fields.get(n, f.default) << f.lsb for n, f in own.items())
            if own and (word != self._words.get(name) or name in due):
                self._words[name] = word
                due.update(register.then)
                yield name, word

    def _send(self, frame: Frame) -> int:
        bus, pins, reply = self.subject.part.bus, self.subject.bus_pins, 0
        assert bus is not None
        for step in frame:
            self.world.elapse(0.5 / bus.hz)
            if step is None:
                self.world.touch()
                self._connect()
                self.settle(0.5 / bus.hz)
                reply = reply << 1 | (self.world.solved(bus.reply or GND) > self.logic_volts / 2)
            else:
                self._drive({pins[role]: high for role, high in step.items()})
        self.world.changed_at = self.world.now
        self._connect()
        return reply


def _source(node: str, ohms: float, volts: float, most_amps: float) -> Branch:
    return Branch(node, GND, ohms, volts, -most_amps, most_amps)
