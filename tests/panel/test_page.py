"""The page in Chromium, against the real server and simulator."""

import signal
import time

import pytest
from playwright.sync_api import expect
from ports import quiet_port

from ccd_station.production.pin import hash_pin
from support.browsers import CHROMIUM
from support.pages import assert_fits, scan, shows, tap
from support.panels import BAD_CHIP, GATED_PLAN, TABLE, Panel, eventually, set_policy
from support.prompts import QUESTION, asking_plan

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")


@pytest.fixture
def bench(station):
    station.short_plan(GATED_PLAN, TABLE)
    return station.serve()


def test_a_shift_from_the_first_touch_to_end_lot(station, visit):
    station.short_plan(GATED_PLAN, TABLE)
    station.replace("testplans/tda9962/model.py", "DEFECTS = (", f'DEFECTS = ("{BAD_CHIP}",')
    set_policy(station, "most_attempts = 3")
    panel = Panel(station, "--sim")
    page = visit(panel, "no_part")
    expect(page.locator("#banners")).to_contain_text("NOT PRODUCTION")
    tap(page, "TDA9962")
    shows(page, "ready")
    page.get_by_role("button", name="Start lot").tap()
    for key in ("L", "7", "8", "⌫", "Start lot"):
        page.locator("#lot").get_by_role("button", name=key, exact=True).tap()
    expect(page.locator("#top")).to_contain_text("L7")
    shows(page, "ready")
    scan(page, "OP:<i>op7")
    expect(page.locator("#top")).to_contain_text("<i>op7")

    scan(page, "]C1SN1", end="Tab")
    shows(page, "PASS", "SN1", "Tray1", "good tray", "Safe to remove")
    assert_fits(page)
    page.get_by_role("button", name="Next chip").tap()
    page.get_by_role("button", name=BAD_CHIP).tap()
    expect(page.locator("#banners")).to_contain_text(BAD_CHIP)
    expect(page.locator("#serial")).to_be_focused()
    page.keyboard.type("SN2")
    tap(page, "Start")
    shows(page, "FAIL", "Tray3", "Bin 4 · Analog level", "Full scale: ", "below the limit of 900")
    assert_fits(page)
    assert page.evaluate("tones") == [880, 1320, 196]
    tap(page, "Retest this chip")
    shows(page, "FAIL", "SN2", "Attempt 2 of 3")
    expect(page.locator(".counts dd")).to_have_text(["2", "1", "1"])
    expect(page.locator(".rates")).to_contain_text("50.0 %")

    tap(page, "Find a report")
    scan(page, "SN1")
    report = page.frame_locator("#report iframe")
    expect(report.locator("h1").first).to_contain_text("SN1")
    expect(report.locator("#results-table")).to_contain_text("test_ofd")
    report.locator("h1").first.tap()
    scan(page, "not a serial")  # The old PASS report must give way.
    shows(page, "REFUSED", "does not fit")
    expect(page.locator("#report")).to_be_hidden()

    tap(page, "End lot")
    page.locator("#end-lot .primary").tap()
    expect(page.locator(".trays .tray")).to_have_text(["Tray 11", "Tray 31"])
    assert {file.suffix for file in station.results.glob("_lots/*/L7_*")} == {".html", ".csv"}
    assert {(r.lot, r.operator) for r in panel.records} == {("L7", "<i>op7")}


def test_no_scan_reload_or_second_tab_starts_a_second_run_or_shows_the_last_pass(
    station, bench, visit
):
    panel = Panel(station, "--part", "tda9962")
    page, other = visit(panel), visit(panel)
    scan(page, "SN1")
    shows(other, "PASS")
    shows(page, "PASS")
    panel.gate.touch()
    scan(page, "SN2")
    assert not page.locator("#stage .verdict").is_visible()
    page.keyboard.type("SN2\n")
    panel.wait_in_step()
    scan(other, "SN3")
    expect(other.locator("#toast")).to_contain_text("Scan ignored")
    page.reload()
    for tab in (page, other):
        shows(tab, "running", "SN2", "Control DAC at full scale", "left")
        expect(tab.locator("#stage")).not_to_contain_text("Safe to remove")
    assert_fits(page)
    assert bench.control.call("state")["live"]
    tap(other, "Stop")
    shows(page, "ABORTED", "STOPPED", "Safe to remove")
    bench.assert_unharmed_and_off()
    assert [(r.serial, r.verdict) for r in panel.records] == [("SN1", "PASS"), ("SN2", "ABORTED")]


def press_until(bench, done):
    """A press is lost while the station is not yet watching, but two must not both count."""

    def press():
        bench.control.call("button", pressed=False)
        time.sleep(0.2)
        bench.control.call("button", pressed=True)
        return any(time.sleep(0.1) or done() for _ in range(20))

    eventually(press)


def test_the_fixture_s_button_starts_a_typed_serial_or_a_numbered_chip(station, bench, visit):
    panel = Panel(station, "--part", "tda9962")
    page = visit(panel)
    page.keyboard.type("SN1")
    press_until(bench, lambda: panel.status["run"] == 1)
    shows(page, "PASS", "SN1")

    def close_lid_on_another_chip():
        for closed in (False, True):
            bench.control.call("lid", closed=closed)
            time.sleep(0.2)
        return panel.status["state"] == "ready"

    eventually(close_lid_on_another_chip)
    set_policy(station, "number_units = true")
    scan(page, "")
    shows(page, "PASS", "station-00001")
    press_until(bench, lambda: panel.status["run"] == 3)
    shows(page, "PASS", "station-00002")
    time.sleep(0.5)  # The button is still down.
    assert panel.status["run"] == 3


def test_station_errors_name_the_cable_and_never_say_safe_unless_it_is(station, bench, visit):
    panel = Panel(station, "--part", "tda9962")
    page = visit(panel)
    panel.gate.touch()
    scan(page, "SN1")
    panel.wait_in_step()
    bench.control.call("inject", instrument="supply_a", kind="unreachable")
    panel.gate.unlink()
    shows(page, "ERROR", "STATION ERROR", "Check the power supply (supply_a) and its cable.")
    expect(page.locator("#banners")).to_contain_text("MAY BE LIVE")
    expect(page.locator("#stage")).not_to_contain_text("Safe to remove")
    expect(page.locator("#stage .tray")).to_have_count(0)
    assert_fits(page)
    assert panel.post("/page/dismiss")[0] == 200
    assert panel.status["may_be_live"]
    bench.control.call("mend")
    bench.control.call("lid", closed=False)
    panel.post("/api/setup", language="es")
    expect(page.locator("#start")).to_have_text("Iniciar")
    shows(page, "ready")
    scan(page, "SN1")
    shows(page, "REFUSED", "La tapa del útil está abierta")
    bench.control.call("lid", closed=True)
    tap(page, "Reintentar")
    shows(page, "PASS", "PASA", "SN1", "bandeja de buenos")
    expect(page.locator("#banners .live")).to_have_count(0)
    assert_fits(page)


def test_a_question_takes_a_touch_and_a_hold_takes_the_lead_s_pin(station, visit):
    asking_plan(station)
    set_policy(station, f'hold_after_failures = 1\nlead_pin_hash = "{hash_pin("2468")}"')
    panel = Panel(station, "--sim", "--part", "tda9962")
    page = visit(panel)
    scan(page, "SN1")
    shows(page, "asking", QUESTION)
    expect(page.locator("#stage img")).to_have_js_property("naturalWidth", 480)
    assert_fits(page)
    scan(page, "y")
    assert panel.post("/api/answer", run=0, number=1, yes=True)[0] == 409
    tap(page, "No")
    shows(page, "FAIL")
    expect(page.locator("#banners")).to_contain_text("on hold")
    assert_fits(page)
    scan(page, "SN2")
    shows(page, "held", "ON HOLD")
    tap(page, "Clear hold")
    tap(page, "Socket cleaned")
    scan(page, "1111")
    expect(page.locator("#approve .problem")).to_have_text("That is not the lead's PIN.")
    assert_fits(page)
    scan(page, "2468")
    shows(page, "ready")  # Whoever looked into the hold may have emptied the socket.
    scan(page, "SN2")
    tap(page, "Yes")
    shows(page, "PASS", "SN2")
    note, answer = (e for e in panel.records[1].events if e.kind != "warning")
    assert note.message.endswith("Approved with the lead's PIN: Socket cleaned")
    assert answer.message == f"{QUESTION} Yes"


def test_a_page_that_has_lost_the_station_says_so_and_comes_back(station, bench, visit):
    panel = Panel(station, "--part", "tda9962", port=quiet_port())
    page = visit(panel)
    scan(page, "SN1")
    shows(page, "PASS")
    if hasattr(signal, "SIGSTOP"):  # A station that hangs closes no connection.
        panel.process.send_signal(signal.SIGSTOP)
        try:
            shows(page, "lost")
        finally:
            panel.process.send_signal(signal.SIGCONT)
        shows(page, "PASS")
    panel.end()
    shows(page, "lost")
    expect(page.locator("#lost")).to_contain_text("No connection to the station")
    expect(page.locator("#stage")).to_be_empty()
    Panel(station, port=panel.port)
    shows(page, "ready")


def test_a_fault_from_the_command_line_is_not_called_a_good_chip(station, visit):
    station.short_plan(GATED_PLAN, TABLE)
    page = visit(Panel(station, "--sim", "--part", "tda9962", "--sim-fault", BAD_CHIP), "ready")
    expect(page.locator("#banners")).to_contain_text(f"Next chip: {BAD_CHIP}")
