"""Other transports than a raw socket, each put in front of a simulated instrument on loopback."""

import re
import select
import socket
import socketserver
import struct
import threading
from contextlib import closing, suppress


class Backend:
    """A link to the simulated instrument. It raises EOFError once that has hung up."""

    def __init__(self, port):
        self.link = socket.create_connection(("127.0.0.1", port))
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self):
        self.link.close()

    def send(self, message):
        self.link.sendall(message.removesuffix(b"\n") + b"\n")

    def reply(self, seconds):
        """One whole message, or nothing."""
        if not select.select([self.link], [], [], seconds)[0]:
            return b""
        data = exactly(self.link, 1)
        if data == b"#":
            data += exactly(self.link, 1)
            data += exactly(self.link, int(data[1:]))
            data += exactly(self.link, int(data[2:]))
            return data + exactly(self.link, 1)
        while not data.endswith(b"\n"):
            data += exactly(self.link, 1)
        return data


def exactly(link, count):
    data = b""
    while len(data) < count:
        if not (more := link.recv(count - len(data))):
            raise EOFError
        data += more
    return data


class Front(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, backend_port):
        super().__init__(("127.0.0.1", 0), None)
        self.backend_port, self.port = backend_port, self.server_address[1]
        # While this is set, it takes what it is sent and answers nothing at all.
        self.is_silent = False
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(EOFError, OSError), closing(Backend(self.backend_port)) as backend:
            self.serve(client, backend)

    def answer(self, client, data):
        if not self.is_silent:
            client.sendall(data)


class Socket(Front):
    """`translate` changes each message, and `line_end` ends each reply in place of LF."""

    line_end = b"\n"

    @property
    def keys(self):
        return {"address": f"TCPIP::127.0.0.1::{self.port}::SOCKET"}

    def translate(self, message):
        return message

    def serve(self, client, backend):
        unread = b""
        while True:
            if client in select.select([client, backend.link], [], [])[0]:
                *messages, unread = re.split(rb"[\r\n]+", unread + (client.recv(4096) or _end()))
                for message in filter(None, messages):
                    backend.send(self.translate(message))
            else:
                self.answer(client, backend.reply(0)[:-1] + self.line_end)


class Serial(Socket):
    """pyserial's own loopback, which PyVISA-py drives as it does any serial port."""

    @property
    def keys(self):
        return {"address": f"ASRLsocket://127.0.0.1:{self.port}::INSTR"}


class Vxi11(Front):
    """The core channel of VXI-11, over ONC RPC."""

    CREATE_LINK, WRITE, READ, TIMED_OUT = 10, 11, 12, 15
    FULL, END = 1, 4

    @property
    def keys(self):
        return {"address": f"TCPIP::127.0.0.1,{self.port}::inst0::INSTR"}

    def serve(self, client, backend):
        unread = b""
        while True:
            call = exactly(client, struct.unpack(">I", exactly(client, 4))[0] & 0x7FFFFFFF)
            (xid, *_, procedure), arguments = struct.unpack(">6I", call[:24]), call[40:]
            result = struct.pack(">I", 0)
            if procedure == self.CREATE_LINK:
                result = struct.pack(">4I", 0, 1, 0, 4096)
            elif procedure == self.WRITE:
                (size,) = struct.unpack(">I", arguments[16:20])
                backend.send(arguments[20 : 20 + size])
                unread, result = b"", struct.pack(">2I", 0, size)
            elif procedure == self.READ:
                _, size, timeout_ms = struct.unpack(">3I", arguments[:12])
                unread = unread or backend.reply(timeout_ms / 1000)
                data, unread = unread[:size], unread[size:]
                head = (0, self.FULL if unread else self.END) if data else (self.TIMED_OUT, 0)
                result = struct.pack(">3I", *head, len(data)) + data + bytes(-len(data) % 4)
            body = struct.pack(">6I", xid, 1, 0, 0, 0, 0) + result
            self.answer(client, struct.pack(">I", 0x80000000 | len(body)) + body)


class Hislip(Front):
    """IVI-6.1 in synchronized mode, with both of its channels on one port."""

    HEADER = struct.Struct(">2sBBIQ")
    INITIALIZE, DATA, DATA_END, MAX_SIZE, ASYNC_INITIALIZE = 0, 6, 7, 15, 17

    @property
    def keys(self):
        return {"address": f"TCPIP::127.0.0.1::hislip0,{self.port}::INSTR"}

    def serve(self, client, backend):
        message, last_id = b"", 0

        def answer(kind, parameter=0, payload=b""):
            self.answer(client, self.HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        while True:
            if client not in select.select([client, backend.link], [], [])[0]:
                answer(self.DATA_END, last_id, backend.reply(0))
                continue
            _, kind, _, parameter, size = self.HEADER.unpack(exactly(client, self.HEADER.size))
            payload = exactly(client, size)
            if kind in (self.DATA, self.DATA_END):
                message, last_id = message + payload, parameter
                if kind == self.DATA_END:
                    backend.send(message)
                    message = b""
            elif kind == self.INITIALIZE:
                answer(kind + 1, 0x0100_0001)
            elif kind in (self.MAX_SIZE, self.ASYNC_INITIALIZE):
                answer(kind + 1, 0, payload)


class Prologix(Front):
    """A GPIB adapter with the instrument at address 22. It reads only when it is told to."""

    @property
    def keys(self):
        return {"address": "GPIB::22::INSTR", "prologix": f"TCPIP::127.0.0.1::{self.port}::SOCKET"}

    def serve(self, client, backend):
        unread, settings = b"", {b"read_tmo_ms": b"50"}
        while True:
            while not (found := re.match(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", unread, re.DOTALL)):
                unread += client.recv(4096) or _end()
            line, unread = found[1], unread[found.end() :]
            name, _, value = line.partition(b" ")
            addressed = settings.get(b"addr") == b"22"
            if name == b"++read":
                # Anything more from the computer ends the wait.
                seconds = 0 if unread else int(settings[b"read_tmo_ms"]) / 1000
                if backend.link in select.select([client, backend.link], [], [], seconds)[0]:
                    self.answer(client, backend.reply(0) if addressed else b"")
            elif name.startswith(b"++"):
                settings[name[2:]] = value
            elif addressed:  # An unescaped plus sign is dropped.
                backend.send(re.sub(rb"\x1b(.)|\+", rb"\1", line, flags=re.DOTALL))


def _end():
    raise EOFError
