"""The page and the API on a bench with several sites."""

import pytest
from playwright.sync_api import expect

from support.browsers import CHROMIUM
from support.lots import Shift
from support.pages import assert_fits, scan, shows
from support.panels import BAD_CHIP, TABLE, Panel, eventually, set_policy
from support.sites import assert_every_site_unharmed_and_off, bench_of

# A chip stays in its step while there is a file of its name. It holds no lease meanwhile.
PLAN = """
import pathlib, time

def test_wait(unit):
    '''Waiting.'''
    while pathlib.Path(unit.serial).exists():
        time.sleep(0.02)

def test_ofd(dut, bench, check):
    dut.program(ofd_code=255)
    check("ofd_full", bench.measure_volts("OFDOUT"), "V")
"""


def tile(page, site, look=None):
    found = page.locator(f'.tile[data-site="{site}"]')
    if look:
        page.wait_for_selector(f'.tile[data-site="{site}"][data-look="{look}"]:not(.early)')
    return found


def lid(page, site):
    return tile(page, site).locator(".lid:visible")


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")
def test_one_socket_is_reloaded_held_and_released_while_another_tests(station, visit):
    station.short_plan(PLAN, TABLE)
    served = station.serve(config=bench_of(3))
    station.replace("station.toml", "[sites.2]\n", "[sites.2]\nenabled = false\n")
    set_policy(station, "hold_after_failures = 1")
    station.replace("testplans/tda9962/model.py", "DEFECTS = (", f'DEFECTS = ("{BAD_CHIP}",')
    station.write("SLOW", "")
    panel = Panel(station, "--part", "tda9962", "--lot", "L1")
    page = visit(panel, "sites")
    expect(page.get_by_label("Site 2")).to_contain_text("switched off")
    tile(page, 3, "ready")
    scan(page, "LOST")
    expect(page.locator("#toast")).to_contain_text("Choose the site first")

    tile(page, 1, "ready").tap()
    scan(page, "SLOW")
    eventually(lambda: (panel.status["progress"] or {}).get("step") == "Waiting")
    page.get_by_role("button", name="Next chip").tap()
    expect(page.locator("#defect").get_by_role("button", name="Stop all")).to_be_visible()
    page.get_by_role("button", name=BAD_CHIP).tap()
    scan(page, "SITE:3")
    scan(page, "SLOW")
    expect(tile(page, 3, "REFUSED")).to_contain_text("being tested in site 1")
    scan(page, "SITE:3")
    scan(page, "BAD")
    expect(tile(page, 3, "FAIL").locator(".tray")).to_have_text("Tray3")
    expect(lid(page, 3)).to_have_text("Safe to open")
    expect(lid(page, 1)).to_have_text("Do not open")
    expect(tile(page, 3)).to_contain_text("ON HOLD")
    expect(tile(page, 1)).not_to_contain_text("ON HOLD")
    assert_fits(page)

    # The API's old fields and requests are those of site 1.
    status = panel.status
    assert (status["state"], status["serial"], status["counts"]["failed"]) == ("running", "SLOW", 1)
    assert [(s["site"], s["state"]) for s in status["sites"]] == [(1, "running"), (3, "done")]
    assert panel.post("/api/start", serial="X")[0] == panel.post("/api/end-lot")[0] == 409
    assert panel.post("/api/start", serial="X", site=2)[0] == 422

    tile(page, 3).get_by_role("button", name="Clear hold").tap()
    expect(page.locator("#approve h2")).to_contain_text("Site 3")
    scan(page, "Socket cleaned")
    expect(tile(page, 3)).not_to_contain_text("ON HOLD")
    tile(page, 1).get_by_role("button", name="Stop").tap()
    expect(tile(page, 1, "ABORTED").locator(".tray")).to_have_count(0)
    expect(tile(page, 3, "FAIL")).to_contain_text("BAD")

    assert panel.post("/api/end-lot")[1]["trays"] == {"3": 1}
    shows(page, "ready", "Lot L1 has ended")
    page.locator("#stage").get_by_role("button", name="Close").tap()
    expect(tile(page, 3, "ready")).not_to_contain_text("BAD")
    assert [(r.serial, r.site) for r in panel.records] == [("SLOW", 1), ("BAD", 3)]
    assert_every_site_unharmed_and_off(served)


def test_every_site_follows_a_change_of_lot_and_counts_the_others_chips(station, monkeypatch):
    station.serve(config=bench_of(2))
    shift = Shift(station, station.results, monkeypatch)
    station.callback(shift.end)
    first, second = shift.sources
    for source, text in ((first, "A"), (second, "LOT:L2"), (second, "B"), (first, "C")):
        assert shift.state
        source.scan(text)
    assert shift.state.counts == second.lot.state.counts
    assert shift.state.counts.units == 2
    assert [(r.lot, r.site) for r in shift.records] == [("", 1), ("L2", 2), ("L2", 1)]
