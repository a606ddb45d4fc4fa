"""The live page's web server: a few files and a stream of updates, on loopback, from a thread."""

import asyncio
import contextlib
import json
import re
import socket
import threading
from collections.abc import Callable
from importlib import resources
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

# Given a viewer's previous update, or {}, makes its next one.
Update = Callable[[dict[str, Any]], dict[str, Any]]

_UPDATE_SECONDS = 0.2
_FAREWELL_SECONDS = 0.1  # for a viewer to take its last update in
_STOP_SECONDS = 5.0  # for the thread to get its turn in, on a busy machine
_FILES = {
    "/": ("monitor.html", "text/html"),
    "/drawing.js": ("drawing.js", "text/javascript"),
    "/plan.js": ("plan.js", "text/javascript"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}
# With any port, since a tunnel may change it.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)


@web.middleware
async def _loopback_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A web site can point its own name at 127.0.0.1, but its requests still carry that name."""
    if not _LOOPBACK.fullmatch(request.headers.get("Host", "")):
        raise web.HTTPForbidden(text="This page is served only as 127.0.0.1 or localhost.")
    return await handler(request)


async def _file(request: web.Request) -> web.Response:
    name, kind = _FILES[request.path]
    text = (resources.files("streamproc.pages") / name).read_text(encoding="utf-8")
    return web.Response(text=text, content_type=kind, headers=_HEADERS)


class Server:
    """A viewer's next update is made only once it has taken the last, so nothing queues for it."""

    def __init__(self, port: int, update: Update) -> None:
        listener = socket.create_server(("127.0.0.1", port))
        self.port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/"
        self._update = update
        self._viewers: set[asyncio.Transport] = set()
        self._loop, self._stopping = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(listener,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Send a last update to the viewers that keep up, and cut off those that do not."""
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(_STOP_SECONDS)

    def _run(self, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        app = web.Application(middlewares=[_loopback_only])
        app.add_routes([web.get(path, _file) for path in _FILES])
        app.router.add_get("/updates", self._updates, allow_head=False)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_FAREWELL_SECONDS)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._stopping.wait()
        for viewer in list(self._viewers):
            if viewer.get_write_buffer_size():
                viewer.abort()
        await runner.cleanup()

    async def _updates(self, request: web.Request) -> web.StreamResponse:
        """Server-sent events."""
        response = web.StreamResponse(headers=_HEADERS | {"Content-Type": "text/event-stream"})
        if (viewer := request.transport) is None:
            return response
        self._viewers.add(viewer)
        update: dict[str, Any] = {}
        try:
            with contextlib.suppress(ConnectionError):
                await response.prepare(request)
                while True:
                    last, update = self._stopping.is_set(), self._update(update)
                    await response.write(f"data: {json.dumps(update)}\n\n".encode())
                    if last:
                        break
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self._stopping.wait(), _UPDATE_SECONDS)
        finally:
            self._viewers.discard(viewer)
        return response
