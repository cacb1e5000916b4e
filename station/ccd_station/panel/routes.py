"""The HTTP routes. Those under /api are public; those under /page serve only our own page."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from ccd_reports import ReportError
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import PICTURE_TYPES
from ccd_station.language.phrase import Phrase
from ccd_station.panel.desk import ConflictError, Desk
from ccd_station.panel.state import State
from ccd_station.panel.status import status
from ccd_station.panel.view import View
from ccd_station.panel.worker import Worker
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.scans import read_scan

_LARGEST_BODY_BYTES = 16_384
_HEARTBEAT_S = 0.5
# A report holds a plan's text and pytest-html's script, so it gets no access to the API.
_SANDBOX = {"Content-Security-Policy": "sandbox allow-scripts; frame-ancestors 'self'"}
# pytest-html's script will not draw its log without what the sandbox takes away.
_STORAGE_STAND_IN = (
    b"<script>{const kept = new Map(); history.pushState = () => {};"
    b"Object.defineProperty(window, 'sessionStorage', {value: "
    b"{getItem: (k) => kept.get(k) ?? null, setItem: (k, v) => kept.set(k, String(v))}});}</script>"
)
_STATUSES = {ConflictError: 409, ApprovalNeeded: 423, RefusedError: 422}


class Body(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class StartBody(Body, frozen=True):
    serial: str = ""
    after: int | None = None


class AnswerBody(Body, frozen=True):
    run: int
    number: int
    yes: bool


class ApproveBody(Body, frozen=True):
    reason: str
    pin: str = ""
    after: int | None = None


class SetupBody(Body, frozen=True):
    part: str | None = None
    lot: str | None = None
    operator: str | None = None
    language: str | None = None


class PageBody(Body, frozen=True):
    text: str = ""
    after: int = 0


B = TypeVar("B", bound=Body)


class Routes:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._desk, self._view = worker, Desk(worker), View(worker)

    def app(self) -> Starlette:
        desk, post = self._desk, self._post
        return Starlette(
            routes=[
                Route("/api/status", lambda _: self._json(self._status(self._worker.shared.state))),
                Route("/api/events", lambda _: self._stream(self._status)),
                post("/api/start", StartBody, self._start, success=202),
                post("/api/stop", Body, lambda _: desk.stop()),
                post("/api/answer", AnswerBody, lambda b: desk.answer(b.run, b.number, b.yes)),
                post("/api/approve", ApproveBody, lambda b: desk.approve(b.reason, b.pin, b.after)),
                post("/api/setup", SetupBody, self._choose),
                post("/api/end-lot", Body, self._end_lot),
                Route("/", lambda _: HTMLResponse(self._view.page())),
                Route("/page/events", lambda _: self._stream(self._view.now)),
                Route("/page/now", lambda _: self._json(self._view.now(self._worker.shared.state))),
                Route("/page/find", self._find),
                Route("/page/report", self._report),
                Route("/page/lot", self._lot),
                Route("/page/picture", self._picture),
                post("/page/scan", PageBody, lambda b: desk.scan(b.text, b.after)),
                post("/page/retest", PageBody, lambda b: desk.retest(b.after)),
                post("/page/dismiss", Body, lambda _: desk.dismiss()),
                post("/page/defect", PageBody, lambda b: desk.choose_defect(b.text)),
                Mount("/static", StaticFiles(directory=Path(__file__).parent / "static")),
            ]
        )

    def _post(self, path: str, kind: type[B], act: Callable[[B], Any], success: int = 200) -> Route:
        async def endpoint(request: Request) -> Response:
            data = b""
            async for chunk in request.stream():
                if len(data := data + chunk) > _LARGEST_BODY_BYTES:
                    return self._json({"error": "The request's body is too large."}, 413)
            try:
                body = msgspec.json.decode(data.strip() or b"{}", type=kind)
            except (ValueError, RecursionError) as error:
                return self._json({"error": f"{path} takes a JSON object: {error}"}, 400)
            try:
                return self._json(await run_in_threadpool(act, body) or {}, success)
            except Exception as error:
                code = next((c for type_, c in _STATUSES.items() if isinstance(error, type_)), 503)
                message = error.args[0] if code != 503 else str(error)
                return self._json({"error": message, "shown": self._worker.tr(message)}, code)

        return Route(path, endpoint, methods=["POST"])

    def _start(self, body: StartBody) -> dict[str, object]:
        run, serial = self._desk.start(body.serial, body.after)
        return {"run": run, "serial": serial}

    def _choose(self, body: SetupBody) -> None:
        policy, changes = self._worker.shared.state.config.policy, {}
        for name, text in msgspec.structs.asdict(body).items():
            if text is not None:
                scan = read_scan(text, policy)
                changes[name] = scan.text if scan.kind in ("serial", name) else text
        self._desk.choose(changes)

    def _end_lot(self, _: Body) -> dict[str, object]:
        summary = self._desk.end_lot()
        return {
            "trays": {tray.number: tray.chips for tray in summary.trays},
            "html": str(summary.html),
            "csv": str(summary.html.with_suffix(".csv")),
        }

    def _status(self, state: State) -> dict[str, object]:
        return status(self._worker, state)

    def _stream(self, describe: Callable[[State], dict[str, object]]) -> Response:
        """The whole state at once, at each change, and as a heartbeat; so none can be missed."""
        shared = self._worker.shared

        async def events() -> AsyncIterator[str]:
            loop, changed = asyncio.get_running_loop(), asyncio.Event()

            def wake() -> None:
                loop.call_soon_threadsafe(changed.set)

            shared.watchers.add(wake)
            try:
                yield "retry: 1000\n\n"
                while not self._worker.closing or shared.state.running:
                    changed.clear()
                    yield f"data: {json.dumps(describe(shared.state))}\n\n"
                    with suppress(TimeoutError):
                        await asyncio.wait_for(changed.wait(), _HEARTBEAT_S)
            finally:
                shared.watchers.discard(wake)

        return StreamingResponse(events(), media_type="text/event-stream")

    def _find(self, request: Request) -> Response:
        policy = self._worker.shared.state.config.policy
        serial = read_scan(request.query_params.get("serial", ""), policy).text
        return HTMLResponse(self._view.attempts(serial))

    def _report(self, request: Request) -> Response:
        asked = request.query_params
        try:
            sealed = self._worker.store.find(asked.get("serial", ""), asked.get("attempt", ""))
        except ReportError:
            sealed = None
        return self._file(sealed.html if sealed else None, "text/html", _STORAGE_STAND_IN)

    def _lot(self, _: Request) -> Response:
        summary = self._worker.shared.state.ended_lot
        return self._file(summary.html if summary else None, "text/html")

    def _picture(self, _: Request) -> Response:
        ask = self._worker.shared.state.ask
        picture = ask.picture if ask else None
        return self._file(picture, PICTURE_TYPES[picture.suffix.lower()] if picture else "")

    def _file(self, path: Path | None, media_type: str, in_head: bytes = b"") -> Response:
        with suppress(OSError):
            if path is not None:
                data = path.read_bytes().replace(b"</head>", in_head + b"</head>", 1)
                return Response(data, 200, _SANDBOX, media_type)
        return Response(
            self._worker.tr(Phrase("No report was found.")), 404, _SANDBOX, "text/plain"
        )

    @staticmethod
    def _json(content: object, code: int = 200) -> Response:
        return Response(json.dumps(content), code, media_type="application/json")
