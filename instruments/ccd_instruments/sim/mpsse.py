"""A virtual FTDI port: it turns MPSSE commands into timed pin edges."""

from collections.abc import Callable

from ccd_instruments.sim.world import World

_TRANSFER_S, _PIN_COMMAND_S = 250e-6, 50e-9
_RESET, _SET_BIT_MODE, _PURGE_REPLIES, _MPSSE_MODE = 0x00, 0x0B, 1, 2
_ARGUMENT_BYTES = {0x80: 2, 0x82: 2, 0x86: 2, 0x8E: 1, 0x9E: 2}
# 0x9E makes lines open-drain, which the level shifters of an I²C fixture are anyway.
_WITHOUT_EFFECT = (0x85, 0x87, 0x97, 0x9E)
_CLOCKING = range(0x10, 0x40)
_ON_FALLING, _BIT_MODE, _READS_ON_FALLING, _LSB_FIRST = 0x01, 0x02, 0x04, 0x08
_WRITES, _READS = 0x10, 0x20
_TXD, _RTS, _DTR = 1 << 0, 1 << 2, 1 << 4


class MpsseEngine:
    def __init__(
        self, world: World, set_lines: Callable[[int], None], inputs: Callable[[], int]
    ) -> None:
        self._world, self._set_lines, self._inputs = world, set_lines, inputs
        self._replies = bytearray()
        self.release()

    def release(self) -> None:
        """Leave MPSSE mode. The lines float up, as at a reset or when unplugged."""
        self._active, self._pending = False, bytearray()
        self._levels = self._outputs = 0
        self._base_hz, self._divisor, self._three_phase = 6e6, 0, False
        self._show()

    def open_as_serial_port(self) -> None:
        """Out of MPSSE mode, a program that opens the port sends data and pulls RTS and DTR LOW."""
        for lines in () if self._active else (_RTS | _DTR, _RTS | _DTR | _TXD) * 8 + (_RTS | _DTR,):
            self._set_lines(0xFFFF & ~lines)
            self._world.elapse(_TRANSFER_S)

    def control(self, request: int, value: int) -> None:
        self._world.elapse(_TRANSFER_S)
        if request == _SET_BIT_MODE:
            self.release()
            self._active = value >> 8 == _MPSSE_MODE
        elif request == _RESET and value in (0, _PURGE_REPLIES):
            self._replies.clear()

    def read(self, count: int) -> bytes:
        data, self._replies = self._replies[:count], self._replies[count:]
        return bytes(data)

    def write(self, data: bytes) -> None:
        self._world.elapse(_TRANSFER_S)
        if self._active:
            self._pending += data
        while self._pending and (length := self._command_length()) <= len(self._pending):
            opcode, arguments = self._pending[0], bytes(self._pending[1:length])
            del self._pending[:length]
            self._run(opcode, arguments)

    def _command_length(self) -> int:
        opcode = self._pending[0]
        if opcode not in _CLOCKING:
            return 1 + _ARGUMENT_BYTES.get(opcode, 0)
        if not opcode & _WRITES:
            return 2 if opcode & _BIT_MODE else 3
        return 3 if opcode & _BIT_MODE else 4 + int.from_bytes(self._pending[1:3], "little")

    def _run(self, opcode: int, arguments: bytes) -> None:
        if opcode in (0x80, 0x82):
            shift = 8 * (opcode == 0x82)
            self._levels = self._levels & ~(0xFF << shift) | arguments[0] << shift
            self._outputs = self._outputs & ~(0xFF << shift) | arguments[1] << shift
            self._show()
            self._world.elapse(_PIN_COMMAND_S)
        elif opcode in (0x81, 0x83):
            lines = self._levels & self._outputs | self._inputs() & ~self._outputs
            self._replies.append(lines >> 8 * (opcode == 0x83) & 0xFF)
        elif opcode in (0x8A, 0x8B):
            self._base_hz = 30e6 if opcode == 0x8A else 6e6
        elif opcode == 0x86:
            self._divisor = int.from_bytes(arguments, "little")
        elif opcode in (0x8C, 0x8D):
            self._three_phase = opcode == 0x8C
        elif opcode == 0x8E:
            for _ in range(arguments[0] + 1):
                self._clock(0, 0)
        elif opcode in _CLOCKING:
            self._shift(opcode, arguments)
        elif opcode not in _WITHOUT_EFFECT:
            self._replies += bytes((0xFA, opcode))

    def _shift(self, opcode: int, arguments: bytes) -> None:
        if opcode & _BIT_MODE:
            width, payload = arguments[0] + 1, arguments[1:] or bytes(1)
        else:
            width, payload = 8, arguments[2:] or bytes(int.from_bytes(arguments, "little") + 1)
        places = range(8) if opcode & _LSB_FIRST else range(7, -1, -1)
        for byte in payload:
            reply = 0
            for place in places[:width]:
                bit = self._clock(opcode, byte >> place & 1)
                reply = reply >> 1 | bit << 7 if opcode & _LSB_FIRST else reply << 1 | bit
            if opcode & _READS:
                self._replies.append(reply)

    def _clock(self, opcode: int, bit: int) -> int:
        """One pulse of the clock. Returns the bit that was read, if the opcode reads."""
        half_period = (self._divisor + 1) / self._base_hz / 2
        idles_high, seen = bool(self._levels & 1), 0
        # With the clock idling LOW, data that changes on the rising edge comes too late for it.
        data_leads = bool(opcode & _ON_FALLING) != idles_high
        reads_on_leading = bool(opcode & _READS_ON_FALLING) == idles_high
        for leading in (True, False):
            if opcode & _WRITES and leading == data_leads:
                self._levels = self._levels & ~2 | bit << 1
                self._show()
            self._world.elapse(half_period)
            if opcode & _READS and leading == reads_on_leading:
                seen = self._inputs() >> 2 & 1
            self._levels ^= 1
            self._show()
        if self._three_phase:
            self._world.elapse(half_period)
        return seen

    def _show(self) -> None:
        self._set_lines((self._levels | ~self._outputs) & 0xFFFF)
