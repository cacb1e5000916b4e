"""A lead that is off is the station's fault, though every instrument answers as usual."""

import pytest
from campaigns.faults.workshop import Workshop

from ccd_instruments import InstrumentError
from ccd_instruments.sim.client import RefusedError
from ccd_station import Dut
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import load_station_config
from ccd_station.site.site import Site
from support.stations import Served


@pytest.mark.parametrize(
    ("terminal", "source", "cause"),
    [
        ("dmm.HI", "dmm", "Front/Rear"),
        ("dmm.LO", "dmm", "Front/Rear"),
        ("smu.HI", "smu", "does not come back"),
        ("smu.LO", "smu", "does not come back"),
        ("VCCA.supply", "supply_a", "VCCA reads 0."),
        ("VCCO.supply", "supply_a", "VCCO reads 0."),
    ],
)
def test_a_good_chip_is_not_failed_for_a_lead(shop, terminal, source, cause):
    shop.control.call("pull_lead", terminal=terminal)
    record = shop.test().record
    assert (record.verdict, record.bench_state) == ("ERROR", "safe")
    assert record.reason.startswith(f"{source}: ") and cause in record.reason
    shop.control.call("mend")
    assert shop.test().record.verdict == "PASS"
    assert shop.take_breaches() == []


def test_swapped_supplies_that_overload_a_rail_do_not_fail_the_chip(shop):
    shop.control.call("swap_leads", first="VCCA.supply", second="VCCO.supply")
    record = shop.test().record
    assert (record.verdict, record.failures) == ("ERROR", []), record.reason
    assert record.reason.startswith("supply_a: VCCA reads")


def test_no_later_rail_rises_without_the_one_that_must_come_first():
    with Workshop(StationFolder.starter().root, "upd16520") as shop:
        shop.control.call("pull_lead", terminal="VCC.supply")
        record = shop.test().record
        assert record.verdict == "ERROR" and "in the fixture, not 2.5 V" in record.reason
        assert (shop.take_breaches(), shop.live_outputs()) == ([], [])


def test_a_meter_that_found_no_rail_vouches_for_no_discharge(station):
    config = load_station_config(station.root / "station.small.toml")
    with Served(station.folder, "tda9991hl", config=config) as served:
        served.control.call("pull_lead", terminal="dmm.HI")
        site = Site(served.config, *station.folder.load_part("tda9991hl", served.config))
        site.open()
        site.clear_checks(site.part.protective_checks)
        with pytest.raises(InstrumentError, match="Front/Rear"):
            Dut(site).reset()
        site.make_safe()
        site.close()
        assert site.state == "live"
        served.assert_unharmed_and_off()


def test_an_unknown_terminal_lists_the_known_ones(shop):
    with pytest.raises(RefusedError, match=r"no terminal 'dmm'; choose from dmm\.HI"):
        shop.control.call("pull_lead", terminal="dmm")
