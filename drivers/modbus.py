"""`modbus`: inputs from any Modbus RTU or TCP device, with its register map in the rig file.

pymodbus builds and checks the frames, and they travel on labctl's own link. Nothing is ever written.
"""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.files import blaming
from labctl.packages import not_installed
from labctl.rig.interfaces import LinkSpec, Setup, Sweep
from labctl.schema import Number, Text, Whole
from labctl.schema import Settings as BaseSettings

from .bus import Bus, Silence
from .wire import (
    NO_HARDWARE,
    Baud,
    Timeout,
    WireDriver,
    check_valid,
    is_serial_address,
    locate,
    raw_factor,
    required_address,
    tcp_spec,
)

MAX_BLOCK = 125
#: Each type's layout, and the values at which a converter of that width is at its rail.
TYPES: dict[str, tuple[struct.Struct, tuple[int, ...]]] = {
    "int16": (struct.Struct(">h"), (-(2**15), 2**15 - 1)),
    "uint16": (struct.Struct(">H"), (2**16 - 1,)),
    "int32": (struct.Struct(">i"), (-(2**31), 2**31 - 1)),
    "uint32": (struct.Struct(">I"), (2**32 - 1,)),
    "float32": (struct.Struct(">f"), ()),
    "float64": (struct.Struct(">d"), ()),
}
EXCEPTIONS = {
    1: 'it does not have that function; try the other table ("input" or "holding")',
    2: "it has no such register; addresses count from 0, so 30001 and 40001 are both 0",
    3: "it refuses that many registers",
    4: "the device has failed",
    6: "the device is busy",
    10: "the gateway has no path to the device",
    11: "the gateway cannot reach the device",
}
#: The exceptions that speak of one device's health, and not of a mistake in the rig file.
AWAY = (4, 6, 10, 11)
#: Late replies that may be passed over while one is awaited.
MAX_STRAYS = 20

Address = Annotated[Whole, Field(ge=0, le=65535)]
DeviceId = Annotated[Whole, Field(ge=0, le=255)]


class Register(BaseSettings):
    address: Address = Field(description="as on the wire, counting from 0")
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = Field(
        description="int16, uint16, int32, uint32, float32 or float64"
    )
    table: Literal["input", "holding"] = Field("input", description="input (function 4) or holding (3)")
    word_order: Literal["high-first", "low-first"] = Field(
        "high-first", description="high-first or low-first"
    )
    scale: Text | None = Field(None, description='what 1 is worth, such as "1 mV"; otherwise a plain number')
    valid: tuple[Number, Number] | None = Field(None, description="its lowest and highest good values")
    status: Address | None = Field(None, description="a register of the same table that tells its health")
    status_ok: Address = Field(0, description="what the status register holds when all is well")
    device: DeviceId | None = Field(None, description="its own device id, with several on one line")


class ModbusSettings(BaseSettings):
    registers: dict[str, Register] = Field(description="the ports, each a table of the keys below")
    device: DeviceId = Field(1, description="the device id (unit, or slave address)")
    baud: Baud = Field(9600, description="for RTU, the line's baud rate")
    parity: Literal["none", "even", "odd"] = Field("none", description="for RTU: none, even or odd")
    stop_bits: Annotated[Whole, Field(ge=1, le=2)] = Field(1, description="for RTU: 1 or 2")
    timeout: Timeout = Field(
        0.25, description="how long to wait for a reply, plus the time that the bytes need to travel"
    )


class RegisterWord(NamedTuple):
    """One 16-bit register."""

    device: int
    table: str
    address: int


class Modbus(WireDriver):
    """A serial port, or a `socket://` URL, carries RTU frames. Any other address is Modbus TCP."""

    Settings: ClassVar[type[BaseSettings]] = ModbusSettings
    verified: ClassVar[str] = (
        f"pymodbus's RTU and TCP servers, and an emulator. The register map is yours to check. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.1
    silence_causes: ClassVar[tuple[str, ...]] = ("its device id differs from device in the rig file",)

    def __init__(self, setup: Setup) -> None:
        settings: ModbusSettings = setup.settings
        address = required_address(setup, "COM4")
        self._rtu = is_serial_address(address)
        line = LinkSpec("serial", address, settings.baud, 8, settings.parity, settings.stop_bits)
        super().__init__(setup, line if self._rtu else tcp_spec(setup, 502))
        self._inputs: list[tuple[Register, list[RegisterWord], RegisterWord | None, float]] = []
        for item in setup.inputs:
            if item.port not in settings.registers:
                raise InputError(
                    f"registers: has no {quoted(item.port)}; {suggest(item.port, settings.registers)}"
                )
            register = settings.registers[item.port]
            with blaming(f"registers.{item.port}"):
                device = settings.device if register.device is None else register.device
                if self._rtu and not 1 <= device <= 247:
                    raise InputError(f"device: {device} is not an RTU device id; use 1 to 247")
                end = register.address + TYPES[register.type][0].size // 2
                if end > 65536:
                    raise InputError(f"address: a {register.type} does not fit at {register.address}")
                check_valid(register.valid)
                cells = [RegisterWord(device, register.table, at) for at in range(register.address, end)]
                status = (
                    None if register.status is None else RegisterWord(device, register.table, register.status)
                )
                with blaming("scale"):
                    self._inputs.append((register, cells, status, raw_factor(register.scale, item)))
        first = {item.port: entry[1][0] for item, entry in zip(setup.inputs, self._inputs, strict=True)}
        locate(first, first.__getitem__)
        self._blocks: dict[int, list[list[RegisterWord]]] = {}
        for block in self._plan():
            self._blocks.setdefault(block[0].device, []).append(block)
        #: Each device's places in a sweep.
        self._places = {
            device: [place for place, cell in enumerate(first.values()) if cell.device == device]
            for device in self._blocks
        }
        self._bus = Bus(self._places, self._clock, self._start_device, self._read_device)
        self._framer: Any = None
        self._id = 0
        self._sent = b""
        self._heard: set[int] = set()
        #: The devices that may yet answer an earlier request.
        self._in_doubt: set[int] = set()

    def _plan(self) -> list[list[RegisterWord]]:
        """Neighbouring registers share a request. A gap is never read, and a value is never split."""
        values = [cells for _, cells, _, _ in self._inputs]
        values += [[status] for _, _, status, _ in self._inputs if status]
        blocks: list[list[RegisterWord]] = []
        for cells in sorted(values):
            last = blocks[-1] if blocks else []
            if (
                last
                and last[0][:2] == cells[0][:2]
                and cells[0].address <= last[-1].address + 1
                and cells[-1].address - last[0].address < MAX_BLOCK
            ):
                last += [cell for cell in cells if cell > last[-1]]
            else:
                blocks.append(list(cells))
        return blocks

    def _start(self) -> str:
        try:
            from pymodbus.framer import FramerRTU, FramerSocket
            from pymodbus.pdu import DecodePDU
        except ImportError:
            raise InstrumentError(not_installed("pymodbus", "Modbus")) from None
        self._framer = (FramerRTU if self._rtu else FramerSocket)(DecodePDU(False))
        self._bus.open()
        self._heard |= self._blocks.keys() - self._bus.silent.keys()
        return f"Modbus {'RTU' if self._rtu else 'TCP'} device {', '.join(map(str, sorted(self._heard)))}"

    def _start_device(self, device: int) -> None:
        if self._rtu and device in self._in_doubt:
            # An RTU reply names its device but not its request. Late ones come first, and all go together.
            block = self._blocks[device][0]
            self._request(block)
            self._head(block)
            self._settle(self._patience(block))
        self._read_device(device)

    def read(self) -> Sequence[Sweep]:
        return (self._bus.sweep(),)

    def _read_device(self, device: int) -> dict[int, float | str]:
        words: dict[RegisterWord, bytes] = {}
        for block in self._blocks[device]:
            data = self._read_block(block)
            words |= {cell: data[2 * at : 2 * at + 2] for at, cell in enumerate(block)}
        return {place: self._value(words, *self._inputs[place]) for place in self._places[device]}

    @staticmethod
    def _value(
        words: dict[RegisterWord, bytes],
        register: Register,
        cells: list[RegisterWord],
        status: RegisterWord | None,
        factor: float,
    ) -> float | str:
        if status and (code := int.from_bytes(words[status], "big")) != register.status_ok:
            return f"its status register holds {code}"
        layout, rails = TYPES[register.type]
        ordered = cells if register.word_order == "high-first" else cells[::-1]
        value: float = layout.unpack(b"".join(words[cell] for cell in ordered))[0]
        if not math.isfinite(value) or abs(value) >= 9.8e37:
            return "the device reports no number"
        if not (register.valid[0] <= value <= register.valid[1] if register.valid else value not in rails):
            return "saturated or open: outside its valid values"
        return value * factor

    def _patience(self, block: list[RegisterWord]) -> float:
        return self._timeout + (self._wire_time(13 + 2 * len(block)) if self._rtu else 0.0)

    def _request(self, block: list[RegisterWord]) -> int:
        """Send a request, and return its function code."""
        from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

        device, table, address = block[0]
        self._id = self._id % 65000 + 1
        kind = ReadInputRegistersRequest if table == "input" else ReadHoldingRegistersRequest
        request = kind(address=address, count=len(block), dev_id=device, transaction_id=self._id)
        if self._rtu:
            self._clock.sleep(max(self._wire_time(4), 0.00175))  # the silence that parts two frames
            self._link.read_available()
        self._in_doubt.add(device)
        self._sent = self._framer.buildFrame(request)
        self._link.write(self._sent)
        return int(request.function_code)

    def _head(self, block: list[RegisterWord]) -> bytes:
        """The start of the next frame: at least as far as its byte count, or its exception code."""
        if not self._rtu:
            return self._first_bytes(9, block)
        head = self._first_bytes(3, block)
        if head[0] == 0:  # a line that is released may send one zero, which is no device's id
            head = head[1:] + self._first_bytes(1, block)
        # A two-wire adapter may echo the request, which can begin just as the reply does.
        while self._sent.startswith(head):
            if head == self._sent:
                self._sent = b""
                return self._head(block)
            try:
                head += self._first_bytes(1, block)
            except Silence:
                if len(head) < 5 + head[2]:
                    raise
                break
        return head

    def _first_bytes(self, count: int, block: list[RegisterWord]) -> bytes:
        try:
            return self._link.read(count, self._patience(block))
        except InstrumentError as error:
            raise Silence(f"device {block[0].device} does not answer", error) from None

    def _read_block(self, block: list[RegisterWord]) -> bytes:
        function, (device, table, address) = self._request(block), block[0]
        where, size = f"device {device}, {table} register {address}", 2 * len(block)
        for _ in range(MAX_STRAYS):
            frame = self._head(block)
            at, checksum = (1, 2) if self._rtu else (7, 0)
            count = 0 if frame[at] & 0x80 else frame[at + 1]
            rest = max(at + 2 + count + checksum - len(frame), 0)
            try:
                frame += self._link.read(rest, self._patience(block))
            except InstrumentError as error:
                raise InstrumentError(f"{where}: {error}") from None
            used, sender, number, body = self._framer.decode(frame)
            late = sender != device if self._rtu else number != self._id
            if not (late and used == len(frame) and body and sender in self._in_doubt):
                break
        if used == len(frame) and sender == device and (self._rtu or number == self._id):
            if len(body) == 2 and body[0] == function | 0x80:
                self._in_doubt.discard(device)
                refusal = EXCEPTIONS.get(body[1], "refused")
                if body[1] in AWAY:
                    raise Silence(
                        f"device {device}: {refusal}", InstrumentError(f"Modbus exception {body[1]}")
                    )
                raise InstrumentError(f"{where}: Modbus exception {body[1]}: {refusal}")
            if len(body) == 2 + size and body[:2] == bytes((function, size)):
                self._in_doubt.discard(device)
                return bytes(body[2:])
        raise InstrumentError(
            f"{where}: the reply {frame[:16].hex(' ')} is garbled, or answers another request"
        )
