"""The µPD16520's delays and edges, on the scope."""

from collections.abc import Callable
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import edges, steadiness

from .channels import inputs_of, levels_for, middle_rail, put_on_rails, rail_volts, row_for

pytestmark = pytest.mark.needs("scope")

Rails = Callable[[str], tuple[str, str]]
"""Gives the lower and the upper rail between which an output switches."""


def transfer(pin: str) -> tuple[str, str]:
    return "VSS", middle_rail(pin)


def read(pin: str) -> tuple[str, str]:
    return "VDD2a", "VDD1"


def shutter(pin: str) -> tuple[str, str]:
    return "VSS", "Vsb"


def load_of(pin: str) -> str:
    """The node beyond the relay that joins an output to its load."""
    return f"load.{pin}"


def switch(
    dut: Dut,
    bench: Bench,
    pins: list[str],
    rails: Rails,
    corner: str,
    seconds: float,
    probed: Callable[[str], str] = str,
) -> edges.Shot:
    """Make these outputs rise or fall together, and trigger on the input of the first."""
    moves = {pin: rails(pin) if corner == "rise" else rails(pin)[::-1] for pin in pins}
    before, after = (levels_for(pins[0], row_for(pins[0], rail)) for rail in moves[pins[0]])
    (cause,) = (pin for pin in before if before[pin] != after[pin])
    put_on_rails(dut, {pin: start for pin, (start, _) in moves.items()})
    return edges.capture(
        bench,
        lambda: put_on_rails(dut, {pin: end for pin, (_, end) in moves.items()}),
        cause=(cause, before[cause] * dut.rails["VCC"], after[cause] * dut.rails["VCC"]),
        outputs={
            probed(pin): (rail_volts(dut, a), rail_volts(dut, b)) for pin, (a, b) in moves.items()
        },
        seconds=seconds,
    )


def check_delays(dut: Dut, bench: Bench, check: Check, name: str, rails: Rails) -> None:
    for corner in check.corners(name):
        for pins in bench.scope.groups(check.pins(name, corner)):
            shot = switch(dut, bench, pins, rails, corner, 500e-9)
            for pin in pins:
                check(name, shot.delay(pin), "s", pin, corner)


def check_edges(
    dut: Dut, bench: Bench, check: Check, name: str, rails: Rails, seconds: float
) -> None:
    """One output at a time, since the load couples each to the others. The slowest is drawn."""
    for corner in check.corners(name):
        shots: list[tuple[Reading, str, edges.Shot]] = []
        for pin in check.pins(name, corner):
            shot = switch(dut, bench, [pin], rails, corner, seconds, load_of)
            shots.append((shot.edge_time(load_of(pin)), pin, shot))
            check(name, shots[-1][0], "s", pin, corner)
        _, pin, shot = max(shots, key=lambda each: each[0])
        shot.plot(check, f"Slowest {rails.__name__} {corner}: {pin}")


def test_delays(dut: Dut, bench: Bench, check: Check) -> None:
    """Delays, with no load."""
    check_delays(dut, bench, check, "delay_transfer", transfer)
    check_delays(dut, bench, check, "delay_read", read)
    check_delays(dut, bench, check, "delay_shutter", shutter)


def test_read_is_ignored(dut: Dut, bench: Bench, check: Check) -> None:
    """With TI HIGH, a read pulse leaves the output still."""
    vcc, swing = dut.rails["VCC"], (dut.rails["VSS"], dut.rails["VDD1"])
    for corner in check.corners("read_glitch"):
        rising = corner == "rise"
        for pins in bench.scope.groups(check.pins("read_glitch", corner)):
            inputs = [inputs_of(pin)[1] for pin in pins]
            dut.drive(**dict.fromkeys(inputs, not rising))
            moves = steadiness.excursions(
                bench,
                partial(dut.drive, **dict.fromkeys(inputs, rising)),
                cause=(inputs[0], vcc * (not rising), vcc * rising),
                outputs=dict.fromkeys(pins, swing),
                seconds=500e-9,
            )
            for pin, volts in moves.items():
                check("read_glitch", volts, "V", pin, corner)


def test_other_channels_are_ignored(dut: Dut, bench: Bench, check: Check) -> None:
    """An output holds still while other channels switch."""
    vcc = dut.rails["VCC"]
    for pins in bench.scope.groups(dict.fromkeys(check.pins("crosstalk"))):
        # From its middle level an output can be thrown either way.
        put_on_rails(dut, {pin: "Vsb" if pin == "SUBO" else middle_rail(pin) for pin in pins})
        others = [each for each in dut.idle_levels if all(each not in inputs_of(p) for p in pins)]
        swings = {p: (dut.rails["VSS"], dut.rails["Vsb" if p == "SUBO" else "VDD1"]) for p in pins}
        for corner, rising in (("fall", False), ("rise", True)):
            moves = steadiness.excursions(
                bench,
                partial(dut.drive, **dict.fromkeys(others, rising)),
                cause=(others[0], vcc * (not rising), vcc * rising),
                outputs=swings,
                seconds=500e-9,
            )
            for pin in (pin for pin in pins if pin in check.pins("crosstalk", corner)):
                check("crosstalk", moves[pin], "V", pin, corner)


def test_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """Rise and fall times, into a sensor's load."""
    with bench.relays(load=True):
        check_edges(dut, bench, check, "edge_transfer", transfer, 2.5e-6)
        check_edges(dut, bench, check, "edge_read", read, 2.5e-6)
        check_edges(dut, bench, check, "edge_shutter", shutter, 1.2e-6)
