"""Routes, and who may use them."""

import asyncio
import hmac
import logging
import os
import ssl
from base64 import b64decode
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self, TypeVar, TypeVarTuple

from aiohttp import web
from aiohttp.typedefs import Handler

from monitord.config.service import Http
from monitord.errors import StoreError, UnavailableError
from monitord.pages.render import POLICY
from monitord.service import maintenance
from monitord.service.encoding import encoded, encoded_list
from monitord.service.notify.ids import AlertIds
from monitord.service.notify.notifier import Sender
from monitord.service.snapshot import Status
from monitord.service.tls import server_context
from monitord.service.web import api, metrics, views
from monitord.service.worker import Worker

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_OPEN = ("/-/healthy", "/-/ready")
_PATIENCE = 1.0  # seconds that the overview waits for the engine, to draw its sparklines
_BLOCK = 2**19
_JSON, _HTML = "application/json", "text/html; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True, slots=True, repr=False)
class Access:
    token: str | None
    tls: ssl.SSLContext | None

    @classmethod
    def of(cls, http: Http) -> Self:
        return cls(http.read_token("http"), server_context("http", http))

    def admits(self, request: web.Request) -> bool:
        """A browser gives the token as a password. It would attach that to any site's request,
        so a password is good for reading only."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = given.strip().encode("utf-8", "surrogateescape")
        if scheme.lower() == "basic" and request.method in ("GET", "HEAD"):
            try:
                offered = b64decode(offered).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return self.token is not None and hmac.compare_digest(offered, self.token.encode())


async def _in_blocks(pieces: Iterable[bytes]) -> AsyncIterator[bytearray]:
    """Beside a busy engine thread, every write ends in a wait for the interpreter lock."""
    block = bytearray()
    for piece in pieces:
        block += piece
        if len(block) >= _BLOCK:
            yield block
            block = bytearray()
            await asyncio.sleep(0)  # a fast reader never makes the writer wait; others need a turn
    yield block


def _reply(
    body: bytes | AsyncIterator[bytearray], content_type: str = _JSON, status: int = 200
) -> web.Response:
    return web.Response(body=body, status=status, headers={"Content-Type": content_type})


def _page(html: bytes, status: int = 200) -> web.Response:
    """Compressed, since a phone fetches it every few seconds."""
    response = _reply(html, _HTML, status)
    response.enable_compression()
    return response


def _refusal(status: int, cause: str) -> web.Response:
    return _reply(encoded({"error": cause}), status=status)


class WebServer:
    def __init__(
        self, access: Access, worker: Worker, status: Callable[[], Status], ids: AlertIds
    ) -> None:
        self.access, self._worker, self._status, self._ids = access, worker, status, ids
        self._renderer = ThreadPoolExecutor(1, thread_name_prefix="render")
        self._viewer = ThreadPoolExecutor(1, thread_name_prefix="view")
        self._store = worker.core.store.path
        app = web.Application(middlewares=[self._guard], client_max_size=2**14)
        app.add_routes(
            [
                web.get("/-/healthy", self._healthy),
                web.get("/-/ready", self._ready),
                web.get("/metrics", self._metrics),
                web.get("/api/v1/series", self._series),
                web.get("/api/v1/systems", self._systems),
                web.get("/api/v1/alerts", self._alerts),
                web.get("/api/v1/alerts/history", self._past_alerts),
                web.post("/api/v1/maintenance", self._maintain),
                web.get("/", self._overview),
                web.get("/series", self._series_page),
                web.get("/alerts", self._alerts_page),
                web.get("/system", self._system_page),
            ]
        )
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def start(self, http: Http) -> None:
        await self._runner.setup()
        if self.access.tls is not None:
            self.access.tls.sni_callback = self._latest_certificate
        try:
            await web.TCPSite(
                self._runner, http.host, http.port, ssl_context=self.access.tls
            ).start()
        except OSError as error:
            await self.stop()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise UnavailableError(
                f"http.listen: cannot listen on {http.listen}: {cause}"
            ) from None
        if not http.loopback and self.access.token is None:
            log.warning(
                "anyone who can reach %s can read the forecasts: set http.token", http.listen
            )

    def _latest_certificate(self, connection: ssl.SSLObject, *_: object) -> None:
        if self.access.tls is not None:  # a reload may have renewed it
            connection.context = self.access.tls

    async def stop(self) -> None:
        await self._runner.cleanup()
        for thread in (self._renderer, self._viewer):
            thread.shutdown(wait=False, cancel_futures=True)

    def sender(self, http: Http) -> Sender:
        return Sender(self._ids, http.address(self._runner.addresses[0][1]))

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        if self.access.token is None or request.path in _OPEN or self.access.admits(request):
            try:
                response = await handler(request)
            except web.HTTPException:
                raise
            except StoreError as error:
                response = _refusal(503, str(error))
            except Exception:
                log.exception("%s %s failed", request.method, request.path)
                response = _refusal(500, "an internal error; see the log")
        else:
            response = _refusal(401, "this needs the token: as a bearer token, or as the password")
            response.headers.add("WWW-Authenticate", 'Basic realm="monitord", charset="UTF-8"')
            response.headers.add("WWW-Authenticate", 'Bearer realm="monitord"')
        response.headers.update(_HEADERS)
        return response

    async def _rendered(
        self, render: Callable[[], Iterable[bytes]], content_type: str = _JSON
    ) -> web.Response:
        """Off the event loop, as there may be tens of thousands of series."""
        pieces = await asyncio.get_running_loop().run_in_executor(self._renderer, render)
        return _reply(_in_blocks(pieces), content_type)

    async def _viewed(self, view: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """In a thread of its own, so that a long look at the past delays no scrape."""
        return await asyncio.get_running_loop().run_in_executor(self._viewer, view, *arguments)

    async def _healthy(self, request: web.Request) -> web.Response:
        if self._worker.healthy:
            return web.Response(text="healthy\n")
        return web.Response(text="the work loop is stuck\n", status=503)

    async def _ready(self, request: web.Request) -> web.Response:
        unready = self._status().unready
        return web.Response(text=f"{unready or 'ready'}\n", status=503 if unready else 200)

    async def _metrics(self, request: web.Request) -> web.Response:
        status = self._status()
        return await self._rendered(lambda: metrics.exposition(status), metrics.CONTENT_TYPE)

    async def _series(self, request: web.Request) -> web.Response:
        snapshot = self._status().snapshot
        return await self._rendered(lambda: api.series_list(snapshot, request.query))

    async def _systems(self, request: web.Request) -> web.Response:
        return _reply(encoded([record.as_json() for record in self._status().snapshot.systems]))

    async def _alerts(self, request: web.Request) -> web.Response:
        firing = await self._worker.call(self._worker.core.store.alerts.firing_now)
        body = self.sender(self._status().snapshot.config.http).body
        return await self._rendered(lambda: encoded_list(body(*one) for one in firing))

    async def _past_alerts(self, request: web.Request) -> web.Response:
        try:
            query = api.AlertQuery.of(request.query)
        except ValueError as error:
            return _refusal(400, str(error))
        sender = self.sender(self._status().snapshot.config.http)
        return _reply(await self._viewed(api.past_alerts, self._store, query, sender))

    async def _maintain(self, request: web.Request) -> web.Response:
        if self.access.token is None:
            return _refusal(403, "changes over HTTP are off until http.token is set")
        try:
            notice = maintenance.from_request(await request.read())
            await self._worker.catch_up()
            keys = await self._worker.call(self._worker.core.maintain, notice)
        except ValueError as error:
            return _refusal(400, str(error))
        if not keys:
            return _refusal(404, "there is no such series")
        return _reply(encoded([{"asset": a, "parameter": name} for a, name in keys]))

    async def _overview(self, request: web.Request) -> web.Response:
        status, query = self._status(), request.query
        selected = await self._viewed(views.select, status, query)
        keys = [(r.asset, r.parameter) for _, rows in selected.groups for _, r in rows]
        try:
            async with asyncio.timeout(_PATIENCE):
                recent = await self._worker.call(self._worker.core.recent, keys)
        except TimeoutError:  # the page is most needed when the engine is stuck
            recent = {}
        page = await self._viewed(views.overview, status, query, selected, recent, self._store)
        return _page(page)

    async def _series_page(self, request: web.Request) -> web.Response:
        key = request.query.get("asset", ""), request.query.get("parameter", "")
        detail = await self._worker.call(self._worker.core.detail, key)
        if detail is None:
            return _page(views.missing(self._status(), "/".join(key)), 404)
        page = await self._viewed(views.series, self._status(), request.query, detail, self._store)
        return _page(page)

    async def _system_page(self, request: web.Request) -> web.Response:
        name, status = request.query.get("name", ""), self._status()
        record = next((one for one in status.snapshot.systems if one.name == name), None)
        if record is None:
            return _page(views.missing(status, name), 404)
        return _page(await self._viewed(views.system, status, record, self._store))

    async def _alerts_page(self, request: web.Request) -> web.Response:
        try:
            query = api.AlertQuery.of(request.query)
        except ValueError as error:
            return _refusal(400, str(error))
        page = await self._viewed(views.past_alerts, self._status(), query, self._store)
        return _page(page)
