"""A production station whose plan has any number of checks, and whose bench does no I/O."""

import io
from contextlib import redirect_stdout
from pathlib import Path

from ccd_station.cli.commands.init import init
from ccd_station.config.setup import Setup

PART, TESTS = "tda9962", 30
# Locks, the marker, the journal, every fsync and both reports stay as they are in production.
_NO_IO = """
from ccd_station.site.site import Site

def open_(site, on_identity, before_commanding):
    before_commanding()
    site._state = "safe"

Site.open, Site.confirm_sound = open_, lambda site: None
"""
_CONFIG = """
[instruments.supply_a]
model = "E36312A"
address = "TCPIP::127.0.0.1::9::SOCKET"

[adapter]
serial = "BENCHMARK"

[waivers]
contact = "no chip"
shorts = "no chip"
rail_shorts = "no chip"
"""


def make(root: Path, checks: int) -> Setup:
    with redirect_stdout(io.StringIO()):
        init(root)
    home, names = root / "testplans" / PART, [f"check_{n:05}" for n in range(checks)]
    for file in (*home.glob("test_*.py"), *home.glob("trace.toml")):
        file.unlink()
    # Each value differs, as real ones do, so that no cache can stand in for the work.
    tests = (
        f"def test_{test}(check):\n"
        f"    for n, name in enumerate({names[test::TESTS]}):\n"
        f"        check(name, 3.25 + {test * 100}e-5 + n * 1e-5, 'V')\n"
        for test in range(TESTS)
    )
    table = "name,low,high,unit\n" + "".join(f"{name},3.2,3.4,V\n" for name in names)
    for file, text in (
        (home / "test_dry.py", "\n".join(tests)),
        (root / "limits" / f"{PART}.csv", table),
        (root / "conftest.py", _NO_IO),
        (root / "station.toml", _CONFIG),
    ):
        file.write_text(text, encoding="utf-8")
    return Setup.resolve(PART, station=root)
