"""The files of docs/drivers.md, and a mock of the load that it adds."""

import re
import socketserver
import threading
from contextlib import suppress
from pathlib import Path

_PAGE = (Path(__file__).parents[2] / "docs/drivers.md").read_text(encoding="utf-8")
TUTORIAL = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", _PAGE, re.DOTALL))


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            for line in self.rfile:
                if (reply := self.server.take(line.decode().strip())) is not None:
                    self.wfile.write(f"{reply}\n".encode())


class MockLoad(socketserver.ThreadingTCPServer):
    """It knows nothing of IEEE 488.2 but its identity."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"TCPIP::127.0.0.1::{self.server_address[1]}::SOCKET"
        self.on = self.was_on = self.sticks = False
        self.amps = 0.0
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def take(self, message):
        header, _, value = message.partition(" ")
        if header == "CURR":
            self.amps = float(value)
        if header == "INP":
            self.on = value == "1" or (self.on and self.sticks)
            self.was_on |= self.on
        replies = {"*IDN?": "ACME,LOAD1,7,1.0", "INP?": int(self.on), "MEAS:CURR?": self.amps}
        return replies.get(header)
