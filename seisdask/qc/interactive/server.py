"""Serving a Bokeh page to this machine alone, from a thread."""

import asyncio
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from seisdask.core.errors import SeisdaskError

_LOOPBACK = "127.0.0.1"


class _Application(BokehTornado):
    def resources(self, *_: Any, **__: Any) -> Resources:
        """Scripts come from this server, whatever Bokeh's own settings say."""
        return Resources(mode="server", root_url=f"{self.prefix}/", components=["bokeh", "bokeh-widgets"])


class LoopbackServer:
    """Its address holds a random key, since other users of a machine can reach its loopback ports too."""

    def __init__(self, build: Callable[[Document], Any], port: int) -> None:
        try:
            self._socket = socket.create_server((_LOOPBACK, port))
        except (OSError, OverflowError) as error:
            raise SeisdaskError(f"The viewer cannot use port {port}: {error}. Give another, or leave it out.") from None
        self._socket.setblocking(False)
        self._key, self._port = secrets.token_urlsafe(16), self._socket.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{self._port}/{self._key}/"
        started: Future[Callable[[], Any]] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(build, started)), daemon=True)
        self._thread.start()
        self._stop = started.result()

    def close(self) -> None:
        if self._thread.is_alive():
            self._stop()
            self._thread.join()

    async def _serve(self, build: Callable[[Document], Any], started: Future[Callable[[], Any]]) -> None:
        origins = [f"{host}:{self._port}" for host in (_LOOPBACK, "localhost")]
        try:
            application = _Application({"/": build}, prefix=self._key, extra_websocket_origins=origins, use_index=False)
            application.initialize(IOLoop.current())
            server = HTTPServer(application)
            server.add_socket(self._socket)
            application.start()
        except Exception as error:
            self._socket.close()
            started.set_exception(error)
            return
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        started.set_result(lambda: loop.call_soon_threadsafe(stopping.set))
        await stopping.wait()
        server.stop()
        application.stop()
        await server.close_all_connections()
