"""Shadow registers, a safe order to write them in, and read-back where the chip has it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from msgspec.structs import replace

from ccd_station.config.part import Bus, Part
from ccd_station.errors import NoAnswerError, PlanError, suggestion
from ccd_station.site.board import Board
from ccd_station.site.gate import Gate, Volts

_ROUNDING, _LONGEST_FRAME = 1e-9, 1024
# Below this share of its nominal level, a rail keeps no register alive.
_UNPOWERED = 0.1


class Registers:
    def __init__(
        self, part: Part, gate: Gate, board: Board, confirm_sound: Callable[[], None]
    ) -> None:
        self._confirm_sound = confirm_sound
        self._part, self._gate, self._board = part, gate, board
        self._defaults = {name: field.default for name, field in part.writable_fields.items()}
        # The fields whose value in the chip is known.
        self._known: dict[str, int] = {}
        # Fields that may since have lost that value, to a low rail or a raw frame.
        self._unverified: set[str] = set()
        self._rails_are_low = False
        # Values that take the place of defaults for the rest of this unit.
        self._kept: dict[str, int] = {}
        self.last_hz = 0.0
        self.words_written = 0
        # How many USB transfers the bus has had, and how many clocks the last of them took.
        self.frames_sent = self.last_frame_clocks = 0
        self._withholds_strobe = False
        self._selects = True

    @property
    def kept(self) -> Mapping[str, int]:
        return self._kept

    def keep(self, values: Mapping[str, int]) -> None:
        self._kept.update(values)

    @contextmanager
    def nothing_kept(self) -> Iterator[None]:
        kept, self._kept = self._kept, {}
        try:
            yield
        finally:
            self._kept = kept

    @contextmanager
    def strobe_withheld(self) -> Iterator[None]:
        self._withholds_strobe = True
        try:
            yield
        finally:
            self._withholds_strobe = False

    @contextmanager
    def enable_withheld(self) -> Iterator[None]:
        bus = self._part.bus
        if bus is None or bus.kind in ("spi", "i2c"):
            raise PlanError("Refused: only a three-wire bus can withhold its enable line.")
        known, self._selects = dict(self._known), False
        try:
            yield
        finally:
            # A good chip has taken none of these words, and a bad one may have taken any.
            self._known = {name: value for name, value in known.items() if name in self._known}
            self._selects, self._unverified = True, set(self._defaults)

    def forget(self) -> None:
        self._known = {}

    def note_rails(self, volts: Volts) -> None:
        """Below its lowest corner a rail may reset the chip, and near zero it will have."""
        part = self._part
        self._rails_are_low = False
        for rail, nominal in part.nominal.items():
            lowest = min(abs(each.get(rail, nominal)) for each in ({}, *part.corners.values()))
            self._rails_are_low |= abs(volts[rail]) < lowest - _ROUNDING
            if abs(volts[rail]) < _UNPOWERED * abs(nominal):
                self.forget()
        if self._rails_are_low:
            self._unverified = set(self._defaults)

    def restore_defaults(self) -> None:
        wanted = {**self._defaults, **self._kept}
        self.write(
            {n: v for n, v in wanted.items() if self._known.get(n) != v or n in self._unverified}
        )

    def write(self, values: Mapping[str, int], hz: float | None = None) -> None:
        """Write the registers that hold these fields, then those that must follow them."""
        part = self._part
        for name, value in values.items():
            self._gate.field(name, value)
            if part.fields[name].one_time:
                raise PlanError(f"Refused: {name} can be written only once; use dut.burn.")
            if name not in self._defaults:
                raise PlanError(f"Refused: {name} is in a read-only register.")
        # A rule protects the chip only if its other fields are what they are believed to be.
        rules = [rule.weights for rule in part.rules if not rule.weights.keys().isdisjoint(values)]
        mates = self._unverified & {name for rule in rules for name in rule} - values.keys()
        self._send({name: self._believed[name] for name in mates}, hz)
        self._send(values, hz)

    def vet_burn(self, values: Mapping[str, int]) -> list[str]:
        """Returns every field that a burn of these would write."""
        fields = self._part.fields
        for name, value in values.items():
            self._gate.field(name, value)
            if not fields[name].one_time:
                raise PlanError(f"Refused: {name} is not a one_time field; use dut.program.")
        registers = {fields[name].register for name in values}
        self._safe_order(registers, {**{n: f.blank for n, f in fields.items()}, **values})
        return [name for name, field in fields.items() if field.register in registers]

    def burn(self, values: Mapping[str, int], wait: Callable[[float], None]) -> None:
        """`values` holds each field of its registers. The bus runs at its usual rate."""
        part, bus = self._part, self._part.bus
        assert bus is not None
        for name in self._safe_order({part.fields[field].register for field in values}, values):
            self._transfer(bus, self._word(bus, name, self._fields_of(name, values)), 0, None)
            wait(part.registers[name].burn_s)
            for follower in part.registers[name].then:
                self._send({}, None, also=[follower])

    def read(self, name: str, hz: float | None = None) -> int:
        """Ask the chip itself for a field. The shadow is neither used nor changed."""
        bus, fields = self._part.bus, self._part.fields
        if name not in fields:
            raise PlanError(f"There is no field {name}; {suggestion(name, fields)}")
        if bus is None or bus.reply is None:
            raise PlanError(f"{name} cannot be read: the [bus] of part.toml has no `reply` pin.")
        register = fields[name].register
        address = _bits(bus, self._part.registers[register].address | bus.read_mask)
        data = _number(bus, self._transfer(bus, address, self._part.data_bits(register), hz))
        return data >> fields[name].lsb & (1 << fields[name].width) - 1

    def send_raw(self, word: int, width: int, reads: int, hz: float | None) -> int:
        bus = self._part.bus
        if bus is None:
            raise PlanError("Refused: part.toml has no [bus].")
        if not (0 < width <= _LONGEST_FRAME and 0 <= reads <= _LONGEST_FRAME) or word >> width:
            raise PlanError(f"Refused: {word:#x} is not a frame of {width} bits.")
        if reads and bus.reply is None:
            raise PlanError("Nothing can be read: the [bus] of part.toml has no `reply` pin.")
        if bus.kind == "i2c" and (width % 8 or reads % 8):
            raise PlanError("Refused: I²C carries whole bytes; send and read multiples of 8 bits.")
        bits = _bits(bus, word, width)
        self._gate.raw_frame(f"{word:0{width}b}", self._register_written_by(bus, bits))
        self._unverified = set(self._defaults)
        return _number(bus, self._transfer(bus, bits, reads, hz))

    @property
    def _believed(self) -> dict[str, int]:
        return {**self._defaults, **self._kept, **self._known}

    def _register_written_by(self, bus: Bus, bits: list[bool]) -> str | None:
        for name, register in self._part.registers.items():
            address = _bits(bus, register.address | bus.write_mask)
            start = 0 if bus.address_first else len(bits) - len(address)
            if len(bits) > len(address) and bits[start : start + len(address)] == address:
                return name
        return None

    def _send(
        self, values: Mapping[str, int], hz: float | None, also: Collection[str] = ()
    ) -> None:
        part, bus = self._part, self._part.bus
        if bus is None:
            return
        target = {**self._believed, **values}
        order = self._safe_order({*also, *(part.fields[name].register for name in values)}, target)
        for register in tuple(order):
            for follower in part.registers[register].then:
                if follower not in order[order.index(register) + 1 :]:
                    order.append(follower)
        for frame in self._frames(bus, order):
            fields = {n: v for each in frame for n, v in self._fields_of(each, target).items()}
            self._known = {name: v for name, v in self._known.items() if name not in fields}
            word, *followers = (self._word(bus, r, self._fields_of(r, target)) for r in frame)
            self._transfer(bus, word, 0, hz, followers)
            self._known.update(fields)
            if not self._rails_are_low:
                self._unverified -= fields.keys()
            self.words_written += len(frame)

    def _frames(self, bus: Bus, order: Sequence[str]) -> list[list[str]]:
        """On the three-wire bus, a register that must follow another shares its USB transfer."""
        frames: list[list[str]] = []
        for name in order:
            follows = frames and name in self._part.registers[frames[-1][0]].then
            if follows and bus.kind == "three-wire":
                frames[-1].append(name)
            else:
                frames.append([name])
        return frames

    def _transfer(
        self,
        bus: Bus,
        bits: list[bool],
        reads: int,
        hz: float | None,
        followers: Sequence[list[bool]] = (),
    ) -> list[bool]:
        if not 500 <= (hz := bus.hz if hz is None else hz) <= bus.most_hz:
            raise PlanError(f"Refused: the bus runs at 500 to {bus.most_hz:g} Hz, not {hz:g} Hz.")
        if self._withholds_strobe:
            bus = replace(bus, strobe=None)
        reply, self.last_hz = self._board.transfer(bus, bits, reads, hz, self._selects, followers)
        self.frames_sent += 1
        self.last_frame_clocks = sum(len(word) + bus.trailing_clocks for word in (bits, *followers))
        if reply is None:
            self._confirm_sound()  # Silence is the chip's fault only if it has power.
            raise NoAnswerError(f"The chip does not acknowledge at {bus.device_address:#04x}.")
        return reply

    def _safe_order(self, registers: Collection[str], target: Mapping[str, int]) -> list[str]:
        """The listed order, but with any write held back that would break a rule for a moment."""
        state, order = dict(self._known), []
        waiting = [register for register in self._part.registers if register in registers]
        while waiting:
            outcomes = {r: {**state, **self._fields_of(r, target)} for r in waiting}
            allowed = [r for r in waiting if self._gate.broken_rule(outcomes[r]) is None]
            if not allowed:
                why = self._gate.broken_rule(outcomes[waiting[0]])
                raise PlanError(f"Refused: those codes would break a rule of the part: {why}.")
            state = outcomes[allowed[0]]
            order.append(waiting.pop(waiting.index(allowed[0])))
        return order

    def _fields_of(self, register: str, values: Mapping[str, int]) -> dict[str, int]:
        return {n: values[n] for n, f in self._part.fields.items() if f.register == register}

    def _word(self, bus: Bus, name: str, fields: Mapping[str, int]) -> list[bool]:
        register = self._part.registers[name]
        data = register.fixed | sum(v << self._part.fields[n].lsb for n, v in fields.items())
        address_bits = _bits(bus, register.address | bus.write_mask)
        data_bits = _bits(bus, data, self._part.data_bits(name))
        return address_bits + data_bits if bus.address_first else data_bits + address_bits


def _bits(bus: Bus, value: int, width: int | None = None) -> list[bool]:
    """In the order of the wire. With no width, `value` is an address."""
    places = range(bus.address_bits if width is None else width)
    return [bool(value >> place & 1) for place in places][:: -1 if bus.msb_first else 1]


def _number(bus: Bus, bits: list[bool]) -> int:
    return sum(bit << place for place, bit in enumerate(bits[:: -1 if bus.msb_first else 1]))
