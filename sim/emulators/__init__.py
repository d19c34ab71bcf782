"""Instruments as their bytes on the wire, one module a family."""

from importlib import import_module
from importlib.util import find_spec

from labctl.rig.model import Channel, InstrumentSpec, Range

from .interface import Emulator, Terminals
from .ni import NiEmulator

_EMULATORS = {
    "adam-4017": ("adam", "Adam4017Emulator"),
    "follow-file": ("follow_file", "FileWriterEmulator"),
    "hbm-spider8": ("spider8", "Spider8Emulator"),
    "hbm-stream": ("hbm_stream", "HbmStreamEmulator"),
    "keithley-2700": ("keithley", "Keithley2700Emulator"),
    "keysight-34970a": ("keysight", "Keysight34970AEmulator"),
    "keysight-daq970a": ("keysight", "KeysightDAQ970AEmulator"),
    "labjack-t7": ("labjack", "T7Emulator"),
    "modbus": ("modbus", "ModbusEmulator"),
    "openfresco-tcp": ("openfresco", "OpenFrescoEmulator"),
    "serial-ascii": ("serial_ascii", "SerialAsciiEmulator"),
    "tml-tds530": ("tds530", "Tds530Emulator"),
}


def emulator_for(driver_name: str) -> type[Emulator] | None:
    """The emulator of a driver's bytes on the wire, or None where there is none."""
    if driver_name not in _EMULATORS:
        return None
    module, name = _EMULATORS[driver_name]
    emulator: type[Emulator] = getattr(import_module(f".{module}", __name__), name)
    return emulator


def library_emulator(spec: InstrumentSpec, terminals: Terminals) -> NiEmulator | None:
    """For an NI device on its own clock, if `nidaqmx` is installed. Read on demand, an ideal one will do."""
    clocked = (spec.period or 1.0) < 0.01 or any(item.signal == "ratio" for item in spec.inputs)
    if spec.driver == "ni-daqmx" and clocked and find_spec("nidaqmx"):
        return NiEmulator(spec, terminals)
    return None


def signal_span(spec: InstrumentSpec, channel: Channel) -> Range | None:
    """The signals that an input can report, where the rig file narrows them."""
    emulator = emulator_for(spec.driver)
    return emulator.span(spec.settings, channel) if emulator else None
