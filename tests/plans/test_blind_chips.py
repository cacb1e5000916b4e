"""The campaign of model-written bad chips. Its whole run is too long for here."""

import subprocess
import sys

from ccd_station.config.folder import StationFolder

STARTER = StationFolder.starter()


def test_a_chip_that_once_passed_now_fails_the_row_for_its_kind():
    done = subprocess.run(
        [sys.executable, "-m", "campaigns.blind", "--only=OfdStandbyStopsClampDac"],
        cwd=STARTER.root,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "(blind): FAIL. Level with the other blocks in standby (DACOUT)" in done.stdout
