"""Simulated Numato relay boards, wired as the DMM's two rows. They speak no SCPI."""

import re
from collections.abc import Callable, Generator

from ccd_instruments.sim.instruments import dmm
from ccd_instruments.sim.instruments.switch import Simulated34980A

_COMMAND_S, _LATER_THAN_MATRIX_S = 2e-3, 6e-3


class SimulatedNumato32(Simulated34980A):
    """The wiring is the matrix's, and the contacts are slower."""

    message_end = b"\r"
    relays, line_end = 32, "\n\r"

    def reset(self) -> None:
        super().reset()
        self._coils = 0
        self._move(frozenset())

    def is_answered(self, message: str) -> bool:
        return True

    def _execute(
        self, message: str, respond: Callable[[bytes], None]
    ) -> Generator[float, None, None]:
        yield _COMMAND_S
        lines = [message, *filter(None, [self._answer(message.split())]), ">"]
        self.unanswered -= 1
        respond(self.line_end.join(lines).encode("latin-1"))

    def _answer(self, words: list[str]) -> str:
        """A command that it does not know is echoed like any other, and does nothing."""
        digits = self.relays // 4
        match words:
            case ["ver"]:
                return "00000008"
            case ["id", "get"]:
                return "SIMULATED"
            case ["reset"]:
                self._energise(0)
            case ["relay", "readall"]:
                return f"{self._coils:0{digits}X}"
            case ["relay", "writeall", mask] if re.fullmatch(f"[0-9a-f]{{{digits}}}", mask):
                self._energise(int(mask, 16))
            case ["relay", "on", number] if bit := self._bit(number):
                self._energise(self._coils | bit)
            case ["relay", "off", number] if bit := self._bit(number):
                self._energise(self._coils & ~bit)
            case ["relay", "read", number] if bit := self._bit(number):
                return "on" if self._coils & bit else "off"
        return ""

    def _bit(self, number: str) -> int:
        """Relays 10 to 31 are the letters A to V."""
        return 1 << int(number, 32) if re.fullmatch("[0-9A-V]", number) else 0

    def _energise(self, coils: int) -> None:
        self._coils = coils
        energised = (n for n in range(self.relays) if coils >> n & 1)
        closed = frozenset(self.channel_of((dmm.HI, dmm.LO)[n % 2], n // 2) for n in energised)
        self.world.after(_LATER_THAN_MATRIX_S, lambda: self._move(closed))


class SimulatedNumato64(SimulatedNumato32):
    relays, line_end = 64, "\r\n"

    def _bit(self, number: str) -> int:
        return 1 << int(number) if re.fullmatch("[0-5][0-9]|6[0-3]", number) else 0
