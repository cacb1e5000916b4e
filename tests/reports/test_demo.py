import doctest
import re
import subprocess
import sys
from pathlib import Path

from ccd_reports import load
from ccd_station.cli.demo_run import _unused
from support.browsers import chromium

MANUAL = Path(__file__).parents[2] / "docs" / "guides" / "yield-engineer.md"


# One test, since parallel workers would each run the demo for a shared fixture.
def test_the_demo_shows_its_drift_and_defects_and_the_manual_analyses_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-X", "utf8", "-m", "ccd_station", "demo"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=900)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    reports = list(map(Path, re.findall(r"[Rr]eport: (.*\.html)", done.stdout)))
    assert [report.is_file() for report in reports] == [True] * 4
    first, again = (line for line in done.stdout.splitlines() if line.startswith("  LOT-42-04 "))
    assert ("FAIL" in first, "tested again" in first, "tested again" in again) == (
        True,
        False,
        True,
    )
    whole = load("demo-results", lot="DEMO").drop_duplicates("attempt_id")
    assert whole.verdict.tolist() == ["PASS", "FAIL", "FAIL"]

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 400, "height": 800})
        page.goto(reports[-1].as_uri(), timeout=180_000)
        findings = page.locator(".findings li").all_inner_texts()
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert findings[0].startswith("supply_current[VCCA] has drifted up")
    assert findings[1].startswith("4 of 26 units failed")

    flags = doctest.NORMALIZE_WHITESPACE
    worked = doctest.testfile(str(MANUAL), False, optionflags=flags, encoding="utf-8")
    assert (worked.failed, worked.attempted > 5) == (0, True)
    assert _unused(Path("demo-results")) == Path("demo-results/demo-2")
