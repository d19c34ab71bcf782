"""`openfresco-tcp`: a controller that listens for OpenFresco's generic TCP protocol. It is no MTS protocol.

The protocol has no units, no error reply and no read-back of the command, so none of them is guessed.
Its End code is never sent, since what a controller does on it is not defined.
"""

import math
import re
import struct
from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from labctl import units
from labctl.errors import InputError, InstrumentError, quoted
from labctl.files import blaming
from labctl.rig.channels import split_reference
from labctl.rig.interfaces import ActuatorSetup, OutputRange, Setup, Sweep
from labctl.schema import Settings as BaseSettings

from .wire import (
    NO_HARDWARE,
    Timeout,
    WireDriver,
    check_output,
    locate,
    require_signal,
    sweep_of,
    tcp_spec,
    unknown_output,
)

#: The kinds of signal, in the order in which a frame holds them.
KINDS = ("displacement", "velocity", "acceleration", "force", "time")
SET_TARGET, GET_FEEDBACK = 3.0, 6.0
FRAME = struct.Struct("<256d")
MAX_NUMBER = 50
ANY = OutputRange(-math.inf, math.inf, 0.0)
VERIFIED = f"The frames of OpenFresco 2.8.0's source, and an emulator; never OpenFresco itself. {NO_HARDWARE}"


def _feedback(port: str) -> tuple[int, int]:
    match = re.fullmatch(rf"({'|'.join(KINDS)})_?([0-9]{{1,2}})?", port.strip().lower())
    if not match or not 1 <= int(match[2] or 1) <= MAX_NUMBER:
        raise InputError(
            f"{quoted(port)} is not a feedback signal; use displacement1, force1, displacement2, ..."
        )
    return KINDS.index(match[1]), int(match[2] or 1)


def _target(port: str) -> tuple[int, int]:
    match = re.fullmatch(r"target_(displacement|force)_?([0-9]{1,2})?", port.strip().lower())
    if not match or not 1 <= int(match[2] or 1) <= MAX_NUMBER:
        raise InputError(
            f"{quoted(port)} is not a target; use target_displacement1 or target_force1, and so on"
        )
    return KINDS.index(match[1]), int(match[2] or 1)


def _counts(places: Sequence[tuple[int, int]]) -> list[int]:
    return [max((number for k, number in places if k == kind), default=0) for kind in range(len(KINDS))]


class LinkSettings(BaseSettings):
    length_unit: str | None = Field(None, description='the unit of its displacement targets, such as "in"')
    force_unit: str | None = Field(None, description='the unit of its force targets, such as "kip"')
    timeout: Timeout = Field(0.25, description="how long to wait for feedback")


class OpenFrescoLink(WireDriver):
    """Feedback is passed on as the controller's own numbers. Targets are taken in SI."""

    Settings: ClassVar[type[BaseSettings]] = LinkSettings
    verified: ClassVar[str] = VERIFIED
    default_period: ClassVar[float | None] = 0.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, tcp_spec(setup, None))
        inputs = list(locate((item.port for item in setup.inputs), _feedback).values())
        outputs = locate(setup.outputs, _target)
        for item in setup.inputs:
            require_signal(item, "number")
        sent, received = _counts(list(outputs.values())), _counts(inputs)
        if sum(sent) != len(outputs):
            raise InputError(
                "its targets must be numbered from 1 with no gap, since every frame holds them all"
            )
        self._sizes = struct.pack("<11i", *sent, *received, 256)
        self._columns = [sum(received[:kind]) + number - 1 for kind, number in inputs]
        #: Each output's unit in SI, in the order of a frame.
        self._units = {
            port: self._unit(KINDS[outputs[port][0]]) for port in sorted(outputs, key=outputs.__getitem__)
        }
        self._targets: dict[str, float] = {}
        self._padding = [0.0] * (255 - len(outputs))
        self._ask = FRAME.pack(GET_FEEDBACK, *[0.0] * 255)

    def _unit(self, kind: str) -> float:
        key, wanted = ("force_unit", units.FORCE) if kind == "force" else ("length_unit", units.LENGTH)
        text = getattr(self._setup.settings, key)
        with blaming(key):
            if text is None or units.unit(text).dimension != wanted:
                raise InputError(
                    f"the protocol carries no units; give the one in which the controller takes {kind} "
                    f'targets, such as "{units.standard_unit(wanted)}"'
                )
            return units.unit(text).factor

    def _start(self) -> str:
        self._targets.clear()  # the controller may have been moved meanwhile
        self._link.write(self._sizes)
        self.read()
        return f"an OpenFresco controller at {self._spec.address}"

    def read(self) -> Sequence[Sweep]:
        time = self._clock.now()
        self._link.write(self._ask)
        frame = FRAME.unpack(self._link.read(FRAME.size, self._timeout))
        if self._link.read_available():  # frames have no header, so this is the only sign of a slip
            raise InstrumentError(
                "it sent more than was asked for; it may speak another dialect of OpenFresco"
            )
        values = [frame[column] for column in self._columns]
        return (
            sweep_of(time, [v if abs(v) < 9.8e37 else "the controller reports no number" for v in values]),
        )

    def output_range(self, port: str) -> OutputRange:
        return ANY

    def write(self, port: str, value: float) -> None:
        """A frame holds every target, so none is sent until each has been given."""
        if port not in self._units:
            raise unknown_output(port)
        target = value / self._units[port]
        check_output(port, target, ANY)
        missing = [other for other in self._units if other != port and other not in self._targets]
        if missing and self._targets.get(port, target) != target:
            raise InstrumentError(f"{port} cannot move until {missing[0]} has a target too; nothing was sent")
        self._targets[port] = target
        if not missing:
            self._link.write(FRAME.pack(SET_TARGET, *(self._targets[p] for p in self._units), *self._padding))

    def read_output(self, port: str) -> float | None:
        return None


class ActuatorSettings(BaseSettings):
    output: str = Field(description="its target, such as controller.target_displacement1")


class OpenFrescoActuator:
    Settings: ClassVar[type[BaseSettings]] = ActuatorSettings
    verified: ClassVar[str] = VERIFIED
    manual: ClassVar[bool] = False
    #: One frame carries every actuator's target, so the guard sends them all with the first.
    shares_frame: ClassVar[bool] = True

    def __init__(self, setup: ActuatorSetup) -> None:
        self._wiring, self._output = setup.wiring, setup.settings.output
        with blaming("output"):
            if KINDS[_target(split_reference(self._output)[1])[0]] != setup.control:
                raise InputError(
                    f"{quoted(self._output)} is not a {setup.control} target; use target_{setup.control}1"
                )
        self.inputs: tuple[str, ...] = ()
        self.outputs: tuple[str, ...] = (self._output,)

    def command_range(self) -> OutputRange:
        return self._wiring.output_range(self._output)

    def present_command(self) -> float | None:
        return None

    def echo(self) -> float | None:
        return None

    def command(self, value: float) -> None:
        self._wiring.write(self._output, value)
