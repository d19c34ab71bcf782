"""A monitor's load points: at the operator's order, at the signal's peaks and zeros, or on a trigger."""

import math
from collections import deque
from typing import Any, NamedTuple

from labctl.engine.hardware.scans import Scans
from labctl.engine.run.cues import AnswerLine, Cue, CueKind, SignalCues
from labctl.engine.run.tick_loop import TickLoop


class _Scan(NamedTuple):
    #: "operator", "trigger", or the value of a cue's kind.
    kind: str
    start: float
    cue: Cue | None = None
    end: float = 0.0


class MonitorPoints:
    """Owns their numbers, and the answer line. It cannot make the other software wait for a scan."""

    def __init__(self, loop: TickLoop, scans: Scans, number: int) -> None:
        self.number = number
        self._loop = loop
        self._scans = scans
        self._hardware = hardware = loop.hardware
        self._rule = rule = hardware.rig.monitoring
        self.automatic = bool(rule.signal or rule.trigger)
        hardware.acquisition.need(name for name in (rule.signal, rule.trigger) if name)
        self._line = AnswerLine(hardware, rule.answer, rule.pulse) if rule.answer else None
        self._asked: deque[str] = deque()
        self._requested = False
        self._present: _Scan | None = None
        self.forget_signal()

    def forget_signal(self) -> None:
        """As after zeroing, whose step in the signal is no peak."""
        noise = self._hardware.noise.get(self._rule.signal or "", 0.0)
        self._cues = SignalCues(self._rule.dead_band, noise)
        #: The scan that was made where the signal last stood still.
        self._at_rest: _Scan | None = None
        #: The signal at the last load point, if that was asked for or at a zero. No other is taken there.
        self._taken_at: float | None = None

    @property
    def scanning(self) -> bool:
        return self._present is not None or bool(self._asked)

    def ask(self, kind: str) -> None:
        """A load point that waits its turn."""
        if kind not in self._asked and not (
            kind == "operator" and self._present and self._present.kind == kind
        ):
            self._asked.append(kind)

    def tick(self, cycle: int) -> None:
        rule, now, filtered = self._rule, self._loop.now, self._hardware.filtered
        if rule.trigger and not math.isnan(filtered[rule.trigger]):  # a bad reading is no edge
            requested = filtered[rule.trigger] > rule.trigger_level
            if requested and not self._requested:
                self.ask("trigger")
            self._requested = requested
        if self._scans.kind != "zeroing":
            if self._asked and (self._present is None or self._present.kind == CueKind.REST.value):
                self._taken_at = filtered[rule.signal] if rule.signal else None
                self._begin(self._asked.popleft(), cycle)
            if rule.signal and (cue := self._cues.add(now, filtered[rule.signal])):
                self._follow(cue, cycle)
        if self._line:
            self._line.tick(now, self._requested)

    def _is_near(self, value: float | None, cue: Cue) -> bool:
        return value is not None and abs(value - cue.value) <= self._cues.band

    def _follow(self, cue: Cue, cycle: int) -> None:
        wanted = self._rule.zeros if cue.kind is CueKind.ZERO else self._rule.peaks
        if self._is_near(self._taken_at, cue):
            return
        self._taken_at = cue.value if cue.kind is CueKind.ZERO and wanted else None
        if not wanted:
            return
        present, rest = self._present, self._at_rest
        if cue.kind is CueKind.PEAK and rest and rest.cue and self._is_near(rest.cue.value, cue):
            self._at_rest = None
            self._log(rest._replace(kind=CueKind.PEAK.value, cue=cue), cycle)
        elif cue.kind is CueKind.PEAK and present and present.kind == CueKind.REST.value:
            self._present = present._replace(kind=CueKind.PEAK.value, cue=cue)
        elif present is None or present.kind == CueKind.REST.value:
            self._at_rest = None
            self._begin(cue.kind.value, cycle, cue)
        elif cue.kind is not CueKind.REST:
            where = self._hardware.show(cue.value, self._rule.signal or "")
            text = (
                f"no load point at the {cue.kind.value} at {where}, "
                "because the previous scan had not finished"
            )
            self._loop.note("warning", text, {})

    def _begin(self, kind: str, cycle: int, cue: Cue | None = None) -> None:
        now = self._loop.now
        self._scans.begin(kind, now)
        self._present = _Scan(kind, now, cue)
        # A rest is the time to photograph a peak, though it is not yet known to be one.
        sure = kind != CueKind.REST.value
        moment = self._loop.photography.moment(now, self.number + 1 if sure else self.number, cycle)
        self._loop.cameras.request(kind if sure else CueKind.PEAK.value, moment, sure)
        if cue and cue.kind is CueKind.PEAK and not self._scans.waiting():
            # Every channel is read all the time, so its readings at the peak itself are in the record.
            self._present = _Scan(kind, cue.time, cue, cue.time)
        if self._line:
            self._line.withdraw()
            self._line.tick(now, self._requested)

    def scanned(self, cycle: int) -> None:
        if self._present is None:
            return
        scan = self._present._replace(end=self._present.end or self._loop.now)
        self._present = None
        if scan.kind == CueKind.REST.value:
            self._at_rest = scan
        else:
            self._log(scan, cycle)
        if missed := self._scans.missed():
            unanswered = (
                "; labctl did not signal that the scan is done, so fix that and scan again"
                if self._line
                else ""
            )
            self._loop.note("warning", f"the scan has no readings of {', '.join(missed)}{unanswered}", {})
        elif self._line and (scan.cue is None or not self._rule.trigger):
            self._line.answer(self._loop.now, self._requested)

    def _log(self, scan: _Scan, cycle: int) -> None:
        """The entry bears the time at which its readings were in, which for a rest is some time ago."""
        self.number += 1
        data: dict[str, Any] = {"number": self.number, "cycle": cycle, "kind": scan.kind, "start": scan.start}
        text = f"load point {self.number} ({scan.kind})"
        if scan.cue and self._rule.signal:
            here = self._hardware.filtered[self._rule.signal]
            data |= {
                "value": scan.cue.value,
                "moving": scan.end == self._loop.now and not self._is_near(here, scan.cue),
            }
            if data["moving"]:
                text += (
                    f"; the signal had moved on to {self._hardware.show(here, self._rule.signal)} by its end"
                )
        self._loop.note("load_point", text, data, at=scan.end)

    def close(self) -> None:
        if self._line:
            self._line.withdraw()
            self._line.tick(self._loop.now, False)
