"""A user's own chip: the scaffold, and the tutorial followed to the letter."""

import re
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "new-chip.md"


def test_the_tutorial_works_as_written(station):
    blocks = re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.M | re.S
    )
    assert [kind for kind, _, _ in blocks] == [
        "console",
        *["diff"] * 4,
        "console",
        *["diff"] * 6,
        "console",
    ]
    for kind, file, text in blocks:
        if kind == "diff":
            for hunk in text.split("\n\n"):
                old, new = (
                    "\n".join(line[1:] for line in hunk.splitlines() if line[0] == sign)
                    for sign in "-+"
                )
                station.replace(file, old, new)
            continue
        for step in text.split("$ ccd-station ")[1:]:
            command, *shown = step.splitlines()
            run = station.cli(*command.split())
            assert run.status == ("FAIL" in step), run.output
            assert all(line in run.stdout for line in shown), run.output
            assert "Warning" not in run.output
    (station.root / "testplans/xd10/model.py").rename(station.root / "model.py")
    assert "has no model.py" in station.cli("run", "--sim", "--part=xd10", "--serial=1").stderr


@pytest.mark.parametrize("bus", ["i2c", "three-wire"])
def test_a_scaffold_passes_a_good_chip_and_needs_no_model_beside_a_bench(station, bus):
    assert station.cli("new-part", "AB-12", "--bus", bus).status == 0
    served = station.serve("ab-12")
    (station.root / "testplans/ab-12/model.py").unlink()
    run = station.cli("run", "--part", "AB-12", "--serial", "SN1")
    assert (run.status, run.record.verdict) == (0, "PASS"), run.output
    served.assert_unharmed_and_off()


@pytest.mark.parametrize("fault", ["open:SDA", "short:SDA"])
def test_a_chip_that_does_not_acknowledge_fails(station, fault):
    station.cli("new-part", "deaf", "--bus", "i2c")
    run = station.run(part="deaf", faults=[fault])
    assert (run.record.verdict, run.failed) == ("FAIL", ["acknowledge"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("TDA9962", "exists already"),
        ("../up", "cannot name a part"),
        ("bins", "cannot name a part"),
    ],
)
def test_a_bad_name_is_refused_and_nothing_is_written(station, name, message):
    before = sorted(station.root.rglob("*"))
    run = station.cli("new-part", name)
    assert (run.status, sorted(station.root.rglob("*"))) == (2, before)
    assert message in run.stderr
