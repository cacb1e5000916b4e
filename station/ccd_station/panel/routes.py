"""The HTTP routes. Those under /api are public; those under /page serve only our own page."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from functools import partial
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
from ccd_station.language.phrase import Phrase, message_of
from ccd_station.panel.source import ConflictError, PanelSource
from ccd_station.panel.status import status
from ccd_station.panel.view import View
from ccd_station.production import requests
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.lot_summary import LotSummary, saved_summaries
from ccd_station.production.requests import StartUnit
from ccd_station.production.scans import read_scan

_LARGEST_BODY_BYTES = 16_384
_HEARTBEAT_S = 0.5
# A browser opens only six connections to a server, for all its tabs. So the page holds none for
# longer than this, and Stop never waits long for one.
_PAGE_WAIT_S = 0.25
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


class SiteBody(Body, frozen=True, kw_only=True):
    site: int | None = None


class StartBody(SiteBody, frozen=True):
    serial: str = ""
    after: int | None = None


class AnswerBody(SiteBody, frozen=True):
    run: int
    number: int
    yes: bool


class ApproveBody(SiteBody, frozen=True):
    reason: str
    pin: str = ""
    after: int | None = None


class HandlerBody(Body, frozen=True):
    feeding: bool


class SetupBody(Body, frozen=True):
    part: str | None = None
    lot: str | None = None
    operator: str | None = None
    language: str | None = None


class PageBody(SiteBody, frozen=True):
    text: str = ""
    after: int = 0


B = TypeVar("B", bound=Body)


class Routes:
    def __init__(self, sources: Sequence[PanelSource]) -> None:
        """What concerns every site goes to the first."""
        self._sources, self._source, self._lot = sources, sources[0], sources[0].lot
        self._view = View(self._lot)

    def app(self) -> Starlette:
        post, source, at = self._post, self._source, self._at
        return Starlette(
            routes=[
                Route("/api/status", lambda _: self._json(self._status())),
                Route("/api/events", self._events),
                post("/api/start", StartBody, self._start, success=202),
                post("/api/stop", SiteBody, self._stop),
                post("/api/answer", AnswerBody, self._answer),
                post("/api/approve", ApproveBody, self._approve),
                post("/api/setup", SetupBody, self._choose),
                post("/api/end-lot", Body, self._end_lot),
                post("/api/handler", HandlerBody, lambda body: source.feed(body.feeding)),
                Route("/", lambda _: HTMLResponse(self._view.page())),
                Route("/page/now", self._now),
                Route("/page/find", self._find),
                Route("/page/report", self._report),
                Route("/page/lots", lambda _: HTMLResponse(self._view.summaries())),
                Route("/page/lot", self._summary),
                Route("/page/picture", self._picture),
                post("/page/scan", PageBody, self._scan),
                post("/page/retest", PageBody, lambda body: at(body.site).retest(body.after)),
                post("/page/approve", ApproveBody, partial(self._approve, by_person=True)),
                post("/page/dismiss", SiteBody, self._dismiss),
                post("/page/go-on", Body, self._go_on),
                post("/page/defect", PageBody, self._choose_defect),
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
                message = message_of(error)
                return self._json({"error": message, "shown": self._lot.tr(message)}, code)

        return Route(path, endpoint, methods=["POST"])

    def _at(self, site: int | None) -> PanelSource:
        """A request that names no site is for the only one, or else for site 1."""
        if site is None and not self._view.has_tiles:
            return self._source
        number = 1 if site is None else site
        for source in self._sources:
            if source.lot.site == number:
                return source
        raise RefusedError(Phrase("Site {site} is switched off.", site=number))

    def _status(self) -> dict[str, object]:
        return status(self._lot.sites, self._lot.shared.of_every_site)

    def _start(self, body: StartBody) -> dict[str, object]:
        run, serial = self._at(body.site).start(StartUnit(body.serial or None), body.after)
        return {"run": run, "serial": serial}

    def _stop(self, body: SiteBody) -> None:
        for source in self._sources if body.site is None else [self._at(body.site)]:
            source.lot.stop()

    def _scan(self, body: PageBody) -> None:
        if body.site is None and self._view.has_tiles:
            if body.text or not self._lot.state.handler:  # Nothing may guess where a chip is.
                raise RefusedError(Phrase("Choose the site first, then scan the chip."))
            self._source.feed(True, body.after)
        else:
            self._at(body.site).scan(body.text, body.after)

    def _answer(self, body: AnswerBody) -> None:
        self._at(body.site).answer(body.run, body.number, body.yes)

    def _approve(self, body: ApproveBody, by_person: bool = False) -> None:
        approval = requests.Approve(body.reason, body.pin, by_person)
        self._at(body.site).approve(approval, body.after)

    def _choose(self, body: SetupBody) -> None:
        """A label sets what it names, whichever field it was scanned into."""
        changes = {}
        for name, text in msgspec.structs.asdict(body).items():
            if text is not None:
                scan = read_scan(text, self._lot.state.config.policy)
                changes[name if scan.kind == "serial" else scan.kind] = scan.text
        self._source.submit(requests.Choose(changes))

    def _end_lot(self, _: Body) -> dict[str, object]:
        summary = self._source.submit(requests.EndLot())
        assert isinstance(summary, LotSummary)
        return {
            "trays": {tray.number: tray.chips for tray in summary.trays},
            "handler": summary.sorting and summary.sorting._asdict(),
            "html": str(summary.html),
            "csv": str(summary.html.with_suffix(".csv")),
        }

    def _dismiss(self, body: SiteBody) -> None:
        self._at(body.site).submit(requests.Dismiss())

    def _go_on(self, _: Body) -> None:
        self._lot.shared.change_every_site(ended_lot=None)

    def _choose_defect(self, body: PageBody) -> None:
        if body.text not in ("", *self._lot.state.defects):
            raise RefusedError(f"The simulator has no defect {body.text[:64]!r}.")
        self._lot.shared.change_every_site(defect=body.text)

    def _events(self, _: Request) -> Response:
        """The whole state at once, at each change, and as a heartbeat; so none can be missed."""
        lot = self._lot

        async def events() -> AsyncIterator[str]:
            yield "retry: 1000\n\n"
            while True:
                version, states = lot.shared.version, lot.shared.of_every_site
                yield f"data: {json.dumps(status(lot.sites, states))}\n\n"
                if lot.closing and not any(state.socket.running for state in states):
                    return
                await self._await_change(version, _HEARTBEAT_S)

        return StreamingResponse(events(), media_type="text/event-stream")

    async def _now(self, request: Request) -> Response:
        """The page's state, as soon as it differs from the version that the page has `seen`."""
        with suppress(KeyError, ValueError):
            await self._await_change(int(request.query_params["seen"]), _PAGE_WAIT_S)
        return self._json(self._view.now(self._lot.shared.of_every_site))

    async def _await_change(self, seen: int, timeout_s: float) -> None:
        shared, changed = self._lot.shared, asyncio.Event()
        wake = partial(asyncio.get_running_loop().call_soon_threadsafe, changed.set)
        shared.watchers.add(wake)
        try:
            if shared.version == seen:
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), timeout_s)
        finally:
            shared.watchers.discard(wake)

    def _find(self, request: Request) -> Response:
        policy = self._lot.state.config.policy
        serial = read_scan(request.query_params.get("serial", ""), policy).text
        return HTMLResponse(self._view.attempts(serial))

    def _report(self, request: Request) -> Response:
        asked = request.query_params
        try:
            sealed = self._lot.store.find(asked.get("serial", ""), asked.get("attempt", ""))
        except ReportError:
            sealed = None
        return self._file(sealed.html if sealed else None, "text/html", _STORAGE_STAND_IN)

    def _summary(self, request: Request) -> Response:
        saved = saved_summaries(self._lot.store, self._lot.setup.stage)
        name = request.query_params.get("name")
        return self._file(next((s.html for s in saved if s.html.name == name), None), "text/html")

    def _picture(self, request: Request) -> Response:
        asks = {str(lot.site): lot.state.socket.ask for lot in self._lot.sites}
        ask = asks.get(request.query_params.get("site", str(self._lot.site)))
        picture = ask.picture if ask else None
        return self._file(picture, PICTURE_TYPES[picture.suffix.lower()] if picture else "")

    def _file(self, path: Path | None, media_type: str, in_head: bytes = b"") -> Response:
        with suppress(OSError):
            if path is not None:
                data = path.read_bytes().replace(b"</head>", in_head + b"</head>", 1)
                return Response(data, 200, _SANDBOX, media_type)
        return Response(self._lot.tr(Phrase("No report was found.")), 404, _SANDBOX, "text/plain")

    @staticmethod
    def _json(content: object, code: int = 200) -> Response:
        return Response(json.dumps(content), code, media_type="application/json")
