"""The listening socket, and the bounds on who may hold it."""

import asyncio
import ipaddress
import socket
from collections import Counter
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from labctl.errors import InputError, quoted

#: In all, and from one address other than this computer's. A viewer keeps one or two open.
MOST_CONNECTIONS, MOST_FROM_ONE = 200, 48
#: Seconds after which a connection is dropped if no request on it has been answered.
PATIENCE = 10.0
MOST_REQUEST_BYTES = 16_384
_FULL = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Length: 17\r\n\r\nToo many viewers."
)


class _BoundedConnection(H11Protocol):
    """uvicorn alone would let a connection that sends nothing, or reads nothing, stay for ever."""

    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        others = (other for other in self.connections if isinstance(other, H11Protocol))
        hosts = Counter(other.client[0] for other in others if other.client)
        own = self.client[0] if self.client else ""
        if len(self.connections) > MOST_CONNECTIONS or (hosts[own] > MOST_FROM_ONE and not is_loopback(own)):
            transport.write(_FULL)
            transport.close()
        self._restart_timer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._restart_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._timer:
            self._timer.cancel()

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        # A phone on poor Wi-Fi needs longer to take in a photo.
        longer = self.transport.get_write_buffer_size() / 20_000
        self._timer = self.loop.call_later(PATIENCE + longer, self.transport.abort)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def listen(host: str, port: int | None, usual_port: int) -> socket.socket:
    """Without a `port`: the usual one, or a free one if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not host.strip():  # to a socket, this would mean every network
        raise InputError(
            "--host: the address is empty; give an address of this computer, or 0.0.0.0 for all of them"
        )
    fault = ""
    for tried in (usual_port, 0) if port is None else (port,):
        try:
            return socket.create_server((host, tried), family=family)
        except (OSError, TypeError, ValueError) as error:
            fault = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
    place = quoted(host) if port is None else f"{quoted(host)}, port {port}"
    raise InputError(
        f"cannot listen on {place}: {fault}; "
        "give --host an address of this computer, and --port a free port or 0"
    )


def build_server(site: ASGIApp) -> uvicorn.Server:
    config = uvicorn.Config(
        site,
        http=_BoundedConnection,
        loop="asyncio",
        ws="none",
        lifespan="off",
        # The key is in every request's path, so none is logged.
        access_log=False,
        log_level="error",
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
        h11_max_incomplete_event_size=MOST_REQUEST_BYTES,
    )
    return uvicorn.Server(config)
