"""part.toml: the facts that a chip's datasheet gives."""

from collections.abc import Collection, Iterable, Iterator
from typing import Annotated, Literal

from msgspec import Meta, field

from ccd_station.config.toml_file import Strict
from ccd_station.errors import suggestion

GND = "GND"
INPUTS = "inputs"
Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=0)]


class Rail(Strict, frozen=True):
    volts: float
    limit_amps: Positive
    # The row that fails, over range, when the chip holds this rail in its current limit.
    overload_check: str = ""


class Rating(Strict, frozen=True):
    """Bounds on each pin's voltage above `reference`, and on the current forced through it."""

    pins: tuple[str, ...]
    source: str
    reference: str = GND
    least_volts: float | None = None
    most_volts: float | None = None
    most_amps: Positive | None = None
    # If given, the rating holds only while each of these rails is above its level.
    while_above: dict[str, float] = field(default_factory=dict)


class Unpowered(Strict, frozen=True):
    """The exception to the ratings that a contact test needs."""

    most_amps: Annotated[float, Meta(gt=0, le=100e-6)] = 100e-6
    most_volts: Annotated[float, Meta(gt=0, le=5)] = 2.0


class Pulse(Strict, frozen=True):
    """The exception to the current ratings for one pulse that the SMU times."""

    pins: tuple[str, ...]
    # The pins through which the current may return.
    references: tuple[str, ...]
    most_amps: Annotated[float, Meta(gt=0, le=1)]
    # The most that may stand between pin and reference, before the pulse and during it.
    most_volts: Annotated[float, Meta(gt=0, le=2)]
    most_seconds: Annotated[float, Meta(gt=0, le=5e-3)]


class Power(Strict, frozen=True):
    # Stages of power-up, and in reverse of power-down. The rails of a stage ramp together, and
    # the stage ["inputs"] enables the pin drivers.
    order: tuple[tuple[str, ...], ...]
    step_volts: Positive | None = None
    # Fields written before power-down begins.
    before_down: dict[str, int] = field(default_factory=dict)
    # Pins that hold charge, and must be measured as discharged before the bench is safe.
    discharge: tuple[str, ...] = ()
    discharge_timeout_s: Positive = 10.0


class Bus(Strict, frozen=True):
    address_bits: Count
    data_bits: Count
    hz: Annotated[float, Meta(ge=500)]
    most_hz: Positive
    kind: Literal["three-wire", "spi", "i2c"] = "three-wire"
    # The active-low enable or select.
    enable: str | None = None
    # The pin on which the chip answers.
    reply: str | None = None
    # SPI's mode, and the bits that are set in an address to read or to write.
    mode: Annotated[int, Meta(ge=0, le=3)] = 0
    read_mask: Count = 0
    write_mask: Count = 0
    # The chip's 7-bit address on I²C.
    device_address: Annotated[int, Meta(ge=0x08, le=0x77)] | None = None
    address_first: bool = True
    msb_first: bool = True
    trailing_clocks: Count = 2
    # A pin that is pulsed after each word.
    strobe: str | None = None
    # The only frames that `dut.transfer` may send: 0, 1, and x for a bit that may be either.
    raw_frames: tuple[Annotated[str, Meta(pattern="^[01x][01x _]{0,1023}$")], ...] = ()

    @property
    def is_three_phase(self) -> bool:
        """Whether the adapter must hold each bit through both clock edges."""
        return self.kind == "i2c" or (self.kind == "spi" and self.mode % 2 == 1)

    def problems(self) -> Iterator[str]:
        needed = ("device_address", "reply") if self.kind == "i2c" else ("enable",)
        yield from (f"bus: {self.kind} needs `{key}`" for key in needed if not getattr(self, key))
        if self.kind == "i2c" and (self.address_bits % 8 or self.data_bits % 8):
            yield "bus: I²C carries whole bytes; make address_bits and data_bits multiples of 8"
        if self.kind == "spi" and self.reply and self.read_mask == self.write_mask:
            yield "bus: a read would be taken for a write; give read_mask or write_mask"
        if (self.read_mask | self.write_mask) >> self.address_bits:
            yield (
                "bus: read_mask and write_mask must fit address_bits; include their bits in "
                "that number"
            )
        if self.reply and (self.kind == "three-wire" or not self.address_first):
            yield "bus: reading needs kind spi or i2c, and the address first; or remove `reply`"
        if self.strobe and self.kind != "three-wire":
            yield "bus: only a three-wire bus has a strobe; pulse the pin with dut.drive"


class Register(Strict, frozen=True):
    """Registers are written in the order in which they are listed."""

    address: Count
    # Bits that are always set.
    fixed: Count = 0
    # Registers that must be written again after this one.
    then: tuple[str, ...] = ()
    read_only: bool = False
    # Its width, where that is not the bus's.
    data_bits: Count | None = None
    # How long the chip takes to burn it, if it holds one-time fields.
    burn_s: Annotated[float, Meta(ge=0, le=10)] = 0.0


class Field(Strict, frozen=True):
    register: str
    # A writable field must have one. Of a one-time field it is the value before a burn, else 0.
    default: Count = -1
    width: Annotated[int, Meta(ge=1)] = 1
    lsb: Count = 0
    most: Count | None = None
    one_time: bool = False
    # The datasheet gives it no effect, so a chip is no worse for a defect in it.
    unused: bool = False

    @property
    def blank(self) -> int:
        return max(self.default, 0)

    @property
    def highest(self) -> int:
        return (1 << self.width) - 1 if self.most is None else self.most


class Rule(Strict, frozen=True):
    """A weighted sum of fields that must stay within bounds, between two writes as well."""

    weights: dict[str, float]
    why: str
    least: float | None = None
    most: float | None = None


class Part(Strict, frozen=True):
    title: str
    pins: dict[str, tuple[int, ...]]
    rails: dict[str, Rail]
    power: Power
    ratings: tuple[Rating, ...]
    description: str = ""
    datasheet: str = ""
    extends: str = ""
    # The least and the most that the air around the chip may be at.
    ambient_celsius: tuple[float, float] | None = None
    # Each logic input's idle level: true for HIGH.
    inputs: dict[str, bool] = field(default_factory=dict)
    corners: dict[str, dict[str, float]] = field(default_factory=dict)
    unpowered: Unpowered = Unpowered()
    pulse: Pulse | None = None
    # Rows that protect chip and bench, which a table may turn off only under a waiver.
    protective_checks: tuple[str, ...] = ()
    bus: Bus | None = None
    registers: dict[str, Register] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()

    @property
    def nominal(self) -> dict[str, float]:
        return {name: rail.volts for name, rail in self.rails.items()}

    @property
    def writable_fields(self) -> dict[str, Field]:
        """The fields that power-up and `dut.program` write."""
        fixed = {name for name, register in self.registers.items() if register.read_only}
        fixed |= self.fuse_registers
        return {name: entry for name, entry in self.fields.items() if entry.register not in fixed}

    @property
    def fuse_registers(self) -> set[str]:
        return {entry.register for entry in self.fields.values() if entry.one_time}

    def data_bits(self, register: str) -> int:
        own = self.registers[register].data_bits if register in self.registers else None
        return own if own is not None else self.bus.data_bits if self.bus else 0

    def problems(self) -> Iterator[str]:
        """What contradicts itself."""
        power, bus = self.power, self.bus
        staged = [name for stage in power.order for name in stage]
        rated = [name for rating in self.ratings for name in (*rating.pins, rating.reference)]
        yield from unknown("rails", "pin", self.rails, self.pins)
        yield from unknown("inputs", "pin", self.inputs, self.pins)
        yield from unknown("ratings", "pin", rated, [GND, *self.pins])
        if pulse := self.pulse:
            yield from unknown("pulse", "pin", (*pulse.pins, *pulse.references), [GND, *self.pins])
        yield from unknown("power.discharge", "pin", power.discharge, self.pins)
        yield from unknown("power.before_down", "field", power.before_down, self.writable_fields)
        for name, corner in self.corners.items():
            yield from unknown(f"corners.{name}", "rail", corner, self.rails)
        for rating in self.ratings:
            yield from unknown("ratings.while_above", "rail", rating.while_above, self.rails)
        for rule in self.rules:
            yield from unknown("rules", "field", rule.weights, self.fields)
        if sorted(staged) != sorted([*self.rails, INPUTS]) or (INPUTS,) not in power.order:
            yield f'power.order: list each rail once, and a stage ["{INPUTS}"]'
        bounded = {
            pin
            for rating in self.ratings
            for pin in rating.pins
            if rating.least_volts is not None or rating.most_volts is not None
        }
        yield from (f"ratings: give rail {rail} one" for rail in self.rails if rail not in bounded)
        if bus is not None:
            yield from unknown("bus", "input", filter(None, (bus.enable, bus.strobe)), self.inputs)
            yield from unknown("bus", "pin", filter(None, [bus.reply]), self.pins)
            yield from bus.problems()
            yield from self._register_problems(bus)
        elif self.registers or self.fields:
            yield "registers: describe the [bus] that writes them"

    def _register_problems(self, bus: Bus) -> Iterator[str]:
        fuses = self.fuse_registers
        writable = [n for n, each in self.registers.items() if not (each.read_only or n in fuses)]
        taken = {name: register.fixed for name, register in self.registers.items()}
        for name, register in self.registers.items():
            yield from unknown(f"registers.{name}", "register", register.then, writable)
            if register.address & (bus.read_mask | bus.write_mask):
                yield f"registers.{name}: leave read_mask and write_mask out of its address"
            if register.read_only and name in fuses:
                yield f"registers.{name}: holds one_time fields, so remove read_only"
            if bus.kind == "i2c" and self.data_bits(name) % 8:
                yield f"registers.{name}: I²C carries whole bytes; make data_bits a multiple of 8"
            if register.address >> bus.address_bits or register.fixed >> self.data_bits(name):
                yield f"registers.{name}: does not fit the bus's word; check its address and bits"
        for name, entry in self.fields.items():
            yield from unknown(f"fields.{name}", "register", [entry.register], self.registers)
            if entry.default < 0 and name in self.writable_fields:
                yield f"fields.{name}: give it a default, or mark its register read_only"
            if entry.register in fuses and not entry.one_time:
                yield (
                    f"fields.{name}: writing it would write the one_time fields of its register; "
                    "mark it one_time too, or remove it"
                )
            mask = (1 << entry.width) - 1 << entry.lsb
            if mask >> self.data_bits(entry.register) or mask & taken.get(entry.register, 0):
                yield f"fields.{name}: overlaps other bits or the word's end; check lsb and width"
            if entry.default > entry.highest or entry.highest >> entry.width:
                yield f"fields.{name}: its default or most does not fit; check its width"
            taken[entry.register] = taken.get(entry.register, 0) | mask


def unknown(place: str, kind: str, names: Iterable[str], known: Collection[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f"{place}: there is no {kind} {name}; {suggestion(name, known)}"
