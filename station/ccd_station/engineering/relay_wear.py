"""The doctor's look at how worn the relays are."""

from collections.abc import Collection, Iterator

from ccd_station.errors import RefusedError, suggestion
from ccd_station.rack.relay_life import RelayBank, RelayCounts


def relay_life(counts: RelayCounts, bank: RelayBank) -> str:
    for warning in counts.warnings(bank):
        return warning
    for relay, count in counts.read(bank).most_common(1):
        rated = bank.rated_operations
        return (
            f"the {bank.role}'s busiest relay, {relay}, has closed {count:,} times of a rated "
            f"{rated:,.0f}"
        )
    return f"none of the {bank.role}'s relays has been counted yet"


def forget_replaced(
    counts: RelayCounts, banks: Collection[RelayBank], names: Collection[str]
) -> Iterator[str]:
    """Count from zero again. A name is a relay's, or "switch" or "fixture" for all of theirs."""
    for name in names:
        try:
            whole = [bank for bank in banks if bank.role == name]
            known = {} if whole else {r: bank for bank in banks for r in counts.read(bank)}
            if not (whole or name in known):
                hint = suggestion(name, [*known, *(bank.role for bank in banks)])
                raise RefusedError(f"--replaced: no relay {name} has been counted; {hint}")
            for bank in whole or [known[name]]:
                kept = {} if whole else {r: n for r, n in counts.read(bank).items() if r != name}
                counts.write(bank, kept)
        except (OSError, ValueError) as error:
            raise RefusedError(
                f"The relays' counts cannot be changed ({error}); mend that file, or use "
                "--replaced switch or --replaced fixture."
            ) from None
        yield f"{name} counts from zero again"
