"""Protective checks come before power, whatever a file's name, a plugin or a selection says."""

import pytest
from msgspec.structs import replace

from ccd_station.config.setup import Chips, Setup
from ccd_station.runner.in_process import run_unit

PART = "testplans/tda9962"
OPEN_RAIL = Chips(faults=("open:VCCD",))
BIAS = "def test_bias(dut, bench):\n    bench.measure_volts('OFDOUT')\n"
TABLE = "name,low,high,unit,on_fail\ncontact,,,bool,stop\nofd_full,0.9,1.1,V,\n"
POWERED = """
def test_ofd(dut, bench, check):
    dut.program(ofd_code=255)
    check("ofd_full", bench.measure_volts("OFDOUT"), "V")
"""
CONTACT = "def test_contact(check):\n    check('contact', True)\n"
REVERSE = "def pytest_collection_modifyitems(items):\n    items.reverse()\n"
COPY_ITEMS = "def pytest_collection_modifyitems(items):\n    items[:] = [*items, *items]\n"
# As pytest-repeat does it.
COPY_BY_PARAMETER = """
import pytest

@pytest.fixture
def repeat_number(request):
    return request.param

def pytest_generate_tests(metafunc):
    metafunc.fixturenames.append("repeat_number")
    metafunc.parametrize("repeat_number", range(2), indirect=True)
"""


def small_plan(station, contact=CONTACT):
    """The contact test is in the file that sorts last."""
    station.short_plan(POWERED, TABLE)
    station.replace(f"{PART}/part.toml", "# protective_checks", "protective_checks = ['contact'] #")
    station.write(f"{PART}/test_z.py", contact)


def one_unit(station, **changes):
    served = station.serve()
    setup = Setup.resolve("tda9962", station=station.root)
    record = run_unit(setup, replace(served.config, **changes), "SN1")
    served.assert_unharmed_and_off()
    return record


def steps(record):
    return [step.name for step in record.steps if step.name.startswith("test_")]


@pytest.mark.parametrize(
    "how",
    [
        ("run", "--part", "tda9962", "--serial", "SN1"),
        ("pytest", PART, "--serial=SN1", "-k", "bias"),
        ("pytest", f"{PART}/test_bias.py", "--serial=SN1"),
        ("shell", "--part", "tda9962"),
    ],
    ids=["a file that sorts first", "-k", "one file", "shell"],
)
def test_a_chip_with_an_open_rail_is_never_powered(station, how):
    served = station.serve(chips=OPEN_RAIL)
    station.write(f"{PART}/test_bias.py", BIAS)
    run = station.pytest(*how[1:]) if how[0] == "pytest" else station.cli(*how, stdin="1 + 1\n")
    assert (run.status, run.record.bin.number) == (1, 2), run.output
    assert steps(run.record) == ["test_contact_and_shorts"]
    served.assert_unharmed_and_off()


@pytest.mark.parametrize("plugin", ["", REVERSE])
def test_a_good_chip_passes_in_any_order(station, plugin):
    small_plan(station)
    station.write(f"{PART}/conftest.py", plugin)
    record = one_unit(station)
    assert (record.verdict, steps(record)) == ("PASS", ["test_contact", "test_ofd"])


@pytest.mark.parametrize(
    ("contact", "verdict", "cause"),
    [
        ("def test_contact(check):\n    False and check('contact', True)", "INCOMPLETE", "contact"),
        (
            "def test_contact(request, check):\n"
            "    request.getfixturevalue('dut')\n    check('contact', True)",
            "ERROR",
            "no power before it passes contact",
        ),
    ],
    ids=["never measured", "power by the back door"],
)
def test_power_is_refused_until_the_check_has_passed(station, contact, verdict, cause):
    small_plan(station, contact)
    record = one_unit(station)
    assert record.verdict == verdict and cause in record.reason
    assert not record.measurements


def test_a_waived_check_holds_no_power_back(station):
    small_plan(station, "import pytest\n@pytest.mark.skip\n" + CONTACT)
    record = one_unit(station, waivers={"contact": "The bench has no SMU."})
    assert [(m.name, m.result) for m in record.measurements] == [("ofd_full", "PASS")]


@pytest.mark.parametrize("plugin", [COPY_ITEMS, COPY_BY_PARAMETER], ids=["items", "parameter"])
def test_a_plugin_that_repeats_tests_gives_no_pass(station, plugin):
    small_plan(station)
    station.write(f"{PART}/conftest.py", plugin)
    record = one_unit(station)
    assert record.verdict == "INCOMPLETE" and "ran test_contact 2 times" in record.reason


def test_a_plan_s_own_parameters_are_not_taken_for_repeats(station):
    source = """
        import pytest

        @pytest.fixture(params=[1, 2])
        def corner(request):
            return request.param

        @pytest.mark.parametrize("side", ["a", "b"])
        @pytest.mark.usefixtures("corner")
        def test_contact(check, side):
            check("contact", True)
    """
    small_plan(station, source)
    assert one_unit(station).verdict == "PASS"
