"""Gathers what a bug report needs about this PC and a rig. Nothing is moved, and nothing is sent anywhere."""

import os
import platform
import shutil
import sqlite3
import statistics
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path

from labctl.commission.ports import find_ports
from labctl.engine.hardware.connected_rig import ConnectedRig, ConnectionOptions
from labctl.errors import LabctlError
from labctl.files import read_text
from labctl.packages import not_installed
from labctl.record.database import on_network
from labctl.rig import plugins
from labctl.rig.connections.links import resource_manager
from labctl.rig.load import load_rig
from labctl.version import __version__
from labctl.watched_folders import sync_client

PACKAGES = (
    "numpy",
    "pyserial",
    "pyvisa",
    "pyvisa-py",
    "pymodbus",
    "nidaqmx",
    "PySide6-Essentials",
    "pydantic",
)
#: The timer is tried for so many ticks of so many seconds, and the disk for so many writes.
TICKS, TICK, WRITES = 200, 0.01, 20
#: Of each instrument's trace, no call is begun past so many lines or characters.
TRACE_LINES, TRACE_SIZE = 400, 200_000


@dataclass
class DoctorSection:
    title: str
    #: What is in it, for the user who decides whether to send it.
    holds: str
    lines: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def examine(rig: Path | None, folder: Path, options: ConnectionOptions) -> Iterator[DoctorSection]:
    """`folder` is where runs will be recorded. One part that fails does not stop the others."""
    parts: list[tuple[str, str, Callable[[DoctorSection], None]]] = [
        ("Versions", "of labctl, Python, the system, the libraries and the drivers", _versions),
        ("VISA", "the back end that is used", _visa),
        ("NI", "the version of NI-DAQmx, and its devices", _ni),
        ("Ports", "serial, USB and GPIB ports, with their adapters' serial numbers", _ports),
        ("Timer", "how late a 100 Hz loop wakes on this PC", _timer),
        (
            "Disk",
            "this folder's path, its free space, and how long a write takes",
            lambda s: _disk(s, folder),
        ),
    ]
    if rig is not None:
        text = read_text(rig)
        parts += [
            ("Rig file", "its whole text, with its addresses", lambda s: s.lines.append(text)),
            (
                "Instruments",
                "each one's identity, first bytes and first readings, and any traceback",
                lambda s: _instruments(s, rig, options),
            ),
        ]
    for title, holds, fill in parts:
        section = DoctorSection(title, holds)
        try:
            fill(section)
        except LabctlError as error:
            section.problems.append(str(error))
        except Exception as error:  # a vendor's library may raise anything, and that is worth reporting too
            section.problems.append(f"{type(error).__name__}: {error}")
        yield section


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _versions(section: DoctorSection) -> None:
    section.lines += [
        f"labctl {__version__}",
        f"Python {platform.python_version()} ({platform.machine()}), SQLite {sqlite3.sqlite_version}",
        f"{platform.platform()}, {os.cpu_count()} cores",
        *(f"{package} {_version(package)}" for package in PACKAGES),
    ]
    for group in (plugins.INSTRUMENTS, plugins.ACTUATORS):
        section.lines += [
            f"driver {name} = {point.value}" for name, point in plugins.installed(group).items()
        ]


def _visa(section: DoctorSection) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about GPIB libraries that are not installed
        library = resource_manager().visalib
        section.lines.append(f"{type(library).__name__}: {library.library_path}")
        for kind, state in library.get_debug_info().items():
            section.lines.append(f"{kind}: {' '.join(str(state).split())[:300]}")


def _ni(section: DoctorSection) -> None:
    try:
        import nidaqmx.errors
        import nidaqmx.system
    except ImportError:
        section.lines.append(not_installed("nidaqmx", "Only the driver ni-daqmx"))
        return
    try:
        system = nidaqmx.system.System.local()
        section.lines.append("NI-DAQmx {}.{}.{}".format(*system.driver_version))
        section.lines += [f"{device.name}: {device.product_type}" for device in system.devices]
    except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError):
        section.lines.append("NI's NI-DAQmx driver is not installed. Only ni-daqmx needs it.")


def _ports(section: DoctorSection) -> None:
    ports, notes = find_ports()
    section.lines += [f"{port.kind} {port.address}: {port.description}" for port in ports] or ["None found."]
    section.lines += notes


def _timer(section: DoctorSection) -> None:
    late = []
    due = time.perf_counter()
    for _ in range(TICKS):
        due = max(due + TICK, time.perf_counter())
        time.sleep(max(due - time.perf_counter(), 0.0))
        late.append(time.perf_counter() - due)
    worst = statistics.quantiles(late, n=100, method="inclusive")[-1]
    section.lines.append(
        f"Jitter over {TICKS} ticks: late by {1000 * statistics.median(late):.2f} ms (median), "
        f"{1000 * worst:.2f} ms at the 99th percentile, and {1000 * max(late):.2f} ms at most."
    )
    if worst > TICK:
        section.problems.append(
            f"the timer is up to {1000 * worst:.0f} ms late; close other programs, and choose a "
            "high-performance power plan"
        )


def _disk(section: DoctorSection, folder: Path) -> None:
    folder = folder.resolve()
    section.lines.append(f"{folder}: {shutil.disk_usage(folder).free / 1e9:.1f} GB free")
    if on_network(folder):
        section.problems.append(
            "this folder is on a network drive, where labctl does not record; use a folder on this PC"
        )
    if client := sync_client(folder):
        section.problems.append(
            f"{client} copies this folder, and may lock a record; use a folder that it does not copy"
        )
    took = []
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for _ in range(WRITES):
            start = time.perf_counter()
            file.write(bytes(16_384))
            os.fsync(file.fileno())
            took.append(time.perf_counter() - start)
    usual = statistics.median(took)
    section.lines.append(
        f"Saving to the disk takes {1000 * usual:.1f} ms (median), and {1000 * max(took):.1f} ms at most."
    )
    if usual > 0.05:
        section.problems.append("the disk is slow, so a crash may lose more than 0.1 s; record on an SSD")


def _instruments(section: DoctorSection, path: Path, options: ConnectionOptions) -> None:
    rig = load_rig(path)
    with tempfile.TemporaryDirectory() as scratch:
        trace = Path(scratch) / "trace.txt"
        # As in labctl check, outputs are opened and never written.
        with ConnectedRig(rig, replace(options, transcript=trace), bool(rig.actuators)) as hardware:
            hardware.open()
            dead = hardware.acquisition.dead()
            for name, feed in hardware.acquisition.feeds.items():
                if feed.detail or not feed.online:
                    section.problems.append(f"{name}: {feed.detail or 'it does not answer'}")
                    continue
                section.lines.append(f"{name}: {feed.identity}")
                for channel, raw in zip(feed.columns, feed.raw, strict=True):
                    section.lines.append(f"    {channel}: raw {raw:.7g}")
                    if channel in dead:
                        section.problems.append(f"{channel}: {dead[channel]}")
            section.lines += ["", "Log:", hardware.log.take()]
        section.lines += ["First exchanges (> sent, < received, ! failed, * call):", *_first_exchanges(trace)]


def _first_exchanges(trace: Path) -> Iterator[str]:
    """Each instrument's trace ends between two calls, so that it can be replayed."""
    lines: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    ended = set()
    with trace.open(encoding="utf-8") as file:
        for line in file:
            _, name, sign = line.split(None, 3)[:3]
            if sign == "*" and (lines[name] > TRACE_LINES or sizes[name] > TRACE_SIZE):
                ended.add(name)
            if name not in ended:
                lines[name] += 1
                sizes[name] += len(line)
                yield line.rstrip("\n")


def report_text(sections: list[DoctorSection]) -> str:
    parts = [f"labctl doctor, {time.strftime('%Y-%m-%d %H:%M:%S %z')}", "", "This file holds:"]
    parts += [f"  {section.title}: {section.holds}" for section in sections]
    for section in sections:
        parts += ["", f"== {section.title} ==", *(f"PROBLEM: {text}" for text in section.problems)]
        parts += section.lines
    return "\n".join(parts) + "\n"
