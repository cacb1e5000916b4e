"""Puts the configured handler beside a terminal or a panel, for the length of a run."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

from ccd_station.production.handler_feed import HandlerFeed
from ccd_station.production.handler_source import HandlerSource
from ccd_station.production.lot_run import LotRun
from ccd_station.production.source import Source
from ccd_station.rack.choice import chosen_handler
from ccd_station.rack.handlers import handler_for, handler_sites


@contextmanager
def with_handler(
    lots: Sequence[LotRun], persons: Sequence[Source], simulated: Mapping[str, str]
) -> Iterator[Sequence[Source]]:
    """Give each site's source the handler. `simulated` has the settings of --sim-handler."""
    lot, sites = lots[0], [each.site for each in lots]
    last_traced: dict[str, str] = {}

    def trace(name: str, direction: str, text: str) -> None:
        # TTL lines are read many times a second, so only their changes are shown.
        is_repeat = "." in name and last_traced.get(direction) == text
        last_traced[direction] = text
        if lot.setup.wire_trace and not is_repeat:
            print(f"handler {direction} {text}", file=sys.stderr)

    with chosen_handler(lot.setup, lot.state.config, simulated, sites) as entry:
        by_number = dict(zip(handler_sites(entry, sites), lots, strict=True))
        handler = handler_for(entry, lot.state.config, trace)
        with closing(HandlerFeed(by_number, handler, entry)) as feed:
            pairs = zip(feed.sockets.values(), persons, strict=True)
            yield [HandlerSource(feed, socket, person) for socket, person in pairs]
