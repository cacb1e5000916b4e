import pytest

from ccd_station.config.folder import StationFolder
from ccd_station.errors import PlanError
from ccd_station.methods import amplifier_steps, dc
from support.stations import powered

PART = "tda8786"
# These visit a thousand codes, which takes as long as the rest of a unit.
SLOW_ROWS = ("gain_screen", "gain_plateau", "clamp_step")


# The variant, since the test of weak chips runs the TDA8786 itself.
def test_a_good_chip_passes_and_lists_the_guarantees_that_no_row_judges(station):
    record = station.run(part="tda8786a").record
    assert record.verdict == "PASS"
    assert [row.name for row in record.untested] == ["sampling_delay", "temperature_range"]
    titles = {plot.title.partition(",")[0] for plot in record.plots}
    assert {"Soft clipper", "Gain", "DNL", "INL"} <= titles


@pytest.mark.parametrize(("part", "chip"), [("tda8786", "tda8786a"), ("tda8786a", "tda8786")])
def test_each_variant_fails_as_the_other_on_its_polarity(station, part, chip):
    run = station.run(part=part, faults=[f"wrong_chip:{chip}"])
    assert (run.status, run.record.bin.number) == (1, 7)
    assert run.failed == ["pulse_polarity[CLPADC]"]


def test_the_variants_have_the_same_limits():
    limits = StationFolder.starter().limits
    assert (limits / "tda8786.csv").read_bytes() == (limits / "tda8786a.csv").read_bytes()


def test_each_weak_parameter_or_defect_fails_its_own_rows_and_no_other(station):
    station.edit_limits(lambda row: row["name"] in SLOW_ROWS and row.update(action="off"), PART)
    weak = {
        "ofd_amps": 0.2e-3,
        "input_leakage.PBK": -2.2e-6,
        "clock_high_amps": 21e-6,
        "clamp_dac_ohms": 260,
        "PBOUT_ohms": 5.2,
        "output_leakage.D8": 22e-6,
        "clipper_slope": 0.8,
        "clock_low": 0.7,
    }
    faults = ["bit_stuck_low:2:1", "slow_output:D6", "missing_code:700", "wide_code:300"]
    assert station.run(part=PART, settings=weak, faults=faults).failed == [
        "standby_saving[ofd]",
        "input_leakage[PBK]",
        "input_leakage[CLK, 2.0V]",
        "output_impedance[DACOUT]",
        "output_impedance[PBOUT]",
        "output_impedance[DACOUT, sink]",
        "output_impedance[PBOUT, sink]",
        "output_leakage[D8]",
        "clipper_slope[AGCOUT]",
        "input_low[CLK]",
        "gain_bit_weight[bit1]",
        "gain_pattern",
        "output_delay[D6, low]",
        "output_delay[D6, middle]",
        "output_delay[D6, high]",
        "code_gap",
        "dnl[narrowest]",
        "dnl[widest]",
        "missing_codes",
    ]


@pytest.mark.parametrize("rail", ["VCCA", "VCCD", "VCCO"])
def test_an_open_supply_pin_fails_before_power_can_breach_a_rail_difference(station, rail):
    assert station.run(part=PART, faults=[f"open:{rail}"]).failed == [f"contact[{rail}]"]


def test_a_shorted_reference_fails_before_power_can_overload_it(station):
    assert station.run(part=PART, faults=["short:VRB"]).failed == ["shorts[VRB]"]


def agcout_with_bright_video(folder=None):
    with powered(PART, folder=folder, settings={"gain_min_db": 3.5}) as (dut, bench, _):
        dut.program(ofd_code=1)
        black = amplifier_steps.black_volts(dut, bench, "AGCOUT")
        with dut.pixels("white", pattern="meter") as stream:
            return amplifier_steps.lit_rise(stream, bench, "AGCOUT", black)


def test_the_soft_clipper_is_reloaded_after_every_write(station):
    assert agcout_with_bright_video() == pytest.approx(1.496, abs=0.005)
    station.replace("testplans/tda8786/part.toml", ', then = ["clipper"]', "")
    assert agcout_with_bright_video(station.folder) < 1.3


def test_no_video_reaches_the_adc_with_the_links_open():
    typical = {"gain_min_db": 3.5, "vrb": 1.4, "vrt": 3.2}
    with powered(PART, settings=typical) as (dut, bench, _):
        dut.program(clamp_code=128)
        with dut.pixels(0.6) as stream:
            assert stream.capture().signal == pytest.approx(510, rel=0.15)
            with bench.relays(links=False):
                words = stream.capture()
    assert words.level == pytest.approx(words.black_level, abs=1)


def test_a_dead_output_has_no_resistance_that_could_pass_an_upper_limit():
    with powered(PART, faults=["dead:PBOUT"]) as (_, bench, _), bench.relays(links=False):
        assert dc.output_ohms(bench, "PBOUT", 1e-3, toward_volts=0.0) == float("inf")


def test_a_pin_with_margins_of_its_own_is_moved_apart_from_the_others():
    def levels():
        return [bench.measure_volts(pin) for pin in ("CLK", "PBK")]

    with powered(PART) as (dut, bench, _):
        with dut.margin("low"):
            assert levels() == pytest.approx([0.0, 0.6], abs=0.01)
        with dut.margin("low", "CLK"):
            assert levels() == pytest.approx([0.8, 0.0], abs=0.01)
        with pytest.raises(PlanError, match=r"no PBK\.low margin"), dut.margin("low", "PBK"):
            pass


def test_faults_of_pins_that_the_fixture_links_or_couples_fail_their_own_rows(station):
    rows = ("contact", "shorts", "rail_shorts", "pin_leak", "adcin_clamp", "cds_clamp_spread")
    station.edit_limits(
        lambda row: row["name"] in rows or row["pins"] == "VREF" or row.update(action="off"),
        "tda8786",
    )
    faults = ["pins_leak:DACOUT:VREF:1e5", "pins_leak:IN1:IN2:1e5"]
    faults += ["source_scaled:IN1:GND:2", "source_scaled:ADCIN:GND:1.4"]
    run = station.run(part="tda8786", faults=faults)
    assert run.failed == [
        *("pin_leak[IN1]", "input_leakage[VREF, analog]"),
        *("adcin_clamp[ADCIN]", "cds_clamp_spread"),
    ]


def test_faults_that_noise_a_capacitor_or_a_slow_meter_would_hide_fail_their_own_rows(station):
    rows = ("second_diode", "slow_tail", "wrong_words", "supply_end_level")
    rows += ("contact", "shorts", "rail_shorts")
    station.edit_limits(lambda row: row["name"] in rows or row.update(action="off"), "tda8786")
    faults = ["pins_leak:D7:D8:1e4", "output_tail:PBOUT:0.3:0.01", "bit_errors:D0:1e-3"]
    run = station.run(part="tda8786", faults=[*faults, "corner_dead:DEC1:VCCA:above:5.1"])
    assert run.failed == [
        *("second_diode[D7]", "second_diode[D8]", "slow_tail[PBOUT]"),
        *("supply_end_level[DEC1, most]", "wrong_words[low]", "wrong_words[high]"),
    ]
