"""`python -m campaigns.causes`: prints each kind's count, and exits 1 if a target is missed."""

import argparse
import sys

from campaigns.causes import kinds

_LEAST_SHARES: dict[object, float] = {
    kinds.sound: 0.95,
    kinds.fixture_fails_contact_for_half_a_day: 0.9,
    kinds.station_reads_three_sigma_high: 0.9,
}


def main() -> int:
    parser = argparse.ArgumentParser(description="Counts the weeks whose cause is named first.")
    parser.add_argument("kind", nargs="*", help="Only the kinds whose names start with these.")
    parser.add_argument("--weeks", type=int, default=100, help="Weeks of each kind.")
    parser.add_argument("--seed", type=int, default=0, help="The first week's seed.")
    parser.add_argument("--show", action="store_true", help="Print the findings that are wrong.")
    asked = parser.parse_args()
    chosen = [kind for kind in kinds.KINDS if kind.__name__.startswith(tuple(asked.kind or [""]))]
    if not chosen or asked.weeks < 1:
        parser.error(f"give 1 week or more, of {', '.join(k.__name__ for k in kinds.KINDS)}")
    missed = 0
    for kind in chosen:
        right = 0
        for seed in range(asked.seed, asked.seed + asked.weeks):
            correct, found = kinds.tried(kind, seed)
            right += correct
            if asked.show and not correct:
                print(f"     seed {seed}: {' | '.join(found[:2]) or 'no finding'}")
        least = _LEAST_SHARES.get(kind, 0)
        missed += (short := right < least * asked.weeks)
        mark = "MISS" if short else "ok  " if least else "    "
        print(
            f"{mark} {right:4} of {asked.weeks} right: {kind.__name__.replace('_', ' ')}",
            flush=True,
        )
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
