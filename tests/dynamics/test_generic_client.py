import socket
import struct

import numpy as np
import pytest
from hybrid import ONE_NODE, OWN_SPRING, TWO_NODES, opensees, printed

from labctl.dynamics.generic_client import Conversation, Unexpected


def greeting(freedoms=1, size=8):
    return struct.pack("<11i", freedoms, freedoms, freedoms, 0, 1, 0, 0, 0, freedoms, 0, size)


def frame(*numbers, size=8):
    return struct.pack(f"<{len(numbers)}d", *numbers).ljust(8 * size, b"\0")


def serve(element, **analysis):
    """OpenSees's displacements, and the targets that it asked of a spring of 10 kN/mm."""
    conversation, targets = Conversation(np.array([[10e6]]), 1e-3, 1e3), []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        client = opensees(element.format(port=server.getsockname()[1]), steps=20, **analysis)
        try:
            with server.accept()[0] as link:
                while not conversation.ended and (data := link.recv(1000)):
                    conversation.receive(data)
                    if conversation.target:
                        targets.append(conversation.target[0])
                        conversation.answer([10e6 * targets[-1]])
                    link.sendall(conversation.replies)
                    conversation.replies.clear()
            return printed(client), targets
        finally:
            client.kill()
            client.communicate()


@pytest.mark.parametrize(
    ("element", "integrator"),
    [(ONE_NODE, ("KRAlphaExplicit", 0.5)), (TWO_NODES, ("AlphaOS", 0.9))],
    ids=["one node", "two nodes"],
)
def test_opensees_cannot_tell_it_from_its_own_spring(element, integrator):
    expected = printed(opensees(OWN_SPRING.format(strength=1e9), integrator, steps=20))
    found, targets = serve(element, integrator=integrator)
    assert np.abs(expected).max() > 10 and len(targets) <= 21
    assert found == pytest.approx(expected, abs=1e-9)


def test_opensees_is_stopped_when_it_iterates():
    with pytest.raises(Unexpected, match="second target"):
        serve(ONE_NODE, integrator=("Newmark", 0.5, 0.25), algorithm="Newton")


def test_two_axes_in_inches_and_kips_byte_by_byte():
    kip = 4448.2216152605
    conversation = Conversation(np.array([[3, -1], [-1, 2]]) * kip / 0.0254, 0.0254, kip)
    for byte in greeting(2) + frame(12) + frame(3, 1, -2, 0, 0, 0, 0, 0.5) + frame(10):
        conversation.receive(bytes([byte]))
    assert (conversation.target, conversation.time) == ([0.0254, -0.0508], 0.5)
    conversation.answer([5 * kip, -5 * kip])
    conversation.receive(frame(5) + frame(10))
    replies = np.frombuffer(conversation.replies).reshape(3, 8)[:, :4]
    assert replies == pytest.approx(np.array([[3, -1, -1, 2], [5, -5, 0, 0], [5, -5, 0, 0]]))
    assert conversation.target is None


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n", "not that of a genericClient"),
        (greeting(3, 16), "3 degrees of freedom"),
        (greeting(size=10**9), "dataSize"),
        (greeting() + frame(6), "the code 6"),
        (greeting() + frame(float("nan")), "the code nan"),
        (greeting() + frame(3, float("nan")), "not a number"),
        (greeting() + frame(3, 1) + frame(3, 2), "second target"),
        (greeting() + frame(3, 1) + frame(10) + frame(5), "should have waited"),
    ],
)
def test_anything_unexpected_is_refused(data, message):
    with pytest.raises(Unexpected, match=message):
        Conversation(np.array([[1.0]]), 1, 1).receive(data)
