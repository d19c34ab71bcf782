"""Preflight's checks of what the instruments, and the place of the record, can keep up with."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.start.preflight import Finding
from labctl.errors import InputError
from labctl.rig.driver_sources import require_live
from labctl.rig.model import Rig
from labctl.watched_folders import sync_client

#: A sweep may take this much longer than its scan before that counts as not met.
SCAN_MARGIN = 1.1


def check_stated_scans(rig: Rig) -> Iterator[Finding]:
    """For a new run. A rig that was recorded with such a scan can still be resumed."""
    for name, spec in rig.instruments.items():
        if spec.stated_period and spec.period and spec.stated_period < spec.period * 0.999 and spec.inputs:
            yield Finding(
                "refusal",
                "scan",
                f"{rig.file}: instruments.{name}.scan: {spec.stated_period:g} s cannot be met, since "
                f"{spec.driver} is read at most once in each control tick; "
                f'write "{spec.period:g} s", or raise '
                "control_rate",
            )


def check_empty_ports(rig: Rig) -> Iterator[Finding]:
    """An empty port means none. The rig file still loads, since labctl 1.0 accepted it."""
    ports = {"safety.heartbeat": rig.safety.heartbeat, "monitor.answer": rig.monitoring.answer}
    for name, actuator in rig.actuators.items():
        ports[f"actuators.{name}.readback"] = getattr(actuator.settings, "readback", None)
    for key, port in ports.items():
        if port == "":
            text = f"{rig.file}: {key}: is empty, so labctl works without it; name a port, or remove the key"
            yield Finding("warning", "rig", text)


def check_measured_scans(hardware: ConnectedRig) -> Iterator[Finding]:
    for name, feed in hardware.acquisition.feeds.items():
        spec, takes = feed.worker.spec, feed.worker.sweep_time()
        if spec.period is None or takes is None or takes <= SCAN_MARGIN * spec.period:
            continue
        if spec.stated_period or not feed.worker.inline:
            enough = math.ceil(100 * SCAN_MARGIN * takes) / 100
            yield Finding(
                "refusal" if spec.stated_period else "warning",
                "scan",
                f"{hardware.rig.file}: instruments.{name}.scan: {spec.period:g} s cannot be met, since "
                f'a sweep takes {takes:.3g} s; write "{enough:g} s" or longer, or read fewer channels',
            )


def check_steering(rig: Rig, channels: Iterable[str]) -> Iterator[Finding]:
    """The channels that a protocol acts on."""
    for name in channels:
        try:
            require_live(rig, name)
        except InputError as error:
            yield Finding("refusal", "channel", f"the protocol uses {name}, but {error}")


def check_folder(folder: Path) -> Iterator[Finding]:
    if client := sync_client(folder):
        yield Finding(
            "warning",
            "disk",
            f"{client} copies {folder}, and may lock the record while it is written; pause {client}, or "
            "record in another folder",
        )
