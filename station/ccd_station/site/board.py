"""The fixture's lines, relays and bus, by the names that fixture.toml gives them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from ccd_instruments.drivers.controller import Controller, FixtureInputs
from ccd_instruments.drivers.generator import Generator
from ccd_instruments.drivers.i2c import I2cBus
from ccd_instruments.drivers.link import Trace
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.drivers.spi import SpiBus
from ccd_instruments.drivers.three_wire import ThreeWireBus
from ccd_station.config.fixture import DRIVERS, POWER, Fixture
from ccd_station.config.part import Bus, Part
from ccd_station.config.sites import joins_scope_group
from ccd_station.errors import PlanError, suggestion
from ccd_station.rack.rack import Rack

Work = Callable[[], object]


class Board:
    def __init__(self, part: Part, fixture: Fixture, rack: Rack, serial: str, trace: Trace) -> None:
        self._part, self._fixture, self._clock = part, fixture, rack.clock
        self._rack = rack
        self._lines = fixture.adapter_lines
        outputs = sum({1 << line for line in (*self._lines.values(), *fixture.mark_lines)})
        # Behind level shifters the lines open idle, which suits a chip that a dead run left on.
        shifted = fixture.lines if fixture.logic_rail else {}
        idle = sum({part.inputs[pin] << line for pin, line in shifted.items()})
        self._controller = Controller(
            serial, rack.usb_backend, outputs, idle, trace, bool(fixture.chain)
        )
        # The chain's outputs that are set. None while unknown: it cannot be read back.
        self._set: frozenset[str] | None = None
        self._relays = set(fixture.relay_outputs)
        self.closures: Counter[str] = Counter()

    @property
    def is_open(self) -> bool:
        return self._controller.is_open

    @property
    def is_on_scope_group(self) -> bool | None:
        """Whether the chip is on a probe, the pods or the generator. None if that is unknown."""
        return None if self._set is None else any(map(joins_scope_group, self._set))

    def open(self) -> str:
        self._set = None
        return self._controller.open()

    def close(self) -> None:
        self._controller.close()

    def read_inputs(self) -> FixtureInputs:
        return self._controller.read_inputs()

    def is_set(self, output: str) -> bool:
        return output in (self._set or ())

    def is_high(self, pin: str) -> bool:
        """The level that a pin's driver has been told to give."""
        if (line := self._lines.get(pin)) is None:
            return self.is_set(f"level:{pin}")
        return bool(self._controller.fast.levels >> line & 1)

    def outputs_set(self, kind: str) -> set[str]:
        """The names after `kind:` of the outputs that are set."""
        return {bit.partition(":")[2] for bit in self._set or () if bit.startswith(f"{kind}:")}

    def switch(self, outputs: Mapping[str, bool], meanwhile: Work | None = None) -> None:
        """Set these outputs, and wait for their relays. `meanwhile` is done while they move."""
        for output in outputs.keys() - set(self._fixture.chain):
            hint = suggestion(output, self._fixture.chain)
            raise PlanError(f"The fixture's chain has no output {output}; {hint}")
        if self._rack.leased_away and any(on and joins_scope_group(o) for o, on in outputs.items()):
            self._rack.lease(Generator)
            self._rack.lease(Scope)
        kept = {output for output in self._set or () if outputs.get(output, True)}
        self._load(kept | {output for output, on in outputs.items() if on}, meanwhile)

    def drive(self, levels: Mapping[str, bool]) -> None:
        lines, port = self._lines, self._controller.fast
        wanted = {lines[pin]: high for pin, high in levels.items() if pin in lines}
        for pin in (pin for pin in levels if pin in lines and levels[pin] != wanted[lines[pin]]):
            raise PlanError(f"Refused: {pin} shares its line with an input at the other level.")
        self.switch({f"level:{pin}": high for pin, high in levels.items() if pin not in lines})
        moving = {
            lines[pin]: high
            for pin, high in levels.items()
            if pin in lines and high != self.is_high(pin)
        }
        if moving:
            port.set_lines(moving)
            port.run()

    def flip_with_next_frame(self, line: int) -> None:
        """Invert a line that drives no pin, without a USB transfer of its own."""
        port = self._controller.fast
        port.set_lines({line: not port.levels >> line & 1})

    def flip(self, line: int) -> None:
        self.flip_with_next_frame(line)
        self._controller.fast.run()

    def transfer(
        self,
        bus: Bus,
        bits: Sequence[bool],
        read_count: int,
        limit_hz: float,
        selects: bool = True,
        followers: Sequence[Sequence[bool]] = (),
    ) -> tuple[list[bool] | None, float]:
        """Returns the bits read, or None if the chip did not acknowledge, and the real rate.

        Only the three-wire bus takes `followers`, which are more words for the same USB transfer.
        """
        lines, port = self._fixture.lines, self._controller.fast
        if bus.kind == "i2c":
            return I2cBus(port, bus.device_address or 0).transfer(bits, read_count, limit_hz)
        enable = lines[bus.enable or ""]
        if bus.kind == "spi":
            return SpiBus(port, enable, bus.mode).transfer(bits, read_count, limit_hz)
        strobe = lines[bus.strobe] if bus.strobe else None
        wires = ThreeWireBus(port, enable, bus.trailing_clocks, strobe, selects)
        return [], wires.write(bits, limit_hz, followers)

    def rest(self, *, power: bool, drivers: bool) -> None:
        """Every driver connected and idle, the timing circuit stopped, and relays as by default."""
        fixture, inputs = self._fixture, self._part.inputs
        outputs = {
            *(f"connect:{pin}" for pin in inputs if pin not in fixture.undriven),
            *(f"level:{pin}" for pin, high in inputs.items() if high),
            *(f"relay:{relay}" for relay in fixture.closed_relays),
            *[POWER] * power,
            *[DRIVERS] * drivers,
        }
        self._load(outputs & set(fixture.chain))
        self.drive({pin: inputs[pin] for pin in fixture.lines})

    def release(self) -> None:
        """Open every relay, which leaves the pins to the matrix."""
        self._load(set())

    def _load(self, outputs: set[str], meanwhile: Work | None = None) -> None:
        before, wanted, wait_s = self._set, frozenset(outputs), 0.0
        if wanted != before:
            self._set = None
            self._controller.load_chain([output in wanted for output in self._fixture.chain])
            self._set = wanted
            self.closures.update(self._relays & wanted - (before or set()))
            if before is None or any(not output.startswith("level:") for output in wanted ^ before):
                wait_s = self._fixture.relay_s
        if meanwhile is not None:
            began = self._clock.now()
            meanwhile()
            wait_s -= self._clock.now() - began
        if wait_s > 0:
            self._clock.sleep(wait_s)
