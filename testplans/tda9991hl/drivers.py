"""Each driver output of the TDA9991HL, with its input and its supply. All of them invert."""

from ccd_station import Dut

LINES = [f"{bank}{number}" for bank in "AB" for number in range(1, 5)]
INPUT_OF = {**{line: f"V{line}" for line in LINES}, "SHO": "SHIN"}
SUPPLY_OF = {**{line: f"HD{line[0]}" for line in LINES}, "SHO": "SH"}


def single_out(dut: Dut, output: str, high: bool) -> str:
    """Put one output at a level and all others at the opposite. Returns the pin that it joins."""
    dut.drive(**{pin: high != (each == output) for each, pin in INPUT_OF.items()})
    return SUPPLY_OF[output] if high else "GND"
