"""Shadow registers, a safe order to write them in, and read-back where the chip has it."""

from collections.abc import Callable, Collection, Mapping

from msgspec.structs import replace

from ccd_station.config.part import Bus, Part
from ccd_station.errors import NoAnswerError, PlanError, suggestion
from ccd_station.site.board import Board
from ccd_station.site.gate import Gate


class Registers:
    def __init__(
        self, part: Part, gate: Gate, board: Board, confirm_sound: Callable[[], None]
    ) -> None:
        self._confirm_sound = confirm_sound
        self._part, self._gate, self._board = part, gate, board
        self._defaults = {name: field.default for name, field in part.writable_fields.items()}
        # The fields whose value in the chip is known.
        self._known: dict[str, int] = {}
        self.last_hz = 0.0
        self.words_written = 0
        self.withholds_strobe = False

    def forget(self) -> None:
        self._known = {}

    def restore_defaults(self) -> None:
        self.write({n: v for n, v in self._defaults.items() if self._known.get(n) != v})

    def write(self, values: Mapping[str, int], hz: float | None = None) -> None:
        """Write the registers that hold these fields, then those that must follow them."""
        part, bus = self._part, self._part.bus
        for name, value in values.items():
            self._gate.field(name, value)
            if name not in self._defaults:
                raise PlanError(f"Refused: {name} is in a read-only register.")
        if bus is None or not values:
            return
        target = {**self._defaults, **self._known, **values}
        order = self._safe_order({part.fields[name].register for name in values}, target)
        for register in tuple(order):
            for follower in part.registers[register].then:
                if follower not in order[order.index(register) + 1 :]:
                    order.append(follower)
        for register in order:
            fields = self._fields_of(register, target)
            self._known = {name: v for name, v in self._known.items() if name not in fields}
            self._transfer(bus, self._word(bus, register, fields), 0, hz)
            self._known.update(fields)
            self.words_written += 1

    def read(self, name: str, hz: float | None = None) -> int:
        """Ask the chip itself for a field. The shadow is neither used nor changed."""
        bus, fields = self._part.bus, self._part.fields
        if name not in fields:
            raise PlanError(f"There is no field {name}; {suggestion(name, fields)}")
        if bus is None or bus.reply is None:
            raise PlanError(f"{name} cannot be read: the [bus] of part.toml has no `reply` pin.")
        address = self._part.registers[fields[name].register].address | bus.read_mask
        bits = self._transfer(bus, _bits(bus, address, bus.address_bits), bus.data_bits, hz)
        data = sum(bit << place for place, bit in enumerate(bits[:: -1 if bus.msb_first else 1]))
        return data >> fields[name].lsb & (1 << fields[name].width) - 1

    def _transfer(self, bus: Bus, bits: list[bool], reads: int, hz: float | None) -> list[bool]:
        if not 500 <= (hz := bus.hz if hz is None else hz) <= bus.most_hz:
            raise PlanError(f"Refused: the bus runs at 500 to {bus.most_hz:g} Hz, not {hz:g} Hz.")
        if self.withholds_strobe:
            bus = replace(bus, strobe=None)
        reply, self.last_hz = self._board.transfer(bus, bits, reads, hz)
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
        address_bits = _bits(bus, register.address | bus.write_mask, bus.address_bits)
        data_bits = _bits(bus, data, bus.data_bits)
        return address_bits + data_bits if bus.address_first else data_bits + address_bits


def _bits(bus: Bus, value: int, width: int) -> list[bool]:
    return [bool(value >> place & 1) for place in range(width)][:: -1 if bus.msb_first else 1]
