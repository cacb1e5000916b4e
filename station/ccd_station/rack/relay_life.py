"""Counts how often each relay has closed, and warns before its rated life is used up."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec

from ccd_reports import durable
from ccd_reports.names import digest

_WARN_FROM = 0.8


class RelayBank(NamedTuple):
    """The relays of one matrix or one fixture."""

    # "switch" or "fixture".
    role: str
    # The matrix's serial, or the fixture's id.
    identity: str
    rated_operations: float
    # How often each has closed since it was opened for this run.
    closures: Mapping[str, int]


class _Stored(msgspec.Struct):
    identity: str
    operations: dict[str, int]


class RelayCounts:
    """A file for each bank. Only the run that holds the bench writes them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, bank: RelayBank) -> Counter[str]:
        """Raises OSError or ValueError if the counts exist and cannot be read."""
        try:
            data = self.path(bank).read_bytes()
        except FileNotFoundError:
            return Counter()
        return Counter(msgspec.json.decode(data, type=_Stored).operations)

    def write(self, bank: RelayBank, operations: Mapping[str, int]) -> None:
        stored = _Stored(bank.identity, dict(operations))
        durable.write_atomically(self.path(bank), msgspec.json.encode(stored))

    def add(self, bank: RelayBank) -> None:
        self.write(bank, self.read(bank) + Counter(bank.closures))

    def warnings(self, bank: RelayBank) -> Iterator[str]:
        """One for the bank, about its most worn relay."""
        try:
            operations = self.read(bank)
        except (OSError, ValueError) as error:
            yield (
                f"The {bank.role}'s relays are not being counted, as {self.path(bank)} cannot be "
                f"read ({error}); restore or delete it."
            )
            return
        rated = bank.rated_operations
        if worn := [pair for pair in operations.most_common() if pair[1] >= _WARN_FROM * rated]:
            (relay, count), others = worn[0], len(worn) - 1
            also = f", and {others} more are near that" if others else ""
            yield (
                f"The {bank.role}'s relay {relay} has closed {count:,} times of a rated "
                f"{rated:,.0f}{also}; replace it, then run `ccd-station doctor --replaced {relay}`."
            )

    def path(self, bank: RelayBank) -> Path:
        return self._folder / f"relays-{bank.role}-{digest(bank.identity)[:16]}.json"
