"""The µPD16520's DC tests, in the order that is safest for a chip that may be bad."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import dc, steps

from .channels import (
    by_level,
    levels_for,
    middle_rail,
    obeys_table,
    output_volts,
    put_on_rails,
    table_of,
)

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")

SINK, SOURCE = 1, -1
# Coarser than the hum on a pin, so that the reading does not take a whole line cycle.
_SHIFT_VOLTS = 1.5e-3
# A switch that is on holds its output through less than this, or it fails by a wide margin.
_ON_OHMS = 100.0


@smu
def test_contact_and_shorts(bench: Bench, check: Check) -> None:
    """Contact and shorts, before power."""
    inputs = [pin for pin in check.pins("contact") + check.pins("shorts") if "O" not in pin]
    steps.contact_and_shorts(bench, check, into_pin=inputs, negative=["VSS"])
    # The diodes above lead to VCC and VSS, which proves those two.
    for rail in check.pins("rail_contact"):
        pin = {"VDD1": "TO1", "Vsb": "SUBO"}.get(rail, rail)
        check("rail_contact", abs(dc.diode_volts(bench, pin, into_pin=pin != rail)), "V", rail)


@smu
def test_second_diodes(bench: Bench, check: Check) -> None:
    """Second protection diodes, before power."""
    inputs = [pin for pin in check.pins("second_diode") if "O" not in pin]
    steps.second_diodes(bench, check, out_of_pin=inputs)


def test_supply_currents(dut: Dut, bench: Bench, check: Check) -> None:
    for rail in check.pins("supply_current"):
        check("supply_current", abs(bench.measure_supply_amps(rail)), "A", rail)


def test_driving_currents(dut: Dut, bench: Bench, check: Check) -> None:
    """Supply current with the outputs high."""
    # A path from an output to a lower rail draws little or nothing while that output is at VSS.
    dut.drive(**dict.fromkeys(dut.idle_levels, False))
    for rail in check.pins("driving_current"):
        check("driving_current", abs(bench.measure_supply_amps(rail)), "A", rail)


@smu
def test_input_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    vcc = dut.rails["VCC"]
    # From VCC, so that no error of the SMU can take an input above it.
    below_vcc = {"high": [0.0], "middle": [-vcc * n / 5 for n in range(1, 5)], "low": [-vcc]}
    for pin in check.pins("input_leakage"):
        due = {c: v for c, v in below_vcc.items() if pin in check.pins("input_leakage", c)}
        levels = [volts for each in due.values() for volts in each]
        amps = bench.sweep_volts(pin, levels, limit_amps=1e-5, reference="VCC")
        for corner, each in due.items():
            check("input_leakage", max(abs(amps[volts]) for volts in each), "A", pin, corner)


def test_function_tables(dut: Dut, bench: Bench, check: Check) -> None:
    """Function tables, and shorts between channels."""
    pins = dict.fromkeys(check.pins("function") + check.pins("isolation"))
    shifts: dict[str, list[Reading]] = {pin: [] for pin in check.pins("isolation")}
    for pin, row in by_level((p, row) for p in pins for row in table_of(p)):
        read = partial(output_volts, dut, bench, pin, row, resolve=_SHIFT_VOLTS)
        alone = read()
        if pin in check.pins("function", row):
            check("function", obeys_table(dut, pin, row, alone), pin=pin, corner=row)
        if pin in shifts:
            shifts[pin].append(abs(read(others_high=False) - alone))
    for pin, volts in shifts.items():
        check("isolation", max(volts), "V", pin)


def test_input_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """Inputs at 0.3 and 0.8 VCC."""
    for level in ("low", "high"):
        if not (pins := check.pins("input_levels", level)):
            continue
        # Each input must cross over: to LOW from the last row, and to HIGH from the first.
        start, ends = (-1, slice(1)) if level == "low" else (0, slice(1, 3))
        bad = set()
        with dut.margin(level):
            for pin, row in by_level((p, row) for p in pins for row in list(table_of(p))[ends]):
                dut.drive(**levels_for(pin, list(table_of(pin))[start]))
                if not obeys_table(dut, pin, row, output_volts(dut, bench, pin, row)):
                    bad.add(pin)
        for pin in pins:
            check("input_levels", pin not in bad, pin=pin, corner=level)


@contextmanager
def loaded(dut: Dut, bench: Bench, pin: str, rail: str, amps: float) -> Iterator[Reading]:
    """The current returns through the output's own rail, so no supply has to sink it."""
    put_on_rails(dut, {pin: rail})
    toward = math.copysign(1.0, amps)
    with bench.load(pin, abs(amps), toward_volts=toward, reference=rail) as drawn:
        yield drawn


@smu
def test_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """Output levels at 20 µA."""

    def above_rail(pin: str, rail: str, direction: int) -> Reading:
        with loaded(dut, bench, pin, rail, direction * 20e-6):
            return bench.measure_volts(pin, rail, up_to=0.1, resolve=2e-5, source_ohms=_ON_OHMS)

    for pin in check.pins("level_high"):
        check("level_high", above_rail(pin, "VDD1", SOURCE), "V", pin)
    for pin in check.pins("level_middle_a"):
        check("level_middle_a", above_rail(pin, "VDD2a", SOURCE), "V", pin)
    for pin in check.pins("level_sub_high"):
        check("level_sub_high", above_rail(pin, "Vsb", SOURCE), "V", pin)
    for pin in check.pins("level_middle_b"):
        check("level_middle_b", above_rail(pin, "VDD2b", SINK), "V", pin)
    for pin in check.pins("level_low"):
        check("level_low", above_rail(pin, "VSS", SINK), "V", pin)
    for pin in check.pins("level_sub_low"):
        check("level_sub_low", above_rail(pin, "VSS", SINK), "V", pin)


@smu
def test_on_resistance(dut: Dut, bench: Bench, check: Check) -> None:
    """On-state resistance at 10 mA."""

    def ohms(pin: str, rail: str, direction: int) -> Reading:
        with loaded(dut, bench, pin, rail, direction * 10e-3) as drawn:
            # A current that is small, or flows the wrong way, must not give a small quotient.
            if drawn * direction < 1e-3:
                return Reading(math.inf)
            volts = bench.measure_volts(pin, rail, up_to=1.0, resolve=1e-4, source_ohms=_ON_OHMS)
            return abs(volts / drawn)

    for pin in check.pins("on_resistance_low"):
        check("on_resistance_low", ohms(pin, "VSS", SINK), "Ω", pin)
    for corner, direction, shutter_rail in (("sink", SINK, "VSS"), ("source", SOURCE, "Vsb")):
        for pin in check.pins("on_resistance_middle", corner):
            check("on_resistance_middle", ohms(pin, middle_rail(pin), direction), "Ω", pin, corner)
        for pin in check.pins("on_resistance_sub", corner):
            check("on_resistance_sub", ohms(pin, shutter_rail, direction), "Ω", pin, corner)
    for pin in check.pins("on_resistance_high"):
        check("on_resistance_high", ohms(pin, "VDD1", SOURCE), "Ω", pin)
