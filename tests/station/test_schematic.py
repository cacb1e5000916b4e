"""The parts list, and the reference circuits as ngspice solves them."""

import csv
import io
import re
import subprocess
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from ccd_station.config.folder import StationFolder
from ccd_station.config.station import StationConfig
from ccd_station.engineering.schematic import passives
from ccd_station.engineering.schematic.circuit import design
from ccd_station.engineering.schematic.deck import Deck, most_supply_amps
from ccd_station.engineering.schematic.parts_list import parts_list
from support import spice

FOLDER = StationFolder.starter()
# Solving leaves this much on a rail that is at the bound of zero.
NOISE_VOLTS = 0.005
load = cache(FOLDER.load_part)


def simulate(name, fixture=None, **parameters):
    part, shipped = load(name)
    deck = Deck(design(part, fixture or shipped), most_supply_amps(FOLDER, name, part)).text()
    for key, value in parameters.items():
        deck, count = re.subn(rf"(?m)^\.param {key}=.*", f".param {key}={value}", deck)
        assert count == 1, key
    return spice.solve(re.sub(r"(?m)^\.(meas|end$).*", "", deck))


def breaches(name, solved):
    """The ratings that the rails and the driven inputs went beyond, at any moment."""
    part, fixture = load(name)

    def volts(pin):
        grounded = pin in ("GND", *fixture.grounded)
        return 0 * solved["time"] if grounded else solved[f"v({spice.node(pin)})"]

    found = set()
    for rating in part.ratings:
        holds = np.all([volts(r) > v for r, v in rating.while_above.items()], axis=0)
        least = -np.inf if rating.least_volts is None else rating.least_volts
        most = np.inf if rating.most_volts is None else rating.most_volts
        for pin in {*part.rails, *fixture.driven}.intersection(rating.pins):
            across = volts(pin) - volts(rating.reference)
            beyond = np.maximum(least - across, across - most) * holds
            if beyond.max() > NOISE_VOLTS:
                found.add(f"{pin} to {rating.reference}, by {beyond.max():.2f} V")
    return found


@pytest.mark.parametrize("name", ["tda9962", "tda8786", "tda9965", "tda9991hl", "upd16520"])
def test_an_opened_lid_drops_the_rails_in_order_and_closing_it_leaves_them_down(name):
    part, fixture = load(name)
    # The logic rail's pole opens a millisecond before the others.
    solved = simulate(name, **{f"{spice.node(fixture.logic_rail)}_release": "2m"})
    assert not breaches(name, solved)
    for rail, volts in part.nominal.items():
        wave = np.abs(solved[f"v({spice.node(rail)})"])
        assert wave.max() == pytest.approx(abs(volts), abs=0.1)
        assert wave[-1] < 0.5 * abs(volts)
    assert solved["v(interlock_powered)"][-1] > 3


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        *(("tda9962", rails) for rails in ("VCCA", "VCCD", "VCCO")),
        *(("tda8786", rails) for rails in ("VCCA", "VCCO")),
        *(("tda9965", rails) for rails in ("VCCA", "VCCD")),
        ("tda9991hl", "VDDD"),
        *(("upd16520", rails) for rails in ("VCC", "VDD1", "VCC VDD1 Vsb", "VDD2b VSS")),
    ],
)
def test_the_rails_keep_their_order_through_a_lost_supply(name, lost):
    times = {f"{spice.node(rail)}_lost": "{event}" for rail in lost.split()}
    assert not breaches(name, simulate(name, lid_opens=1, **times))


def test_without_its_clamps_or_trips_a_fixture_breaks_the_order():
    unclamped = replace(load("tda9962")[1], components=(), timing=None)
    assert breaches("tda9962", simulate("tda9962", unclamped, lid_opens=1, vcca_lost="{event}"))
    untripped = replace(load("upd16520")[1], trips=())
    assert breaches("upd16520", simulate("upd16520", untripped, lid_opens=1, vcc_lost="{event}"))


def test_the_deck_runs_as_it_is_written_whatever_a_note_says(station):
    station.replace("testplans/tda9962/fixture.toml", "clamp storage", r"x\n.end\n=Ω")
    station.cli("wiring", "tda9962", "--format=spice", "--out=out/deck.cir")
    command = ["ngspice", "--batch", "--no-spiceinit", station.root / "out/deck.cir"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"vcca_at_event *= *(\S+)", said)[1]) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("kind", ["", "small", "minimal", "breakout"])
def test_the_parts_list_has_a_number_and_a_source_for_each_part(kind):
    config = StationConfig(fixture=kind)
    for name in FOLDER.parts_for(config):
        lines = parts_list(design(*FOLDER.load_part(name, config)))
        references = [reference for line in lines for reference in line.references.split()]
        assert len(set(references)) == len(references) == sum(line.quantity for line in lines)
        assert all(line.source for line in lines)
        assert {line.references[0] for line in lines if not line.part_number} <= {"W", "X"}


def test_the_parts_list_is_csv(station):
    printed = station.cli("wiring", "tda9991hl", "--format", "BOM").stdout
    numbers = {row["part_number"]: row for row in csv.DictReader(io.StringIO(printed))}
    assert "470 µF" in numbers["EEU-FR1H471"]["description"]
    assert numbers["G6E-134P-US DC5"]["source"].startswith("Omron")
    refused = station.cli("wiring", "tda9991hl", "--format=bom", "--out=limits")
    assert "limits cannot be written" in refused.output


def test_ordering_codes_follow_their_makers_schemes():
    resistors = [(4700, 0.01, 0), (10e3, 0.001, 0), (47, 0.05, 8), (220, 0.05, 2), (0.3, 0.1, 0)]
    assert [passives.resistor(*each, leaded=False).number for each in resistors] == [
        *("RC0805FR-074K7L", "RT0805BRD0710KL", "45F47RE", "45F220E", "45FR30E")
    ]
    capacitors = [(100e-9, 0.1, 5), (6.8e-9, 0.01, 5), (6.8e-12, 0.05, 5), (4.7e-6, 0.1, 45)]
    assert [passives.capacitor(*each, leaded=False).number for each in capacitors] == [
        *("C0805C104K5RACTU", "C0805C682F5GACTU", "C0805C689C5GACTU", "C1210C475K1RACTU")
    ]
