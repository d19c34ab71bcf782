"""Starts and ends faults when they are due."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from labctl.rig.model import Rig

from ..connections.cable import Cable
from ..mechanics.hydraulics import Ram
from ..mechanics.plant import Plant
from ..signals.measurands import interlock_levels
from ..signals.sensors import Sensor
from ..signals.wiring import Harness
from ..transducers import Transducer
from .fault_flag import KINDS, InjectedFault

SPAN = 1.5
#: The share of its strength that a fractured specimen keeps.
FRACTURED = 0.1
#: The least and greatest size of these faults, as shares of the sensor's span.
SIZES = {"spike": (0.2, 0.45), "slip": (0.02, 0.05)}

Undo = Callable[[], None]


class Faults:
    """The faults of one simulation. `fire` has work to do once `next_time` or `next_cycle` is reached."""

    def __init__(
        self,
        faults: Sequence[InjectedFault],
        rig: Rig,
        plant: Plant,
        harness: Harness,
        cables: Mapping[str, Cable],
        seed: int,
    ) -> None:
        self._seed = seed
        self._rig, self._plant, self._sensors, self._cables = rig, plant, harness.sensors, cables
        self._waiting = list(faults)
        self._ending: list[tuple[float, Undo]] = []
        self._fired: list[str] = []
        #: The channels that are open for good.
        self._broken: list[str] = []
        #: The permanent slips and wrong spans of sensors, in order: kind, channel and size.
        self._lasting: list[tuple[str, str, float]] = []
        self.full_disks = 0
        #: Seconds for which the host is to stall.
        self.stall = 0.0
        self._plan()

    def fire(self, cycle: int) -> None:
        self._plant.advance()
        now = self._plant.time
        ending, self._ending = self._ending, [item for item in self._ending if item[0] > now]
        for time, end in ending:
            if time <= now:
                end()
        for fault in list(self._waiting):
            if now >= fault.time if fault.time is not None else cycle >= (fault.cycle or 1):
                self._waiting.remove(fault)
                self._fired = [*self._fired, fault.text]
                if (undo := self._start(fault, now)) and fault.duration:
                    self._ending.append((now + fault.duration, undo))
        self._plan()

    def _plan(self) -> None:
        starts = [fault.time for fault in self._waiting if fault.time is not None]
        self.next_time = min([*starts, *(time for time, _ in self._ending)], default=math.inf)
        self.next_cycle = min((fault.cycle for fault in self._waiting if fault.cycle), default=math.inf)

    def _start(self, fault: InjectedFault, now: float) -> Undo | None:
        kind, target = fault.kind, KINDS[fault.kind].target
        if kind == "stall":
            self.stall += fault.duration or 0.0
        elif kind == "disk-full":
            self.full_disks += 1
            return self._free_disk
        elif target == "instrument":
            self._cables[fault.target].upset(kind, now, fault.duration)
        elif "actuator" in target and fault.target in self._plant.rams:
            return self._on_actuator(kind, self._plant.rams[fault.target])
        elif kind == "spike":
            self._sensors[fault.target].spike(self._size(fault))
        elif kind in ("slip", "span"):
            change = (kind, fault.target, SPAN if kind == "span" else self._size(fault))
            if fault.duration is None:
                self._lasting = [*self._lasting, change]
            return self._change_sensor(*change)
        else:
            if kind == "open-gauge" and fault.duration is None:
                self._broken = [*self._broken, fault.target]
            sensor = self._sensors[fault.target]
            return _distort(sensor, self._distortion(kind, sensor))
        return None

    def _size(self, fault: InjectedFault) -> float:
        luck = random.Random(f"{self._seed} {fault.kind} {fault.target} {fault.time} {fault.cycle}")
        return luck.choice((-1, 1)) * luck.uniform(*SIZES[fault.kind])

    def _change_sensor(self, kind: str, channel: str, size: float) -> Undo:
        sensor = self._sensors[channel]
        if kind == "span":
            return _distort(sensor, sensor.amplified(size))
        sensor.slip(size)
        return lambda: sensor.slip(-size)

    def _free_disk(self) -> None:
        self.full_disks -= 1

    def _on_actuator(self, kind: str, ram: Ram) -> Undo | None:
        if kind == "fracture":
            ram.intact = ram.share = FRACTURED * ram.intact
            self._plant.couple()
            return None
        gain, limp = {"reversed": (-1.0, 0), "span": (SPAN, 0), "pressure-loss": (1.0, 1)}[kind]

        def change(gain: float, limp: int) -> None:
            ram.gain, ram.limp = ram.gain * gain, ram.limp + limp
            ram.aim()

        change(gain, limp)
        return lambda: change(1 / gain, -limp)

    def _distortion(self, kind: str, sensor: Sensor) -> Transducer:
        if kind == "interlock":
            return sensor.showing(interlock_levels(self._rig)[0])
        if kind == "reversed":
            return sensor.amplified(-1.0)
        if kind in ("stuck", "fallen"):
            return sensor.stuck() if kind == "stuck" else sensor.fallen()
        signal = sensor.read() if kind == "frozen" else math.inf
        return lambda _: signal

    def snapshot(self) -> dict[str, Any]:
        return {"fired": self._fired, "broken": self._broken, "lasting": self._lasting}

    def restore(self, state: Mapping[str, Any]) -> None:
        """No fault happens twice. Open gauges, slips and sensors' spans stay; the rest has been fixed."""
        self._waiting = [fault for fault in self._waiting if fault.text not in state["fired"]]
        self._fired, self._broken = list(state["fired"]), list(state["broken"])
        for name in self._broken:
            if name in self._sensors:
                self._sensors[name].faults.append(lambda _: math.inf)
        self._lasting = [(kind, name, size) for kind, name, size in state.get("lasting", ())]
        for kind, name, size in self._lasting:
            if name in self._sensors:
                self._change_sensor(kind, name, size)
        # A wrong span is the sensor's true scale. Stated again, at any time, it is the same fault.
        spans = {("span", name, None) for kind, name, _ in self._lasting if kind == "span"}
        self._waiting = [
            item for item in self._waiting if (item.kind, item.target, item.duration) not in spans
        ]
        self._plan()


def _distort(sensor: Sensor, distortion: Transducer) -> Undo:
    sensor.faults.append(distortion)
    return lambda: sensor.faults.remove(distortion)
