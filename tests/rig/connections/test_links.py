"""The real libraries, on loopback sockets and pseudo-terminals, and each of their known pitfalls."""

import socket
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest

from labctl.errors import InputError, InstrumentError
from labctl.rig.connections import links
from labctl.rig.connections.links import open_link, split_host, visa_name
from labctl.rig.interfaces import LinkSpec

from ...drivers.driver_bench import needs_terminal, terminal

LONG = 10.0
ADDRESSES = {
    "tcp": ("tcp", "127.0.0.1:{}"),
    "serial-url": ("serial", "socket://127.0.0.1:{}"),
    "visa-socket": ("visa", "TCPIP::127.0.0.1::{}::SOCKET"),
}
PORTS = {"serial": ("serial", "{}"), "visa-serial": ("visa", "ASRL{}::INSTR")}


@pytest.fixture(params=[*ADDRESSES, *(pytest.param(name, marks=needs_terminal) for name in PORTS)])
def pair(request):
    """A link, and the instrument's end of it as a file."""
    with ExitStack() as stack:
        if request.param in PORTS:
            kind, address = PORTS[request.param]
            far, path = stack.enter_context(terminal())
            link = open_link(LinkSpec(kind, address.format(path)))
        else:
            kind, address = ADDRESSES[request.param]
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            link = open_link(LinkSpec(kind, address.format(listener.getsockname()[1])))
            with listener.accept()[0] as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                far = stack.enter_context(connection.makefile("rwb", buffering=0))
        stack.callback(link.close)
        yield link, far


def test_bytes_pass_unchanged_and_only_whole_replies_are_given(pair):
    link, far = pair
    link.write(b"a\n\r\0b")
    received = b""
    while len(received) < 5:
        received += far.read(5)
    assert received == b"a\n\r\0b"

    assert link.read_available() == b""
    far.write(bytes(range(256)) + b"one\rtwo\r\n+1.23")
    assert link.read(256, LONG) == bytes(range(256))
    assert link.read_until(b"\r", LONG) == b"one\r"
    assert link.read_until(b"\r\n", LONG) == b"two\r\n"
    with pytest.raises(InstrumentError, match="no whole reply"):
        link.read_until(b"\n", 0.03)
    far.write(b"45E+00\nrest")
    assert link.read_until(b"\n", LONG) == b"+1.2345E+00\n"
    assert link.read(4, LONG) == b"rest"

    link.close()
    with pytest.raises(InstrumentError, match="closed"):
        link.write(b"x")


def test_a_trickle_does_not_outlast_the_deadline_and_a_lost_peer_is_no_timeout(pair):
    link, far = pair
    stop = threading.Event()

    def trickle():
        deadline = time.monotonic() + LONG
        while not stop.wait(0.005) and time.monotonic() < deadline:
            far.write(b"1")

    thread = threading.Thread(target=trickle)
    thread.start()
    try:
        with pytest.raises(InstrumentError, match="no whole reply"):
            link.read_until(b"\n", 0.05)
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()

    far.close()
    with pytest.raises(InstrumentError, match="is lost"):
        link.read_until(b"\n", LONG)
    with suppress(InstrumentError):
        link.read_available()
    with pytest.raises(InstrumentError, match="is lost"):
        link.read_available()


@pytest.mark.parametrize("name", ADDRESSES)
def test_a_refused_connection_says_what_to_check(name):
    kind, address = ADDRESSES[name]
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InstrumentError, match=r"cannot connect.*check the address"):
            open_link(LinkSpec(kind, address.format(unheard.getsockname()[1])))


@needs_terminal
@pytest.mark.parametrize("name", PORTS)
def test_a_missing_port_is_named(name, tmp_path):
    kind, address = PORTS[name]
    with pytest.raises(InstrumentError, match=r"no serial port .*gone.*this computer has"):
        open_link(LinkSpec(kind, address.format(tmp_path / "gone")))


@needs_terminal
@pytest.mark.parametrize("first", PORTS)
@pytest.mark.parametrize("second", PORTS)
def test_a_port_is_held_by_one_link_at_a_time(first, second):
    with terminal() as (_, path):
        one, two = (LinkSpec(PORTS[name][0], PORTS[name][1].format(path)) for name in (first, second))
        with closing(open_link(one)), pytest.raises(InstrumentError, match="in use"):
            open_link(two)
        open_link(two).close()


@needs_terminal
@pytest.mark.parametrize("name", PORTS)
def test_line_settings_reach_the_port(name):
    import termios

    kind, address = PORTS[name]
    with terminal() as (far, path):
        with closing(open_link(LinkSpec(kind, address.format(path), 57600, stop_bits=2, flow="xon-xoff"))):
            incoming, _, control, _, speed, *_ = termios.tcgetattr(far)
        assert speed == termios.B57600
        assert control & termios.CSTOPB
        assert incoming & termios.IXON


def test_a_flood_is_refused(monkeypatch):
    monkeypatch.setattr(links, "MAX_UNREAD", 1000)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = open_link(LinkSpec("tcp", f"127.0.0.1:{listener.getsockname()[1]}"))
        with closing(link), listener.accept()[0] as far:
            far.sendall(b"x" * 2000)
            with pytest.raises(InstrumentError, match="without a complete reply"):
                link.read_until(b"\n", LONG)


@pytest.mark.parametrize(("module", "kind"), [("serial", "serial"), ("pyvisa", "visa")])
def test_a_missing_library_says_what_to_install(monkeypatch, module, kind):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InstrumentError, match="pip install py"):
        open_link(LinkSpec(kind, "unused"))


def test_visa_falls_back_on_pyvisa_py_and_then_says_what_to_install(monkeypatch):
    import pyvisa

    working = {"@py": "the fallback"}
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda back_end: working[back_end])
    assert links.resource_manager() == "the fallback"
    working.clear()
    with pytest.raises(InstrumentError, match="pip install pyvisa-py"):
        links.resource_manager()


def test_gpib_is_read_a_message_at_a_time_and_never_unasked(monkeypatch):
    """No GPIB adapter is at hand: this holds the calls to pyvisa's signatures."""
    from unittest.mock import Mock, create_autospec

    from pyvisa import constants, errors, highlevel, resources

    resource = create_autospec(resources.GPIBInstrument, instance=True)
    resource.visalib = create_autospec(highlevel.VisaLibraryBase, instance=True)
    resource.write_raw.side_effect = len
    resource.visalib.read.side_effect = [(b"+1\n", 0), errors.VisaIOError(constants.StatusCode.error_timeout)]
    monkeypatch.setattr(links, "resource_manager", lambda: Mock(open_resource=Mock(return_value=resource)))
    link = open_link(LinkSpec("visa", "GPIB0::9::INSTR"))
    link.write(b"*OPC?\n")
    assert link.read_available() == b""
    resource.visalib.read.assert_not_called()
    assert link.read_until(b"\n", LONG) == b"+1\n"
    with pytest.raises(InstrumentError, match="no reply within"):
        link.read_until(b"\n", LONG)
    link.close()
    resource.close.assert_called_once()
    resource.clear.assert_not_called()


def test_a_malformed_visa_address_is_explained():
    with pytest.raises(InstrumentError, match="check the VISA address"):
        open_link(LinkSpec("visa", "nonsense"))


def test_addresses():
    assert split_host("localhost", 502) == ("localhost", 502)
    assert split_host(" [::1]:5025") == ("::1", 5025)
    for wrong in ("localhost", "localhost:0", "localhost:70000", "two words:1", ""):
        with pytest.raises(InputError, match="host:port"):
            split_host(wrong)
    assert visa_name("com12") == "ASRL12::INSTR"
    assert visa_name("/dev/ttyUSB0") == "ASRL/dev/ttyUSB0::INSTR"
    assert visa_name("localhost:5025") == "TCPIP::localhost::5025::SOCKET"
    assert visa_name("GPIB0::9::INSTR") == "GPIB0::9::INSTR"
