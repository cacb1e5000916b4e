"""What wears out on a bench while every instrument goes on answering: relays, leads and meters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ccd_instruments.sim.elements import Branch

# For a relay: True if it is welded shut, and False if it never closes.
Stuck = bool


@dataclass(frozen=True)
class Wear:
    # Where each of these terminals' leads is plugged in instead. None if it has come off.
    leads: Mapping[str, str | None] = field(default_factory=dict)
    # The matrix's relays, by channel.
    crosspoints: Mapping[int, Stuck] = field(default_factory=dict)
    # The fixture's relays, by bit, each with all of its contacts.
    relays: Mapping[int, Stuck] = field(default_factory=dict)
    # Single contacts of those relays, by bit and by a node that they are on.
    contacts: Mapping[tuple[int, str], Stuck] = field(default_factory=dict)
    # The instruments that repeat their last reading.
    frozen: frozenset[str] = frozenset()

    def through_leads(self, branches: Sequence[Branch]) -> Sequence[Branch]:
        """These branches as the leads really join them to the instruments' terminals."""
        if not self.leads:
            return branches
        # What a loose lead led to is still joined up: a matrix's row, say, to its columns.
        ends = {terminal: end or f"{terminal}.loose" for terminal, end in self.leads.items()}
        return [x._replace(a=ends.get(x.a, x.a), b=ends.get(x.b, x.b)) for x in branches]

    def closed_crosspoints(self, commanded: frozenset[int]) -> set[int]:
        return {c for c in (*commanded, *self.crosspoints) if self.crosspoints.get(c, True)}

    def moved_relays(self, commanded: int) -> int:
        for bit, welded in self.relays.items():
            commanded = commanded & ~(1 << bit) | welded << bit
        return commanded

    def closed_contacts(self, bit: int, contacts: Iterable[Branch], closed: bool) -> list[Branch]:
        """Those of a relay's contacts that conduct, when the relay is `closed` or not."""
        stuck = self.contacts
        return [x for x in contacts if stuck.get((bit, x.a), stuck.get((bit, x.b), closed))]
