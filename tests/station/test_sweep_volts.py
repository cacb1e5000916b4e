"""Many voltages on one pin, in one contact of the SMU."""

import pytest

from ccd_instruments.drivers.smu import Keithley2450, Smu
from ccd_station.errors import PlanError
from ccd_station.methods import dc
from support.stations import powered

PART, LEVELS = "upd16520", (0.0, 0.6, 1.2, 1.8, 2.4)
LEAKY = {"input_leakage": 0, "midway_leakage.TI1": 8e-6, "mains_hz": 60}


@pytest.mark.parametrize(("moves", "operations"), [(True, 1), (False, 2 * len(LEVELS))])
def test_each_level_is_read_whether_or_not_the_driver_can_move(monkeypatch, moves, operations):
    if not moves:
        monkeypatch.setattr(Keithley2450, "move_to", Smu.move_to)
    with powered(PART, settings=LEAKY) as (_, bench, served):
        bench.force_volts("TI1", 1.0, limit_amps=1e-5)
        smu = served.server.bench.instruments["smu"]
        before = smu.relay_operations
        found = bench.sweep_volts("TI1", LEVELS, limit_amps=1e-5)
        assert smu.relay_operations - before == operations
        assert "smu" not in served.control.call("state")["live"]
    assert tuple(found) == LEVELS
    for volts, amps in found.items():
        assert abs(amps - 8e-6 * (volts == 1.2)) <= amps.uncertainty < 0.14e-6


@pytest.mark.parametrize(
    ("part", "pin", "volts", "reference", "rests"),
    [
        (PART, "TO1", 1.0, "VSS", True),
        (PART, "TI1", -1.0, "VCC", True),
        (PART, "TI1", 2.0, "GND", False),  # A moment at 0 V would be a LOW pulse.
        (PART, "TO1", -20.0, "Vsb", False),  # Vsb is beyond its rating.
        ("tda9991hl", "SH", 1.0, "GND", False),  # Its capacitor would lose charge.
        ("tda9991hl", "VBE", 1.0, "GND", False),  # And so would HFB's, through the link.
    ],
)
def test_the_smu_rests_at_zero_only_where_that_changes_nothing(part, pin, volts, reference, rests):
    with powered(part) as (_, bench, served):
        smu, switch = (served.server.bench.instruments[name] for name in ("smu", "switch"))
        bench.force_volts(pin, volts, limit_amps=1e-4, reference=reference)
        assert smu.settings["VOLT off"] == ("NORM" if rests else "HIMP")
        assert not smu.live_outputs()
        assert not [c for c in switch.commanded if c // 100 % 10 in (1, 2, 5, 6)]


def test_a_level_near_the_limit_is_read_again_without_hum():
    with powered(PART, settings={**LEAKY, "midway_leakage.TI1": 1.02e-6}) as (_, bench, _):
        quick = dc.swept_leakage(bench, "TI1", LEVELS)
        exact = dc.swept_leakage(bench, "TI1", LEVELS, recheck_amps=0.98e-6)
    assert quick.uncertainty > 0.1e-6
    assert abs(exact - 1.02e-6) <= exact.uncertainty < 0.01e-6


@pytest.mark.parametrize(
    ("levels", "reference", "cause"),
    [
        ([-3.0, 0.4], "VCC", "0.4 V above VCC"),
        ([1.0, 2.9], "GND", "above VCC"),
        ([], "GND", "no l"),
    ],
)
def test_one_bad_level_refuses_the_whole_sweep_before_anything_is_sent(levels, reference, cause):
    sent = []
    with powered(PART, trace=lambda name, *_: sent.append(name)) as (_, bench, _):
        sent.clear()
        with pytest.raises(PlanError, match=cause):
            bench.sweep_volts("TI1", levels, limit_amps=1e-5, reference=reference)
        assert "smu" not in sent
