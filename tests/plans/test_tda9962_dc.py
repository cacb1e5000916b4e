import pytest

FIRST_SIGNAL_CHAIN_ROW = 2000


@pytest.fixture
def station(station):
    """With the signal chain off, since it takes most of a unit's time."""
    station.edit_limits(
        lambda row: (
            int(row["number"]) >= FIRST_SIGNAL_CHAIN_ROW
            and row.update(action="off", note="not under test")
        )
    )
    return station


def test_a_good_chip_passes_and_leaves_its_four_files(station):
    run = station.run()
    assert (run.status, run.record.verdict, run.record.bin.number) == (0, "PASS", 1)
    files = sorted(file.name for file in run.folders[0].iterdir())
    assert files == ["SN1.csv", "SN1.html", "record.json", "trace.log", "traffic.zip"]
    assert run.record.run_type == "simulated"
    assert f"{run.record.guaranteed_untested} guaranteed datasheet row" in run.stdout


@pytest.mark.parametrize(
    ("fault", "first_failure"),
    [
        ("open:D4", "contact[D4]"),
        ("empty_socket", "contact[IN]"),
        ("short:CLK", "shorts[CLK]"),
        ("bridge:D0:D1", "shorts[D0]"),
        ("short:VCCO", "contact[VCCO]"),
        ("latch_up", "supply_current[VCCA]"),
        ("no_standby", "standby_current"),
        ("bit_stuck_low:1:0", "ofd_bit_weight[OFDOUT, bit0]"),
        ("stuck_low:D9", "voh_drop[D9]"),
        ("stuck_high:D2", "vol[D2]"),
        ("dead:D5", "voh_drop[D5]"),
    ],
)
def test_each_defect_fails_the_check_that_is_meant_for_it(station, fault, first_failure):
    run = station.run(faults=[fault])
    assert (run.status, run.failed[0]) == (1, first_failure)
    assert run.record.bin.number == run.record.failures[0].bin > 1


def test_each_weak_parameter_fails_its_own_check_and_no_other(station):
    weak = {
        "input_leakage.SHP": 3.3e-6,
        "input_leakage.BLK": -2.2e-6,
        "input_leakage.IN": 15e-6,
        "bus_hz": 9e6,
        "ofd_ohms": 2700,
        "high_ohms.D3": 520,
        "low_ohms.D11": 520,
    }
    assert [m.label for m in station.run(settings=weak).record.failures if m.number < 1400] == [
        "input_leakage[SHP]",
        "input_leakage[BLK]",
        "video_input_current[IN]",
        "bus_speed",
        "ofd_impedance[OFDOUT]",
        "ofd_impedance[OFDOUT, sink]",
        "voh_drop[D3]",
        "vol[D11]",
    ]


def test_a_chip_that_fails_contact_is_never_powered(station):
    run = station.run(faults=["open:D4"])
    assert "OUTP 1" not in (run.folders[0] / "trace.log").read_text(encoding="utf-8")


def test_a_chip_that_ignores_every_write_fails(station):
    assert station.run(faults=["ignores_writes"]).record.verdict == "FAIL"


def test_a_missing_vsync_fails(station):
    station.replace("testplans/tda9962/part.toml", 'strobe = "VSYNC"', "")
    assert station.run().record.verdict == "FAIL"


@pytest.mark.parametrize("setting", ["msb_first", "address_first"])
def test_a_wrong_bit_order_fails(station, setting):
    station.replace("testplans/tda9962/part.toml", f"{setting} = true", f"{setting} = false")
    assert station.cli("run", "--sim", "--part", "tda9962", "--serial", "A").status == 1


def test_a_limit_tightened_in_the_csv_turns_the_next_run_to_fail(station):
    passed = station.run().record
    span = next(m.value for m in passed.measurements if m.name == "ofd_span")
    station.edit_limits(lambda row: row["name"] == "ofd_span" and row.update(high=span - 0.001))
    run = station.run()
    assert (passed.verdict, run.failed) == ("PASS", ["ofd_span[OFDOUT]"])
    assert "revision is still B" in run.stdout
