import pytest


@pytest.fixture
def quick(station):
    """A station whose plan passes without touching the chip, unless the serial begins with BAD."""
    station.short_plan(
        """
        def test_it(check):
            serial = check._attempt.journal.preamble.header.serial
            check("ofd_full", 2.0 if serial.startswith("BAD") else 1.0, "V")
        """
    )
    return station
