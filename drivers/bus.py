"""Several modules on one line: one that falls silent does not stop the others' readings."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

from labctl.clock import Clock
from labctl.errors import InstrumentError
from labctl.rig.connections.no_reply import NoReply
from labctl.rig.interfaces import Sweep

from .wire import sweep_of, unanswered

#: Seconds between calls to a silent module. Each call holds the line for a timeout.
RECALL = 2.0

_Module = TypeVar("_Module")


class Silence(NoReply):
    """One module gave no answer, though the line may be sound. `reason` goes with its readings."""

    def __init__(self, reason: str, error: InstrumentError) -> None:
        silence = unanswered(reason, error)
        super().__init__(silence.brief, silence.partial)
        self.reason = reason


class Bus(Generic[_Module]):
    """Keeps the roll. Only when every module is silent has the instrument failed.

    `start` gets in step with one module and checks it. `read` gives its readings by their places in a sweep.
    """

    def __init__(
        self,
        places: Mapping[_Module, Sequence[int]],
        clock: Clock,
        start: Callable[[_Module], None],
        read: Callable[[_Module], Mapping[int, float | str]],
    ) -> None:
        self._places, self._clock, self._start, self._read = places, clock, start, read
        #: The reason for each silent module, in the order in which they are called again.
        self.silent: dict[_Module, str] = {}
        self._recall_at = -math.inf

    def open(self) -> None:
        self.silent = {}
        for module in self._places:
            try:
                self._start(module)
            except Silence as silence:
                self._lose(module, silence)

    def sweep(self) -> Sweep:
        if self.silent and self._clock.now() >= self._recall_at:
            self._recall(next(iter(self.silent)))
        return self._take()

    def _take(self) -> Sweep:
        time = self._clock.now()
        readings: dict[int, float | str] = {}
        for module, places in self._places.items():
            if module in self.silent:
                readings |= dict.fromkeys(places, self.silent[module])
                continue
            try:
                readings |= self._read(module)
            except Silence as silence:
                self._lose(module, silence)
                return self._take()  # afresh: after that wait, the rest would not belong to this time
        return sweep_of(time, [readings[place] for place in range(len(readings))])

    def _lose(self, module: _Module, silence: Silence) -> None:
        self.silent[module], self._recall_at = silence.reason, self._clock.now() + RECALL
        if len(self.silent) == len(self._places):
            raise silence

    def _recall(self, module: _Module) -> None:
        try:
            self._start(module)
        except InstrumentError as error:  # it may also have come back set up otherwise
            del self.silent[module]
            self.silent[module] = error.reason if isinstance(error, Silence) else str(error)
        else:
            del self.silent[module]
        self._recall_at = self._clock.now() + RECALL
