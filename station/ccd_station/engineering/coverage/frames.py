"""A bus's frames as levels on its pins. It shares no code with the drivers that plans use."""

from collections.abc import Iterable, Iterator

from ccd_station.config.part import Bus, Part

Step = dict[str, bool] | None
"""New levels of the clock, data, enable or strobe; or None, to sample the chip's reply."""
Frame = Iterator[Step]


def write_frame(part: Part, register: str, word: int) -> Frame:
    bus = part.bus
    assert bus is not None
    address = _bits(bus, part.registers[register].address | bus.write_mask, bus.address_bits)
    data = _bits(bus, word, part.data_bits(register))
    bits = address + data if bus.address_first else data + address
    if bus.kind == "i2c":
        yield from _i2c_write(bus, bits, reads=False)
        yield from _I2C_STOP
        return
    yield {"enable": False}
    yield from _clocked(bus, bits)
    yield {"enable": True}
    if bus.kind == "three-wire":
        yield from _clocked(bus, [False] * bus.trailing_clocks)
    if bus.strobe:
        yield from ({"strobe": high != part.inputs[bus.strobe]} for high in (True, False))


def read_frame(part: Part, register: str) -> Frame:
    bus, count = part.bus, part.data_bits(register)
    assert bus is not None
    address = _bits(bus, part.registers[register].address | bus.read_mask, bus.address_bits)
    if bus.kind == "i2c":
        yield from _i2c_write(bus, address, reads=False)
        yield from _i2c_write(bus, [], reads=True)
        for left in reversed(range(count // 8)):
            yield from _clocked(bus, [True] * 8, sampled=True)
            yield from _clocked(bus, [not left])
        yield from _I2C_STOP
        return
    yield {"enable": False}
    yield from _clocked(bus, address)
    yield from _clocked(bus, [False] * count, sampled=True)
    yield {"enable": True}


_I2C_START = ({"data": True}, {"clock": True}, {"data": False}, {"clock": False})
_I2C_STOP = ({"data": False}, {"clock": True}, {"data": True})


def _i2c_write(bus: Bus, bits: list[bool], reads: bool) -> Frame:
    bits = [*(bool((bus.device_address or 0) >> n & 1) for n in range(6, -1, -1)), reads, *bits]
    yield from _I2C_START
    for first in range(0, len(bits), 8):
        yield from _clocked(bus, [*bits[first : first + 8], True])


def _clocked(bus: Bus, bits: Iterable[bool], sampled: bool = False) -> Frame:
    idle, late = (bool(bus.mode & mask) and bus.kind == "spi" for mask in (2, 1))
    for bit in bits:
        if late:
            yield {"clock": not idle}
        yield {"data": bit}
        if sampled:
            yield None
        if not late:
            yield {"clock": not idle}
        yield {"clock": idle}


def _bits(bus: Bus, value: int, width: int) -> list[bool]:
    return [bool(value >> place & 1) for place in range(width)][:: -1 if bus.msb_first else 1]
