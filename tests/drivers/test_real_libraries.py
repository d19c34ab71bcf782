"""Drivers through pyserial, pyvisa and sockets: to their emulators, and to pymodbus's own servers."""

import asyncio
import math
import struct
import threading
from contextlib import closing, contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from labctl.clock import RealClock
from labctl.drivers.labjack import LabJackT7
from labctl.drivers.modbus import Modbus
from labctl.errors import InstrumentError
from labctl.rig.connections.links import open_link
from labctl.rig.connections.transcript import make_setup

from .driver_bench import CASES, Bench, number, served

#: A stream needs two ports, and a file needs a disk. `labctl sim` serves those in tests/sim/serving.
ON_ONE_PORT = [label for label in CASES if label not in ("hbm-stream", "follow-file")]


@pytest.mark.parametrize(
    ("label", "loopback"), [*((label, False) for label in ON_ONE_PORT), ("34970a", True), ("adam", True)]
)
def test_driver_reads_its_served_emulator(label, loopback):
    name, inputs, outputs, table = CASES[label]
    bench = Bench(name, inputs, outputs, table, timeout="10 s")
    with (
        served(bench.emulator, loopback) as place,
        closing(bench.real_driver(bench.emulator.served_address(place))) as driver,
    ):
        assert driver.open()
        clock = RealClock()
        while not (sweeps := driver.read()) and clock.now() < 10:
            clock.sleep(0.02)
        assert list(sweeps[0].values) == pytest.approx(list(inputs.values()), rel=0.002)
        assert not bench.wires.drives
        for port in outputs:
            driver.write(port, 1.0)
        driver.read()  # a target has no reply of its own
        assert [bench.wires[port] for port in outputs] == pytest.approx([1.0] * len(outputs), abs=0.001)


@contextmanager
def pymodbus_server(devices, framer=FramerType.SOCKET):
    """`devices` gives each device id its blocks of registers, by first address."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(20)

    async def start():
        context = [
            SimDevice(
                device, [SimData(at, values=v, datatype=DataType.REGISTERS) for at, v in blocks.items()]
            )
            for device, blocks in devices.items()
        ]
        server = ModbusTcpServer(context, address=("127.0.0.1", 0), framer=framer)
        await server.serve_forever(background=True)
        return server

    server = run(start())
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        run(server.shutdown())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def words(layout, *values):
    data = struct.pack(layout, *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def real(driver, inputs, outputs=(), **table):
    table = {"timeout": "10 s", **table}
    return closing(driver(make_setup(driver, inputs, open_link, RealClock(), outputs=outputs, table=table)))


def test_a_t7_needs_only_the_registers_that_the_rig_uses():
    registers = {0: words(">f", 1.5), 30000: [0, 0], 40000: [0, 0], 41000: [0], 41500: [0]}
    registers |= {55100: words(">I", 0x00112233), 60000: words(">f", 7)}
    with (
        pymodbus_server({1: registers}) as port,
        real(LabJackT7, ["AIN0"], ["TDAC0"], address=f"127.0.0.1:{port}") as t7,
    ):
        assert t7.open() == "LabJack T7"
        t7.write("TDAC0", 2.5)
        assert t7.read()[0].values == (1.5,)


@pytest.mark.parametrize(("framer", "scheme"), [(FramerType.SOCKET, ""), (FramerType.RTU, "socket://")])
def test_modbus_reads_pymodbus(framer, scheme):
    devices = {
        1: {0: [5000, 0xFFFE, 0x40490FDB >> 16, 0x0FDB, 0x0FDB, 0x4049, 0x7FFF], 50: [19]},
        2: {10: words(">id", -70000, 1e-3)},
    }
    registers = {
        "volts": {"address": 0, "type": "uint16", "scale": "1 mV"},
        "signed": {"address": 1, "type": "int16", "table": "holding"},
        "pi": {"address": 2, "type": "float32"},
        "swapped": {"address": 4, "type": "float32", "word_order": "low-first"},
        "long": {"address": 10, "type": "int32", "device": 2},
        "double": {"address": 12, "type": "float64", "device": 2},
        "rail": {"address": 6, "type": "int16"},
        "sick": {"address": 1, "type": "int16", "status": 50},
        "absent": {"address": 100, "type": "int16"},
    }
    with pymodbus_server(devices, framer) as port:
        table = {"address": f"{scheme}127.0.0.1:{port}", "registers": registers}
        with real(Modbus, ["volts", *map(number, list(registers)[1:-1])], **table) as driver:
            driver.open()
            (sweep,) = driver.read()
        assert sweep.values[:6] == pytest.approx([5.0, -2, math.pi, math.pi, -70000, 1e-3])
        assert all(map(math.isnan, sweep.values[6:]))
        assert "saturated" in sweep.problems[6]
        assert "holds 19" in sweep.problems[7]
        with (
            real(Modbus, [number("absent")], **table) as driver,
            pytest.raises(InstrumentError, match=r"register 100.*exception 2.*count from 0"),
        ):
            driver.open()


def test_t7_frames_suit_pymodbus_loaded_with_labjacks_addresses():
    registers = {
        0: words(">3f", 1.5, -2.25, 10.1),
        1000: words(">2f", 0, 0),
        2000: [0] * 8,
        2800: words(">I", 1 << 4),
        2850: words(">I", 0),
        30000: words(">2f", 0, 0),
        40000: [0] * 6,
        41000: [0] * 3,
        41500: [0] * 3,
        55100: [0x0011, 0x2233],
        60000: words(">f", 7),
        60004: words(">f", 1.0299),
        60028: words(">I", 470012345),
        61600: words(">I", 0),
    }
    inputs = ["AIN1", "AIN0", "AIN2", number("FIO4"), number("FIO6")]
    with (
        pymodbus_server({1: registers}) as port,
        real(
            LabJackT7, inputs, ["TDAC1", "DAC1", "FIO5"], address=f"127.0.0.1:{port}", ranges={"AIN0": "10 V"}
        ) as t7,
    ):
        assert t7.open() == "LabJack T7, serial 470012345, firmware 1.0299"
        (sweep,) = t7.read()
        assert list(sweep.values) == pytest.approx([-2.25, 1.5, math.nan, 1, 0], nan_ok=True)
        t7.write("TDAC1", 2.5)
        t7.write("DAC1", 3.25)
        t7.write("FIO5", 1)
        assert t7.read_output("DAC1") == 3.25

        from pymodbus.client import ModbusTcpClient

        with ModbusTcpClient("127.0.0.1", port=port, timeout=10) as client:
            for address, expected in {
                30000: [0, 0, 0x4020, 0],
                2004: [0, 1],
                40000: [0x4120, 0],
                41000: [199],
            }.items():
                assert client.read_holding_registers(address, count=len(expected)).registers == expected
