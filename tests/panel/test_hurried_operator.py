"""A hand and a scanner at the worst moments, in Chromium."""

import time

import pytest
from playwright.sync_api import expect

from ccd_station.production.pin import hash_pin
from support.browsers import CHROMIUM
from support.pages import BETWEEN_SCANS_S, assert_fits, scan, shows, tap
from support.panels import BAD_CHIP, GATED_PLAN, TABLE, Panel, eventually, set_policy

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")
# Each step redraws the page, and the last one holds the unit until it is stopped.
RESTLESS_PLAN = f"""
import pytest, time

@pytest.mark.parametrize("n", range(400))
def test_restless(dut, n):
    time.sleep(0.05)
{GATED_PLAN}"""
SCANNER_KEY_MS = 15


def click_slowly(page, selector, meanwhile):
    box = page.locator(selector).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    meanwhile()
    page.mouse.up()


def test_stop_works_across_a_change_of_step_and_with_seven_tabs_open(station, visit):
    station.short_plan(RESTLESS_PLAN, TABLE)
    bench = station.serve()
    panel = Panel(station, "--part", "tda9962")
    page = visit(panel)
    panel.gate.touch()

    def until_redrawn():
        step = page.locator(".step span").first.element_handle()
        eventually(lambda: not step.evaluate("(shown) => shown.isConnected"))

    for serial, tabs in (("SN1", 0), ("SN2", 6)):
        for _ in range(tabs):
            visit(panel, "ABORTED")
        page.bring_to_front()
        scan(page, serial)
        shows(page, "running", serial, "estless")
        click_slowly(page, "#stop", until_redrawn)
        shows(page, "ABORTED", serial, "Safe to remove")
        # The release must not have pressed whatever took Stop's place.
        assert panel.status["run"] == int(serial[-1])
    assert [record.reason for record in panel.records] == ["The operator pressed Stop."] * 2
    bench.assert_unharmed_and_off()


def test_reports_labels_and_dialogs_never_give_a_chip_a_wrong_name(station, visit):
    station.short_plan(GATED_PLAN, TABLE)
    station.serve()
    panel = Panel(station, "--part", "tda9965")
    page = visit(panel)
    top = page.locator("#top b")
    page.keyboard.type("PART:tda9962\nLOT:L1\nLOT:L1\nOP:4711\n", delay=SCANNER_KEY_MS)
    expect(top).to_have_text(["TDA9962", "L1", "4711"])
    shows(page, "ready")
    page.locator("[data-open=lot]").tap()
    scan(page, "OP:4712")
    expect(top).to_have_text(["TDA9962", "L1", "4712"])
    scan(page, "L2")
    page.keyboard.type("L2\n", delay=SCANNER_KEY_MS)
    expect(page.locator("#toast")).to_contain_text("L2 is the lot or the operator")
    page.locator("[data-open=operator]").tap()
    tap(page, "OK")
    expect(page.locator("#operator")).to_be_hidden()
    shows(page, "ready")

    tap(page, "Type the serial")
    for key in ("S", "N", "1", "2", "Test this chip"):
        page.locator("#typing").get_by_role("button", name=key, exact=True).tap()
    shows(page, "PASS", "SN12")
    expect(page.locator("#stage")).not_to_contain_text("datasheet")

    tap(page, "Find a report")
    scan(page, "SN12")
    report = page.frame_locator("#report iframe").locator("h1").first
    expect(report).to_contain_text("SN12")
    report.click()
    panel.gate.touch()
    time.sleep(BETWEEN_SCANS_S)
    page.keyboard.type("SN0013\n", delay=SCANNER_KEY_MS)
    shows(page, "running", "SN0013")
    page.locator("#shift .units a").click()
    expect(page.locator("#toast")).to_contain_text("A test is running")
    expect(page.locator("#report")).to_be_hidden()
    panel.gate.unlink()
    shows(page, "PASS", "SN0013")

    page.locator("#shift .units a").first.click()
    expect(report).to_contain_text("SN0013")
    assert panel.post("/api/start", serial="sn12")[0] == 202
    shows(page, "PASS", "sn12 differs only in letter case from SN12", "lid was not opened")
    expect(page.locator("#report")).to_be_hidden()
    names = [(record.serial, record.lot, record.operator) for record in panel.records]
    assert names == [(serial, "L2", "4712") for serial in ("SN12", "SN0013", "sn12")]

    scan(page, "LOT:L3")
    shows(page, "ready", "Lot L2 has ended")
    expect(page.locator(".trays .tray")).to_have_text(["Tray 13"])
    tap(page, "Earlier lots")
    page.locator("#summaries a").click()
    expect(report).to_have_text("Lot L2")


def test_the_worst_screens_fit_in_each_language_and_a_late_pin_is_asked_for(station, visit):
    station.short_plan(GATED_PLAN, TABLE)
    policy = "most_attempts = 2\nhold_after_failures = 3\n"
    station.serve()
    set_policy(station, policy)
    panel = Panel(station, "--part", "tda9962", "--sim-fault", BAD_CHIP)
    page = visit(panel)
    for serial in ("AB1", "AB1"):
        panel.test(serial)
    shows(page, "FAIL", "Attempt 2 of 2")
    expect(page.locator("#actions button")).to_have_count(0)
    for serial in ("CD1", "ab1"):
        panel.test(serial)
    for language, start in (("es", "Iniciar"), ("zh_Hans", "开始"), ("en", "Start")):
        panel.post("/api/setup", language=language)
        expect(page.locator("#start")).to_have_text(start)
        shows(page, "FAIL")
        expect(page.locator("#stage .warning")).to_have_count(2)
        expect(page.locator("#banners .hold")).to_be_visible()
        assert_fits(page)
    tap(page, "Clear hold")
    set_policy(station, f'{policy}lead_pin_hash = "{hash_pin("2468")}"')
    expect(page.locator("#approve [name=pin]")).to_be_visible()
    tap(page, "Socket cleaned")
    scan(page, "2468")
    expect(page.locator("#banners .hold")).to_have_count(0)
    scan(page, "AB1")
    shows(page, "held", "has used all its attempts")
    assert panel.post("/api/approve", reason="Engineer agreed", pin="2468")[0] == 200
    shows(page, "FAIL")
    expect(page.locator("#stage .pill")).to_have_text("Attempt 3")
