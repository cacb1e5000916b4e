"""Whole lots fed by a handler. Where each chip really went is compared with what it really was."""

import random
import time
from collections import Counter

import msgspec
import pytest
import tomli_w
from playwright.sync_api import expect

from ccd_instruments.handler import Handler
from ccd_instruments.sim.handlers.ttl import SimulatedTtl
from ccd_station.config.handler import HandlerConfig
from ccd_station.config.setup import Setup
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.engineering.doctor import examine_sites
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import read_bins
from ccd_station.panel.source import ConflictError
from ccd_station.production.handler_trays import HandlerTrays
from ccd_station.production.requests import Approve, EndLot
from ccd_station.rack.handlers import handler_for
from ccd_station.simulation.handler import serve_handler
from support.browsers import CHROMIUM
from support.lots import Shift
from support.pages import assert_fits, shows, tap
from support.panels import BAD_CHIP, GATED_PLAN, TABLE, Panel, eventually, set_policy
from support.sites import bench_of

PROTOCOLS = ["binon", "exatron", "ttl"]
TRAYS = {"good": 1, "open": 2, "bad": 3, "grade": 6}
RUN = ("run", "--part", "tda9962", "--handler", "--json")


class FedShift(Shift):
    """`chips` are in the handler's input. A test reads the one in the socket when it begins."""

    def __init__(
        self, station, monkeypatch, entry, chips, policy="", ends=(), pause_in=0, sites=1, **script
    ):
        self.chips, self._ends, self._pause_in = chips, list(ends), pause_in
        settings = {"chips": len(chips), "index_s": 0.01, "jam_s": 0.1, "mishap_s": 999, **script}
        settings = {name: str(value) for name, value in settings.items()}
        server, served = serve_handler(entry, settings, range(1, sites + 1))
        station.callback(server.close)
        self.machine, self._mishaps = server.mechanism, set()
        station.serve(config=bench_of(sites))
        served = msgspec.structs.replace(served, end_after_s=None)
        table = tomli_w.dumps({"handler": msgspec.to_builtins(served)})
        set_policy(station, f'serial_pattern = "SIM[0-9]+"\n{policy}\n{table}')
        super().__init__(station, station.results, monkeypatch, by_handler=True)
        station.callback(self.end)

    def during_test(self, site, stop_reason):
        machine, number = self.machine, self.machine.chips.get(site)
        chip = self.chips[number - 1] if number else "open"
        bench_state = self._ends.pop(0) if self._ends and site == len(self.sources) else "safe"
        if number in {*machine.script.abort, *machine.script.double_start} - self._mishaps:
            self._mishaps.add(number)
            self._bring_mishap_on()
            # Every other such test ends before the station has looked, and keeps its verdict.
            if number % 2 and any(time.sleep(0.03) or stop_reason() for _ in range(3)):
                chip = "stop"
        if len(self.records) + 1 == self._pause_in:
            self.lot.pause_handler()
        return chip, bench_state

    @property
    def went(self):
        return {chip: tray for tray, held in self.machine.trays.items() for chip in held}

    def _bring_mishap_on(self):
        machine = self.machine
        with machine.lock:
            machine.wait(0)
            if isinstance(machine, SimulatedTtl):
                return  # It moves when its line is next read, so that the gap is seen.
            machine.advance()
            machine.wait(0)
            machine.advance()
        eventually(lambda: not getattr(machine, "_unsent", ""))
        time.sleep(0.05)

    def until_paused(self):
        eventually(lambda: not self.lot.state.is_feeding)
        return self.state.handler.message

    def finish(self):
        eventually(lambda: sum(map(len, self.machine.trays.values())) == len(self.chips))
        assert self.state and self.machine.complaints == []
        return self.source.submit(EndLot())


@pytest.fixture
def fed(station, monkeypatch):
    def begin(protocol, chips, keys=None, **options):
        entry = HandlerConfig(protocol, **{"timeout_s": 0.5, **(keys or {})})
        return FedShift(station, monkeypatch, entry, chips, **options)

    return begin


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_chip_reaches_its_own_tray_through_jams_gaps_double_starts_and_aborts(fed, protocol):
    chips = random.Random(protocol).choices([*TRAYS, "fault"], k=24)
    chips[5:7] = chips[10:12] = "good", "bad"  # A PASS must not go to the chip after its own.
    mishaps = {"jam": "2,9", "empty": "3,9", "double_start": "4,15,20", "abort": "6,11"}
    garble = {"garble": "1,8,13"} if protocol == "binon" else {}
    shift = fed(protocol, chips, {"most_unjudged": 99}, **mishaps, **garble)
    summary, unjudged = shift.finish(), 15 if protocol == "binon" else 8
    went = shift.went
    due = {n: TRAYS.get(chip, unjudged) for n, chip in enumerate(chips, start=1)}
    assert went == due | {6: 5, 11: 5}
    sorted_by_station = Counter(tray for tray in went.values() if tray != 5)
    assert summary.chips_by_tray == sorted_by_station
    # What the records count beyond that is named, chip by chip.
    recorded = sum(tray.chips for tray in summary.trays)
    judged_and_sent = sorted_by_station.total() - sorted_by_station[unjudged]
    assert recorded - len(summary.sorting.unsorted) == judged_and_sent
    assert not shift.state.is_feeding


def test_four_sites_are_sorted_together_and_each_chip_reaches_its_own_tray(fed):
    chips = random.Random(4).choices([*TRAYS, "fault"], k=26)
    mishaps = {"jam": "6", "empty": "2,19", "double_start": "5,21", "abort": "10", "garble": "1"}
    shift = fed("binon", chips, {"most_unjudged": 99, "reads_codes": True}, sites=4, **mishaps)
    summary = shift.finish()
    due = {n: TRAYS.get(chip, 15) for n, chip in enumerate(chips, start=1)}
    assert shift.went == due | dict.fromkeys((8, 9, 10, 11), 5)
    assert summary.chips_by_tray == Counter(tray for tray in shift.went.values() if tray != 5)
    assert {r.site for r in shift.records if r.serial == "SIM0002"} == {3}


def test_one_site_that_may_be_live_keeps_every_chip_in_its_socket_for_another_test(fed):
    shift = fed("binon", ["good", "bad"], ends=["live"], sites=2)
    shift.until_paused()
    assert shift.state and (shift.machine.chips, shift.went) == ({1: 1, 2: 2}, {})
    time.sleep(0.2)  # Long enough for someone to have opened site 1.
    shift.chips = ["open", "bad"]
    shift.source.feed(True)
    assert shift.finish().chips_by_tray == {2: 1, 3: 1}
    assert shift.went == {1: 2, 2: 3}


def test_a_held_site_s_chips_go_by_untested_while_the_other_goes_on(fed):
    chips = ["good", "bad"] * 2 + ["good"] * 4
    shift = fed("binon", chips, policy="hold_after_failures = 2", sites=2)
    summary = shift.finish()
    assert shift.went == {1: 1, 2: 3, 3: 1, 4: 3, 5: 1, 6: 15, 7: 1, 8: 15}
    assert summary.sorting == ({1: 4, 3: 2, 15: 2}, ())
    assert [bool(lot.state.blocks) for lot in shift.lot.sites] == [False, True]


def test_run_feeds_several_sites_and_only_binon_can(station):
    station.short_plan(GATED_PLAN, TABLE)
    sites = (*RUN, "--sim", "--sites=2", "--sim-handler=index_s=0")
    run = station.cli(*sites, "--sim-handler=chips=3")
    assert (run.status, sorted(line["site"] for line in run.lines)) == (0, [1, 1, 2]), run.output
    assert "Tray 1: 3" in run.stderr
    run = station.cli(*sites, "--sim-handler=protocol=ttl")
    assert (run.status, "ttl carries one socket" in run.stderr) == (2, True)


def test_the_doctor_opens_the_handler_s_link_and_compares_its_trays(station):
    server, served = serve_handler(HandlerConfig("binon"), {})
    station.callback(server.close)
    station.serve()

    def finding(**keys):
        table = msgspec.to_builtins(msgspec.structs.replace(served, **keys))
        set_policy(station, tomli_w.dumps({"handler": table}))
        setup = Setup.resolve("tda9962", station=station.root)
        *_, last = examine_sites(setup, True, False, ())
        assert last.subject == "handler"
        return last

    assert finding().ok and not server.mechanism.chips
    assert "is the handler's unjudged_bin" in finding(unjudged_bin=3).text
    server.close()
    assert not finding().ok


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("bench_state", ["live", "untouched"])
def test_no_bin_is_sent_until_the_socket_is_measured_off(fed, protocol, bench_state):
    shift = fed(protocol, ["good"], ends=[bench_state])
    assert "still in the socket" in shift.until_paused()
    assert shift.machine.chips == {1: 1}
    shift.source.scan("")
    assert shift.finish().sorting == ({1: 1}, ())
    assert [(r.serial, r.verdict) for r in shift.records] == [
        ("station-00001", verdict) for verdict in ("ERROR", "PASS")
    ]


@pytest.mark.parametrize("protocol", ["binon", "ttl"])
def test_a_lost_bin_pauses_is_not_sent_again_and_is_named_after_a_restart(fed, protocol):
    shift = fed(protocol, ["bad", "good", "bad"], lose="2")
    assert shift.until_paused().startswith("Check the handler, and clear its socket. handler: ")
    assert (shift.machine.chips, shift.machine.trays) == ({1: 2}, {3: [1]})
    shift.machine.drop(5)
    shift.restart()
    summary = shift.finish()
    assert summary.sorting == ({3: 2}, ("station-00002",))
    assert "station-00002" in summary.html.read_text(encoding="utf-8")


def test_a_broken_station_stop_and_a_hold_each_stop_the_feed(fed):
    chips = ["fault", "fault", "stop", "bad", "bad", "good"]
    shift = fed("exatron", chips, {"most_unjudged": 2}, policy="hold_after_failures = 2")
    assert shift.until_paused() == "2 tests in a row gave no verdict."
    shift.source.feed(True)
    assert shift.until_paused() == "station-00003 went to tray 8."
    shift.source.feed(True)
    eventually(lambda: shift.machine.trays.get(3) == [4, 5])
    with pytest.raises(ConflictError, match="Pause the handler"):
        eventually(lambda: shift.state.blocks) and shift.source.scan("SIM1")
    assert not shift.machine.chips
    shift.source.approve(Approve("Socket cleaned"))
    assert shift.finish().chips_by_tray == {1: 1, 3: 2, 8: 3}


def test_a_chip_s_own_code_is_its_serial_and_a_capped_one_waits_for_its_reason(fed):
    shift = fed(
        "binon", ["good"] * 2, {"reads_codes": True}, policy="most_attempts = 1", pause_in=1
    )
    shift.until_paused()
    shift.source.scan("SIM0002")  # By hand.
    assert shift.state and shift.machine.trays == {1: [1]}
    shift.source.feed(True)
    eventually(lambda: shift.lot.state.phase == "held")
    shift.source.approve(Approve("Engineer agreed", by_person=False))
    assert shift.finish().sorting == ({1: 2}, ())
    assert [(r.serial, r.attempt) for r in shift.records][1:] == [("SIM0002", 1), ("SIM0002", 2)]


def test_a_contact_failure_is_plunged_once_more_under_its_own_serial(fed):
    shift = fed("exatron", ["open", "bad"], {"plunge_again": True})
    assert shift.finish().sorting == ({2: 1, 3: 1}, ())
    assert [(r.serial[-1], r.attempt) for r in shift.records] == [("1", 1), ("1", 2), ("2", 1)]


@pytest.mark.parametrize(
    ("row", "unjudged", "complaint"),
    [
        ("4,Level,1,", None, "bin 4: hard_bin 1 would put bad chips among good ones"),
        ("4,Level,9,", None, "bin 4: hard_bin 9 is not among the handler's bins, 1 to 8"),
        ("4,Level,8,", None, "bin 4: hard_bin 8 is the handler's unjudged_bin"),
        ("20,Grade B,5,yes", None, "bin 20: hard_bin 5 is where the handler drops"),
        ("4,Level,3,", 1, "bin 1: hard_bin 1 is the handler's unjudged_bin"),
        ("4,Level,3,", 9, "unjudged_bin is 9"),
    ],
)
def test_bins_that_the_handler_could_not_keep_apart_are_refused(tmp_path, row, unjudged, complaint):
    (tmp_path / "bins.csv").write_text(f"bin,name,hard_bin,passes\n{row}\n", encoding="utf-8")
    entry = HandlerConfig("exatron", address="ASRL9::INSTR")
    with pytest.raises(RefusedError, match=complaint):
        HandlerTrays(read_bins(tmp_path), handler_for(entry, StationConfig(), print), unjudged)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({}, "either a protocol"),
        ({"protocol": "binon"}, "give its VISA address"),
        ({"protocol": "binon", "address": "TCPIP::127.0.0.1::1::SOCKET"}, "serial poll"),
        ({"protocol": "exatron", "address": "asrl3"}, "shares ASRL3 with dmm"),
        ({"protocol": "ttl", "adapter": "H1"}, "adapter of their own"),
        ({"protocol": "ttl", "reads_codes": True}, "carries no codes"),
        ({"driver": f"{Handler.__module__}:Handler"}, "give it poll, sort"),
    ],
)
def test_a_wrong_handler_table_is_refused(keys, complaint):
    station = StationConfig(instruments={"dmm": InstrumentConfig("34461A", "ASRL3::INSTR")})
    with pytest.raises(RefusedError, match=complaint):
        handler_for(HandlerConfig(**keys), station, print)


def test_run_under_sim_never_reaches_the_real_handler_and_stops_at_a_hold(station):
    station.short_plan(GATED_PLAN, TABLE)
    station.write("real.py", "raise SystemError('the real handler was reached')")
    set_policy(station, 'hold_after_failures = 1\n[handler]\ndriver = "real.py:Real"')
    script = ("--sim-handler", "chips=3", "--sim-handler", "index_s=0")
    run = station.cli(*RUN, "--sim", *script, "--sim-fault", BAD_CHIP, "--reason", "cleaned")
    told = [(line["serial"], line["verdict"]) for line in run.lines]
    assert told[:2] == [("st1-00001", "FAIL"), ("st1-00002", "FAIL")] and told[2][1] == "REFUSED"
    assert run.status == 2 and "on hold" in run.stderr and "Tray 3: 2" in run.stderr


OWN_HANDLER = """
from pathlib import Path
from ccd_instruments.handler import Handler, Loaded, OutOfChips

class Tube(Handler):
    news = [Loaded({1: "A1"}), None]

    def poll(self, ready):
        return self.news.pop(0) if self.news else None

    def sort(self, bins):
        records = len(list(Path("results").glob("tda9962/*/A1_*/record.json")))
        Path(self.address).write_text(f"{dict(bins)} after {records} record")
        self.news.append(OutOfChips())
"""


def test_a_handler_of_the_station_s_own_gets_its_bin_after_the_seal(station):
    station.short_plan(GATED_PLAN, TABLE)
    bench = station.serve()
    assert "has no handler; add [handler]" in station.cli(*RUN).stderr
    station.write("tube.py", OWN_HANDLER)
    set_policy(station, '[handler]\ndriver = "tube.py:Tube"\naddress = "sent.txt"')
    run = station.cli(*RUN)
    assert (run.status, run.record.serial) == (0, "A1") and "Tray 1: 1" in run.stderr
    assert (station.root / "sent.txt").read_text(encoding="utf-8") == "{1: 1} after 1 record"
    bench.assert_unharmed_and_off()


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")
def test_the_page_stops_pauses_and_resumes_a_handler(station, visit):
    station.short_plan(GATED_PLAN, TABLE)
    (station.root / "gate").touch()
    script = ("--sim-handler", "chips=2", "--sim-handler", "protocol=ttl")
    panel = Panel(station, "--sim", "--part", "tda9962", *script)
    page = visit(panel, "running")
    panel.wait_in_step()
    tap(page, "Stop")
    shows(page, "ABORTED")
    expect(page.locator(".handler")).to_contain_text("PAUSEDstation-1-00001 went to tray 8.")
    expect(page.locator("#actions button")).to_have_count(0)
    assert_fits(page)
    tap(page, "Start")
    shows(page, "running", "00002")
    tap(page, "Pause")
    eventually(lambda: not panel.status["handler"]["feeding"])
    panel.gate.unlink()
    shows(page, "PASS", "00002")
    expect(page.locator("#stage")).not_to_contain_text("Put the chip")
    assert panel.post("/api/end-lot")[1]["handler"] == {"trays": {"1": 1, "8": 1}, "unsorted": []}
    expect(page.locator(".trays .tray")).to_have_text(["Tray 11", "Tray 81"])
