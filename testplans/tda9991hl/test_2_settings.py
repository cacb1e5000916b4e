"""The TDA9991HL's regulators away from their usual settings. Their latches are proved by now."""

import pytest

from ccd_station import Bench, Check, Dut, Reading

from .converter import CODE_ENDS, FAR_APART, REGULATORS, Converter, percent_error

pytestmark = pytest.mark.needs("dmm", "switch")
# What CAPH's capacitor needs beyond the usual wait, to fall or to rise over its whole range.
_CAPH_S = 0.035
# For each regulator: its feed, a pin near its level with the other feed, and what raises its own.
_FEEDS = {
    "HFB": ("CAPH", "SH", {"vd2x": 1}),
    "SFD": ("CAPNS", "HFB", {"ns_code": 31}),
    "SH": ("CAPNS", "HFB", {"ns_code": 31}),
}
_WITH_UNUSED_BITS = ("HFB", "SFD", "SH")


@pytest.mark.needs("smu")
def test_ends_of_the_codes(dut: Dut, bench: Bench, check: Check) -> None:
    """Headroom and rated load at the ends of the codes."""
    for corner, codes in CODE_ENDS.items():
        if not (check.due("end_headroom", corner) or check.due("end_loaded_error", corner)):
            continue
        converter = Converter(dut, bench, **codes)
        with bench.relays(bleed=corner == "lowest"):
            bench.wait(_CAPH_S)
        for pin in check.pins("end_headroom", corner):
            volts = converter.volts(pin, "HFB" if pin == "CAPH" else "NS")
            check("end_headroom", volts, "V", pin, corner)
        for pin in check.pins("end_loaded_error", corner):
            error = converter.loaded_error(pin, codes[REGULATORS[pin].field])
            check("end_loaded_error", error, "%", pin, corner)


def test_unused_bits(dut: Dut, bench: Bench, check: Check) -> None:
    """The unused bits have no effect."""
    ones = {f"{name}_unused": 1 for name in ("control", "hfb", "sfd", "sh")}
    # NS is at its highest, so that it stays above SFD whatever those bits do.
    converter, pins = Converter(dut, bench, **FAR_APART), check.pins("unused_bits")
    errors: dict[str, list[Reading]] = {pin: [] for pin in pins}
    for code in (0b0101, 0b1010):
        converter.program(**ones, **{REGULATORS[pin].field: code for pin in _WITH_UNUSED_BITS})
        for pin in pins:
            errors[pin].append(percent_error(converter.volts(pin), REGULATORS[pin].volts(code)))
    dut.program(**dict.fromkeys(ones, 0))
    for pin in pins:
        check("unused_bits", max(errors[pin], key=abs), "%", pin)


def test_dc_rejection(dut: Dut, bench: Bench, check: Check) -> None:
    """Rejection of a step in the converter's output."""
    for pin in check.pins("dc_rejection"):
        feed, near, raised = _FEEDS[pin]
        converter = Converter(dut, bench, vd2x=0, ns_code=7, sfd_code=0)
        feed_before = converter.volts(feed)
        earlier, before = ((bench.measure_volts(pin, near), bench.now()) for _ in range(2))
        dut.program(**raised)
        bench.wait(_CAPH_S / 2)
        after = bench.measure_volts(pin, near), bench.now()
        # The chip is still warming, and a few kelvins move an output as much as the step may.
        drift = float(before[0] - earlier[0]) * (after[1] - before[1]) / (before[1] - earlier[1])
        shift = after[0] - before[0] - Reading(drift, abs(drift) / 2)
        check("dc_rejection", 100 * shift / (converter.volts(feed) - feed_before), "%", pin)
