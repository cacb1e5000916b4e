"""A driver's edge and both leakage methods, solved by ngspice with the fixture's parasitics."""

import math

import numpy as np
import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.sim import GND, Branch, Capacitor, resistor
from ccd_instruments.sim.acquisition import Acquisition
from ccd_instruments.sim.circuit import Circuit
from ccd_instruments.sim.elements import inductor
from ccd_instruments.sim.mains import PEAK_VOLTS
from ccd_instruments.waveform import Waveform
from ccd_station.config.folder import StationFolder
from ccd_station.config.load_loop import LoadLoop, load_loop
from ccd_station.methods import edges, leakage
from ccd_station.simulation.netlist import build_netlist
from support.spice import deck_of, node, solve
from support.stations import powered

PART, VOLTS, OHMS, FARADS = "tda9991hl", 12.2, 0.66, 6.8e-9
TIMES, SWITCH_S = np.arange(1000) * 0.2e-9, 40e-9
# The limits to a driver's current that give edges of about 15, 20 and 29 ns.
TOO_FAST_AMPS, TYPICAL_AMPS, SLOWEST_AMPS = 5.0, 3.45, 2.3
SOURCE = Branch("HDA", GND, 1.0, VOLTS)


@pytest.fixture(scope="module")
def shipped():
    return StationFolder.starter().load_part(PART)


def spice_edge(elements, amps, rising):
    """A1, as a driver between the nodes lead.HDA, lead.A1 and lead.GND changes sides."""
    high = f"min(max((time-{SWITCH_S})/0.1n,0),1)"
    shares = (high, f"(1-{high})")[:: 1 if rising else -1]
    driver = "\n".join(
        f"B{rail} lead_a1 {rail} I={share}*min(max(v(lead_a1,{rail})/{OHMS},{-amps}),{amps})"
        for rail, share in zip(("lead_hda", "lead_gnd"), shares, strict=True)
    )
    solved = solve(f"{deck_of(elements)}\n{driver}\n.options method=gear\n.tran 0.05n 200n")
    return np.interp(TIMES, solved["time"], solved["v(a1)"])


def loop_of(supply_henries, contact_henries, contact_ohms, load_henries):
    def wire(a, b, henries):
        return inductor(a, b, max(henries, 1e-12), max(contact_ohms, 1e-4))

    return [
        SOURCE,
        Capacitor("HDA", GND, 2.2e-6),
        wire("HDA", "lead.HDA", supply_henries + contact_henries),
        wire("lead.A1", "A1", contact_henries),
        wire("lead.GND", GND, contact_henries),
        inductor("A1", "load", max(load_henries, 1e-12), 1e-3),
        Capacitor("load", GND, FARADS),
        # The chip's own capacitance, which its resistance damps.
        *(resistor(f"lead.{pin}", f"pad.{pin}", 10.0) for pin in ("HDA", "A1", "GND")),
        *(Capacitor(f"pad.{pin}", GND, 10e-12) for pin in ("HDA", "A1", "GND")),
        *(Capacitor(f"lead.{pin}", GND, 2e-12) for pin in ("HDA", "A1", "GND")),
    ]


def true_time(amps, rising):
    volts = spice_edge(loop_of(0, 0, 0, 0), amps, rising) / VOLTS
    gone = volts if rising else 1 - volts
    return float(np.diff(np.interp((0.1, 0.9), np.maximum.accumulate(gone), TIMES))[0])


def read(volts, rising, loop):
    """Our method, on what an 8-bit, 350 MHz scope shows of these volts."""
    weights, step = np.exp(-0.5 * (np.arange(-8, 9) * 0.2 / 0.39) ** 2), VOLTS * 1.4 / 256
    seen = np.convolve(np.pad(volts, 8, "edge"), weights / weights.sum(), "valid")
    codes = np.rint(seen / step + np.random.default_rng(1).normal(0, 0.7, len(seen)))
    on_screen = np.clip(codes * step, -0.2 * VOLTS, 1.2 * VOLTS)
    wave = Waveform(TIMES, on_screen, on_screen != codes * step, step, 0.02, 8 * step, 1e-9)
    swings = {"A1": (0.0, VOLTS) if rising else (VOLTS, 0.0)}
    shot = edges.Shot("A1", {"A1": wave}, swings, 0.0, {"A1": 0.01}, {"A1": loop}, OHMS)
    return shot.edge_time("A1")


@pytest.mark.parametrize("rising", [True, False])
def test_the_solver_agrees_with_ngspice_on_an_edge_in_the_fixture_as_built(shipped, rising):
    netlist = build_netlist(*shipped)
    pins = {"A1", "HDA"}
    nodes = {GND, "lead.GND", *pins, *(b.b for b in netlist.branches if b.a in pins)}
    branches = [SOURCE, *(b for b in netlist.branches if {b.a, b.b} <= nodes)]
    capacitors = [c for c in netlist.capacitors if {c.a, c.b} <= nodes]
    assert sum(bool(branch.henries) for branch in branches) == 4
    before, after = (
        Branch("lead.A1", rail, OHMS, 0.0, -TYPICAL_AMPS, TYPICAL_AMPS)
        for rail in ("lead.GND", "lead.HDA")[:: 1 if rising else -1]
    )
    circuit = Circuit()
    circuit.set_capacitors(capacitors)
    circuit.set_branches([branches, [before]])
    for _ in range(3):
        circuit.step(1.0)
    circuit.set_branches([branches, [after]])
    ours = circuit.sweep(150e-9, 1500)[:, circuit.nodes["A1"]]
    times = SWITCH_S + 0.05e-9 + np.arange(1, 1501) * 0.1e-9
    theirs = np.interp(times, TIMES, spice_edge([*branches, *capacitors], TYPICAL_AMPS, rising))
    # The spike of the first two nanoseconds depends on how sharply the driver switches.
    assert np.abs(ours - theirs)[20:].max() < 0.01 * VOLTS


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize("amps", [TOO_FAST_AMPS, TYPICAL_AMPS, SLOWEST_AMPS])
def test_an_edge_is_read_within_its_uncertainty_at_any_corner_of_the_budget(shipped, amps, rising):
    fixture, true_s = shipped[1], true_time(amps, rising)
    budget, loop = fixture.budget, load_loop(fixture, "A1", fixture.closed_relays, "HDA")
    in_supply = loop.henries - loop.probed_henries - 2 * budget.contact_henries
    for henries, ohms in ((1, 0), (0, 1), (1, 1)):
        built = loop_of(
            henries * in_supply,
            henries * budget.contact_henries,
            ohms * budget.contact_ohms,
            henries * loop.probed_henries,
        )
        found = read(spice_edge(built, amps, rising), rising, loop)
        assert abs(found - true_s) <= found.uncertainty < 1.7e-9
        assert (found < 16e-9) == (amps == TOO_FAST_AMPS)


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize(("in_supply", "in_load"), [(15e-9, 15e-9), (3e-9, 5e-9)])
def test_relays_in_the_loop_give_no_number_whether_or_not_the_fixture_owns_to_them(
    shipped, in_supply, in_load, rising
):
    volts = spice_edge(loop_of(in_supply, 0, 0.02, in_load), TOO_FAST_AMPS, rising)
    assert not math.isfinite(read(volts, rising, load_loop(shipped[1], "A1", (), "HDA")))
    with pytest.raises(InstrumentError, match="take the relays out of that loop"):
        read(volts, rising, LoadLoop(FARADS, in_supply + in_load, 0.04, in_load))


def spice_tip(world, tip, start_s, start_volts, seconds):
    """A probe's tip with A1 on it, in the circuit as it stands, with the mains coupled in."""
    circuit, mains = world.circuit, world.mains
    free = {tip, "A1", *(b.b for b in circuit.branches if b.a == "A1" and b.ohms < 1)}
    elements = [e for e in (*circuit.branches, *circuit.capacitors) if free & {e.a, e.b}]
    held = {end for element in elements for end in element[:2]} - free - {GND}
    phase = 2 * math.pi * mains.hz * start_s
    starts = {**dict.fromkeys(free, start_volts), **{n: circuit.volts_at(n) for n in held}}
    lines = [
        deck_of([*elements, Capacitor("mains", "A1", mains.farads["A1"])]),
        *(f"V{node(name)} {node(name)} 0 {starts[name]}" for name in held),
        f"Vmains mains 0 SIN(0 {PEAK_VOLTS} {mains.hz} 0 0 {math.degrees(phase) % 360 + 90})",
        *(f".ic v({node(name)})={volts}" for name, volts in starts.items()),
        f".ic v(mains)={PEAK_VOLTS * math.cos(phase)}",
        f".options method=gear\n.tran {seconds / 500} {seconds} uic",
    ]
    solved = solve("\n".join(lines))
    return lambda times: np.interp(times - start_s, solved["time"], solved[f"v({node(tip)})"])


@pytest.mark.parametrize(("method", "mains_hz"), [("drop", 50), ("drop", 60), ("slope", 60)])
def test_a_leak_that_ngspice_solves_with_hum_is_read_within_its_uncertainty(
    station, monkeypatch, method, mains_hz
):
    if method == "slope":
        fixture = f"testplans/{PART}/fixture.toml"
        station.replace(fixture, 'method = "drop"', 'method = "slope"')
        station.replace(fixture, "ohms = 100e3", "ohms = 4700")
    complete, tip, differences = Acquisition._complete, "scope.2", []

    def with_ngspice(shot):
        complete(shot)
        circuit, start_s, seconds = shot.world.circuit, shot.triggered_at, shot.window[1]
        driven = any(b.a == "lead.A1" and b.most < 100 and b.ohms < 1 for b in circuit.branches)
        if tip in shot.signals and circuit.coupled("A1", tip) and not driven:
            ours, times = shot.signals[tip], start_s + np.linspace(0, seconds, 100)
            shot.signals[tip] = spice_tip(shot.world, tip, start_s, ours(times)[0], seconds)
            differences.append(np.abs(ours(times) - shot.signals[tip](times)).max())

    monkeypatch.setattr(Acquisition, "_complete", with_ngspice)
    settings = {"output_leakage.A1": 1.05e-6, "mains_hz": mains_hz}
    with powered(PART, folder=station.folder, settings=settings) as (dut, bench, _):
        dut.program(power_on=1)
        dut.drive(PWD=False)
        bench.wait(0.08)
        found = leakage.three_state(bench, ["A1"], lambda off: dut.program(three_state=off))["A1"]
    assert len(differences) == 2 and max(differences) < 2e-3
    assert abs(found - 1.05e-6) <= found.uncertainty
    if method == "drop":
        assert found > 1e-6 and found.uncertainty < 0.06e-6
    else:
        assert found.uncertainty > bench.bias.budget.hum_amps
