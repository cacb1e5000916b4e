"""A recording's commands, sent to the simulator, to find where the simulator is wrong."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from statistics import median
from typing import Literal, NamedTuple

from ccd_instruments import InstrumentError
from ccd_instruments.drivers import replies
from ccd_instruments.drivers.conversation import ERRORS, EVENTS
from ccd_instruments.drivers.mpsse import ADAPTER, MpssePort, find_adapter
from ccd_reports import traffic
from ccd_reports.traffic import Recording
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import StationConfig
from ccd_station.engineering.replay.recorded_bench import recorded_config
from ccd_station.rack.choice import insert_chip
from ccd_station.rack.playback import Exchange, exchanges_of, queries_of, substance_of
from ccd_station.rack.rack import Rack
from ccd_station.simulation.serve import serve

# Times differ if one is this many times the other, and longer by this much.
_TIME_RATIO, _TIME_S = 1.5, 5e-3
_LARGEST_BLOCK_BYTES = 100_000_000
_ERROR = re.compile(r'([+-]?\d+)\s*,\s*"?[A-Za-z].*')


class Difference(NamedTuple):
    kind: Literal["error", "shape", "time"]
    instrument: str
    command: str
    bench: str
    simulator: str
    # How often it was seen, and the recording's time at the first.
    times: int
    first_at: float


def replay_on_simulator(recording: Recording, setup: Setup) -> list[Difference]:
    server, config = serve(setup.folder, setup.part, recorded_config(recording, setup))
    with closing(server), closing(Rack(config)) as rack:
        insert_chip(config, recording.conditions.serial, Chips())
        return _Sender(recording, config, rack).differences()


def form_of(message: str) -> str:
    """A message's headers, without the values that they set."""
    headers = [command.partition(" ")[0] for command in substance_of(message)]
    return ";".join(dict.fromkeys(headers)) or "a check of its status"


def shape_of(reply: str) -> str:
    """What kind of thing each of a reply's values is, whatever the value."""
    kinds = [_kind_of(item.strip()) for item in re.findall(r'(?:[^,"]|"[^"]*")+', reply)]
    if len(kinds) <= 1:
        return "".join(kinds) or "nothing"
    return f"{len(kinds)} values, each {' or '.join(sorted(set(kinds)))}"


def _kind_of(item: str) -> str:
    if re.fullmatch(r"[+-]?\d+", item):
        return "a whole number"
    with suppress(ValueError):
        replies.number(item)
        return "a decimal number"
    return "quoted text" if item.startswith('"') else "text"


class _Sender:
    def __init__(self, recording: Recording, config: StationConfig, rack: Rack) -> None:
        self._recording, self._config, self._rack = recording, config, rack
        self._ports: dict[str, MpssePort] = {}
        self._found: dict[tuple[str, ...], Difference] = {}
        # For each instrument and form: the bench's seconds, the simulator's, and when.
        self._times: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
        self._sent_at = 0.0

    def differences(self) -> list[Difference]:
        events, exchanges = self._recording.events, exchanges_of(self._recording)
        starting = {each.index: each for each in exchanges}
        ending = {each.replies[0][0]: each for each in exchanges if each.replies}
        try:
            for index, event in enumerate(events):
                if isinstance(event, traffic.Reply):
                    if index in ending and isinstance(ending[index].cause, traffic.Sent):
                        self._receive(ending[index])
                    continue
                # The station's own waits, and its computer's, pass on the simulator too.
                if index and (idle := event.at - events[index - 1].at) > 0:
                    self._rack.clock.sleep(min(idle, 3600.0))
                if isinstance(event, traffic.Moved):
                    self._rack.hands_moved(event.places)
                elif index in starting:
                    self._begin(starting[index])
        finally:
            for port in self._ports.values():
                port.close()
        return [*sorted(self._found.values(), key=lambda each: each.kind), *self._slow_and_fast()]

    def _begin(self, exchange: Exchange) -> None:
        cause, clock = exchange.cause, self._rack.clock
        try:
            if cause.who.startswith(f"{ADAPTER}."):
                self._begin_on_adapter(exchange)
            elif instrument := self._rack.instruments.get(cause.who):
                link = instrument.link
                if isinstance(cause, traffic.Opened) or not link.is_open:
                    link.open()
                if isinstance(cause, traffic.Sent):
                    if _was_posted(exchange):
                        clock.attend(link.name, link.address, waiting=False)
                    self._sent_at = clock.now()
                    link.write(cause.text)
        except (InstrumentError, ValueError) as error:
            self._note("error", exchange, "takes it", f"does not: {error}")
        if isinstance(cause, traffic.Opened) and exchange.had_trouble:
            self._note("error", exchange, _trouble_of(exchange), "opens")

    def _begin_on_adapter(self, exchange: Exchange) -> None:
        cause, rack = exchange.cause, self._rack
        if isinstance(cause, traffic.Opened):
            if cause.who in self._ports:
                self._ports[cause.who].close()
            outputs, levels = (int(each, 16) for each in cause.text.split())
            port = self._ports[cause.who] = MpssePort(
                1 + cause.who.endswith("B"), outputs, levels, lambda *_: None
            )
            port.open(find_adapter(self._config.adapter.serial, rack.usb_backend))
        elif cause.who in self._ports:
            heard = [reply for _, reply in exchange.replies if isinstance(reply, traffic.Line)]
            count, began = len(heard[0].text.split()) if heard else 2, rack.clock.now()
            self._ports[cause.who].transfer(bytes.fromhex(cause.text), count)
            if exchange.had_trouble:
                self._note("error", exchange, _trouble_of(exchange), "answers")
            elif heard:
                self._time(exchange, rack.clock.now() - began)

    def _receive(self, exchange: Exchange) -> None:
        instrument, clock = self._rack.instruments.get(exchange.cause.who), self._rack.clock
        if instrument is None:
            return
        link, asked = instrument.link, queries_of(exchange.cause.text)
        heard = [reply for _, reply in exchange.replies]
        lines = [each.text for each in heard if isinstance(each, traffic.Line) and each.text]
        block = next((each for each in heard if isinstance(each, traffic.Block)), None)
        if _was_posted(exchange):
            clock.attend(link.name, link.address, waiting=True)
        try:
            if block or any(query.partition(" ")[0].endswith("DATA?") for query in asked):
                ours: str | int = len(link.read_block(_LARGEST_BLOCK_BYTES))
            else:
                ours = (link.read_line() or link.read_line()) if asked else ""
        except InstrumentError:
            if not exchange.had_trouble:
                self._note("error", exchange, "answers", "does not answer")
            return
        if exchange.had_trouble:
            self._note("error", exchange, _trouble_of(exchange), "answers")
            return
        if not _was_posted(exchange):
            self._time(exchange, clock.now() - self._sent_at)
        if isinstance(ours, int):
            theirs = f"a block of {block.size} bytes" if block else shape_of("".join(lines[-1:]))
            self._note("shape", exchange, theirs, f"a block of {ours} bytes")
        else:
            self._note("shape", exchange, f"{len(lines)} lines", f"{len(lines[:1])} lines")
            self._compare(exchange, asked, "".join(lines[-1:]), ours)

    def _compare(self, exchange: Exchange, asked: list[str], theirs: str, ours: str) -> None:
        if asked == ["*IDN?"]:
            counts = (f"{line.count(',') + 1} values" for line in (theirs, ours))
            self._note("shape", exchange, *counts)
            return
        try:
            answers = list(zip(asked, *map(replies.split_replies, (theirs, ours)), strict=True))
        except ValueError:
            shown = (f"{line.count(';') + 1} answers, {line[:60]!r}" for line in (theirs, ours))
            self._note("shape", exchange, *shown)
            return
        for query, bench, simulator in answers:
            if query == ERRORS:
                if _error_number(bench) != _error_number(simulator):
                    self._note("error", exchange, bench, simulator)
            elif query == EVENTS and ERRORS not in asked:
                self._note(
                    "error", exchange, *(f"events {e.lstrip('+')}" for e in (bench, simulator))
                )
            else:
                header = query.partition(" ")[0]
                self._note("shape", exchange, shape_of(bench), shape_of(simulator), header)

    def _note(
        self,
        kind: Literal["error", "shape"],
        exchange: Exchange,
        bench: str,
        simulator: str,
        command: str = "",
    ) -> None:
        if bench != simulator:
            key = (exchange.cause.who, command or _command_of(exchange), bench, simulator)
            first = self._found.get(key) or Difference(kind, *key, 0, exchange.cause.at)
            self._found[key] = first._replace(times=first.times + 1)

    def _time(self, exchange: Exchange, seconds: float) -> None:
        cause, took = exchange.cause, exchange.replies[-1][1].at - exchange.cause.at
        key = cause.who, _command_of(exchange)
        self._times.setdefault(key, []).append((took, seconds, cause.at))

    def _slow_and_fast(self) -> Iterator[Difference]:
        """The forms whose usual time differs, those that cost a unit most first."""
        for (who, form), times in sorted(
            self._times.items(), key=lambda item: -abs(sum(a - b for a, b, _ in item[1]))
        ):
            bench, ours = (median(each[side] for each in times) for side in (0, 1))
            short, long = sorted((bench, ours))
            if long > max(_TIME_RATIO * short, short + _TIME_S):
                shown = (f"{bench * 1e3:.1f} ms", f"{ours * 1e3:.1f} ms")
                yield Difference("time", who, form, *shown, len(times), times[0][2])


def _was_posted(exchange: Exchange) -> bool:
    """Whether the station did something else before it read the reply."""
    return bool(exchange.replies) and exchange.replies[0][0] > exchange.index + 1


def _command_of(exchange: Exchange) -> str:
    if isinstance(exchange.cause, traffic.Opened):
        return "opening its link"
    is_frame = exchange.cause.who.startswith(f"{ADAPTER}.")
    return "a frame" if is_frame else form_of(exchange.cause.text)


def _trouble_of(exchange: Exchange) -> str:
    troubles = (r for _, r in exchange.replies if isinstance(r, traffic.Broken | traffic.Unusable))
    return next(troubles).text


def _error_number(entry: str) -> int | str:
    found = _ERROR.fullmatch(entry)
    return int(found[1]) if found else entry
