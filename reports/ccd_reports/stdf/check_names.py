"""Names a tester's pins and tests, so that each has one name on every site."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

Site = tuple[int, int]
# A test's number and text, since some programs give many tests one number.
Test = tuple[int, str]

_PIN_FIELDS = ("log_nam", "phy_nam", "chan_nam")
_CHANNEL_AT_END = re.compile(r" \S*\d\S*$")


def pin_names(pins: list[dict[str, Any]]) -> dict[int, str]:
    """By index. Testers differ in which field holds a pin's name, and which its channel."""

    def unlikeness(field: str) -> tuple[bool, bool, bool]:
        by_site = defaultdict(list)
        for pin in pins:
            if pin.get(field):
                by_site[pin.get("head_num"), pin.get("site_num")].append(pin[field])
        names = {name for site in by_site.values() for name in site}
        most = max(map(len, by_site.values()), default=0)
        is_placeholder = len(names) == 1 < most
        return is_placeholder, len(names) > most, all(name[0].isdigit() for name in names)

    fields = sorted(_PIN_FIELDS, key=unlikeness)
    return {pin["pmr_indx"]: next(filter(None, map(pin.get, fields)), "") for pin in pins}


def names_of_tests(
    sites: Mapping[Test, set[Site]], summaries: Mapping[int, str]
) -> dict[Test, str]:
    """`sites` says where each test ran. A text that ends in each site's own channel loses that."""
    alike: dict[Test, list[Test]] = defaultdict(list)
    for number, text in sites:
        alike[number, _CHANNEL_AT_END.sub("", text)].append((number, text))
    names = {}
    for (number, stem), tests in alike.items():
        runs = Counter(site for test in tests for site in sites[test])
        by_channel = len(tests) > 1 and set(runs.values()) == {1} and all(map(sites.get, tests))
        for test in tests:
            names[test] = (stem if by_channel else test[1]) or summaries.get(number, "")
    uses = Counter(name for _, name in {(number, name) for (number, _), name in names.items()})
    return {
        test: name if name and uses[name] == 1 else f"{name or 'test'} {test[0]}"
        for test, name in names.items()
    }
