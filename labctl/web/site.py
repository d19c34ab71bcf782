"""The addresses under the key. None of them takes a file's name, and none changes anything."""

import asyncio
import hmac
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache
from importlib.resources import files

from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labctl.errors import InputError
from labctl.web.feed import PageFeed

PAGE_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/loop.js": ("loop.js", "text/javascript"),
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
#: Requests that are answered in a second, with the key and without. Any more wait their turn.
MOST_PER_SECOND, MOST_WITHOUT_KEY = 200, 20
#: Seconds that a request may wait for its turn, beyond which it is turned away.
LONGEST_WAIT = 1.0
#: A whole loop or a new photo takes the turns of this many small requests.
HEAVY = 10
PHOTO_PIXELS = {"small": 720, "large": 2000}


class RequestPacer:
    """Spreads requests out in time, so that no crowd can take the processor from the engine."""

    def __init__(self, per_second: float) -> None:
        self._gap = 1 / per_second
        self._next = 0.0

    def charge(self, turns: int) -> None:
        # Half a second's worth may come at once, as when a page opens.
        self._next = max(self._next, time.monotonic() - 0.5) + turns * self._gap

    async def take(self) -> bool:
        wait = self._next - time.monotonic()
        if wait > LONGEST_WAIT:
            return False
        self.charge(1)
        if wait > 0:
            await asyncio.sleep(wait)
        return True


class Gate:
    """Lets through only requests that begin with the key, and adds the safety headers to every answer."""

    def __init__(self, app: ASGIApp, key: str, turns: RequestPacer) -> None:
        self._app, self._key = app, key
        self._turns, self._strangers = turns, RequestPacer(MOST_WITHOUT_KEY)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        given, slash, rest = scope["path"].removeprefix("/").partition("/")
        answer: ASGIApp = self._app
        if not hmac.compare_digest(given.encode(errors="replace"), self._key.encode()):
            await self._strangers.take()
            words = "Not found. Use the whole address that labctl web printed."
            answer = PlainTextResponse(words, 404, {"Connection": "close"})
        elif not await self._turns.take():
            answer = PlainTextResponse("Too many requests.", 429, {"Retry-After": "1"})
        elif not slash:
            answer = RedirectResponse(f"/{self._key}/")
        await answer({**scope, "path": f"/{rest}"}, receive, send_with_headers)


def _page_file(name: str, kind: str) -> Callable[[Request], Awaitable[Response]]:
    content = (files(__package__) / name).read_bytes()

    async def answer(request: Request) -> Response:
        return Response(content, media_type=kind)

    return answer


def _whole_number(text: str | None) -> int:
    return int(text) if text and text.isascii() and text.isdecimal() and len(text) < 12 else -1


def build_site(feed: PageFeed, key: str, warnings: Callable[[], list[str]]) -> ASGIApp:
    """`warnings` gives any to show besides the engine's."""
    turns, one_photo_at_a_time = RequestPacer(MOST_PER_SECOND), asyncio.Lock()

    async def status(request: Request) -> Response:
        answer = feed.status(request.query_params.getlist("show"))
        return JSONResponse(answer | {"warnings": answer["warnings"] + warnings()})

    async def loop(request: Request) -> Response:
        edition, known = (_whole_number(request.query_params.get(name)) for name in ("edition", "from"))
        answer = feed.loop(edition, known)
        if len(answer.get("points", ())) > 2000:
            turns.charge(HEAVY)
        return JSONResponse(answer)

    async def channels(request: Request) -> Response:
        return JSONResponse(feed.channels())

    @lru_cache(32)
    def shrunk(file: str, pixels: int) -> bytes:
        from labctl.photos.pictures import small_jpeg

        turns.charge(HEAVY)
        return small_jpeg(feed.run, file, pixels)

    async def photo(request: Request) -> Response:
        logged = feed.photos.get(_whole_number(request.path_params["event"]))
        pixels = PHOTO_PIXELS.get(request.path_params["size"])
        if logged is None or pixels is None:
            return PlainTextResponse("There is no such photo.", 404)
        try:
            async with one_photo_at_a_time:
                content = await asyncio.to_thread(shrunk, logged.file, pixels)
        except InputError as error:
            return PlainTextResponse(f"The photo cannot be shown: {error}.", 404)
        return Response(content, headers={"Cache-Control": "private, max-age=86400"}, media_type="image/jpeg")

    routes = [
        *(Route(path, _page_file(*file)) for path, file in PAGE_FILES.items()),
        Route("/status.json", status),
        Route("/loop.json", loop),
        Route("/channels.json", channels),
        Route("/photo/{event}-{size}.jpg", photo),
    ]
    app = Starlette(
        routes=routes, middleware=[Middleware(GZipMiddleware, minimum_size=4000, compresslevel=3)]
    )
    app.router.redirect_slashes = False  # its redirects would leave the key out
    return Gate(app, key, turns)
