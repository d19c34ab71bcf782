"""Takes a rig's pictures while a test runs. No method here waits for a camera."""

import math
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from labctl import units
from labctl.errors import InputError, InstrumentError
from labctl.photos import simulated_picture
from labctl.photos.folder import PHOTOS
from labctl.photos.programs import take_picture
from labctl.record.status import Event
from labctl.rig.cameras import MAX_CAMERAS, Camera

#: Seconds that a simulated shot takes; and that a load point waits past a camera's own time limit.
SIMULATED_SHOT, GRACE = 0.5, 2.0
#: A camera that has run out of time this often in a row is not waited for, until it delivers again.
MOST_TIMEOUTS = 2
#: In place of the kind of load point, for a shot by the clock.
PERIOD = "period"

Log = Callable[[str, str, Mapping[str, Any]], None]
SetLine = Callable[[str, bool], None]


class PhotoMoment(NamedTuple):
    """Where the test stands, in SI."""

    time: float
    load_point: int
    cycle: int
    displacement: float
    force: float


@dataclass
class _Shot:
    #: The kind of load point, or `PERIOD`.
    at: str
    moment: PhotoMoment
    #: Until when the actuator waits for it.
    wait_until: float
    number: int = 0
    file: str = ""
    #: A trigger's pulse, or a simulated shot, is over at this time.
    ends: float = -math.inf
    work: Future[None] | None = None
    #: The actuator did not wait for it.
    left_behind: bool = False


class _Shooter:
    """One camera, with its shot under way and the one that waits its turn."""

    def __init__(self, camera: Camera, taken: int) -> None:
        self.camera, self.taken = camera, taken
        self.busy: _Shot | None = None
        self.queued: _Shot | None = None
        self.timeouts = 0
        self.due = -math.inf
        #: Why its last shot failed.
        self.fault = ""
        #: A trigger line is low for as long as it was high, so that two pulses never run together.
        self.rest_until = -math.inf
        #: A line may float high until it is driven, or be left high by a crash. Then a pulse has no edge.
        self.maybe_high = bool(camera.trigger)

    def shots(self) -> list[_Shot]:
        return [shot for shot in (self.busy, self.queued) if shot]


def shots_taken(run: Path, events: Iterable[Event]) -> dict[str, int]:
    """Each camera's last number, so that a resumed run goes on counting and replaces no file."""
    numbers = [
        (event.data["camera"], event.data["number"])
        for event in events
        if event.kind in ("photo", "trigger") and "camera" in event.data
    ]
    for path in (run / PHOTOS).glob("*.jpg"):
        if name := re.fullmatch(r"(\w+)-([0-9]{4,9})(-point-[0-9]+)?", path.stem):
            numbers.append((name[1], int(name[2])))
    return dict(sorted(numbers))


class Cameras:
    """Call `request` as a load point begins, `poll` at every tick, and hold still while `waiting`.

    A failed camera is logged as a warning, and never stops a test.
    """

    def __init__(
        self,
        run: Path,
        home: Path,
        simulated: bool,
        log: Log,
        set_line: SetLine,
        taken: Mapping[str, int],
    ) -> None:
        """Commands run in `home`. If `simulated`, none runs, and a stand-in is drawn."""
        self._shooters: list[_Shooter] = []
        self._taken = taken
        self._run, self._home, self._simulated = run.resolve(), home.resolve(), simulated
        self._log, self._set_line = log, set_line
        self._pool = ThreadPoolExecutor(MAX_CAMERAS, "labctl camera")
        self._cancelled = threading.Event()
        #: `poll` has nothing to do before this time.
        self.next_poll = math.inf

    def add(self, camera: Camera) -> None:
        self._shooters.append(_Shooter(camera, self._taken.get(camera.name, 0)))
        self.next_poll = -math.inf

    def request(self, kind: str, moment: PhotoMoment, sure: bool = True) -> None:
        """Ask each camera that shoots at this kind of load point. If it is not `sure`, it may prove none."""
        self.give_up()
        for shooter in self._shooters:
            camera = shooter.camera
            if camera.shoots_at(kind):
                longest = 3 * camera.pulse if camera.trigger else camera.timeout
                limit = longest * (2 if shooter.busy else 1) + GRACE
                shooter.queued = _Shot(kind if sure else PERIOD, moment, moment.time + limit)
                shooter.queued.left_behind = shooter.timeouts >= MOST_TIMEOUTS
                self.next_poll = -math.inf

    def waiting(self) -> list[str]:
        """The cameras for which the actuator must stand still."""
        return [
            shooter.camera.name
            for shooter in self._shooters
            if any(shot.at != PERIOD and not shot.left_behind for shot in shooter.shots())
        ]

    def give_up(self) -> None:
        """The actuator leaves the load point. A picture that comes now is not logged as being of it."""
        for shooter in self._shooters:
            shooter.queued = None
            if shooter.busy and shooter.busy.at != PERIOD:
                shooter.busy.left_behind = True

    def warnings(self) -> list[str]:
        return [f"camera {s.camera.name} failed: {s.fault}" for s in self._shooters if s.fault]

    def poll(self, moment: PhotoMoment, by_the_clock: bool) -> None:
        """Log what has come in, and begin what is due. Shots by the clock are taken only if asked for."""
        now = moment.time
        self.next_poll = math.inf
        for shooter in self._shooters:
            shot, period = shooter.busy, shooter.camera.period
            if shot and now >= shot.ends and (shot.work is None or shot.work.done()):
                self._finish(shooter, shot)
            if shooter.maybe_high and not shooter.busy:
                self._lower(shooter, now)
            if period and by_the_clock and now >= shooter.due and not shooter.shots():
                shooter.queued = _Shot(PERIOD, moment, math.inf)
                on_time = now < shooter.due + period
                shooter.due = (shooter.due if on_time else now) + period
            if shooter.queued and not shooter.busy and now >= shooter.rest_until:
                shot, shooter.queued = shooter.queued, None
                self._begin(shooter, shot, now)
            for shot in shooter.shots():
                shot.left_behind |= now > shot.wait_until
            if shooter.shots() or shooter.maybe_high:
                self.next_poll = now
            elif period:
                self.next_poll = min(self.next_poll, shooter.due)

    def close(self, now: float) -> None:
        """End every program and pulse, and log the pictures that did come."""
        self._cancelled.set()
        self._pool.shutdown()
        for shooter in self._shooters:
            shot, shooter.queued = shooter.busy, None
            if shot and not (shot.work and shot.work.exception()):
                self._finish(shooter, shot)
            if shooter.maybe_high:
                self._lower(shooter, now)

    def _begin(self, shooter: _Shooter, shot: _Shot, now: float) -> None:
        camera, moment = shooter.camera, shot.moment
        shot.number = shooter.taken + 1
        try:
            if camera.trigger:
                shooter.maybe_high = True
                self._set_line(camera.trigger, True)
                shot.ends = now + camera.pulse - 1e-6
            else:
                point = "" if shot.at == PERIOD else f"-point-{moment.load_point:03d}"
                shot.file = f"{PHOTOS}/{camera.name}-{shot.number:04d}{point}.jpg"
                if self._simulated:
                    self._draw(camera, shot)
                    shot.ends = now + min(SIMULATED_SHOT, camera.timeout)
                else:
                    shot.work = self._pool.submit(self._shoot, camera, self._run / shot.file)
        except (InstrumentError, OSError) as error:
            self._fail(shooter, shot, str(error))
        else:
            shooter.taken, shooter.busy = shot.number, shot

    def _lower(self, shooter: _Shooter, now: float) -> None:
        with suppress(InstrumentError):  # the lost link is in the log, and this is tried again
            self._set_line(shooter.camera.trigger, False)
            shooter.maybe_high = False
            shooter.rest_until = now + shooter.camera.pulse

    def _draw(self, camera: Camera, shot: _Shot) -> None:
        (self._run / PHOTOS).mkdir(exist_ok=True)
        moment = shot.moment
        words = f"{camera.name}: cycle {moment.cycle}, load point {moment.load_point}"
        simulated_picture.draw_simulated_picture(
            self._run / shot.file, words, moment.displacement, moment.cycle
        )

    def _shoot(self, camera: Camera, file: Path) -> None:
        file.parent.mkdir(exist_ok=True)
        take_picture(camera, file, self._home, self._cancelled)

    def _finish(self, shooter: _Shooter, shot: _Shot) -> None:
        camera, shooter.busy = shooter.camera, None
        error = shot.work.exception() if shot.work else None
        if isinstance(error, TimeoutError):
            shooter.timeouts += 1
            why = f"it took longer than its timeout of {units.duration(camera.timeout)}"
            if shooter.timeouts >= MOST_TIMEOUTS:
                why += ", so the test no longer waits for it"
            self._fail(shooter, shot, why)
        elif error:
            self._fail(shooter, shot, str(error) if isinstance(error, InputError | OSError) else repr(error))
        else:
            shooter.timeouts, shooter.fault = 0, ""
            self._log_shot(camera, shot)

    def _log_shot(self, camera: Camera, shot: _Shot) -> None:
        moment = shot.moment
        data = {"camera": camera.name, "number": shot.number, "at": shot.at, "taken": moment.time}
        data |= {"load_point": moment.load_point, "cycle": moment.cycle}
        data |= {"displacement": moment.displacement, "force": moment.force}
        if shot.left_behind:
            # Nobody knows where the actuator was when the shutter opened.
            data |= {"at": PERIOD, "load_point": None, "displacement": None, "force": None}
            where = f"some time after load point {moment.load_point}"
        else:
            where = f"{'after' if shot.at == PERIOD else 'at'} load point {moment.load_point}"
        if camera.trigger:
            self._log("trigger", f"{camera.name}, pulse {shot.number}, {where}", data)
        else:
            self._log("photo", f"{camera.name}, {where}", {"file": shot.file, **data})

    def _fail(self, shooter: _Shooter, shot: _Shot, why: str) -> None:
        """A camera that shoots by the clock would fill the log with the same warning."""
        if shot.at != PERIOD or why != shooter.fault:
            where = "" if shot.at == PERIOD else f" at load point {shot.moment.load_point}"
            name = shooter.camera.name
            self._log("warning", f"camera {name} failed{where}: {why}", {"camera": name})
        shooter.fault = why
