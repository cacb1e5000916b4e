"""A link for instruments that are not known to answer several queries in one message."""

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.link import Link


class OneAtATime:
    """Sends each command of a message by itself, and joins the replies as IEEE 488.2 would.

    A driver that wraps its link in this is the same as one that says `lacks = ["compound"]`.
    """

    def __init__(self, link: Link) -> None:
        self.name, self.address, self.wrapped = link.name, link.address, link
        self._unsent: list[str] = []
        self._answers: list[str] = []

    @property
    def is_open(self) -> bool:
        return self.wrapped.is_open

    def open(self) -> None:
        self.wrapped.open()

    def close(self) -> None:
        self._unsent, self._answers = [], []
        self.wrapped.close()

    def write(self, message: str) -> None:
        self._unsent, self._answers = replies.split_replies(message), []

    def read_line(self, extra_seconds: float = 0.0) -> str:
        while self._send_through_query():
            self._answers.append(self.wrapped.read_line(extra_seconds))
        answers, self._answers = self._answers, []
        return ";".join(answers) if answers else self.wrapped.read_line(extra_seconds)

    def read_block(self, most_bytes: int, extra_seconds: float = 0.0, end: bytes = b";") -> bytes:
        """Whatever would end the block in a joined reply, here it is a reply of its own."""
        self._send_through_query()
        return self.wrapped.read_block(most_bytes, extra_seconds, b"\n")

    def _send_through_query(self) -> bool:
        """Send commands until one wants a reply. False if none did."""
        while self._unsent:
            command = self._unsent.pop(0)
            self.wrapped.write(command)
            if "?" in command:
                return True
        return False
