"""Whether one site fails so many more chips than the others that chance cannot be the cause."""

from collections.abc import Iterable
from math import comb
from typing import NamedTuple

from ccd_reports import Verdict
from ccd_reports.index import Indexed

# The question is asked before every unit, so the chance of a false alarm must be small.
_LEAST_CHANCE = 1e-4


class Shortfall(NamedTuple):
    latest_failure: Indexed
    failed: int
    tested: int


def shortfall(newest_first: Iterable[Indexed], site: int) -> Shortfall | None:
    """Fisher's exact test, on first attempts alone, since retests gather the bad chips."""
    chips = [each for each in newest_first if each.attempt == 1]
    own = [each for each in chips if each.site == site]
    own_bad = [each for each in own if each.verdict == Verdict.FAIL]
    bad = sum(each.verdict == Verdict.FAIL for each in chips)
    as_many = sum(
        comb(bad, count) * comb(len(chips) - bad, len(own) - count)
        for count in range(len(own_bad), len(own) + 1)
    )
    is_clear = as_many / comb(len(chips), len(own)) < _LEAST_CHANCE
    return Shortfall(own_bad[0], len(own_bad), len(own)) if is_clear else None
