"""What every simulated instrument shares: IEEE 488.2, the error queue, and taking time."""

import random
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, ClassVar

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.scpi_syntax import HeaderTree, Request, ScpiError
from ccd_instruments.sim.world import Component

Reply = str | bytes | None
Work = Generator[float, None, Reply]
"""A command that takes time yields the seconds that it is busy, then returns its reply."""
Handler = Callable[[Request], Reply | Work]

OVERLOAD = 9.9e37
_MESSAGE_S = 0.5e-3
_QUEUE_LENGTH = 20
_EVENT_BITS = {1: 32, 2: 16, 3: 8, 4: 4}


def show(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return f"{value:+.8E}" if isinstance(value, float) else str(value)


class SimulatedInstrument(Component):
    identity: ClassVar[str]
    """The reply to `*IDN?`, with {} for the serial."""
    no_error: ClassVar[str] = '+0,"No error"'
    error_format: ClassVar[str] = '{number:+d},"{text}"'
    message_end: ClassVar[bytes] = b"\n"
    variants: ClassVar[dict[str, str]] = {}
    """Where the sources leave two behaviours open: the other one, by name, and what it is."""

    def __init__(self, name: str, board: Board) -> None:
        self.name, self.board, self.world = name, board, board.world
        self.settings: dict[str, Any] = {}
        self.port = 0
        # The names of the variants that are in force.
        self.behaves: set[str] = set()
        self.unanswered = 0
        # Time runs on to a reply only if the client is waiting for it.
        self.attended = True
        self._defaults: dict[str, Any] = {}
        self._tree: HeaderTree[Handler] = HeaderTree()
        self._errors: deque[ScpiError] = deque()
        self._events, self._event_mask = 128, 0
        self._inbox: deque[Generator[float, None, None]] = deque()
        self._offsets: dict[object, tuple[float, float]] = {}
        self._reading_to_repeat = 0.0
        # When it last finished a message.
        self.worked_until = 0.0
        self._define_common()
        self.define()
        self.reset()
        self.world.add(self)

    def define(self) -> None:
        """Declare the model's commands, with `on` and `setting`."""

    def reset(self) -> None:
        self.world.touch()
        self.settings = dict(self._defaults)

    def restart(self) -> None:
        """Come back as from a loss of mains power."""
        self.reset()
        self._errors.clear()
        self._events, self._event_mask = 128, 0

    def finish_work(self) -> None:
        """Run what its last client left unfinished."""
        self.world.run_while(lambda: bool(self._inbox))

    def move_to(self, board: Board) -> None:
        """Become part of another site's circuit, with every setting as it is."""
        self.world.remove(self)
        self.board, self.world = board, board.world
        self.world.add(self)

    def live_outputs(self) -> list[str]:
        return []

    def on(self, pattern: str, handler: Handler) -> None:
        self._tree.add(pattern, handler)

    def setting(
        self, pattern: str, key: str, default: object, parse: Callable[[Request], object]
    ) -> None:
        """Declare a value that is stored in `settings`, with its query."""
        self._defaults[key] = default
        self.on(pattern, lambda request: self.store(key, parse(request)))
        self.on(f"{pattern}?", lambda _: show(self.settings[key]))

    def store(self, key: str, value: object) -> None:
        if self.settings.get(key) != value:
            self.world.touch()
            self.settings[key] = value

    def queue_error(self, error: ScpiError) -> None:
        self._events |= _EVENT_BITS.get(-error.number // 100, 8)
        if len(self._errors) >= _QUEUE_LENGTH:
            self._errors[-1] = ScpiError(-350)
        else:
            self._errors.append(error)

    @property
    def line_cycle_s(self) -> float:
        return 1 / self.world.mains.nominal_hz

    def hum_in_reading(self, high: str, low: str, aperture_s: float) -> float:
        """The volts of hum in a reading that is now halfway through its aperture."""
        sources = self.world.hum(high, low), self.world.mains.in_leads
        return sum(hum.mean(self.world.now, aperture_s) for hum in sources)

    def unless_frozen(self, reading: float) -> float:
        """What a meter shows: this reading, or while it is frozen the last one before."""
        if self.name not in self.board.wear.frozen:
            self._reading_to_repeat = reading
        return self._reading_to_repeat

    def miscalibrated(self, value: float, scale: object, fraction: float, offset: float) -> float:
        """A value with this instrument's own steady error on a scale.

        One error in five is at the very edge of its accuracy.
        """
        if scale not in self._offsets:
            chance = random.Random(f"{self.world.seed}/{self.name}/{scale}")
            shares = [min(max(chance.uniform(-1.25, 1.25), -1.0), 1.0) for _ in range(2)]
            self._offsets[scale] = shares[0], shares[1]
        gain_share, offset_share = self._offsets[scale]
        return value * (1 + gain_share * fraction) + offset_share * offset

    def is_answered(self, message: str) -> bool:
        return "?" in message

    def submit(self, message: str, respond: Callable[[bytes], None]) -> None:
        """Take a message. It runs in virtual time, after those before it."""
        self.unanswered += self.is_answered(message)
        self._inbox.append(self._execute(message, respond))
        if len(self._inbox) == 1:
            self._resume()

    def _resume(self) -> None:
        while self._inbox:
            busy = next(self._inbox[0], None)
            if busy is not None:
                self.world.after(busy, self._resume)
                return
            self._inbox.popleft()
            self.worked_until = self.world.now

    def _execute(
        self, message: str, respond: Callable[[bytes], None]
    ) -> Generator[float, None, None]:
        answers: list[bytes] = []
        answer: Reply = None
        # Nothing is known to answer a query after its identity, or after a block.
        ended = False
        yield _MESSAGE_S
        try:
            for handler, request in self._parse(message):
                answer = yield from self._perform(handler, request)
                if ended and answer is not None:
                    raise ScpiError(-440, "Query UNTERMINATED after indefinite response")
                ended |= handler == self._identify or isinstance(answer, bytes)
                if answer is not None:
                    answers.append(answer.encode() if isinstance(answer, str) else answer)
        except ScpiError as error:
            self.queue_error(error)
        self.unanswered -= self.is_answered(message)
        if answers:
            bare = isinstance(answer, bytes) and "no_line_feed_after_block" in self.behaves
            respond(b";".join(answers) + b"\n" * (not bare))

    def _parse(self, message: str) -> Iterator[tuple[Handler, Request]]:
        return self._tree.parse(message)

    def _perform(self, handler: Handler, request: Request) -> Work:
        try:
            outcome = handler(request)
            if isinstance(outcome, Generator):
                return (yield from outcome)
        except ScpiError as error:
            if -200 < error.number <= -100:
                raise  # Only a command error drops the rest of the message.
            self.queue_error(error)
            return None
        return outcome

    def _define_common(self) -> None:
        self.on("*IDN?", self._identify)
        self.on("*RST", lambda _: self.reset())
        self.on("*CLS", self._clear_status)
        self.on("*ESR?", self._read_events)
        self.on("*ESE", self._set_event_mask)
        self.on("*ESE?", lambda _: f"{self._event_mask:+d}")
        self.on("*OPC?", lambda _: "1")
        self.on("*OPT?", lambda _: "0")
        for accepted in ("*OPC", "*WAI", "STATus:PRESet"):
            self.on(accepted, lambda _: None)
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def _identify(self, _: Request) -> str:
        return self.identity.format(f"SIMULATED-{self.name.upper()}")

    def _clear_status(self, _: Request) -> None:
        self._events = 0
        self._errors.clear()

    def _read_events(self, _: Request) -> str:
        events, self._events = self._events, 0
        return f"{events:+d}"

    def _set_event_mask(self, request: Request) -> None:
        self._event_mask = round(request.number(0, 255))

    def _next_error(self, _: Request) -> str:
        if not self._errors:
            return self.no_error
        error = self._errors.popleft()
        return self.error_format.format(number=error.number, text=error.text)
