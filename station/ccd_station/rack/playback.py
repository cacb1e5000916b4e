"""A recording in the place of a bench: it answers the drivers as the bench once did."""

import re
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from ccd_instruments.drivers.conversation import FEATURES, TOKEN
from ccd_instruments.drivers.link import Link, VisaLink
from ccd_instruments.drivers.mpsse import ADAPTER
from ccd_instruments.drivers.one_at_a_time import OneAtATime
from ccd_instruments.drivers.port import Port, PortError
from ccd_instruments.sim.client import RefusedError, SimulatorClient
from ccd_reports import traffic
from ccd_reports.traffic import Recording
from ccd_station.config.calibration import Calibration

_SET_TOKEN = re.compile(r"\*ESE (\d+)")
_ALL_IS_WELL = {"*ESR?": "0", "SYST:ERR?": '0,"No error"'}
# Each of our MPSSE frames ends with this, and none of pyftdi's own does. The other reads the lines.
_SEND_NOW, _READ_LINES = b"\x87", "81 83 87"


@dataclass
class Exchange:
    """A message or the opening of a link, and all that came back before the next."""

    # Its place among the recording's events.
    index: int
    cause: traffic.Sent | traffic.Opened
    replies: list[tuple[int, traffic.Reply]] = field(default_factory=list)

    @property
    def had_trouble(self) -> bool:
        return any(isinstance(r, traffic.Broken | traffic.Unusable) for _, r in self.replies)


def exchanges_of(recording: Recording) -> list[Exchange]:
    exchanges, latest = list[Exchange](), dict[str, Exchange]()
    for index, event in enumerate(recording.events):
        if isinstance(event, traffic.Sent | traffic.Opened):
            exchanges.append(Exchange(index, event))
            latest[event.who] = exchanges[-1]
        elif isinstance(event, traffic.Reply) and event.who in latest:
            latest[event.who].replies.append((index, event))
    return exchanges


def commands_of(message: str) -> list[str]:
    return [each.strip().lstrip(":") for each in re.findall(r'(?:[^;"]|"[^"]*")+', message)]


def queries_of(message: str) -> list[str]:
    return [command for command in commands_of(message) if "?" in command.partition(" ")[0]]


def substance_of(message: str) -> list[str]:
    """A message's commands, without the status queries and the token that end each one."""
    return [c for c in commands_of(message) if c not in FEATURES and not _SET_TOKEN.fullmatch(c)]


class Playback(SimulatorClient):
    """It is also the clock and the USB bus, as a simulator is.

    A message gets the replies of the next recorded one that has the same queries. Settings that
    differ are noted. A query that the recording cannot answer ends it.
    """

    def __init__(self, recording: Recording, calibration: Calibration | None = None) -> None:
        super().__init__("a recording")
        self.recording, self.calibration = recording, calibration
        # Hears why the recorded run was stopped, once all that came before has been sent again.
        self.on_stop: Callable[[str], None] = lambda _: None
        # Each is a time in the recording, an instrument's name and what differed.
        self.changes: list[tuple[float, str, str]] = []
        self.departure = ""
        self._waiting: dict[str, deque[Exchange]] = {}
        for exchange in exchanges_of(recording):
            self._waiting.setdefault(exchange.cause.who, deque()).append(exchange)
        events = list(enumerate(recording.events))
        self._readings = deque((n, e) for n, e in events if isinstance(e, traffic.ClockRead))
        self._answers = deque(e.yes for _, e in events if isinstance(e, traffic.Answered))
        self._stop = next(((n, e.text) for n, e in events if isinstance(e, traffic.Stopped)), None)
        self._epoch = next((e.seconds - e.at for _, e in self._readings), 0.0)
        self._at, self._index = 0.0, -1
        self._usb = [_UsbPort(self, f"{ADAPTER}.{port}") for port in "AB"]

    def stand_in(self, links: Iterable[Link]) -> None:
        for link in links:
            if isinstance(wire := link.wrapped if isinstance(link, OneAtATime) else link, VisaLink):
                wire.use_port(_Port(self, wire.name, wire.read_termination))

    def answer(self) -> bool | None:
        return self._answers.popleft() if self._answers else None

    def glance(self) -> float:
        return self._epoch + self._at

    def now(self) -> float:
        while self._readings and self._readings[0][0] < self._index:
            self._readings.popleft()
        if self._readings and self._readings[0][0] < self._next_index():
            return self._readings.popleft()[1].seconds
        return self.glance()

    def sleep(self, seconds: float) -> None:
        self._at += seconds

    def call(self, operation: str, **arguments: Any) -> Any:
        if operation == "usb_devices":
            # An adapter that was not found left no event, so it is there if it is to be opened.
            opens = [bool(self._opens_next(port.name)) for port in self._usb]
            has_b = self._usb[1].name in self._waiting
            return [("RECORDED", 1, 1 + has_b)] * any(opens)
        if operation == "usb_write":
            self._usb[arguments["port"]].write(bytes.fromhex(arguments["data"]))
        if operation == "usb_read":
            return self._usb[arguments["port"]].read(arguments["count"]).hex()
        return None

    def open_link(self, name: str) -> Exchange | None:
        """The recorded opening of a link, if one is next."""
        return self._take(name, 0) if self._opens_next(name) else None

    def find(self, name: str, message: str) -> Exchange | None:
        """The recorded exchange that answers a message, or None for one that asks nothing."""
        if self.departure:
            raise PortError("was left behind with the recording")
        is_adapter, asked = name.startswith(f"{ADAPTER}."), queries_of(message)
        alike: int | None = None
        for place, each in enumerate(self._waiting.get(name, ())):
            text = each.cause.text
            if isinstance(each.cause, traffic.Opened):
                break
            if _SET_TOKEN.sub("", text) == _SET_TOKEN.sub("", message):
                return self._take(name, place)
            if alike is None and not is_adapter and queries_of(text) == asked:
                alike = place
            if each.had_trouble or not _asks_nothing(text, is_adapter):
                break
        if alike is not None:
            found = self._take(name, alike)
            self._note(name, substance_of(found.cause.text), substance_of(message))
            return found
        if not _asks_nothing(message, is_adapter):
            raise self._depart(name, message)
        self._note(name, [], [] if is_adapter else substance_of(message))
        return None

    def heard(self, reply: traffic.Reply) -> None:
        self._at = max(self._at, reply.at)

    def note_the_unsent(self) -> None:
        """Call it at the end, for what was recorded and has not been sent again."""
        for name, waiting in () if self.departure else self._waiting.items():
            while waiting:
                self._pass_over(name, waiting.popleft())

    def _opens_next(self, name: str) -> bool:
        waiting = self._waiting.get(name)
        return bool(waiting and isinstance(waiting[0].cause, traffic.Opened))

    def _next_index(self) -> float:
        heads = (waiting[0].index for waiting in self._waiting.values() if waiting)
        return min((index for index in heads if index > self._index), default=float("inf"))

    def _take(self, name: str, place: int) -> Exchange:
        for _ in range(place):
            self._pass_over(name, self._waiting[name].popleft())
        exchange = self._waiting[name].popleft()
        self._at, self._index = exchange.cause.at, exchange.index
        if self._stop and self._stop[0] < self._next_index():
            self.on_stop(self._stop[1])
        return exchange

    def _pass_over(self, name: str, exchange: Exchange) -> None:
        if isinstance(exchange.cause, traffic.Sent) and exchange.cause.text != _READ_LINES:
            self._note(name, substance_of(exchange.cause.text), [], exchange.cause.at)

    def _note(self, name: str, before: list[str], now: list[str], at: float | None = None) -> None:
        for verb, commands, others in (("no longer sent", before, now), ("new", now, before)):
            if only := [command for command in commands if command not in others]:
                what = f"{verb}: {';'.join(only)[:200]}"
                self.changes.append((self._at if at is None else at, name, what))

    def _depart(self, name: str, message: str) -> PortError:
        waiting, then = self._waiting.get(name), "has nothing more for it"
        if waiting and isinstance(waiting[0].cause, traffic.Sent):
            then = f"goes on with {_brief(waiting[0].cause.text)}"
        elif waiting:
            then = "opens its link afresh"
        self.departure = (
            f"At {self._at:.3f} s {name} is sent {_brief(message)}, where the recording {then}."
        )
        return PortError("was sent what the recording cannot answer")


def _asks_nothing(message: str, is_adapter: bool) -> bool:
    return message == _READ_LINES if is_adapter else set(queries_of(message)) <= set(FEATURES)


def _brief(message: str) -> str:
    return repr(";".join(substance_of(message))[:120] or message[:120])


class _Port(Port):
    """Recorded replies become bytes again, so that today's link has to make sense of them."""

    def __init__(self, playback: Playback, name: str, line_end: bytes) -> None:
        super().__init__("", "", 0.0, 0, {})
        self.is_stream = True
        self._playback, self._name, self._end = playback, name, line_end
        self._replies: deque[traffic.Reply] = deque()
        self._unread, self._is_open = bytearray(), False
        # The last token of the recording, and of this run.
        self._tokens = ["", ""]
        self._echoes_token = False

    @property
    def is_open(self) -> bool:
        return self._is_open

    def open(self) -> None:
        self.close()
        opened = self._playback.open_link(self._name)
        for _, reply in opened.replies if opened else ():
            if isinstance(reply, traffic.Broken):
                raise PortError(reply.text)
        self._is_open = True

    def close(self, abruptly: bool = False) -> None:
        self._is_open = False
        self._replies.clear()
        self._unread.clear()

    def knock(self, address: str) -> None:
        """Nothing is there to release."""

    def write(self, data: bytes) -> None:
        message = data.decode("ascii").rstrip("\r\n")
        found, asked = self._playback.find(self._name, message), queries_of(message)
        for side, text in enumerate((found.cause.text if found else "", message)):
            self._tokens[side] = "".join(_SET_TOKEN.findall(text)[-1:]) or self._tokens[side]
        self._echoes_token = TOKEN in asked
        if found is None and asked:
            answers = (_ALL_IS_WELL.get(query, self._tokens[1]) for query in asked)
            self._unread += ";".join(answers).encode() + self._end
        for index, reply in found.replies if found else ():
            if isinstance(reply, traffic.Broken) and found and index == found.index + 1:
                raise PortError(reply.text)
            self._replies.append(reply)

    def read(self, count: int, seconds: float, binary: bool) -> tuple[bytes, bool]:
        if not self._unread and self._replies:
            self._unread += self._as_bytes(self._replies.popleft())
        data = bytes(self._unread[:count])
        del self._unread[:count]
        # With the message ended and nothing read, the link gives up without waiting.
        return data, not data

    def _as_bytes(self, reply: traffic.Reply) -> bytes:
        self._playback.heard(reply)
        if isinstance(reply, traffic.Broken):
            raise PortError(reply.text)
        if isinstance(reply, traffic.Line):
            recorded, ours = self._tokens
            echo = rf"(^|;)(\s*\+?){recorded}$"
            swaps = self._echoes_token and recorded
            text = re.sub(echo, rf"\g<1>\g<2>{ours}", reply.text) if swaps else reply.text
            return text.encode() + self._end
        data = self._playback.recording.data_of(reply)
        if isinstance(reply, traffic.Unusable):
            return data
        return f"#{len(str(len(data)))}{len(data)}".encode() + data + self._end


class _UsbPort:
    def __init__(self, playback: Playback, name: str) -> None:
        self.name, self._playback = name, playback
        self._unread, self._lines = b"", b""

    def write(self, frame: bytes) -> None:
        if opened := self._playback.open_link(self.name):
            self._unread = b""
            self._take(opened)
        if not frame.endswith(_SEND_NOW):
            return
        try:
            found = self._playback.find(self.name, frame.hex(" "))
        except PortError as error:
            raise RefusedError(str(error)) from None
        if found is None:
            self._unread = self._lines
        else:
            self._take(found)

    def read(self, count: int) -> bytes:
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def _take(self, exchange: Exchange) -> None:
        for _, reply in exchange.replies[:1]:
            self._playback.heard(reply)
            if not isinstance(reply, traffic.Line) or not re.fullmatch(r"(\w\w ?)*", reply.text):
                raise RefusedError("the adapter failed")
            self._unread = bytes.fromhex(reply.text)
            self._lines = self._unread[-2:]
