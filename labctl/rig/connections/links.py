"""Real links to instruments: TCP sockets, serial ports through pyserial, and VISA through pyvisa.

The libraries only move bytes. Framing and deadlines are kept here, because theirs return or drop half a
reply, and let a trickle of bytes outlast a timeout. VISA's `clear` is never used: it can hang for good.
"""

import errno
import os
import re
import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from labctl.errors import InputError, InstrumentError, quoted
from labctl.packages import install_command, not_installed
from labctl.rig.connections.no_reply import WENT_SILENT, NoReply, likely_causes
from labctl.rig.interfaces import Link, LinkSpec

#: The most bytes that may wait unread.
MAX_UNREAD = 4_000_000
CONNECT_TIMEOUT = 3.0
WRITE_TIMEOUT = 2.0

_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]{1,253}))(?::([0-9]{1,5}))?")


def open_link(spec: LinkSpec) -> Link:
    """Connect, or raise an `InstrumentError` that says what to do."""
    if spec.kind == "tcp":
        return TcpLink(spec)
    if spec.kind == "file":
        return FileLink(spec)
    return SerialLink(spec) if spec.kind == "serial" else VisaLink(spec)


def split_host(address: str, default_port: int | None = None) -> tuple[str, int]:
    """The host and port of `host:port`."""
    match = _HOST.fullmatch(address.strip())
    port = int(match[3]) if match and match[3] else default_port
    if not match or port is None or not 0 < port < 65536:
        raise InputError(
            f'{quoted(address)} is not a network address; write host:port, such as "127.0.0.1:502"'
        )
    return match[1] or match[2], port


def visa_name(address: str) -> str:
    """A VISA resource name, from itself or from `COM3`, `/dev/ttyUSB0` or `host:port`."""
    address = address.strip()
    if "::" in address:
        return address
    if port := re.fullmatch(r"COM([0-9]+)", address, re.IGNORECASE):
        return f"ASRL{port[1]}::INSTR"
    if address.startswith("/"):
        return f"ASRL{address}::INSTR"
    host = _HOST.fullmatch(address)
    return f"TCPIP::{host[2]}::{host[3]}::SOCKET" if host and host[2] and host[3] else address


def is_serial(spec: LinkSpec) -> bool:
    """Whether the line settings matter."""
    return spec.kind == "serial" or (
        spec.kind == "visa" and visa_name(spec.address).upper().startswith("ASRL")
    )


class _Stream(ABC):
    """Whole replies and true deadlines, over a source of bytes. Half a reply stays unread."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        self._address = spec.address
        self._has_answered = False
        self._unread = bytearray()
        self._resources = ExitStack()
        self._closed = False
        try:
            self._open(spec)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _open(self, spec: LinkSpec) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _fetch(self, wait: float) -> bytes:
        """Some bytes, or none, after about `wait` seconds at most."""

    def write(self, data: bytes) -> None:
        try:
            self._check_open()
            self._send(data)
        except Exception as error:  # an unplugged adapter raises many unrelated types
            raise self._lost(error) from None

    def read(self, count: int, timeout: float) -> bytes:
        deadline, expired = time.perf_counter() + timeout, False
        while len(self._unread) < count:
            expired = self._wait(deadline, timeout, expired)
        return self._take(count)

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        deadline, expired, searched = time.perf_counter() + timeout, False, 0
        while (end := self._unread.find(terminator, searched)) < 0:
            searched = max(0, len(self._unread) - len(terminator))
            expired = self._wait(deadline, timeout, expired)
        return self._take(end + len(terminator))

    def read_available(self) -> bytes:
        deadline = time.perf_counter() + 0.05  # a flood must not hold the caller
        try:
            while self._fill(0.0) and time.perf_counter() < deadline:
                pass
        except InstrumentError:
            if not self._unread:  # else hand over what came first; the next call meets the fault
                raise
        return self._take(len(self._unread))

    def close(self) -> None:
        self._closed = True
        with suppress(Exception):
            self._resources.close()

    def _wait(self, deadline: float, timeout: float, expired: bool) -> bool:
        """Fetch more. One last look follows the deadline, in case this process was the slow one."""
        if expired:
            raise self._no_reply(timeout)
        left = deadline - time.perf_counter()
        self._fill(max(left, 0.0))
        return left <= 0

    def _no_reply(self, timeout: float) -> NoReply:
        partial = bytes(self._unread[:60])
        brief = f"no whole reply from {self._address} within {timeout:.3g} s"
        if partial:
            brief += f"; only {partial!r} came"
        if self._has_answered:
            return NoReply(brief, partial, WENT_SILENT)
        return NoReply(brief, partial, likely_causes(self._spec, is_serial(self._spec), partial))

    def _fill(self, wait: float) -> bool:
        if len(self._unread) > MAX_UNREAD:
            raise InstrumentError(
                f"{self._address} sent over {MAX_UNREAD / 1e6:g} MB without a complete reply"
            )
        try:
            self._check_open()
            data = self._fetch(wait)
        except Exception as error:
            raise self._lost(error) from None
        self._unread += data
        return bool(data)

    def _take(self, count: int) -> bytes:
        data = bytes(self._unread[:count])
        del self._unread[:count]
        if count:
            self._has_answered = True
        return data

    def _check_open(self) -> None:
        if self._closed:
            raise ConnectionError("it has been closed")

    def _lost(self, error: Exception) -> InstrumentError:
        return InstrumentError(f"the link to {self._address} is lost: {error}; check its cable and power")


class TcpLink(_Stream):
    def _open(self, spec: LinkSpec) -> None:
        try:
            self._socket = socket.create_connection(split_host(spec.address), CONNECT_TIMEOUT)
            self._resources.callback(self._socket.close)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except InputError as error:
            raise InstrumentError(str(error)) from None
        except (OSError, UnicodeError) as error:
            raise _unreachable(spec.address, error) from None

    def _send(self, data: bytes) -> None:
        self._socket.settimeout(WRITE_TIMEOUT)
        self._socket.sendall(data)

    def _fetch(self, wait: float) -> bytes:
        self._socket.settimeout(wait)
        try:
            data = self._socket.recv(262144)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionError("the instrument closed the connection")
        return data


class SerialLink(_Stream):
    """A port, held exclusively, or one of pyserial's URLs such as `socket://host:port`."""

    def _open(self, spec: LinkSpec) -> None:
        try:
            import serial
        except ImportError:
            raise InstrumentError(not_installed("serial", "a serial port")) from None
        try:
            self._port = serial.serial_for_url(
                spec.address.strip(),
                baudrate=spec.baud,
                bytesize=spec.data_bits,
                parity=spec.parity[0].upper(),
                stopbits=spec.stop_bits,
                xonxoff=spec.flow == "xon-xoff",
                rtscts=spec.flow == "rts-cts",
                dsrdtr=spec.flow == "dtr-dsr",
                timeout=0.01,  # fixed, since changing it reprograms the port
                write_timeout=None if spec.address.startswith("rfc2217:") else WRITE_TIMEOUT,
                exclusive=True,
            )
        except Exception as error:
            explain = _unreachable if "://" in spec.address else _no_port
            raise explain(spec.address, error) from None
        self._resources.callback(self._port.close)

    def _send(self, data: bytes) -> None:
        self._port.write(data)

    def _fetch(self, wait: float) -> bytes:
        waiting = self._port.in_waiting
        return self._port.read(waiting or 1) if waiting or wait else b""


class VisaLink(_Stream):
    """A VISA resource, through the vendor's library if one is installed and otherwise pyvisa-py.

    A VISA read that times out drops what it had, so a stream is only asked for bytes known to be there.
    """

    def _open(self, spec: LinkSpec) -> None:
        name, manager = visa_name(spec.address), resource_manager()
        from pyvisa import constants

        self._serial, self._stream = name.upper().startswith("ASRL"), name.upper().endswith("::SOCKET")
        self._timed_out = constants.StatusCode.error_timeout
        self._quiet = (constants.StatusCode.success_max_count_read,)
        try:
            if sys.platform != "win32" and (path := re.match(r"(?i)ASRL(/.*?)(::INSTR)?$", name)):
                import fcntl

                # pyvisa-py would open a port twice. This is the lock that pyserial takes.
                lock = os.open(path[1], os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                self._resources.callback(os.close, lock)
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._resource = resource = manager.open_resource(name, open_timeout=int(CONNECT_TIMEOUT * 1000))
            self._resources.callback(resource.close)
            resource.timeout = WRITE_TIMEOUT * 1000
            if self._serial:
                resource.baud_rate, resource.data_bits = spec.baud, spec.data_bits
                resource.parity = constants.Parity[spec.parity]
                resource.stop_bits = constants.StopBits["one" if spec.stop_bits == 1 else "two"]
                resource.flow_control = constants.ControlFlow[spec.flow.replace("-", "_")]
                resource.end_input = constants.SerialTermination.none
            # pyvisa-py takes a refused or closed socket for a silent one, so its socket is watched here.
            inner = getattr(
                getattr(resource.visalib, "sessions", {}).get(resource.session), "interface", None
            )
            self._socket = inner if self._stream and isinstance(inner, socket.socket) else None
            if self._socket:
                if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise OSError(code, os.strerror(code))
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._socket.settimeout(WRITE_TIMEOUT)
        except Exception as error:
            if self._serial or self._stream:
                raise (_no_port if self._serial else _unreachable)(spec.address, error) from None
            raise InstrumentError(
                f"cannot open {spec.address}: {' '.join(str(error).split())[:300]}; check the VISA address, "
                'such as "GPIB0::9::INSTR". GPIB and USB need the VISA library of the adapter\'s maker '
                "(NI-VISA or Keysight IO Libraries); pyvisa-info shows what is installed"
            ) from None

    def _send(self, data: bytes) -> None:
        if self._socket:
            if not select.select([], [self._socket], [], WRITE_TIMEOUT)[1]:
                raise TimeoutError("the instrument accepts no more bytes")
        elif not self._serial:
            self._resource.timeout = WRITE_TIMEOUT * 1000
        if self._resource.write_raw(data) < len(data):
            raise ConnectionError("a command was cut short")

    def _fetch(self, wait: float) -> bytes:
        if self._serial:
            if waiting := self._resource.bytes_in_buffer:
                return self._receive(min(waiting, 1024))
            time.sleep(min(wait, 0.002))
            return b""
        if self._socket:
            if not select.select([self._socket], [], [], wait)[0]:
                return b""
            if not (waiting := len(self._socket.recv(4096, socket.MSG_PEEK))):
                raise ConnectionError("the instrument closed the connection")
            return self._receive(waiting)
        if not self._stream and not wait:
            return b""  # on GPIB and USB, reading with no query pending is an error
        self._resource.timeout = wait * 1000
        try:
            return self._receive(1 if self._stream else 65536)
        except Exception as error:
            if getattr(error, "error_code", None) != self._timed_out:
                raise
            if self._stream:
                return b""
            raise TimeoutError(f"no reply within {wait:.3g} s") from None  # part of it may have been dropped

    def _receive(self, count: int) -> bytes:
        with self._resource.ignore_warning(*self._quiet):
            return bytes(self._resource.visalib.read(self._resource.session, count)[0])


class FileLink(_Stream):
    """A file that is being written, as a link, so that it can be traced and emulated like one.

    The line "OFFSET COUNT" is answered by the line "SIZE LENGTH" and then that many bytes. SIZE is -1 while
    there is no file. It is opened afresh each time, so that its writer can still rename or delete it.
    """

    def _open(self, spec: LinkSpec) -> None:
        self._path = Path(spec.address)
        self._reply = b""
        if not self._path.parent.is_dir():
            raise InstrumentError(f"there is no folder {self._path.parent}; correct the address")
        if self._path.exists() and not self._path.is_file():
            raise InstrumentError(f"{self._path} is not a file; name the file that is being written")

    def _send(self, data: bytes) -> None:
        offset, count = map(int, data.split())
        try:
            with self._path.open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(offset)
                part = file.read(count)
        except FileNotFoundError:
            size, part = -1, b""
        self._reply += b"%d %d\n" % (size, len(part)) + part

    def _fetch(self, wait: float) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def _lost(self, error: Exception) -> InstrumentError:
        why = getattr(error, "strerror", None) or error
        return InstrumentError(
            f"{self._address} cannot be read: {why}; the program that writes it may have locked it"
        )


def resource_manager() -> Any:
    """pyvisa's manager. It is shared by all links, so it is never closed."""
    try:
        import pyvisa
    except ImportError:
        raise InstrumentError(not_installed("pyvisa", "a VISA address")) from None
    for back_end in ("", "@py"):
        with suppress(Exception):
            return pyvisa.ResourceManager(back_end)
    raise InstrumentError(
        "no VISA back end was found; install NI-VISA or Keysight IO Libraries, "
        f"or run: {install_command('pyvisa_py')}"
    )


def _unreachable(address: str, error: Exception) -> InstrumentError:
    return InstrumentError(
        f"cannot connect to {address}: {getattr(error, 'strerror', None) or error}; check the address, the "
        "instrument's power and cable, and that no other program is connected to it"
    )


def _no_port(address: str, error: Exception) -> InstrumentError:
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in text or "RSRC_BUSY" in text:
        return InstrumentError(f"the port {address} is in use; close the other program that has it open")
    if code == errno.EACCES:
        return InstrumentError(
            f"no permission to open {address}; join the group that owns it (often dialout), and log in again"
        )
    if code == errno.ENOENT or "FileNotFoundError" in text or "RSRC_NFOUND" in text:
        ports: list[str] = []
        with suppress(Exception):
            from serial.tools.list_ports import comports

            ports = sorted(port.device for port in comports())
        return InstrumentError(
            f"there is no serial port {address}; plug in its adapter, or correct the address "
            f"(this computer has {', '.join(ports[:12]) or 'no serial ports'})"
        )
    return InstrumentError(f"cannot open the port {address}: {text}; check the address and the line settings")
