from ccd_station.methods import steps
from ccd_station.session.plan_scan import scan


def renames(check, name):
    name = name.upper()
    check(f"{name}_zero", 0.0, "V")


def recurses(check, name):
    check(name, 0.0, "V")
    recurses(check, f"{name}x")


def test_a_shared_step_checks_the_rows_that_each_call_names():
    def plan(check, transfer):
        steps.dac(check, "ofd", "OFDOUT", transfer)
        steps.dac(check, name="clamp", title="DACOUT", transfer=transfer)

    checks = scan(plan)
    ends = ("zero", "full", "span", "bit_weight", "linearity")
    assert checks.complete
    assert checks.names == {f"{dac}_{end}" for dac in ("ofd", "clamp") for end in ends}


def test_a_name_that_cannot_be_known_keeps_the_test_in_every_run():
    def from_a_variable(check, name, transfer):
        steps.dac(check, name, "OFDOUT", transfer)

    def changed_on_the_way(check):
        renames(check, "ofd")

    def without_end(check):
        recurses(check, "ofd")

    assert not any(scan(p).complete for p in (from_a_variable, changed_on_the_way, without_end))


def test_handing_on_a_method_of_check_hides_no_row():
    def plan(check):
        if any(map(check.due, ("gain", "noise"))):
            check("gain", 0.0, "dB")

    assert scan(plan).complete
