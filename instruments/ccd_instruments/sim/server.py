"""Serves a simulated bench on loopback: a SCPI port for each instrument, and a control port."""

import json
import selectors
import socket
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from ccd_instruments.sim.bench import SimulatedBench
from ccd_instruments.sim.instruments.base import SimulatedInstrument

HOST = "127.0.0.1"
_LONGEST_LINE_BYTES = 8_000_000
_LONGEST_HOLD_S = 0.1
_RESEND_S, _SLOW_FIRST_REPLY_S = 0.001, 10.0


class Connection:
    def __init__(self, link: socket.socket, outbox: list["Connection"]) -> None:
        self.link, self._outbox = link, outbox
        self.received = self.unsent = b""
        self.silent_until, self.message_end = 0.0, b"\n"

    def send(self, data: bytes) -> None:
        """Queue data, which goes out when the bench has come to rest."""
        self.unsent += data
        if self not in self._outbox:
            self._outbox.append(self)

    def flush(self) -> None:
        """Send what the client will take. One that has stopped reading must not stall the rest."""
        if time.monotonic() < self.silent_until:
            return
        try:
            self.unsent = self.unsent[self.link.send(self.unsent) :]
        except BlockingIOError:
            return
        except OSError:
            self.unsent = b""

    def drop(self) -> None:
        with suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)


OnLine = Callable[[Connection, str], None]


class NotYet(Exception):
    """A request must wait for another site. If that takes long it is answered with False."""


class Server:
    """One thread serves every socket, so that virtual time never depends on scheduling."""

    def __init__(
        self,
        bench: SimulatedBench,
        realtime: bool = False,
        other_sites: Sequence[SimulatedBench] = (),
    ) -> None:
        self.bench, self._realtime = bench, realtime
        self.benches = (bench, *other_sites)
        self._selector = selectors.DefaultSelector()
        self._requests: list[tuple[SimulatedBench, float, Connection, str]] = []
        self._outbox: list[Connection] = []
        self._stopping = False
        self._epoch = time.monotonic()
        instruments = dict.fromkeys(i for each in self.benches for i in each.instruments.values())
        for instrument in instruments:
            instrument.port = self._listen(partial(self._take_message, instrument), instrument)
        self.ports = {name: instrument.port for name, instrument in bench.instruments.items()}
        # A connection to one of these makes its instrument let go of a socket that was cut.
        # They are listed by the instrument's own port.
        self.release_ports = {
            instrument.port: self._listen_for(partial(self._release, instrument.name))
            for instrument in instruments
            if "keeps_dead_socket" in instrument.variants
        }
        self.control_ports = [self._listen(partial(self._request, each)) for each in self.benches]
        self.control_port = self.control_ports[0]
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        with suppress(OSError):
            socket.create_connection((HOST, self.control_port), 1).close()
        self._thread.join(5)

    def _listen(self, on_line: OnLine, instrument: SimulatedInstrument | None = None) -> int:
        return self._listen_for(partial(self._accept, on_line, instrument))

    def _listen_for(self, accept: Callable[[socket.socket], None]) -> int:
        listener = socket.create_server((HOST, 0))
        self._selector.register(listener, selectors.EVENT_READ, partial(accept, listener))
        return int(listener.getsockname()[1])

    def _serve(self) -> None:
        try:
            while not self._stopping:
                self._receive_all()
                self._work()
        finally:
            # Should the simulator break, its clients must see a dead bench and not wait on it.
            for key in list(self._selector.get_map().values()):
                if isinstance(key.fileobj, socket.socket):
                    key.fileobj.close()
            self._selector.close()

    def _receive_all(self) -> None:
        """Take in all that was sent before running any of it, so instruments work side by side."""
        patience_s = _LONGEST_HOLD_S / 4 if self._requests else None
        ready = self._selector.select(_RESEND_S if self._outbox else patience_s)
        for world in (bench.world for bench in self.benches if self._realtime):
            world.elapse(max(time.monotonic() - self._epoch - world.now, 0))
        while ready:
            for key, _ in ready:
                key.data()
            ready = self._selector.select(0)

    def _work(self) -> None:
        for bench in self.benches:
            bench.run_to_replies()
        # One request may end the wait of another that came before it.
        for _ in self.benches:
            self._requests = [each for each in self._requests if not self._answer(*each)]
        if self._realtime:
            latest = max(bench.world.now for bench in self.benches)
            time.sleep(max(self._epoch + latest - time.monotonic(), 0))
        for connection in self._outbox:
            connection.flush()
        self._outbox[:] = [connection for connection in self._outbox if connection.unsent]

    def _request(self, bench: SimulatedBench, client: Connection, line: str) -> None:
        self._requests.append((bench, time.monotonic(), client, line))

    def _answer(self, bench: SimulatedBench, since: float, client: Connection, line: str) -> bool:
        try:
            reply = self._control(bench, line)
        except NotYet:
            if time.monotonic() < since + _LONGEST_HOLD_S:
                return False
            reply = True, False
        client.send(json.dumps(reply).encode() + b"\n")
        return True

    def _control(self, bench: SimulatedBench, line: str) -> tuple[bool, object]:
        try:
            return True, bench.control(*json.loads(line))
        except NotYet:
            raise
        except ValueError as refusal:
            return False, str(refusal)
        except Exception:
            return False, f"the simulator or the chip's model broke:\n{traceback.format_exc()}"

    def _take_message(self, instrument: SimulatedInstrument, client: Connection, line: str) -> None:
        self._bench_with(instrument).faults.deliver(instrument, line, client)

    def _bench_with(self, instrument: SimulatedInstrument) -> SimulatedBench:
        return next(bench for bench in self.benches if bench.world is instrument.world)

    def _release(self, name: str, listener: socket.socket) -> None:
        with suppress(OSError):
            listener.accept()[0].close()
        for bench in self.benches:
            bench.faults.release_socket(name)

    def _accept(
        self, on_line: OnLine, instrument: SimulatedInstrument | None, listener: socket.socket
    ) -> None:
        with suppress(OSError):
            link, _ = listener.accept()
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.setblocking(False)
            connection = Connection(link, self._outbox)
            if instrument is not None:
                connection.send(self._bench_with(instrument).faults.greeting(instrument.name))
                connection.message_end = instrument.message_end
                instrument.attended = True  # Whatever the client before it last said.
                if "slow_first_reply" in instrument.behaves:
                    connection.silent_until = time.monotonic() + _SLOW_FIRST_REPLY_S
            receive = partial(self._receive, connection, on_line)
            self._selector.register(link, selectors.EVENT_READ, receive)

    def _receive(self, connection: Connection, on_line: OnLine) -> None:
        try:
            data = connection.link.recv(1 << 16)
        except OSError:
            data = b""
        *lines, connection.received = (connection.received + data).split(connection.message_end)
        for line in lines:
            on_line(connection, line.decode("latin-1").strip())
        if not data or len(connection.received) > _LONGEST_LINE_BYTES:
            self._selector.unregister(connection.link)
            connection.link.close()
