"""What makes a monitor take a load point, and the line on which it answers."""

import math
from enum import Enum
from typing import NamedTuple

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.errors import InstrumentError
from labctl.rig.monitoring import LEAST_TURN

#: With no dead band given, a peak is a turn by this share of the range so far, or by so much noise.
RANGE_SHARE, NOISES = 0.02, 12
#: The least seconds for which the signal must stand still to be at rest.
LEAST_REST = 0.5


class CueKind(Enum):
    #: The signal stands still. That is a peak only if it turns back from there.
    REST = "rest"
    PEAK = "peak"
    ZERO = "zero"


class Cue(NamedTuple):
    kind: CueKind
    #: When and where it was, which for a peak is some time ago.
    time: float
    value: float


class SignalCues:
    """Finds the rests, peaks and zero crossings of a filtered signal as it comes."""

    def __init__(self, dead_band: float | None, noise: float) -> None:
        self._stated = dead_band
        self._noise = noise
        self._low = math.inf
        self._high = -math.inf
        #: The way in which it is going, the farthest it has got, and where this leg began. Each is a cue.
        self._heading = 0
        self._farthest: Cue | None = None
        self._began: Cue | None = None
        #: The side of zero on which it has been, clear of the dead band.
        self._side = 0
        self._still: Cue | None = None
        self._rested = False

    @property
    def band(self) -> float:
        if self._stated is not None:
            return self._stated
        return max(LEAST_TURN, NOISES * self._noise, RANGE_SHARE * (self._high - self._low))

    def add(self, time: float, value: float) -> Cue | None:
        if not math.isfinite(value):
            return None
        self._low = min(self._low, value)
        self._high = max(self._high, value)
        here = Cue(CueKind.PEAK, time, value)
        return self._peak(here) or self._zero(here) or self._rest(here)

    def _peak(self, here: Cue) -> Cue | None:
        farthest = self._farthest = self._farthest or here
        advance = here.value - farthest.value
        if advance * self._heading > 0:
            self._farthest = here
        elif abs(advance) > self.band:
            had_set_out = self._heading != 0
            self._heading = 1 if advance > 0 else -1
            self._began = self._farthest = here
            if had_set_out:
                return farthest
        return None

    def _zero(self, here: Cue) -> Cue | None:
        if abs(here.value) > self.band and self._side == 0:
            self._side = 1 if here.value > 0 else -1
        elif self._side and here.value * self._side <= self._jitter():
            self._side = 0
            return here._replace(kind=CueKind.ZERO)
        return None

    def _jitter(self) -> float:
        return max(self.band / 10, min(4 * self._noise, self.band / 2))

    def _rest(self, here: Cue) -> Cue | None:
        """A slow ramp also stays put for a while, so the time at rest is judged by the leg's own speed."""
        if self._still is None or abs(here.value - self._still.value) > self._jitter():
            self._still = here
            self._rested = False
        began, still = self._began, self._still
        if self._rested or began is None:
            return None
        speed = max(abs(still.value - began.value), self._jitter()) / max(still.time - began.time, 1e-9)
        if here.time - still.time < max(LEAST_REST, 4 * self._jitter() / speed):
            return None
        self._rested = True
        return here._replace(kind=CueKind.REST)


class AnswerLine:
    """Tells the other software that a scan is in. The rig file's reader has seen that it is digital."""

    def __init__(self, hardware: ConnectedRig, reference: str, pulse: float) -> None:
        self._wiring = hardware.wiring
        self._reference = reference
        self._pulse = pulse
        self._feed = hardware.acquisition.feed_of(reference)[0]
        self._high_until = -math.inf
        self._for_request = False
        #: What the line carries, and the failures of its instrument by then; None until it has been set.
        self._written: tuple[bool, int] | None = None

    def answer(self, now: float, for_request: bool) -> None:
        self._high_until = now + self._pulse
        self._for_request = for_request

    def withdraw(self) -> None:
        """A new scan has begun, and the last answer must not pass for its."""
        self._high_until = -math.inf
        self._for_request = False

    def tick(self, now: float, requested: bool) -> None:
        self._for_request = self._for_request and requested
        wanted = (self._for_request or now < self._high_until, self._feed.failures)
        if wanted != self._written and self._feed.online:
            try:
                self._wiring.write_line(self._reference, wanted[0])
            except InstrumentError:
                return  # it is in the log, and is written again once the link is back
            self._written = wanted
