"""This computer's serial ports and VISA resources. None is opened, and the network is never searched."""

import re
import warnings
from typing import Any, NamedTuple

from labctl.errors import InstrumentError
from labctl.packages import not_installed
from labctl.rig.connections.links import resource_manager

#: Boards are listed, not the instruments on them: to find those, VISA would address the bus.
_VENDOR_QUERIES = ("ASRL?*INSTR", "USB?*INSTR", "GPIB?*INTFC")


class ComputerPort(NamedTuple):
    #: "serial", "usb" or "gpib".
    kind: str
    #: What to write as `address` in the rig file.
    address: str
    description: str


def serial_ports() -> list[ComputerPort]:
    from serial.tools.list_ports import comports

    ports = []
    for port in sorted(comports()):
        facts = (port.description, port.manufacturer, port.serial_number and f"serial {port.serial_number}")
        ports.append(ComputerPort("serial", port.device, ", ".join(f for f in facts if f and f != "n/a")))
    return ports


def _local_resources(manager: Any) -> list[str]:
    from pyvisa.constants import InterfaceType
    from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

    if isinstance(manager.visalib, IVIVisaLibrary):
        return [name for query in _VENDOR_QUERIES for name in manager.list_resources(query)]
    # pyvisa-py's own list_resources broadcasts on every network, whatever the query.
    from pyvisa_py.sessions import Session

    local = ((InterfaceType.usb, "INSTR"), (InterfaceType.gpib, "INTFC"))
    kinds = [kind for key, kind in Session.iter_valid_session_classes() if key in local]
    return [name for kind in kinds for name in kind.list_resources()]


def find_ports() -> tuple[list[ComputerPort], list[str]]:
    """The ports, and notes on what could not be looked for."""
    ports, notes, names = [], [], []
    try:
        ports = serial_ports()
    except ImportError:
        notes.append(not_installed("serial", "The list of serial ports"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about GPIB libraries that are not installed
            manager = resource_manager()
            names = _local_resources(manager)
        if type(manager.visalib).__module__.startswith("pyvisa_py"):
            notes.append("For GPIB and USB instruments, install NI-VISA or Keysight IO Libraries.")
    except InstrumentError as error:
        notes.append(str(error))
    except Exception as error:  # a vendor's library, or libusb, may raise anything
        notes.append(f"VISA could not list its resources: {error}")
    known = {port.address.upper() for port in ports}
    for name in names:
        if serial := re.fullmatch(r"ASRL(.+)::INSTR", name):
            if not {serial[1].upper(), f"COM{serial[1]}"} & known:
                ports.append(ComputerPort("serial", name, "through VISA"))
        elif board := re.fullmatch(r"(GPIB\d*)::INTFC", name):
            text = "a GPIB adapter; replace N with the address that the instrument's panel shows"
            ports.append(ComputerPort("gpib", f"{board[1]}::N::INSTR", text))
        elif name.startswith("USB"):
            ports.append(ComputerPort("usb", name, "a USB instrument"))
    notes.append(
        "The network is not searched. Find a network instrument's address on its display, or "
        "in its maker's program."
    )
    return ports, notes
