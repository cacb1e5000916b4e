"""A data output in the TDA9962's fixture, solved by ngspice."""

from contextlib import contextmanager

import numpy as np
import pytest

from ccd_instruments.sim import GND, Capacitor
from ccd_station.config.folder import StationFolder
from ccd_station.methods import converter
from ccd_station.simulation.netlist import build_netlist
from support import spice
from support.stations import powered

PART, PIN, RAIL_VOLTS = "tda9962", "D0", 2.5
# The output rises with the clock at 0, and falls with this one.
FALL_S = 60e-9
# Neither is in the simulator: the chip's lead with the track, and the pod's own lead.
TRACK_HENRIES, POD_HENRIES = 8e-9, 15e-9


def ramp(start, end):
    return f"PWL(0 {start} 5n {start} 10n {end} 65n {end} 70n {start})"


def resistive(ohms):
    return f"Vin in 0 {ramp(0, RAIL_VOLTS)}\nRout in pad {ohms}"


CMOS = f"""
Vin in 0 {ramp(RAIL_VOLTS, 0)}
Vrail rail 0 {RAIL_VOLTS}
Mp pad in rail rail p W=90u L=1u
Mn pad in 0 0 n W=45u L=1u
.model p pmos vto=-0.6 kp=40u lambda=0.05
.model n nmos vto=0.6 kp=110u lambda=0.05
"""


def fixture_load(loaded):
    """All that the fixture, as the simulator builds it, hangs on the pin during a capture."""
    part, fixture = StationFolder.starter().load_part(PART)
    netlist = build_netlist(part, fixture)
    relay = netlist.relays[fixture.chain.index("relay:load")]
    contacts = [contact for contact in relay if contact.a == PIN and loaded]
    nodes = {PIN, *(contact.b for contact in contacts)}
    capacitors = [each for each in netlist.capacitors if each.a in nodes]
    pod = Capacitor("pod", GND, netlist.timing.pod_farads[0])
    return (
        f"Rcontact pad lead {netlist.contact_ohms[PIN]}\nLtrack lead d0 {TRACK_HENRIES}\n"
        f"Lpod d0 pod {POD_HENRIES}\nRpod pod 0 100k\n"
        + spice.deck_of([*contacts, *capacitors, pod])
    )


def solved(driver, load):
    """A function from a level to when the scope's end of the output passes it, up and down."""
    found = spice.solve(f"{driver}\nCpad pad 0 2p\n{load}\n.tran 20p 120n")
    seconds, volts = found["time"], found["v(pod)"]

    def crossings(level):
        above = np.flatnonzero(volts > level)
        up, down = slice(above[0] - 1, above[0] + 1), slice(above[-1] + 1, above[-1] - 1, -1)
        rise, fall = (float(np.interp(level, volts[at], seconds[at])) for at in (up, down))
        return rise, fall - FALL_S

    return crossings


def at_datasheet_load(driver):
    crossings = solved(driver, "Rwire pad pod 1m\nCload pod 0 10p")
    (leaves_low, reaches_low), (reaches_high, leaves_high) = map(crossings, (0.5, RAIL_VOLTS - 0.5))
    return min(leaves_low, leaves_high), max(reaches_low, reaches_high)


@contextmanager
def toggling(settings=None):
    with powered(PART, settings=settings) as (dut, _, served):
        dut.program(gain_code=64)
        with dut.pixels((-0.02, 0.49), hz=7.3e6, pattern="alternate", ramp_pixels=61.8) as stream:
            yield stream, served.server.bench.board.chip


def clock_lag_s(chip):
    return chip.arriving.spans["CLK"][0] / chip.arriving.hz


@pytest.mark.parametrize("ohms", [130, 400])
def test_the_simulators_edge_is_within_half_a_nanosecond_of_ngspices(ohms):
    driver = resistive(ohms)
    hold, delay = at_datasheet_load(driver)
    settings = {"output_hold": hold, "output_delay": delay, "high_ohms": ohms, "low_ohms": ohms}
    with toggling(settings) as (stream, chip):
        for loaded in (False, True):
            crossings = solved(driver, fixture_load(loaded))
            with stream.outputs_loaded(loaded):
                stream.capture()
                for level in (0.5, 1.25, 2.0):
                    ours = np.subtract(chip.crossing_seconds(PIN, level), clock_lag_s(chip))
                    assert ours == pytest.approx(crossings(level), abs=0.5e-9)


@pytest.mark.parametrize(
    "driver", [resistive(130), resistive(400), CMOS], ids=["130", "400", "cmos"]
)
def test_ngspices_edges_give_the_times_at_the_datasheets_load(driver):
    edges = [solved(driver, fixture_load(loaded)) for loaded in (False, True)]
    with toggling() as (stream, chip):
        own = chip.crossing_seconds

        def crossing_seconds(pin, volts):
            if pin != PIN:
                return own(pin, volts)
            loaded = chip.farads_on(PIN) > 17e-12
            return tuple(np.add(edges[loaded](volts), clock_lag_s(chip)))

        chip.crossing_seconds = crossing_seconds
        found = converter.output_timing(stream)[PIN]
    for reading, true in zip(found, at_datasheet_load(driver), strict=True):
        assert abs(reading - true) <= reading.uncertainty < 1.2e-9
