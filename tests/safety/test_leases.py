"""Two sites on one set of instruments: who may use them, and what a holder may leave behind."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from campaigns.faults.leases import LeaseKill, run_lease_cases

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.dmm import Dmm
from ccd_station.config.folder import StationFolder
from ccd_station.errors import LidOpened, PlanError, Stopped
from ccd_station.guard.messages import Done, Waiting
from ccd_station.guard.supervision import supervise
from ccd_station.rack.lease import Lease, Rank
from ccd_station.site.errors import WearError
from ccd_station.site.stimuli import SmuForce
from support.sites import Sites, assert_every_site_unharmed_and_off


@pytest.fixture
def sites(tmp_path):
    with Sites(tmp_path) as made:
        yield made


def test_each_site_reads_its_own_chip_and_keeps_its_own_time(sites):
    both = [sites.powered(1), sites.powered(2)]
    for (dut, _, _), code in zip(both, (255, 64), strict=True):
        dut.program(ofd_code=code)
    both[0][1].wait(10)
    assert both[0][2].rack.clock.now() > both[1][2].rack.clock.now() + 4
    for number, volts in ((1, 1.0), (2, 0.25), (1, 1.0)):
        (_, bench, site), released_at = both[number - 1], both[2 - number][2].rack.clock.now()
        sites.turn_of(number)
        assert bench.measure_volts("OFDOUT") == pytest.approx(volts, rel=0.1)
        assert bench.now() > released_at
        site.sharing.give_back_idle()
    assert both[1][2].router.switch.name_of(next(iter(both[1][2].router.closures)))[0] in "34"


def test_nothing_is_sent_to_a_shared_instrument_without_its_lease(sites):
    site = sites.site(1)
    with pytest.raises(InstrumentError, match="without its lease"):
        site.rack.find(Dmm).measure_volts(10, 0.01)


def test_the_witness_sees_two_sites_joined(sites):
    (_, first, _), (_, _, site) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    with first.scope.probing("D0"):
        first.measure_volts("OFDOUT")
        # Site 2 breaks both rules, behind the back of its leases.
        site.rack.leased_away.clear()
        site.board._load({*site.board._set, "probe:D0"})
        site.router.switch.exchange("ROUT:CLOS (@3301)", "ROUT:MOD:WAIT? ANY")
        assert sites.control(2, "state")["breaches"] == [
            "site 2 was on scope while another used it",
            "site 2 was on generator while another used it",
            "the rows of switch joined site 2 to another",
        ]


def test_the_meters_of_a_dead_holder_are_made_safe_before_they_reach_another_chip(sites):
    (_, _, dead), (dut, second, site) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    dead.sharing.begin_test(needs_scope=False, has_bench=True)
    sites.enter_context(
        dead.sourcing(force := SmuForce(dead, "VOLT", "OFDOUT", ("GND",), 0.5, 50e-6))
    )
    force.read_amps()
    sites.kill(dead)
    assert "smu" in sites.control(1, "state")["live"]
    sites.turn_of(2)
    dut.program(ofd_code=255)
    assert second.measure_volts("OFDOUT") == pytest.approx(1.0, rel=0.1)
    assert site.make_safe() == []
    sites.turn_of(1)
    assert sites.site(1).make_safe() == []
    assert_every_site_unharmed_and_off(sites.served)


def test_the_scope_of_a_dead_holder_waits_until_that_site_has_opened_its_relays(sites):
    (dut, _, dead), (_, second, site) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    sites.enter_context(dut.pixels(0.3))
    sites.kill(dead)
    sites.turn_of(2)
    waits = threading.Event()
    site.sharing.on_waiting = lambda _: waits.set()
    with ThreadPoolExecutor() as pool:
        capture = pool.submit(second.scope.capture, {"D0": (0, 3)}, 1e-6)
        assert waits.wait(60)
        assert not capture.done()
        recovery = sites.site(1)
        assert recovery.make_safe() == []
        recovery.close()
        assert set(capture.result(60)) == {"D0"}
    site.make_safe()
    assert_every_site_unharmed_and_off(sites.served)


def test_a_site_that_cannot_open_its_relays_bars_the_scope_but_not_a_power_down(sites):
    (_, _, broken), (_, second, site) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    broken.board.switch({"probe:D0": True})
    sites.control(1, "inject", instrument="adapter", kind="unreachable")
    assert broken.make_safe()
    sites.turn_of(2)
    with pytest.raises(InstrumentError, match="site 1 may still be joined"):
        second.scope.capture({"D0": (0, 3)}, 1e-6)
    assert (site.make_safe(), site.state) == ([], "safe")


def test_a_shared_source_that_stays_on_stops_every_site_until_it_is_confirmed_off(sites):
    (_, bench, site), (_, second, other) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    sites.control(1, "inject", instrument="smu", kind="ignores_off")
    with pytest.raises(InstrumentError, match="stays on"):
        bench.force_volts("OFDOUT", 0.5, limit_amps=50e-6)
    site.make_safe()
    assert site.state == "live"
    sites.turn_of(2)
    with pytest.raises(WearError, match="site 1 could not switch a shared source off"):
        second.wait(1)  # It needs no shared instrument, and stops all the same.
    assert (other.make_safe(), other.state) == ([], "safe")
    sites.control(1, "mend")
    sites.turn_of(1)
    assert sites.site(1).make_safe() == []
    assert sites.powered(2)[2].is_powered


@pytest.mark.parametrize("relay", ["smu.HI:OFDOUT", "probe:D3"])
def test_a_weld_onto_a_shared_line_stops_every_site_until_its_own_is_proved(sites, relay):
    _, second, other = sites.powered(2)
    sites.control(1, "stick_relay", relay=relay, state="welded")
    for _ in range(2):  # Trying again lifts nothing.
        with pytest.raises(WearError, match="is welded"):
            sites.powered(1)
        assert sites.last.make_safe() == []
    sites.turn_of(2)
    with pytest.raises(WearError, match=r"a relay joins site 1 .* is welded"):
        second.measure_volts("OFDOUT")
    assert other.make_safe() == []
    sites.control(1, "mend")
    assert sites.powered(1)[2].is_powered and sites.powered(2)[2].is_powered


def test_a_site_that_fails_before_it_touches_its_fixture_bars_no_other(sites):
    sites.control(1, "inject", instrument="dmm", kind="drop")
    with pytest.raises(InstrumentError, match="dmm"):
        (first := sites.site(1)).open()
    first.close()
    assert sites.powered(2)[2].is_powered


def test_a_restart_between_two_leases_is_met_with_a_reset(sites):
    _, bench, _ = sites.powered(1)
    dmm = sites.served.server.bench.instruments["dmm"]
    set_up = dict(dmm.settings)
    sites.control(1, "inject", instrument="dmm", kind="quiet_restart")
    bench.measure_volts("OFDOUT")
    impedance = next(key for key in set_up if "imp" in key)
    assert dmm.settings[impedance] == set_up[impedance] != dmm._defaults[impedance]


@pytest.mark.parametrize("ending", [Stopped, LidOpened])
def test_a_stop_or_the_lid_ends_a_wait(sites, ending):
    (_, first, _), (_, second, site) = sites.powered(1), sites.powered(2)
    sites.turn_of(1)
    first.measure_volts("OFDOUT")
    sites.turn_of(2)

    def interrupt(_):
        if ending is Stopped:
            site.stop.reason = "Stop."
        else:
            sites.control(2, "lid", closed=False)

    site.sharing.on_waiting = interrupt
    with pytest.raises(ending):
        second.measure_volts("OFDOUT")


def test_the_groups_are_taken_in_one_order_whatever_the_plan_does(sites):
    _, bench, site = sites.powered(1)
    with bench.load("OFDOUT", 50e-6, toward_volts=0.0):
        assert site.sharing.held == ["scope", "meters"]
        bench.scope.capture({"D0": (0, 3)}, 1e-6)
    site.sharing.give_back_idle()
    site.sharing.begin_test(needs_scope=False, has_bench=True)
    refused = pytest.raises(PlanError, match=r'needs\("scope"\)')
    with refused, bench.load("OFDOUT", 50e-6, toward_volts=0.0):
        bench.scope.capture({"D0": (0, 3)}, 1e-6)


def test_a_test_that_reads_the_meters_or_the_clock_never_waits_midway(sites):
    _, bench, site = sites.powered(1)
    site.sharing.begin_test(needs_scope=None, has_bench=True)
    assert site.sharing.held == ["meters"]
    site.sharing.give_back_idle(test_is_over=True)
    site.sharing.begin_test(needs_scope=True, has_bench=True)
    for timed, held in ((False, ["scope"]), (True, ["scope", "meters"])):
        bench.now() if timed else bench.measure_volts("OFDOUT")
        bench.scope.capture({"D0": (0, 3)}, 1e-6)
        assert site.sharing.held == held


def test_a_pulse_survives_the_smu_s_visits_to_other_sites(tmp_path):
    with Sites(tmp_path, "upd16520") as sites:
        smu = sites.served.server.bench.instruments["smu"]
        for number in (1, 2, 1):
            site = sites.site(number)
            sites.turn_of(number)
            for _ in range(2):
                site.sharing.take("meters")
                assert site.rack.devices["smu"].pulse(0.05, 1.0)[0].limited
                site.sharing.give_back_idle()
        assert smu.live_outputs() == []


@pytest.mark.parametrize(
    ("rank", "is_timed", "is_lent"),
    [
        (Rank.HOLDING_ANOTHER, False, True),
        (Rank.POWERING_DOWN, False, True),
        (Rank.TESTING, False, False),
        (Rank.HOLDING_ANOTHER, True, False),
    ],
)
def test_a_test_gives_way_only_to_an_urgent_site_and_never_while_it_times(
    sites, rank, is_timed, is_lent
):
    dut, bench, site = sites.powered(1)
    site.sharing.begin_test(needs_scope=False, has_bench=True)
    dut.program(ofd_code=255)
    bench.now(keep_meters=is_timed)
    other, lent = Lease(Path(site.config.leases), "meters"), threading.Event()
    site.sharing.on_waiting = lambda _: lent.set()
    with ThreadPoolExecutor() as pool, other.queued(rank, 0.0, 2):
        giving_way = pool.submit(bench.give_way)
        giving_way.add_done_callback(lambda _: lent.set())
        assert lent.wait(60)
        assert other.try_take() == is_lent
        assert other.read().idle == is_lent
        other.release()
    giving_way.result(60)
    assert site.sharing.held == ["meters"]
    assert bench.measure_volts("OFDOUT") == pytest.approx(1.0, rel=0.1)


def test_the_meters_are_not_lent_while_the_smu_is_on_a_pin(sites):
    _, bench, site = sites.powered(1)
    site.sharing.begin_test(needs_scope=False, has_bench=True)
    other = Lease(Path(site.config.leases), "meters")
    with other.queued(Rank.POWERING_DOWN, 0.0, 2), bench.load("OFDOUT", 5e-5, toward_volts=0.5):
        bench.give_way()
        assert not other.try_take()
        assert "smu" in sites.control(1, "state")["live"]


def test_a_power_down_heads_the_queue_and_a_dead_waiter_leaves_it(tmp_path):
    lease = Lease(tmp_path, "meters")
    (tmp_path / "meters-0-0000000000000.000000-4.ticket").touch()
    with lease.queued(Rank.TESTING, 9.0, 1) as early, lease.queued(Rank.TESTING, 10.0, 2) as late:
        assert (lease.is_next(early), lease.is_next(late)) == (True, False)
        with lease.queued(Rank.POWERING_DOWN, 11.0, 3) as urgent:
            assert (lease.is_next(urgent), lease.is_next(early)) == (True, False)
    assert list(tmp_path.glob("*.ticket")) == []


@pytest.mark.parametrize(("waiting", "stops"), [(True, 0), (False, 1)])
def test_time_in_the_queue_is_not_charged_to_the_deadline(monkeypatch, waiting, stops):
    class Session:
        now, sent = 0.0, 0
        script = iter([(0, Waiting(waiting)), (100, Waiting(False)), (0, Done())])

        def receive(self, _):
            seconds, message = next(self.script)
            self.now += seconds
            return message

        def send(self, _):
            self.sent += 1

    session = Session()
    monkeypatch.setattr("ccd_station.guard.supervision.time.monotonic", lambda: session.now)
    assert supervise(session, 10.0).finished
    assert session.sent == stops


def test_a_sample_of_the_campaign_on_two_sites_does_no_harm(monkeypatch):
    monkeypatch.setenv("CCD_STATION_STATE", "")  # So that the workshop's own is undone afterwards.
    cases = [LeaseKill("session", "generator", "on")]
    (result,) = run_lease_cases(StationFolder.starter().root, cases, seed=1)
    assert result.findings == []
    assert result.outcome in ("ABORTED and PASS", "ABORTED and FAIL")
