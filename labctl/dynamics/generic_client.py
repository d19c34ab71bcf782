"""The server's side of OpenSees's `genericClient` element, as bytes in and bytes out.

The client sends 11 int32 that count what it will exchange, and then frames of float64, each beginning with
its code. Nothing on the wire has a unit or a checksum, so whatever is unexpected is refused.
"""

import math
import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from labctl.dynamics.structure import Array
from labctl.errors import LabctlError

#: The most numbers in a frame. OpenSees's default is 256.
MAX_FRAME = 4096

_GREETING = struct.Struct("<11i")


class Code(IntEnum):
    TRIAL = 3
    COMMIT = 5
    FORCE = 10
    INITIAL_STIFFNESS = 12
    TANGENT_STIFFNESS = 13
    DAMPING = 14
    MASS = 15
    END = 99


class Unexpected(LabctlError):
    """The client sent something that cannot be obeyed. Nothing that follows it can be trusted."""


class Conversation:
    """Give it what arrives, and send what it puts in `replies`. While there is a `target`, it waits."""

    def __init__(self, stiffness: Array, length: float, force: float) -> None:
        """`stiffness` is in SI. `length` and `force` are the sizes of the model's units, in m and N."""
        self._axes = len(stiffness)
        self._stiffness = stiffness * length / force
        self._length = length
        self._force_unit = force
        self._received = bytearray()
        #: Known from the greeting: a frame's layout, and what turns nodal displacements into the specimen's.
        self._frame: struct.Struct | None = None
        self._nodal = np.eye(self._axes)
        self._trial = [0.0] * self._axes
        #: The last target that was answered, and the answer.
        self._answered: list[float] | None = None
        self._forces = np.zeros(self._axes)
        self._step_has_target = False
        self.replies = bytearray()
        #: The displacements, in m, at which the client waits to hear the force.
        self.target: list[float] | None = None
        #: The model's time at its last trial.
        self.time = 0.0
        self.ended = False

    def receive(self, data: bytes) -> None:
        """Raises `Unexpected`."""
        self._received += data
        if self._frame is None and len(self._received) >= _GREETING.size:
            self._greet(self._take(_GREETING))
        while self._frame and len(self._received) >= self._frame.size and not (self.target or self.ended):
            self._obey(self._take(self._frame))
        if self.target and self._received:
            raise Unexpected("it sent another message while it should have waited for the force")

    def answer(self, forces: Sequence[float]) -> None:
        """The restoring forces at `target`, in N."""
        self._answered = self.target
        self.target = None
        self._forces = np.array(forces) / self._force_unit
        self._reply(self._nodal.T @ self._forces)

    def _take(self, layout: struct.Struct) -> tuple[float, ...]:
        numbers = layout.unpack_from(self._received)
        del self._received[: layout.size]
        return numbers

    def _greet(self, counts: tuple[float, ...]) -> None:
        freedoms, size = int(counts[0]), int(counts[-1])
        if counts[:-1] != (freedoms, freedoms, freedoms, 0, 1, 0, 0, 0, freedoms, 0):
            raise Unexpected("its first message is not that of a genericClient element")
        if freedoms not in (self._axes, 2 * self._axes):
            raise Unexpected(
                f"its element has {freedoms} degrees of freedom, but this step needs {self._axes} "
                "on each of one or two nodes"
            )
        if not max(3 * freedoms + 2, freedoms**2) <= size <= MAX_FRAME:
            raise Unexpected(f"its -dataSize is {size}; leave that option out")
        if freedoms > self._axes:
            self._nodal = np.hstack([-self._nodal, self._nodal])
        self._frame = struct.Struct(f"<{size}d")

    def _obey(self, frame: tuple[float, ...]) -> None:
        code = frame[0]
        if code == Code.TRIAL:
            self._try(frame)
        elif code == Code.FORCE and self._trial == self._answered:
            self._reply(self._nodal.T @ self._forces)
        elif code == Code.FORCE:
            self.target = self._trial
        elif code in (Code.INITIAL_STIFFNESS, Code.TANGENT_STIFFNESS):
            self._reply((self._nodal.T @ self._stiffness @ self._nodal).ravel(order="F"))
        elif code in (Code.DAMPING, Code.MASS):
            self._reply(np.zeros(0))
        elif code == Code.COMMIT:
            self._step_has_target = False
        elif code == Code.END:
            self.ended = True
        else:
            raise Unexpected(f"it sent the code {code:g}, which a genericClient element does not use")

    def _try(self, frame: tuple[float, ...]) -> None:
        freedoms = self._nodal.shape[1]
        displacements, time = frame[1 : 1 + freedoms], frame[1 + 3 * freedoms]
        if not all(abs(number) < 1e100 for number in displacements) or not math.isfinite(time):
            raise Unexpected(
                "it sent a displacement or a time that is not a number; its analysis may have diverged"
            )
        trial: list[float] = (self._nodal @ displacements * self._length).tolist()
        if trial != self._trial:
            if self._step_has_target:
                raise Unexpected(
                    "it sent a second target in one step, but a real specimen cannot undo a move; use "
                    "algorithm Linear, with NewmarkExplicit, AlphaOS or KRAlphaExplicit"
                )
            self._step_has_target = True
        self._trial = trial
        self.time = time

    def _reply(self, numbers: Array) -> None:
        assert self._frame is not None
        self.replies += numbers.astype("<f8").tobytes().ljust(self._frame.size, b"\0")
