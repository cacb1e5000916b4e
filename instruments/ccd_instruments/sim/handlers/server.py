"""Serves a simulated handler on loopback."""

import socketserver
import threading
from contextlib import suppress

from ccd_instruments.sim.handlers.mechanism import Mechanism
from ccd_instruments.sim.server import HOST


class HandlerServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, mechanism: Mechanism) -> None:
        class Conversation(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                with suppress(OSError):
                    mechanism.converse(self.connection, self.rfile)

        super().__init__((HOST, 0), Conversation)
        self.mechanism, self.port = mechanism, self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
