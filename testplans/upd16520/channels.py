"""The µPD16520's function tables: which inputs put an output on which rail."""

from collections.abc import Iterable

from ccd_station import Bench, Dut, Reading

# Each row is named by its inputs' levels: TI then PG, or the one input.
THREE_LEVEL = {"LL": "VDD1", "LH": "VDD2a", "HL": "VSS", "HH": "VSS"}
TWO_LEVEL = {"L": "VDD2b", "H": "VSS"}
SHUTTER = {"L": "Vsb", "H": "VSS"}


def table_of(output: str) -> dict[str, str]:
    return {"TO": THREE_LEVEL, "BO": TWO_LEVEL, "SU": SHUTTER}[output[:2]]


def inputs_of(output: str) -> list[str]:
    kinds = {"TO": ("TI", "PG"), "BO": ("BI",), "SU": ("SUBI",)}[output[:2]]
    return [kind + output[-1] * (output != "SUBO") for kind in kinds]


def levels_for(output: str, row: str) -> dict[str, bool]:
    return {pin: level == "H" for pin, level in zip(inputs_of(output), row, strict=True)}


def row_for(output: str, rail: str) -> str:
    """For VSS this is the row with PG HIGH, from which a transfer goes to the middle level."""
    return next(row for row, its in reversed(table_of(output).items()) if its == rail)


def middle_rail(output: str) -> str:
    return "VDD2a" if output.startswith("TO") else "VDD2b"


def rail_volts(dut: Dut, rail: str) -> float:
    return 0.0 if rail == "VDD2a" else dut.rails[rail]


def by_level(states: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Outputs with their rows, rail by rail. A reading like the one before takes half the time."""
    return sorted(states, key=lambda state: table_of(state[0])[state[1]])


def output_volts(
    dut: Dut, bench: Bench, pin: str, row: str, others_high: bool = True, resolve: float = 0.02
) -> Reading:
    dut.drive(**{**dict.fromkeys(dut.idle_levels, others_high), **levels_for(pin, row)})
    if abs(rail_volts(dut, table_of(pin)[row])) > 0.5:
        return bench.measure_volts(pin, up_to=25.0, resolve=resolve)
    # Against ground, this level would look like an output that is open.
    return bench.measure_volts(pin, "VSS", up_to=25.0, resolve=resolve) + dut.rails["VSS"]


def obeys_table(dut: Dut, pin: str, row: str, volts: float) -> bool:
    return abs(volts - rail_volts(dut, table_of(pin)[row])) <= 0.25


def disobedient(dut: Dut, bench: Bench, states: Iterable[tuple[str, str]]) -> set[str]:
    """The outputs that are not on their rail in one of these rows."""
    found = {state: output_volts(dut, bench, *state) for state in by_level(states)}
    return {pin for (pin, row), volts in found.items() if not obeys_table(dut, pin, row, volts)}


def put_on_rails(dut: Dut, rails: dict[str, str]) -> None:
    """Switch these outputs to these rails, and all others to VSS, at one moment."""
    levels = dict(dut.idle_levels)
    for output, rail in rails.items():
        levels.update(levels_for(output, row_for(output, rail)))
    dut.drive(**levels)
