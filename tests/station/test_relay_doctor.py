"""The doctor's test of every relay, and the count of their operations."""

import json

import pytest
from campaigns.faults.workshop import Workshop

from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import load_station_config
from ccd_station.engineering.doctor import Doctor
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import state_folder

EMPTY = Chips(faults=("empty_socket",))


def examine(station, subject="relays", **options):
    doctor = Doctor(Setup.resolve("tda9962", station=station.root), part_is_named=True, **options)
    return [found for found in doctor.examine() if found.subject == subject]


def faults(station):
    return [found.text for found in examine(station, socket_is_empty=True) if not found.ok]


def test_each_bad_relay_of_the_matrix_is_named_even_on_a_spare_column(station):
    served = station.serve(chips=EMPTY)
    served.control.call("stick_relay", relay="smu.LO:D7", state="open")
    served.control.call("stick_relay", relay=2816, state="open")
    run = station.cli("doctor", "--part", "tda9962", "--socket-is-empty")
    told = [line for line in run.stdout.splitlines() if line.startswith("FAULT  relays")]
    assert (run.status, len(told)) == (3, 2), run.output
    assert "(SMU LO to D7) does not close" in "".join(told)
    assert "relay 2816 (DMM LO to spare column 64) does not close" in "".join(told)
    served.assert_unharmed_and_off()


@pytest.mark.parametrize(
    ("relay", "state", "told"),
    [
        ("dmm.HI:SEN", "welded", "(DMM HI to SEN) is welded"),
        ("connect:OE", "open", "relay connect:OE does not close"),
        ("matrix:D5", "welded", "relay matrix:D5 is welded"),
    ],
)
def test_a_bad_relay_is_named(station, relay, state, told):
    station.serve(chips=EMPTY).control.call("stick_relay", relay=relay, state=state)
    (fault,) = faults(station)
    assert told in fault


def test_a_chip_in_the_socket_stops_the_test_of_the_fixture(station):
    served = station.serve()
    assert "the socket is not empty" in faults(station)[0]
    served.assert_unharmed_and_off()


def test_the_plain_doctor_switches_no_source_on(station):
    served, heard = station.serve(), []
    bench = served.server.bench
    bench.faults.observer = lambda _: heard.extend(
        name for each in bench.instruments.values() for name in each.live_outputs()
    )
    served.control.call("stick_relay", relay="dmm.HI:SEN", state="welded")
    assert all(found.ok for found in examine(station))
    assert heard == []


def test_a_bench_with_no_smu_lists_what_it_cannot_prove(station):
    config = load_station_config(station.root / "station.small.toml")
    station.serve(config=config)
    (found,) = examine(station, socket_is_empty=True)
    assert found.text.startswith("The station cannot test the fixture's relays (")
    assert found.text.endswith("because there is no SMU.")
    assert all(kind in found.text for kind in ("connect", "dmm_hi", "probe", "relay:load"))


def test_operations_add_up_and_bring_a_warning_before_the_rated_life(station):
    station.short_plan()
    station.replace("testplans/tda9962/fixture.toml", "straps =", "relay_operations = 2\nstraps =")

    def counts():
        (file,) = state_folder().glob("relays-fixture-*.json")
        return json.loads(file.read_bytes())["operations"]

    def warnings(record):
        return [event.message for event in record.events if event.kind == "warning"]

    with Workshop(station.root, "tda9962") as shop:
        assert warnings(shop.test().record) == []
        first = counts()
        shop.test()
        assert counts() == {relay: 2 * count for relay, count in first.items()}
        record = shop.test().record
        assert record.verdict == "PASS"
        assert "times of a rated 2" in warnings(record)[0]
        shop.release()
        shop.setup.config_path.replace(station.root / "station.toml")
        with pytest.raises(RefusedError, match=r"no relay pwer has been counted; .*power"):
            examine(station, replaced=["pwer"])
        told = [found.text for found in examine(station, "relay life", replaced=["power"])]
        assert told[0] == "power counts from zero again" and "power" not in counts()
        assert "the switch's busiest" in told[-1]
