import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

import ccd_reports as cr
from ccd_reports.yield_report import packed
from support.attempts import attempt, concatenate, reading, save
from support.browsers import chromium

MARKUP = "<b>%{x}#&"
TRACES = "document.querySelector('.check-chart').data"
PATIENCE_MS = 60_000


def week():
    """S7 fails and then passes, S9 is an outlier, and every tenth stops before `leak`.

    The limit of `leak` is tight, so that a finding leads to its chart.
    """
    chance = np.random.default_rng(0)
    for n in range(200):
        gain = {7: 40.0, 9: 1.2}.get(n, chance.normal(1, 0.01))
        leak = [reading("leak", chance.lognormal(-20, 0.5), None, 5e-9, "A", result="PASS")] * (
            n % 10 != 3
        )
        yield attempt(f"S{n}", gain, *leak, hours=n / 3, site=n % 2, lot=(MARKUP, "L2")[n // 100])
    yield attempt("S7", 1.0, hours=70, lot=MARKUP)
    yield attempt("S1", 1.0, hours=71, stage="hot")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser, cli, tmp_path):
    page, errors = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda sent: sent.url.startswith("http") and errors.append(sent.url))

    def open_page(source):
        cli("yield", source, "--html", "pages/yield.html")
        page.goto((tmp_path / "pages/yield.html").as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_page
    page.close()
    assert errors == []


def charted(page, **choices):
    page.evaluate("document.querySelector('.chart-note').textContent = ''")
    for name, label in choices.items():
        page.select_option(f"[name={name}]", label=label)
        page.wait_for_selector(".chart-note:not(:empty)")
        traces = page.evaluate(TRACES)
        page.evaluate("document.querySelector('.chart-note').textContent = ''")
    return traces


def click_the_failed_point(page):
    charted(page, check="gain")
    point = page.locator(".check-chart .trace").nth(1).locator(".point")
    point.scroll_into_view_if_needed()
    point.hover(force=True)
    expect(page.locator(".hovertext")).to_contain_text("40 V", timeout=PATIENCE_MS)
    point.click(force=True)


def test_the_page_leads_to_each_unit_and_draws_what_a_notebook_does(opened, tmp_path):
    save(tmp_path / "results", *week())
    rows, page = cr.load(tmp_path / "results", stage="final"), opened("results")
    assert "1 hot" in page.locator("body > *").first.inner_text()
    assert page.locator(".units td").all_inner_texts()[-3:] == ["4 Name of 4", "gain: 40 V", "PASS"]
    for link, folder in ((".units a", "S7_FAIL"), (".units a >> nth=1", "S7_PASS")):
        assert f"/{folder}_" in page.locator(link).first.get_attribute("href")
    assert "/S9_PASS_" in page.locator(".findings a", has_text="S9").get_attribute("href")
    assert "under 1.33: leak" in page.inner_text(".findings")
    page.fill(".unit-search", "s150")
    assert page.locator(".units a").all_inner_texts() == ["S150"]

    names = page.locator(".checks a:visible")
    page.click(".checks th button:text-is('n')")
    assert names.all_inner_texts() == ["leak", "gain"]
    page.fill("[data-filters]", "GAI")
    assert names.all_inner_texts() == ["gain"]

    charted(page, check="leak", split="lot")
    assert MARKUP in page.locator(".check-chart .legend").text_content()
    views = {"probability": "Probability plot", "histogram": "Histogram", "box": "Box plot"}
    for kind, label in (*views.items(), ("run", "In the order tested"), ("scatter", "gain")):
        against = "gain" if kind == "scatter" else None
        traces = charted(page, **{"against" if against else "kind": label})
        figure = cr.plot(rows, "leak", kind, by="lot", against=against)
        assert [trace["name"] for trace in traces] == [trace.name for trace in figure.data]
        for ours, theirs in zip(traces, figure.data, strict=True):
            assert ours["x"] + ours["y"] == approx([*theirs.x, *theirs.y], abs=1e-3)
    charted(page, against="no other check", split="nothing")
    click_the_failed_point(page)
    page.wait_for_url("**/S7_FAIL_*/*.html")


def test_a_sample_keeps_the_notable_units_and_a_bare_file_shows_them(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "MOST_UNITS", 40)
    page = opened(concatenate(tmp_path / "a.csv", *week()))
    # The page opens on `leak`, which every tenth unit lacks.
    assert " of 180 units: a random sample" in page.inner_text(".chart-note")
    bars = charted(page, check="gain", kind="Histogram")[0]
    assert (len(bars["y"]) < 100, sum(bars["y"])) == (True, approx(200))
    charted(page, kind="In the order tested")
    click_the_failed_point(page)
    expect(page.locator("dialog")).to_contain_text("leak", timeout=PATIENCE_MS)
    assert page.inner_text("dialog h1") == "S7"


def test_a_run_chart_numbers_units_in_a_handy_unit(tmp_path):
    rows = cr.load(concatenate(tmp_path / "a.csv", *week()), stage="final")
    figure = cr.plot(rows, "leak")
    assert figure.data[0].x[:5].tolist() == [1, 2, 3, 5, 6]
    assert figure.layout.yaxis.title.text == "leak (nA)"
    assert figure.data[0].y.tolist() == approx((rows.value[rows.name == "leak"] * 1e9).tolist())
    for wrong, message in (({"by": "colour"}, "no column"), ({"kind": "pie"}, "choose 'run'")):
        with pytest.raises(cr.ReportError, match=message):
            cr.plot(rows, "leak", **wrong)


@pytest.mark.parametrize("hours", [0.001, 1])
def test_the_buckets_of_a_trend_are_of_one_size(tmp_path, hours):
    records = (attempt(f"S{n}", 1.0, hours=n * hours) for n in range(226))
    line = cr.plot(cr.load(concatenate(tmp_path / "a.csv", *records))).data[0]
    starts = pd.Series(line.x)
    assert not line.text[-1].endswith(" of 2 units")
    assert (pd.to_datetime(starts) if hours == 1 else starts).diff().nunique() == 1
