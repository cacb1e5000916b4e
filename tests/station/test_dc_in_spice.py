"""A contact test, a power-down and mains hum on the TDA9962's fixture, beside ngspice."""

import math

import numpy as np
import pytest

from ccd_instruments.sim.mains import PEAK_VOLTS
from ccd_station import Bench
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips
from ccd_station.methods import dc
from ccd_station.site.site import Site
from support.spice import deck_of, node, solve
from support.stations import Served, powered

PART, FIXTURE = StationFolder.starter().load_part("tda9962")
AMPS, DIODE_OHMS, THERMAL_VOLTS, IDEALITY = 100e-6, 20.0, 0.025865, 1.044


def contact_in_spice(pin, diode_volts, is_open):
    """Written from fixture.toml and ngspice's own diode, with none of the simulator's elements."""
    budget, junction = FIXTURE.parasitics, diode_volts - AMPS * DIODE_OHMS
    saturation = AMPS / math.expm1(junction / (IDEALITY * THERMAL_VOLTS))
    lines = [
        f"I1 pin 0 {AMPS}",
        f"Rboard pin 0 {budget.insulation_ohms}",
        f"Rcontact pin pad {1e12 if is_open else budget.contact_ohms}",
        "D1 0 pad protection",
        f".model protection D(IS={saturation} N={IDEALITY} RS={DIODE_OHMS})",
    ]
    if rail := FIXTURE.rails.get(pin):
        lines.append(f"Rbleeder pin 0 {rail.bleeder_ohms + rail.shunt_ohms}")
    return solve("\n".join([*lines, ".op"]))["v(pin)"][0]


@pytest.mark.parametrize(
    ("diode_volts", "faults"), [(0.45, ()), (0.8, ()), (0.5, ("open:VCCD",))], ids=str
)
def test_a_contact_test_reads_what_ngspice_solves(diode_volts, faults):
    chips = Chips({"diode_volts": diode_volts}, faults)
    with Served(StationFolder.starter(), "tda9962", chips) as served:
        site = Site(served.config, PART, FIXTURE)
        site.open()
        read = {pin: dc.diode_volts(Bench(site), pin) for pin in ("SHP", "VCCD")}
        site.power_down()
        site.close()
    for pin, volts in read.items():
        solved = contact_in_spice(pin, diode_volts, f"open:{pin}" in faults)
        if f"open:{pin}" in faults:
            # Its capacitor is still charging, but it is past the limit of 0.95 V in both.
            assert solved <= volts < -1.1
        else:
            assert volts == pytest.approx(solved, abs=0.02)


def deck_as_it_stands(world):
    parts = world._components
    branches = [each for part in parts for each in (*part.fixed, *part.branches(world.now))]
    capacitors = [each for part in parts for each in part.capacitors]
    return deck_of([*branches, *capacitors]) + "\n.options rshunt=1e13\n"


def test_the_rails_fall_as_in_ngspice_when_the_lid_opens():
    with powered("tda9962") as (_, _, served):
        board, world = served.server.bench.board, served.server.bench.world
        world.catch_up()
        start = {name: world.solved(name) for name in world.circuit.nodes if name != "GND"}
        board.move_lid(closed=False)
        deck = deck_as_it_stands(world)
        deck += "".join(
            f".ic v({node(n)})={v}\n" for n, v in start.items() if f" {node(n)} " in deck
        )
        solved, began = solve(deck + ".tran 2u 30m uic"), world.now
        for seconds in (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2):
            world.elapse(began + seconds - world.now)
            for rail in PART.rails:
                expected = np.interp(seconds, solved["time"], solved[f"v({node(rail)})"])
                assert world.volts(rail) == pytest.approx(expected, abs=0.1), (rail, seconds)
        assert max(map(world.volts, PART.rails)) < 1.0
        board.move_lid(closed=True)


def test_hum_on_a_floating_pin_is_that_of_ngspice():
    with powered("tda9962") as (_, bench, served):
        bench.power_off()
        bench.wait(5)
        world = served.server.bench.world
        world.catch_up()
        coupling = (f"Cm{node(n)} mains {node(n)} {c}\n" for n, c in world.mains.farads.items())
        deck = f"{deck_as_it_stands(world)}{''.join(coupling)}Vmains mains 0 AC {PEAK_VOLTS}\n"
        solved = solve(f"{deck}.ac lin 1 {world.mains.hz} {world.mains.hz}")
        assert abs(world.hum("OE").phasor) == pytest.approx(abs(solved["v(oe)"][0]), rel=0.02)
        assert abs(solved["v(oe)"][0]) > 0.01
