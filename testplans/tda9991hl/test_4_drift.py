"""The regulators' drift with temperature, from what three stages have measured."""

import pytest

from ccd_station import Check, UnitUnderTest

_SPAN_KELVINS = 90.0
# A chamber's tolerance keeps the stages a little inside the chip's range.
_LEAST_SPAN_KELVINS = 85.0


@pytest.mark.needs("chamber")
def test_regulator_drift(unit: UnitUnderTest, check: Check) -> None:
    """Regulator variation with temperature."""
    for pin in check.pins("regulator_drift"):
        stages = unit.across_stages("regulator_error", "%", pin, "highest").values()
        errors = {each.celsius: each.value for each in stages if each.celsius is not None}
        if len(errors) < 3 or (span := max(errors) - min(errors)) < _LEAST_SPAN_KELVINS:
            pytest.skip("test this chip cold and at room temperature first")
        spread = max(errors.values()) - min(errors.values())
        check("regulator_drift", spread * (_SPAN_KELVINS / span), "%", pin)
