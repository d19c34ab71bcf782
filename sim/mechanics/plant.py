"""The actuators and the specimen together, on one clock, and the log of what they really did."""

import math
from array import array
from collections.abc import Mapping, Sequence
from typing import Any

from labctl.clock import Clock

from .cycler import PERIOD, Cycler
from .hold_input import HoldInput
from .hydraulics import Ram, RelaxingRam


class Plant:
    """It is brought up to the clock only when it is looked at or commanded, which loses no accuracy."""

    __slots__ = (
        "_coupled",
        "_cycler",
        "_next_step",
        "_rams",
        "hold",
        "log",
        "logs_specimens",
        "now",
        "rams",
        "time",
    )

    def __init__(
        self,
        rams: Sequence[Ram],
        clock: Clock,
        coupled: tuple[Ram, Ram] | None = None,
        cycler: Cycler | None = None,
    ) -> None:
        self.rams = {ram.name: ram for ram in rams}
        self._rams, self._coupled, self._cycler = tuple(rams), coupled, cycler
        self.now = clock.now
        self.time = clock.now()
        #: When other software next sends a set point, or a steady log takes its next row.
        self._next_step = self.time + PERIOD if cycler else math.inf
        #: Rows under `headers`, end to end; None while no log is kept.
        self.log: array[float] | None = None
        self.logs_specimens = False
        self.hold: HoldInput | None = None

    def advance(self) -> None:
        now = self.now()
        while now >= self._next_step:
            for ram in self._rams:
                ram.advance(self._next_step - self.time)
            self.time = self._next_step
            self._next_step += PERIOD
            if self._cycler:
                self._cycler.step()
            self.couple()
            self.record()
        if now > self.time:
            for ram in self._rams:
                ram.advance(now - self.time)
            self.time = now
            if self._coupled:
                self.couple()

    def couple(self) -> None:
        """Scale both forces so that, at yield both ways, their resultant is the one-way strength."""
        if self._coupled:
            x, y = self._coupled
            both = _usage(x) * _usage(y)
            share = 1 / math.sqrt(1 + x.specimen.table.coupling * both * both)
            x.share, y.share = x.intact * share, y.intact * share

    def command(self, ram: Ram, value: float) -> None:
        """A new set point. A controller that other software is driving takes no notice."""
        if value == ram.command or (self._cycler and self.is_cycled(ram)):
            return
        self.advance()
        if self.hold and self.hold.asserted(self.time) and ram in self.hold.rams:
            ram.command = value
        else:
            ram.steer(value)
        if self.log is not None:
            self.record()

    def is_cycled(self, ram: Ram) -> bool:
        return self._cycler is not None and any(ram is own for own, _ in self._cycler.rams)

    def headers(self) -> list[str]:
        names = ["time [s]"]
        for name, ram in self.rams.items():
            unit = "kN" if ram.by_force else "mm"
            names += [f"{name}.command [{unit}]", f"{name}.position [mm]", f"{name}.force [kN]"]
        if self.logs_specimens:
            names += [f"{name}.specimen [mm]" for name in self.rams]
        return names

    def keep_log(self) -> None:
        self.log = array("d")
        self.record()

    def keep_steady_log(self) -> None:
        """Log every `PERIOD` from now, however late the host is in looking."""
        self.advance()
        self.keep_log()
        self._next_step = min(self._next_step, self.time + PERIOD)

    def record(self) -> None:
        if self.log is not None:
            self.log.append(self.time)
            for ram in self._rams:
                command = ram.command * (1e-3 if ram.by_force else 1e3)
                self.log.extend((command, ram.position() * 1e3, ram.force() * 1e-3))
            if self.logs_specimens:
                for ram in self._rams:
                    self.log.append(ram.spring.displacement * 1e3)

    def snapshot(self) -> dict[str, Any]:
        # Snapshots come by the wall clock. Relaxation depends a little on where steps are cut, so a cut
        # here would give one seed different records.
        if not any(isinstance(ram, RelaxingRam) for ram in self._rams):
            self.advance()
        rams = {name: ram.snapshot() for name, ram in self.rams.items()}
        return {"rams": rams, "cycled": self._cycler.sent if self._cycler else 0}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.time = self.now()
        for name, ram in self.rams.items():
            if name in state["rams"]:
                ram.restore(state["rams"][name])
        if self._cycler:
            self._cycler.sent, self._next_step = state["cycled"], self.time + PERIOD
        self.couple()
        if self.log is not None:
            self.keep_log()  # the virgin plant's first row would look like a jump


def _usage(ram: Ram) -> float:
    """The force over the yield force, up to 1. A specimen that never yields has no interaction."""
    force = ram.spring.force
    if ram.specimen.table.model == "elastic":
        return 0.0
    return min(abs(force) / ram.specimen.side(force).yield_force, 1.0)
