"""Whole steps that most plans repeat. Each measures the pins that the table says are due."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise

from ccd_instruments import Reading
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.methods import dc, every_code, leakage
from ccd_station.session.check import Check

# A chip that counts clocks may be out of step with the words, and this many bring it round.
_OVERHEARD_WORDS = 8
# What is resolved of a loaded output's drop, and of an idle one's level. Each is just coarser than
# the hum on such a pin, so that no reading takes a whole line cycle.
_LEVEL_VOLTS, _LOGIC_VOLTS = 2e-4, 1.5e-3
_BELOW_DIODE_VOLTS = 0.15


def contact_and_shorts(
    bench: Bench,
    check: Check,
    *,
    into_pin: Collection[str] = (),
    negative: Collection[str] = (),
    clamped: Collection[str] = (),
) -> None:
    """Rows `contact`, `shorts` and `rail_shorts`, with the chip off.

    `into_pin` names pins whose diode leads to a rail, and `negative` the rails below ground.
    `clamped` names rails whose clamps in the fixture would conduct before the chip's diode.
    A `shorts` row with the corner weak gets a tenth of the current, so that 10 kΩ shows too.
    """
    shorts, weak = check.pins("shorts", ""), check.pins("shorts", "weak")
    for pin in dict.fromkeys(check.pins("contact") + shorts + weak):
        bench.give_way()
        if pin in clamped:
            drop = abs(dc.clamped_rail_volts(bench, pin))
        else:
            drop = abs(dc.diode_volts(bench, pin, into_pin=pin in into_pin))
        if pin in check.pins("contact"):
            check("contact", drop, "V", pin)
        if pin in shorts:
            check("shorts", drop, "V", pin)
        if pin in weak:
            drop = abs(dc.diode_volts(bench, pin, into_pin=pin in into_pin, amps=dc.WEAK_AMPS))
            check("shorts", drop, "V", pin, "weak")
    for rail in check.pins("rail_shorts"):
        bench.give_way()
        check("rail_shorts", dc.rail_ohms(bench, rail, negative=rail in negative), "Ω", rail)


def second_diodes(
    bench: Bench, check: Check, *, out_of_pin: Collection[str] = (), amps: float = dc.CONTACT_AMPS
) -> None:
    """Row `second_diode`: the protection diode that a pin's contact test leaves out.

    The current goes into each pin, but for those in `out_of_pin`. The chip is off. With few
    `amps`, a resistance to another pin lowers the drop too, though it is far from a short.
    """
    for pin in check.pins("second_diode"):
        bench.give_way()
        drop = dc.diode_volts(bench, pin, into_pin=pin not in out_of_pin, amps=amps)
        check("second_diode", abs(drop), "V", pin)


def pin_leak(bench: Bench, check: Check) -> None:
    """Row `pin_leak`: a pin's current to all others, at a level too low for any diode.

    The chip is off. Pins that float together in a test of leakage hide a leak between them.
    """
    bench.power_off()
    for pin in check.pins("pin_leak"):
        bench.give_way()
        amps = bench.force_volts(
            pin, _BELOW_DIODE_VOLTS, limit_amps=1e-5, ground_others=True, settle_s=2e-3
        )
        check("pin_leak", abs(amps), "A", pin)


def supply_currents(bench: Bench, check: Check, corner: str = "") -> None:
    """Row `supply_current`, on each rail."""
    for rail in check.pins("supply_current", corner):
        bench.give_way()
        check("supply_current", bench.measure_supply_amps(rail), "A", rail, corner)


def standby_current(bench: Bench, check: Check, rails: Iterable[str]) -> None:
    """Row `standby_current`: the sum over some rails, with the chip already in standby."""
    amps = [bench.measure_supply_amps(rail) for rail in rails]
    # One meter reads them all, so its offset adds up whole.
    check("standby_current", Reading(sum(amps), sum(each.uncertainty for each in amps)), "A")


def input_leakage(
    bench: Bench,
    check: Check,
    levels: Iterable[float],
    corner: str = "",
    limit_amps: float = 1e-5,
    *,
    amps_per_volt: float = 0.0,
) -> None:
    """Row `input_leakage`: each pin's largest current over some voltages."""
    levels = tuple(levels)
    for pin in check.pins("input_leakage", corner):
        bench.give_way()
        amps = dc.worst_leakage(bench, pin, levels, limit_amps, amps_per_volt=amps_per_volt)
        check("input_leakage", amps, "A", pin, corner)


def swept_input_leakage(
    bench: Bench,
    check: Check,
    span: tuple[float, float],
    recheck_amps: Mapping[str, float],
    corner: str = "",
    limit_amps: float = 1e-5,
    *,
    amps_per_volt: float = 0.0,
) -> None:
    """Row `input_leakage`: each pin's largest current over a span, in steps of 0.5 V or less.

    `recheck_amps` is as for `dc.swept_leakage`, by pin, with that of the others under "".
    """
    for pin in check.pins("input_leakage", corner):
        bench.give_way()
        recheck = recheck_amps.get(pin, recheck_amps[""])
        amps = dc.swept_leakage(bench, pin, dc.levels_over(span), limit_amps, recheck_amps=recheck)
        check("input_leakage", amps + dc.forcing_error(amps_per_volt), "A", pin, corner)


def outputs_high(bench: Bench, check: Check, amps: float, rail: str) -> None:
    """Row `voh_drop`: each HIGH output minus its rail, while it sources `amps`."""
    for pin in check.pins("voh_drop"):
        bench.give_way()
        drop = dc.loaded_volts(
            bench, pin, amps, toward_volts=0.0, reference=rail, resolve=_LEVEL_VOLTS
        )
        check("voh_drop", drop, "V", pin)


def outputs_low(bench: Bench, check: Check, amps: float, toward_volts: float) -> None:
    """Row `vol`: each LOW output, while it sinks `amps`."""
    for pin in check.pins("vol"):
        bench.give_way()
        volts = dc.loaded_volts(bench, pin, amps, toward_volts=toward_volts, resolve=_LEVEL_VOLTS)
        check("vol", volts, "V", pin)


def standby_outputs(bench: Bench, check: Check) -> None:
    """Row `standby_output`: each output's level, with the chip already in standby."""
    for pin in check.pins("standby_output"):
        bench.give_way()
        check("standby_output", bench.measure_volts(pin, resolve=_LOGIC_VOLTS), "V", pin)


def output_leakage(bench: Bench, check: Check, set_floating: Callable[[bool], object]) -> None:
    """Row `output_leakage`. `set_floating` puts the outputs in 3-state, or lets them drive."""
    found = leakage.three_state(bench, check.pins("output_leakage"), set_floating, check)
    for pin, amps in found.items():
        check("output_leakage", amps, "A", pin)


def leakage_between(
    bench: Bench, check: Check, span: tuple[float, float], recheck_amps: float
) -> None:
    """Row `leakage_between`: outputs in 3-state, swept between the two ends of their window."""
    for pin in check.pins("leakage_between"):
        bench.give_way()
        levels = dc.levels_over(span)
        amps = dc.swept_leakage(bench, pin, levels, 4 * recheck_amps, recheck_amps=recheck_amps)
        check("leakage_between", amps + dc.forcing_error(abs(amps) / span[0]), "A", pin)


def dac(check: Check, name: str, title: str, transfer: dc.DacTransfer) -> None:
    """Rows NAME_zero, _full, _span, _linearity and _bit_weight (corners bit0, ...), and a plot."""
    check(f"{name}_zero", transfer.zero, "V")
    check(f"{name}_full", transfer.full, "V")
    check(f"{name}_span", transfer.span, "V")
    for bit in range(transfer.bits):
        weight = transfer.weight(bit) / transfer.span * (2**transfer.bits - 1)
        check(f"{name}_bit_weight", weight, "LSB", corner=f"bit{bit}")
    check(f"{name}_linearity", abs(transfer.worst_error_lsb()), "LSB")
    errors = transfer.errors_lsb()
    curves = {title: (errors, errors.values())}
    check.plot(f"{title} linearity", curves, x=("Code", ""), y=("Error", "LSB"))


def dac_steps(
    check: Check, name: str, title: str, bits: int, measure_at: Callable[[int], Reading]
) -> None:
    """Row `name`, corners smallest and largest: the steps from each code to the next, in LSB.

    Row NAME_pattern is as for `every_code.judge_pattern`.
    """
    volts = [measure_at(code) for code in range(2**bits)]
    lsb = float(volts[-1] - volts[0]) / (len(volts) - 1)
    steps = [(b - a) / lsb if lsb > 0 else Reading(math.nan) for a, b in pairwise(volts)]
    every_code.judge_steps(check, name, f"{title} steps", steps, "LSB")
    every_code.judge_pattern(check, f"{name}_pattern", steps)


def pin_levels(bench: Bench, check: Check, name: str, corner: str = "") -> None:
    """Row `name`: the volts on each of its pins."""
    for pin in check.pins(name, corner):
        bench.give_way()
        check(name, bench.measure_volts(pin), "V", pin, corner)


def bus_speed(
    dut: Dut,
    check: Check,
    hz: float,
    measure_at: Callable[[int], Reading],
    codes: tuple[int, int],
    least_step: float,
) -> None:
    """Row `bus_speed`, for a chip that cannot be read back: the rate, or 0 if writes failed.

    `measure_at` writes a code and measures its effect. That must rise by `least_step` a code or
    more, and at full speed land within half a code of where it did at the usual rate.
    """
    slow = [measure_at(code) for code in codes]
    with dut.bus_rate(hz):
        fast = [measure_at(code) for code in codes]
    step = (slow[1] - slow[0]) / (codes[1] - codes[0])
    landed = all(abs(a - b) < step / 2 for a, b in zip(slow, fast, strict=True))
    check("bus_speed", dut.last_bus_hz if landed and step >= least_step else 0.0, "Hz")


def bus_enable(
    dut: Dut,
    check: Check,
    program: Callable[[int], object],
    measure: Callable[[], Reading],
    codes: tuple[int, int],
) -> None:
    """Row `bus_enable`: a chip that shares its bus takes no word that is meant for another.

    `measure` reads what `program` sets, and must tell the two codes apart.
    """
    program(codes[0])
    before = measure()
    with dut.enable_withheld():
        for _ in range(_OVERHEARD_WORDS):
            program(codes[1])
    overheard = measure()
    program(codes[1])
    check("bus_enable", abs(overheard - before) < abs(measure() - before) / 20)
