"""The unit report as its reader meets it, in Chromium and on paper."""

import io
import math

import msgspec
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from ccd_reports.html_report import render_html
from ccd_reports.record import Plot, Series, Step, Untested
from support.attempts import attempt, reading
from support.browsers import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context(viewport={"width": 1200, "height": 800}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert errors == []


def printed(page, paper="Letter"):
    sheets = PdfReader(io.BytesIO(page.pdf(format=paper))).pages
    return [" ".join(sheet.extract_text().split()) for sheet in sheets]


def leakages(*uncertainties):
    return [
        reading("leak", pin + 1.5, -5.0, 5.0, "µA", 500 + pin, pin=f"D{pin}", uncertainty=amount)
        for pin, amount in enumerate(uncertainties)
    ]


def test_the_longest_passing_report_prints_on_four_pages(station, page):
    done = station.cli("run", "--sim", "--part", "tda8786", "--serial", "SN7", "--json")
    assert done.record.verdict == "PASS"
    page.goto((done.folders[0] / "SN7.html").as_uri())
    for paper in ("A4", "Letter"):
        sheets = printed(page, paper)
        assert len(sheets) <= 4
        for number, text in enumerate(sheets, start=1):
            assert "serial SN7" in text and f"Page {number} of {len(sheets)}" in text
        assert all(row.description in sheets[0] for row in done.record.untested)
        assert all(str(m.number) in " ".join(sheets) for m in done.record.measurements)


def test_each_pin_shows_its_own_number_uncertainty_and_ratio(page):
    page.set_content(render_html(attempt("A", *leakages(0.45, 2.25))))
    expect(page.locator(".pins li")).to_have_text(
        ["500 D0 1.5 µA ± 450 nA", "501 D1 2.5 µA ± 2.2 µA ▲2.22:1"]
    )
    expect(page.locator("tr.several")).to_contain_text("up to ± 2.2 µA ▲2.22:1")


def test_the_filter_finds_pins_and_results_but_hides_nothing_on_paper(page):
    page.set_content(render_html(attempt("A", *leakages(0.1, 0.1), reading("gain", 9.0))))
    page.get_by_role("searchbox").fill("LEAK d1")
    expect(page.locator(".pins li:visible")).to_contain_text(["D1"])
    assert page.locator(".checks tbody:visible, .pins li:visible").count() == 2
    assert all(text in printed(page)[0] for text in ("gain", "D0"))
    page.get_by_role("searchbox").fill("fail")
    expect(page.locator(".checks tbody:visible")).to_contain_text(["gain", "gain"])


def test_the_contents_and_the_headings_stay_in_view(page):
    readings = (reading(f"check_{n}", number=n) for n in range(100))
    page.set_content(render_html(attempt("A", *readings)))
    page.get_by_text("check_60").first.scroll_into_view_if_needed()
    expect(page.get_by_role("columnheader", name="Measured")).to_be_in_viewport()
    page.get_by_role("link", name="Traceability").click()
    expect(page.get_by_role("heading", name="Traceability")).to_be_in_viewport()


def test_a_serial_stays_text_in_the_footer(page):
    serial = 'a"};</style><b>\\41'
    page.set_content(render_html(attempt(serial, 1.0)))
    assert printed(page)[0].count(serial) == 2


def test_a_test_that_stopped_early_says_so_and_names_every_pin(page):
    pins = tuple(f"D{n}" for n in range(12))
    record = msgspec.structs.replace(
        attempt("A", 9.0),
        steps=(Step(name="test_gain", title="Gain", outcome="failed"),),
        untested=(Untested(name="leak", why="not reached", basis="house", pins=pins),),
    )
    page.set_content(render_html(record))
    (sheet,) = printed(page)
    assert "stopped early, in the step “Gain”" in sheet and " ".join(pins) in sheet


def test_a_failure_takes_the_curves_of_its_own_test(page):
    axes = {"x_label": "", "x_unit": "", "y_label": "", "y_unit": ""}
    plots = tuple(
        Plot(title=step, step=step, series=(Series("", (0, 1), (0, 1)),), **axes)
        for step in ("test_inl", "test_gain")
    )
    record = attempt("A", reading(value=math.inf, step="test_inl"))
    page.set_content(render_html(msgspec.structs.replace(record, plots=plots)))
    expect(page.locator("#failures + table figcaption")).to_have_text(["test_inl"])
    expect(page.locator(".plots figcaption")).to_have_text(["test_gain"])


@pytest.mark.parametrize(
    ("trouble", "verdict", "counted"),
    [
        ("Stopped('Stopped by the operator.')", "ABORTED", "1 Skipped"),
        ("OSError", "ERROR", "1 Errors"),
    ],
)
def test_the_log_fails_no_chip_that_was_not_judged(station, page, trouble, verdict, counted):
    station.short_plan(
        f"from ccd_station.errors import Stopped\ndef test_ofd(dut, check):\n"
        f"    if dut:\n        raise {trouble}\n    check('ofd_full', 1, 'V')"
    )
    done = station.cli("run", "--sim", "--part", "tda9962", "--serial", "A", "--lot", "é/1")
    assert done.record.verdict == verdict
    page.goto(next(done.folders[0].glob("*.html")).as_uri())
    page.get_by_role("link", name="Log").click()
    expect(page.locator("#log .filters")).to_contain_text("0 Failed")
    expect(page.locator("#log .filters")).to_contain_text(counted)
    expect(page.locator("#results-table").get_by_text("::test_ofd")).to_be_visible()
    assert page.evaluate("history.length") == 3  # The blank page, the report, and its log.
