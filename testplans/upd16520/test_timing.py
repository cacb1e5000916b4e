"""The µPD16520's delays and edges, on the scope."""

from collections.abc import Callable

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import bursts, edges, steadiness

from .channels import (
    inputs_of,
    levels_for,
    middle_rail,
    put_on_rails,
    rail_volts,
    row_for,
    table_of,
)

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


def moved_by(
    dut: Dut, bench: Bench, inputs: list[str], corner: str, swings: dict[str, tuple[float, float]]
) -> dict[str, Reading]:
    rising, vcc = corner == "rise", dut.rails["VCC"]
    return steadiness.crosstalk(
        dut, bench, inputs, rising=rising, logic_volts=vcc, outputs=swings, seconds=500e-9
    )


def test_read_is_ignored(dut: Dut, bench: Bench, check: Check) -> None:
    """With TI HIGH, a read pulse leaves the output still."""
    swing = (dut.rails["VSS"], dut.rails["VDD1"])
    for corner in check.corners("read_glitch"):
        for pins in bench.scope.groups(check.pins("read_glitch", corner)):
            inputs = [inputs_of(pin)[1] for pin in pins]
            moves = moved_by(dut, bench, inputs, corner, dict.fromkeys(pins, swing))
            for pin, volts in moves.items():
                check("read_glitch", volts, "V", pin, corner)


def test_other_channels_are_ignored(dut: Dut, bench: Bench, check: Check) -> None:
    """An output holds still while other channels switch."""
    for pins in bench.scope.groups(dict.fromkeys(check.pins("crosstalk"))):
        # From its middle level an output can be thrown either way.
        put_on_rails(dut, {pin: "Vsb" if pin == "SUBO" else middle_rail(pin) for pin in pins})
        others = [each for each in dut.idle_levels if all(each not in inputs_of(p) for p in pins)]
        swings = {p: (dut.rails["VSS"], dut.rails["Vsb" if p == "SUBO" else "VDD1"]) for p in pins}
        for corner in ("fall", "rise"):
            moves = moved_by(dut, bench, others, corner, swings)
            for pin in (pin for pin in pins if pin in check.pins("crosstalk", corner)):
                check("crosstalk", moves[pin], "V", pin, corner)


def test_burst(dut: Dut, bench: Bench, check: Check) -> None:
    """Each output follows a burst of edges."""
    for pins in bench.scope.groups(check.pins("burst_error")):
        inputs = [each for pin in pins for each in inputs_of(pin)]
        tops = {pin: table_of(pin)["L" * len(inputs_of(pin))] for pin in pins}
        swings = {pin: (dut.rails["VSS"], dut.rails[top]) for pin, top in tops.items()}
        errors = bursts.worst_levels(dut, bench, inputs, dut.rails["VCC"], swings)
        for pin, share in errors.items():
            check("burst_error", 100 * share, "%", pin)


def test_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """Rise and fall times, into a sensor's load."""
    with bench.relays(load=True):
        check_edges(dut, bench, check, "edge_transfer", transfer, 2.5e-6)
        check_edges(dut, bench, check, "edge_read", read, 2.5e-6)
        check_edges(dut, bench, check, "edge_shutter", shutter, 1.2e-6)
