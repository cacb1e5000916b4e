"""A fixture's wiring and the room, as the simulator builds them and the bench allows for them."""

import random

import pytest

from ccd_instruments.sim import Parameter
from ccd_instruments.sim.heat import Heat
from ccd_station.config.parasitics import HumChoice
from ccd_station.errors import RefusedError
from support.stations import powered

PART = "ab12"
FIXTURE = f"testplans/{PART}/fixture.toml"
MODEL = f"testplans/{PART}/model.py"
# A chip with a weak output, and an input that leaks 1.05 µA at 3 V.
LEAK = '            yield Branch("CS", GND, 3 / 1.05e-6)\n'


@pytest.fixture
def part(station):
    """A new part on a board of its own, so that its inputs can be taken off their drivers."""
    assert station.cli("new-part", PART).status == 0
    chain = 'straps = 9\nchain = ["power", "drivers", "connect:CS"]\nlogic_rail'
    station.replace(FIXTURE, "logic_rail", chain)
    station.replace(FIXTURE, '"OUT"]', '"OUT", "CS"]')
    station.replace(MODEL, "        if self.powered:\n", "        if self.powered:\n" + LEAK)
    return station


def leaks(station, mains_hz=50):
    with powered(PART, folder=station.folder, settings={"mains_hz": mains_hz}) as (_, bench, _):
        return [bench.force_volts("CS", 3.0, limit_amps=1e-5) for _ in range(12)]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_leak_is_read_through_the_hum(part, mains_hz):
    for amps in leaks(part, mains_hz):
        assert abs(amps - 1.05e-6) <= amps.uncertainty < 5e-9


def test_a_reading_shorter_than_a_line_cycle_would_pass_that_leak(part, monkeypatch):
    monkeypatch.setattr(HumChoice, "weigh", lambda peak, _: HumChoice(False, peak))
    assert min(leaks(part)) < 1e-6


@pytest.mark.parametrize("resolve", [1e-5, 5e-3])
def test_a_weak_output_is_read_within_its_uncertainty_at_any_speed(part, resolve):
    part.replace(MODEL, "ohms=100.0", "ohms=10e3")
    with powered(PART, folder=part.folder, settings={"zero_volts": 0.5}) as (_, bench, _):
        for _ in range(8):
            volts = bench.measure_volts("OUT", up_to=1.0, resolve=resolve)
            assert abs(volts - 0.5) <= volts.uncertainty < max(5 * resolve, 1e-4)


def farads_on(served, node):
    capacitors = served.server.bench.board.netlist.capacitors
    return sum(each.farads for each in capacitors if node in (each.a, each.b))


def test_a_column_loads_its_pin_unless_a_relay_isolates_it(part):
    part.replace(FIXTURE, "[parasitics]", '[parasitics]\nisolated = ["OUT"]')
    with powered(PART, folder=part.folder, settings={"zero_volts": 0.5}) as (_, bench, served):
        assert farads_on(served, "OUT") < 11e-12 and farads_on(served, "CS") > 100e-12
        assert bench.measure_volts("OUT") == pytest.approx(0.5, abs=1e-3)
        bench.measure_volts("VDD")
        world = served.server.bench.world
        assert not world.circuit.coupled("OUT", "column.OUT")


@pytest.mark.parametrize("kelvin", [False, True])
def test_a_socket_contact_shows_under_load_unless_it_is_a_kelvin_one(part, kelvin):
    part.replace(MODEL, "ohms=100.0", "ohms=1.0")
    part.replace(FIXTURE, "[parasitics]", "[parasitics]" + '\nkelvin = ["OUT", "GND"]' * kelvin)
    with (
        powered(PART, folder=part.folder, settings={"zero_volts": 0.5}) as (_, bench, _),
        bench.load("OUT", 5e-3, toward_volts=0.0) as amps,
    ):
        ohms = (bench.measure_volts("OUT", up_to=1.0) - 0.5) / amps
    assert abs(ohms - 1) <= ohms.uncertainty
    assert (ohms.uncertainty < 0.015) if kelvin else (ohms > 1.02)


def test_a_fixture_with_no_parasitics_is_ideal_and_gets_a_warning(part):
    file = part.root / FIXTURE
    file.write_text(file.read_text("utf-8").partition("[parasitics]")[0], "utf-8")
    run = part.run(part=PART)
    assert run.status == 0 and "states no parasitics" in run.stdout
    assert max(amps := leaks(part)) - min(amps) < 2e-9


def test_a_pin_that_is_not_the_parts_is_refused(part):
    part.replace(FIXTURE, "[parasitics]", '[parasitics]\nisolated = ["OTU"]')
    with pytest.raises(RefusedError, match=r"parasitics\.isolated: there is no pin OTU"):
        part.folder.load_part(PART)


@pytest.mark.parametrize(
    ("spread", "least_near_ends", "most_near_ends"), [(1, 1, 30), (5, 400, 800)]
)
def test_good_chips_cover_their_window_and_never_leave_it(spread, least_near_ends, most_near_ends):
    window = Parameter.window(0.6, 0.66, 0.72, "Ω", "resistance")
    values = [window.draw(random.Random(chip), spread)[0] for chip in range(1000)]
    assert 0.6 <= min(values) < 0.62 and 0.70 < max(values) <= 0.72
    assert least_near_ends <= sum(abs(v - 0.66) > 0.048 for v in values) <= most_near_ends


def test_a_chip_warms_toward_its_thermal_resistance_and_cools_again():
    heat = Heat(kelvins_per_watt=76, time=0.0)
    heat.dissipate(0.0, 0.475)
    assert 5 < heat.kelvins_at(1.0) < heat.kelvins_at(5.0) < 30
    assert heat.kelvins_at(200.0) == pytest.approx(36.1, abs=0.1)
    heat.dissipate(200.0, 0.475)
    heat.dissipate(400.0, 0.0)
    assert heat.kelvins_at(400.0) == 0
