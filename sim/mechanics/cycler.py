"""Other software that cycles the specimen while labctl only watches."""

from collections.abc import Sequence

from .hydraulics import Ram

#: Seconds at rest before it starts, in which a monitor can zero.
WAIT = 3.0
#: Seconds between its set points.
PERIOD = 0.005
#: Each cycle's amplitude in yield displacements. The last is repeated without end.
DUCTILITIES = (0.5, 0.5, 1, 1, 2, 2, 3, 3, 4)


class Cycler:
    """Triangular cycles on one axis. `rams` holds each actuator with its weight."""

    def __init__(self, rams: Sequence[tuple[Ram, float]], room: tuple[float, float], rate: float) -> None:
        self.rams, self._rate = rams, rate
        size = rams[0][0].specimen.positive.yield_displacement
        self._cycles = [(min(n * size, room[1]), min(n * size, room[0])) for n in DUCTILITIES]
        #: How many set points it has sent.
        self.sent = 0

    def step(self) -> None:
        self.sent += 1
        displacement = self._after(max(self.sent * PERIOD - WAIT, 0.0) * self._rate)
        for ram, weight in self.rams:
            ram.steer(ram.start + weight * displacement)

    def _after(self, travel: float) -> float:
        for push, pull in self._cycles:
            if travel < 2 * (push + pull):
                break
            travel -= 2 * (push + pull)
        travel %= 2 * (push + pull)
        return travel if travel < push else max(2 * push - travel, travel - 2 * (push + pull))
