"""A lot run for each site of a bench, side by side."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from msgspec.structs import replace

from ccd_station.config.setup import Setup, Unit
from ccd_station.language.phrase import Phrase
from ccd_station.production.choices import Choices, ChoicesFile
from ccd_station.production.lot_run import LotRun
from ccd_station.production.source import Source

_LOOK_S = 0.02
_BROKEN = Phrase("The station was shut down or killed during this test.")


def lot_runs(
    setup: Setup, choices: Choices, blank: Unit, memory: ChoicesFile | None = None
) -> list[LotRun]:
    """One for each site that is to be used, or for the bench's one socket."""
    first, *others = setup.site_numbers() or (0,)
    leader = LotRun(replace(setup, site=first), choices, blank, memory)
    for site in others:
        LotRun(replace(setup, site=site), choices, blank, memory, beside=leader)
    return leader.sites


def shut_down(lots: Sequence[LotRun], reason: str) -> None:
    for lot in lots:
        lot.shut_down(reason)


def run_together(
    lots: Sequence[LotRun],
    sources: Sequence[Source],
    meanwhile: Callable[[], None] | None = None,
) -> None:
    """Return when all have ended. Until then `meanwhile` is called over and over."""
    if len(lots) == 1 and meanwhile is None:
        lots[0].run(sources[0])
        return

    def run(lot: LotRun, source: Source) -> None:
        try:
            lot.run(source)
        except BaseException:
            shut_down(lots, str(_BROKEN))
            raise

    with ThreadPoolExecutor(len(lots)) as pool:
        runs = [pool.submit(run, *pair) for pair in zip(lots, sources, strict=True)]
        try:
            while not all(each.done() for each in runs):
                time.sleep(_LOOK_S)  # On Windows only a wait that ends lets a signal in.
                if meanwhile:
                    meanwhile()
        finally:
            if not all(each.done() for each in runs):
                shut_down(lots, str(_BROKEN))
    for each in runs:
        each.result()
