"""A program written against a release keeps working."""

import re
from pathlib import Path

from promises.surface import METHODS, PACKAGES, SINGLES, surface

HERE = Path(__file__).parent
PINNED = (HERE / "surface.txt").read_text(encoding="utf-8").splitlines()


def test_the_public_surface_is_the_pinned_one():
    # Add a line for a new name, or extend one with an optional argument. Never take one away.
    assert surface() == PINNED


def test_the_manual_lists_each_public_name():
    page = (HERE.parents[1] / "docs/api.md").read_text(encoding="utf-8")
    homes = "|".join(map(re.escape, PACKAGES))
    names = {
        found[1] for line in PINNED if (found := re.fullmatch(rf"(?:{homes})\.(\w+)(\(.*)?", line))
    }
    commands = {line.split()[1] for line in PINNED if re.fullmatch(r"ccd-station \w[\w-]*", line)}
    routes = {line.split()[1] for line in PINNED if "/api/" in line}
    names |= {single.partition(":")[2] for single in SINGLES}
    assert len(names) > 40
    assert [
        each for each in (*names, *commands, *routes, *METHODS) if f"`{each}`" not in page
    ] == []
