"""The sockets of a protocol's OpenSees steps. None of them ever makes a real test's tick wait."""

import select
import socket
from collections.abc import Iterable
from contextlib import suppress

from labctl.dynamics.generic_client import Conversation, Unexpected
from labctl.errors import InputError
from labctl.sequence.hybrid_steps import OpenSeesStep
from labctl.sequence.steps import Step

#: The most bytes that are taken in, and the most replies that may wait to be read, in one tick.
CHUNK, MOST_UNSENT = 1 << 16, 1 << 20


def listen(step: OpenSeesStep) -> socket.socket:
    host, port = step.address
    try:
        listener = socket.create_server(step.address)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"{step.place}.opensees: cannot listen on {host}:{port}: {error}; choose another port or host"
        ) from None
    listener.setblocking(False)
    return listener


class OpenSeesServer:
    """It listens from the start of the run, so OpenSees may start early. Each step takes one client."""

    def __init__(self, steps: Iterable[Step], patience: float) -> None:
        """`patience` is how long an idle tick waits for the client, lest a virtual clock race ahead."""
        self._patience = patience
        self._listeners: dict[tuple[str, int], socket.socket] = {}
        self._listener: socket.socket | None = None
        self._link: socket.socket | None = None
        self._conversation: Conversation | None = None
        self._test = 0
        for step in steps:
            if isinstance(step, OpenSeesStep):
                with suppress(InputError):  # the step tries again, and holds the test if it must
                    self._listen(step)

    def _listen(self, step: OpenSeesStep) -> socket.socket:
        if step.address not in self._listeners:
            self._listeners[step.address] = listen(step)
        return self._listeners[step.address]

    def conversation(self, step: OpenSeesStep, test: int, is_new: bool) -> Conversation | None:
        if test == self._test and self._conversation is not None:
            return self._conversation
        if not is_new:
            return None
        self._hang_up()
        self._listener = self._listen(step)
        self._test = test
        self._conversation = Conversation(step.stiffness, step.length, step.force)
        return self._conversation

    def exchange(self, idle: bool) -> None:
        conversation = self._conversation
        assert conversation is not None and self._listener is not None
        # The link stays open after a fault: OpenSees waits on an open one, but spins on a closed one.
        self._conversation = None
        try:
            self._send(conversation)
            sockets = [self._listener, *([self._link] if self._link else [])]
            ready = select.select(sockets, [], [], self._patience if idle else 0.0)[0]
            if self._link in ready:
                self._receive(conversation)
                self._send(conversation)
        except OSError as error:
            raise Unexpected(f"the link has failed: {error.strerror or error}") from None
        self._conversation = conversation
        if self._listener in ready and not conversation.ended:
            self._accept(self._listener)

    def _accept(self, listener: socket.socket) -> None:
        try:
            link, address = listener.accept()
        except OSError:
            return
        if self._link is not None:
            link.close()
            raise Unexpected(f"a second program, at {address[0]}, tried to connect, and was turned away")
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._link = link

    def _receive(self, conversation: Conversation) -> None:
        assert self._link is not None
        data = self._link.recv(CHUNK)
        if not data:
            raise Unexpected(
                "it closed the link before the end of its analysis; a script should finish with wipe"
            )
        # OpenSees sends each frame only once the one before has been acknowledged.
        if quick := getattr(socket, "TCP_QUICKACK", None):
            self._link.setsockopt(socket.IPPROTO_TCP, quick, 1)
        conversation.receive(data)

    def _send(self, conversation: Conversation) -> None:
        if self._link is not None and conversation.replies:
            with suppress(BlockingIOError):
                del conversation.replies[: self._link.send(conversation.replies)]
            if len(conversation.replies) > MOST_UNSENT:
                raise Unexpected("it does not read its replies")

    def _hang_up(self) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None

    def close(self) -> None:
        self._hang_up()
        for listener in self._listeners.values():
            listener.close()
