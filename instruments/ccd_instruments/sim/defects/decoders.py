"""Defects of register bits and of decoders.

A decoder reads the bits of MASK, and has a line for each LINE that they can spell.
"""

from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.defects.base import Defective

Codes = TypeVar("Codes", int, NDArray[np.int64])


def decoded(codes: Codes, mask: int, line: int, swapped: bool) -> Codes:
    """A stuck line leaves its codes on the line below. Swapped, that one takes its place too."""
    step = mask & -mask
    moves: Codes = swapped * (codes & mask == line - step) - 1 * (codes & mask == line)
    return codes + step * moves


class RegisterDefects(Defective):
    FORMS: ClassVar = {
        "register_bit_stuck:REGISTER:BIT:LEVEL": "a register bit takes only one level",
        "register_bits_swapped:REGISTER:BIT:BIT": "two register bits change places",
        "register_lost:REGISTER": "no word reaches a register",
        "registers_swapped:REGISTER:REGISTER": "two registers take each other's words",
        "register_line_stuck:REGISTER:MASK:LINE": "a decoder line's codes act as those below",
        "register_lines_swapped:REGISTER:MASK:LINE": "it changes places with the line below",
    }

    def as_heard(self, address: int, data: int) -> tuple[int, int] | None:
        for pair in self.planted("registers_swapped"):
            first, second = map(int, pair)
            address = {first: second, second: first}.get(address, address)

        def of_register(kind: str) -> list[list[int]]:
            planted = ([*map(int, arguments)] for arguments in self.planted(kind))
            return [rest for register, *rest in planted if register == address]

        for bit, level in of_register("register_bit_stuck"):
            data = data & ~(1 << bit) | level << bit
        for a, b in of_register("register_bits_swapped"):
            data ^= (data >> a ^ data >> b) % 2 * (1 << a | 1 << b)
        for mask, line in of_register("register_line_stuck"):
            data = decoded(data, mask, line, swapped=False)
        for mask, line in of_register("register_lines_swapped"):
            data = decoded(data, mask, line, swapped=True)
        return None if of_register("register_lost") else super().as_heard(address, data)


class AdcDefects(Defective, ConverterChip):
    FORMS: ClassVar = {
        "adc_line_stuck:MASK:LINE": "the ADC gives the codes of the line below for a line's own",
        "adc_lines_swapped:MASK:LINE": "the two lines change places",
    }

    def _spoil(self, words: NDArray[np.uint16]) -> NDArray[np.uint16]:
        codes = words.astype(np.int64)
        for kind, swapped in (("adc_line_stuck", False), ("adc_lines_swapped", True)):
            for mask, line in self.planted(kind):
                codes = decoded(codes, int(mask), int(line), swapped)
        return super()._spoil(codes.astype(np.uint16))
