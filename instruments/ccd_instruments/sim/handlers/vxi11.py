"""As much of a VXI-11 gateway as one GPIB device needs. A plain socket has no serial poll."""

import struct
from io import BufferedIOBase
from socket import socket
from threading import Lock
from typing import Protocol

_CREATE_LINK, _WRITE, _READ, _SERIAL_POLL = 10, 11, 12, 13
_LAST_FRAGMENT, _END_OF_MESSAGE, _IO_TIMEOUT = 1 << 31, 4, 15
_LONGEST_CALL_BYTES = 4096
# An ONC RPC call with no credentials has ten words before its arguments.
_CALL_HEADER = struct.Struct(">10I")


class GpibDevice(Protocol):
    def serial_poll(self) -> int: ...

    def listen(self, message: str) -> None: ...

    def talk(self) -> str:
        """Empty if it has nothing to say."""


def serve(link: socket, stream: BufferedIOBase, device: GpibDevice, lock: Lock) -> None:
    while mark := stream.read(4):
        length = int.from_bytes(mark) & ~_LAST_FRAGMENT
        if not _CALL_HEADER.size <= length <= _LONGEST_CALL_BYTES:
            return
        call = stream.read(length)
        header = _CALL_HEADER.unpack_from(call)
        with lock:
            result = _carry_out(header[5], call[_CALL_HEADER.size :], device)
        reply = _words(header[0], 1, 0, 0, 0, 0) + result  # A reply, accepted and successful.
        link.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)


def _carry_out(procedure: int, arguments: bytes, device: GpibDevice) -> bytes:
    if procedure == _CREATE_LINK:
        return _words(0, 1, 0, 1024)
    if procedure == _SERIAL_POLL:
        return _words(0, device.serial_poll())
    if procedure == _WRITE:
        length = int.from_bytes(arguments[16:20])
        device.listen(arguments[20 : 20 + length].decode("latin-1"))
        return _words(0, length)
    if procedure == _READ:
        data = device.talk().encode()
        outcome = (0, _END_OF_MESSAGE) if data else (_IO_TIMEOUT, 0)
        return _words(*outcome, len(data)) + data + bytes(-len(data) % 4)
    return _words(0)


def _words(*words: int) -> bytes:
    return struct.pack(f">{len(words)}I", *words)
