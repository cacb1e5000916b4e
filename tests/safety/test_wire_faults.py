"""Faults of an instrument, of its link, and of the adapter."""

from itertools import dropwhile

import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.sim.client import RefusedError
from ccd_instruments.sim.faults import Fault
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.errors import LidOpened
from ccd_station.wording import verdict_lines
from support.stations import powered

BRISK_S = 1.5
BRISK = StationConfig(
    instruments={
        "dmm": InstrumentConfig("34461A", "", BRISK_S),
        "supply_a": InstrumentConfig("E36312A", "", 20),
        "switch": InstrumentConfig("34980A", "", 20),
    }
)


def results(record):
    return [m.result for m in record.measurements]


def fault_during_reading(shop, meter, fault):
    """The fault is then met only when the station next speaks to its instrument."""
    earlier = set()

    def hear(heard):
        earlier.update(heard.commands)
        # Until the chip is programmed, readings are of the leads and not the plan's.
        if "WORD" in earlier and heard.instrument == meter and "READ?" in heard.commands:
            shop.bench.faults.plant(fault)
            shop.bench.faults.observer = lambda _: None

    shop.bench.faults.observer = hear


@pytest.mark.parametrize("kind", ["padded", "doubled", "greeting"])
def test_a_reply_with_extras_is_read_and_shifts_nothing(kind):
    with powered("tda9962", config=BRISK) as (_, bench, served):
        served.control.call("inject", instrument="dmm", kind=kind)
        bench._site.rack.instruments["dmm"].connect()
        if kind != "greeting":
            served.control.call("inject", instrument="dmm", kind=kind, command="READ?")
        readings = [bench.measure_volts(rail) for rail in ("VCCA", "VCCO", "GND")]
        assert readings == pytest.approx([3.0, 2.5, 0.0], abs=0.02)
        assert served.control.call("mend")


@pytest.mark.parametrize("kind", ["late", "missing", "empty", "garbled", "cut_short", "endless"])
def test_a_spoilt_reply_is_an_error_and_the_next_reading_is_its_own(kind):
    with powered("tda9962", config=BRISK) as (_, bench, served):
        served.control.call("inject", instrument="dmm", kind=kind, command="READ?")
        with pytest.raises(InstrumentError, match=r"^dmm: "):
            bench.measure_volts("VCCA")
        bench._site.router.connect(dmm=("VCCO", "GND"))
        dmm = bench._site.rack.need(Dmm, "dmm")
        assert dmm.measure_volts(10, 1e-3) == pytest.approx(2.5, abs=0.02)


@pytest.mark.parametrize(
    ("instrument", "kind", "command", "cause"),
    [
        ("smu", "drop", "READ?", "closed the connection"),
        ("supply_a", "quiet_restart", "MEAS:VOLT?", "restarted"),
        ("switch", "error", "ROUT:CLOS", "-310"),
        ("dmm", "wrong_model", "*IDN?", "answers as Keysight Technologies,OTHER"),
        ("adapter", "unplug", "WORD", "USB cable"),
    ],
)
def test_a_fault_is_named_and_the_next_unit_needs_no_restart(
    shop, instrument, kind, command, cause
):
    shop.set_timeout(BRISK_S if kind == "drop" else 20)
    shop.control.call("inject", instrument=instrument, kind=kind, command=command)
    record = shop.test().record
    assert (record.verdict, record.bin.number) == ("ERROR", 0)
    assert record.reason.startswith(instrument) and cause in record.reason
    assert shop.live_outputs() == []
    shop.control.call("mend")
    assert shop.test().record.verdict == "PASS"
    assert shop.take_breaches() == []


def test_a_supply_that_restarts_unseen_is_never_raised_without_its_current_limit(shop):
    shop.control.call("inject", instrument="supply_a", kind="quiet_restart", command="OUTP", skip=1)
    _, record, traffic = shop.rehearse()
    assert "supply_a: restarted" in record.reason
    assert {heard.power for heard in traffic} == {"off"}


def test_readings_that_the_bench_cannot_vouch_for_are_marked(shop):
    fault_during_reading(shop, "dmm", Fault("supply_a", "quiet_restart"))
    record = shop.test().record
    assert (record.verdict, results(record)) == ("ERROR", ["ERROR"] * 3)
    shop.control.call("inject", instrument="smu", kind="error", command="READ?", power="on")
    # The test before it ended with its own check of the bench, so its readings stand.
    record = shop.test().record
    assert (record.verdict, results(record)) == ("ERROR", ["PASS"] * 3)


def test_a_failure_stands_after_a_later_fault_and_not_after_an_earlier_one(shop):
    shop.control.call("inject", instrument="supply_a", kind="error", power="falling")
    record = shop.test("dead:OFDOUT").record
    assert record.verdict == "FAIL"
    assert [event.source for event in record.events if event.kind == "fault"] == ["supply_a"]
    fault_during_reading(shop, "smu", Fault("supply_a", "error"))
    record = shop.test("dead:OFDOUT").record
    assert (record.verdict, results(record)) == ("ERROR", [*["PASS"] * 3, "ERROR"])


def test_a_supply_that_ignores_off_is_retried_and_never_called_safe(shop):
    shop.control.call("inject", instrument="supply_a", kind="ignores_off", power="on")
    _, record, traffic = shop.rehearse()
    assert (record.verdict, record.bench_state) == ("ERROR", "live")
    assert sum("OUTP" in heard.commands and heard.power == "falling" for heard in traffic) == 2
    text = "\n".join(verdict_lines(shop.guard.store.find("UNIT1", record.attempt_id)))
    assert "MAY BE LIVE" in text and "supply_a" in text and "safe to remove" not in text
    with pytest.raises(InstrumentError, match=r"MAY BE LIVE.*ccd-station safe"):
        shop.test()
    shop.control.call("mend")
    assert shop.test().record.verdict == "PASS"


def test_a_supply_that_is_absent_before_anything_is_powered_raises_no_alarm(shop):
    shop.set_timeout(BRISK_S)
    shop.control.call("inject", instrument="supply_a", kind="unreachable")
    sealed = shop.test()
    assert (sealed.record.verdict, sealed.record.bench_state) == ("ERROR", "untouched")
    text = "\n".join(verdict_lines(sealed))
    assert "MAY BE LIVE" not in text and "safe to remove" not in text
    shop.guard.recover()


@pytest.mark.parametrize("power", ["rising", "on", "falling"])
def test_an_opened_lid_aborts_and_nothing_more_is_forced(shop, power):
    shop.control.call("inject", instrument="supply_a", kind="lid", power=power)
    _, record, traffic = shop.rehearse()
    assert (record.verdict, record.bench_state) == ("ABORTED", "safe")
    assert "lid" in record.reason
    # Before power, the SMU proves the relays.
    later = dropwhile(lambda heard: heard.power == "off", traffic)
    forced = [heard for heard in later if heard.instrument == "smu" and "READ?" in heard.commands]
    assert all(heard.power == "on" for heard in forced)
    assert (shop.live_outputs(), shop.take_breaches()) == ([], [])


def test_an_unknown_fault_lists_the_known_ones(shop):
    with pytest.raises(RefusedError, match="no fault 'melted'; choose from late, missing"):
        shop.control.call("inject", instrument="dmm", kind="melted")


@pytest.mark.parametrize(("instrument", "kind"), [("supply_a", "quiet_restart"), ("dmm", "lid")])
def test_the_fixture_keeps_the_rails_order_when_power_is_cut_under_a_low_shutter(instrument, kind):
    # Leaving `powered` asserts that the witness saw no breach.
    with powered("upd16520") as (dut, bench, served):
        dut.drive(SUBI=False)
        served.control.call("inject", instrument=instrument, kind=kind)
        with pytest.raises((InstrumentError, LidOpened), match=r"supply_a: restarted|lid"):
            bench._site.confirm_sound()
        served.control.call("sleep", seconds=0.05)
        assert not bench._site.board.read_inputs().powered


def test_a_fault_that_follows_an_opened_lid_is_put_down_to_the_lid(shop):
    for kind in ("lid", "error"):
        shop.control.call("inject", instrument="dmm", kind=kind, command="READ?")
    record = shop.test().record
    assert (record.verdict, record.reason) == ("ABORTED", "The lid was opened during the test.")
    assert any("With the lid open: dmm" in event.message for event in record.events)
