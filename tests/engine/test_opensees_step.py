"""The specimen as an element of a real OpenSees model, and of clients that misbehave."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from benches import plant, protocol, rig, turning_points, wait_until
from hybrid import ONE_NODE, OWN_SPRING, opensees, printed

from labctl import InputError
from labctl.testing import simulate

GREETING = struct.pack("<11i", 1, 1, 1, 0, 1, 0, 0, 0, 1, 0, 8)


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def step(port, bound=60):
    server = f'opensees = {{ port = {port}, length = "mm", force = "kN" }}'
    return f'{server}\nstiffness = "10 kN/mm"\nbound = "{bound} mm"\nrate = "20 mm/s"'


def frame(*numbers):
    return struct.pack(f"<{len(numbers)}d", *numbers).ljust(64, b"\0")


class Client:
    def __init__(self, port, folder):
        def connect():
            # Preflight listens for a moment, to see that it can. The record comes after that.
            if any(folder.glob("*/record.sqlite")):
                with suppress(ConnectionRefusedError):
                    return socket.create_connection(("127.0.0.1", port), timeout=60)

        self.link = wait_until(connect, "labctl to listen")
        self.port = port

    def force_at(self, target):
        self.link.sendall(frame(3, target) + frame(10))
        return struct.unpack_from("<d", self.link.recv(64, socket.MSG_WAITALL))[0]

    def wait_for_the_end(self):
        with self.link, suppress(ConnectionError):
            return self.link.recv(64)


@pytest.fixture
def serve(port, tmp_path):
    def run(script, *more):
        def play():
            client = Client(port, tmp_path)
            with client.link:
                client.link.sendall(GREETING)
                return script(client)

        with ThreadPoolExecutor(1) as pool:
            said = pool.submit(play)
            return simulate(rig(), protocol(step(port), *more), tmp_path / "run"), said.result()

    return run


def test_opensees_finds_the_specimen_to_be_its_own_steel(port, tmp_path):
    expected = printed(opensees(OWN_SPRING.format(strength=100.0)))
    with ThreadPoolExecutor(1) as pool:

        def analyse():
            wait_until(lambda: any(tmp_path.glob("*/record.sqlite")), "the run")
            try:
                return printed(opensees(ONE_NODE.format(port=port)))
            finally:
                # Had OpenSees never connected, the run would wait for it for ever.
                with suppress(OSError):
                    socket.create_connection(("127.0.0.1", port), timeout=60).close()

        found = pool.submit(analyse)
        run = simulate(rig(), protocol(step(port)), tmp_path / "run")
    assert run.state == "finished" and np.abs(expected).max() > 20
    assert found.result() == pytest.approx(expected, abs=0.1)
    assert turning_points(plant(run)[2]) == pytest.approx(turning_points(expected), abs=0.1)


def test_the_protocol_goes_on_after_the_client_has_ended(serve):
    def script(client):
        force = client.force_at(4)
        client.link.sendall(frame(5) + frame(99))
        return force

    run, force = serve(script, 'to = "-2 mm"')
    assert force == pytest.approx(40, abs=0.2)
    assert run.state == "finished" and plant(run)[2][-1] == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (frame(5) + frame(3, 61) + frame(10), "beyond the step's bound"),
        (frame(3, 5) + frame(10), "second target"),
        (frame(5) + frame(3, float("inf")) + frame(10), "not a number"),
        (frame(42), "the code 42"),
        (None, "closed the link"),
    ],
)
def test_anything_unexpected_holds_the_test_where_it_is(serve, data, reason):
    def script(client):
        client.force_at(4)
        if data:
            client.link.sendall(data)
            return client.wait_for_the_end()

    run, reply = serve(script)
    assert run.state == "stopped" and reason in run.reason and not reply
    assert plant(run)[1].max() == pytest.approx(4, abs=0.1)
    again = run.resume()
    assert "cannot be continued" in again.reason and np.ptp(plant(again)[1]) == 0


def test_a_second_program_holds_the_test(serve):
    def script(client):
        client.force_at(1)
        with socket.create_connection(("127.0.0.1", client.port), timeout=60):
            client.wait_for_the_end()

    assert "a second program" in serve(script)[0].reason


def test_a_port_that_is_taken_is_refused(rehearse):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        rehearse(rig(), protocol(step(taken.getsockname()[1])))
