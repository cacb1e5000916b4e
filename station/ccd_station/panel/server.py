"""Serves the panel until a signal ends it."""

import os
import re
import signal
import socket
import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext

import uvicorn

from ccd_station.errors import RefusedError
from ccd_station.panel.access import LOOPBACK, TOKEN_VARIABLE, Access
from ccd_station.panel.routes import Routes
from ccd_station.panel.source import PanelSource
from ccd_station.production.handler_setup import with_handler
from ccd_station.production.lot_run import LotRun
from ccd_station.production.site_runs import run_together, shut_down
from ccd_station.production.source import Source
from ccd_station.site.stop import STOP_SIGNALS, signal_reason


def token_for(host: str) -> str:
    token = os.environ.get(TOKEN_VARIABLE, "")
    if (token or host not in LOOPBACK) and not re.fullmatch(r"[A-Za-z0-9_-]{16,256}", token):
        raise RefusedError(
            f"--host {host}: set {TOKEN_VARIABLE} to a secret of at least 16 letters, digits, _ "
            "and -. Any address but loopback needs one, as whoever reaches it can power a chip."
        )
    return token


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        raise RefusedError(
            f"The panel cannot listen at {host} port {port} ({error}); if one is running already, "
            "use that one, or else choose another --port."
        ) from None
    # Accepted sockets inherit this. Without it, each small reply could wait 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(
    lots: Sequence[LotRun], listener: socket.socket, token: str, sim_handler: Mapping[str, str]
) -> None:
    panels = [PanelSource(lot) for lot in lots]
    by_handler = lots[0].setup.by_handler
    with with_handler(lots, panels, sim_handler) if by_handler else nullcontext(panels) as sources:
        _serve(lots, Routes(panels), sources, listener, token)


def _serve(
    lots: Sequence[LotRun],
    routes: Routes,
    sources: Sequence[Source],
    listener: socket.socket,
    token: str,
) -> None:
    host, port = listener.getsockname()[:2]
    app = Access(routes.app(), token, port)
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_level="critical",
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    # The bench stays with the main thread, so that it is made safe whatever becomes of the server.
    web = threading.Thread(target=server.run, args=([listener],), daemon=True)
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: shut_down(lots, signal_reason(number)))
    web.start()
    name = (
        socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    )
    print(f"The panel is at http://{name}:{port}/", flush=True)
    if token:
        print(f"Open it once with ?token= and the value of {TOKEN_VARIABLE}.", flush=True)
    print("Ctrl-C powers down and ends it.", flush=True)
    try:
        run_together(lots, sources)
    finally:
        server.should_exit = True
        web.join(3)
