"""The unit report as its reader meets it, in Chromium and on paper."""

import io
import math

import msgspec
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from ccd_reports.html_report import render_html
from ccd_reports.record import Plot, Series, Step, Untested
from support.attempts import attempt, reading, sweep, text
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


@pytest.mark.parametrize("part", ["tda8786a", "tda9991hl"])
def test_the_longest_passing_reports_print_on_four_pages(station, page, part):
    done = station.cli("run", "--sim", "--part", part, "--serial", "SN7", "--json")
    assert done.record.verdict == "PASS"
    page.goto((done.folders[0] / "SN7.html").as_uri())
    for paper in ("A4", "Letter"):
        sheets = printed(page, paper)
        assert len(sheets) <= 4
        for number, sheet in enumerate(sheets, start=1):
            assert "serial SN7" in sheet and f"Page {number} of {len(sheets)}" in sheet
        first = sheets[0].replace(" ", "")
        assert all(row.description.replace(" ", "") in first for row in done.record.untested)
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
    assert all(word in printed(page)[0] for word in ("gain", "D0"))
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


def test_a_failing_sweep_is_listed_once_with_its_curve_and_limits(page):
    points = [({"VCC": volts}, volts / 2) for volts in (3.6, 2.4, 3.3, 2.7)]
    page.set_content(render_html(attempt("A", *sweep("gain", [*points, ({"VCC": 4}, math.inf)]))))
    failures = page.locator("#failures + table")
    expect(failures.locator("tr.FAIL")).to_contain_text(["gain at VCC = 3.6"])
    for said in ("first of 3 points", "high 1.5 V", "low 500 mV", "1 with no value to draw"):
        expect(failures).to_contain_text(said)
    drawn = failures.locator("polyline").get_attribute("points").split()
    across, down = zip(*(map(float, point.split(",")) for point in drawn), strict=True)
    assert len(drawn) == 4 and list(across) == sorted(across) and list(down[::-1]) == sorted(down)
    marked = failures.locator("circle").evaluate_all("all => all.map(c => +c.getAttribute('cx'))")
    assert marked == list(across[2:])


def test_two_conditions_give_a_family_of_curves_or_a_shmoo(page):
    grid = [{"VCC": volts, "hz": hz} for volts in (2.7, 3.3) for hz in (1e6, 2e6, 3e6)]
    logged = {"result": "LOG", "low": None, "high": None}
    works = [(at, float(at["hz"] < at["VCC"] * 1e6)) for at in grid[1:]]
    readings = (
        *sweep("supply", [(at, at["VCC"] * at["hz"]) for at in grid], **logged),
        *sweep("works", works, unit="bool", number=200, **logged),
    )
    page.set_content(render_html(attempt("A", *readings)))
    expect(page.locator("figcaption").first).to_have_text("supply — VCC = 2.7 — VCC = 3.3")
    page.get_by_role("link", name="Sweeps").click()
    expect(page.locator(":target")).to_contain_text("supply")
    expect(page.locator(".shmoo rect.pass")).to_have_count(4)
    expect(page.locator(".shmoo rect.fail")).to_have_text(["VCC = 2.7, hz = 3000000: no"])
    expect(page.locator(".shmoo text")).to_have_text(["3.3", "2.7", "1M", "2M", "3M", "hz", "VCC"])
    expect(page.locator(".shmoo")).to_contain_text("recorded, not judged")


def test_pins_that_each_have_one_point_make_no_curve():
    worst = [reading(pin=pin, at={"code": code}) for code, pin in enumerate("AB")]
    shown = render_html(attempt("A", *worst))
    assert "B, code = 1:" in shown and "<figure" not in shown


def test_a_text_is_shown_exactly_and_a_missed_grade_is_no_failure(page):
    missed = reading("noise", 2.0, grade=True, bin=2)
    page.set_content(render_html(attempt("A", text("chip_id", "<b>A  1"), missed)))
    assert page.inner_text(".said") == "“<b>A  1”"
    expect(page.locator("#failures")).to_have_text("Limits missed for a higher grade")
    assert "FAIL" not in page.inner_text("main")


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
