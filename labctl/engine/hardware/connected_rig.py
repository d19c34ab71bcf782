"""A rig, connected: its clock, instruments and guard, real or simulated. Connecting moves nothing."""

import hashlib
import math
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from labctl import units
from labctl.clock import Clock, RealClock, VirtualClock
from labctl.engine.guard import Guard
from labctl.engine.hardware.acquisition import Acquisition
from labctl.engine.hardware.feed import RECENT, Feed
from labctl.engine.hardware.wiring import RigWiring
from labctl.errors import InputError
from labctl.locks import FileLock
from labctl.record.diagnostics import RunLog
from labctl.rig.connections.links import open_link
from labctl.rig.connections.transcript import WireLog
from labctl.rig.interfaces import Link, LinkSpec
from labctl.rig.model import Channel, Rig
from labctl.rig.simulator_interface import Simulation, create_simulation
from labctl.sequence.cursor import Cursor
from labctl.sequence.rig_view import RigView

#: Seconds that an instrument has to connect and give its first sweep.
FIRST_READING_LIMIT = 90.0
#: The least noise that a raw reading is taken to have, where its converter is too coarse to show any.
_NOISE_FLOOR = {"voltage": 1e-4, "current": 1e-7, "resistance": 1e-4, "number": 0.0}
#: Hum from peak to peak, as a multiple of that floor: 8 mV on a voltage.
_HUM = 80
#: A step between two readings that is this many times the usual one is not noise.
_JOLT = 10
#: How many seconds a moving rig is given to come to rest, before its noise is measured.
_SETTLING_LIMIT = 3.0


def noise_of(readings: Sequence[float]) -> float:
    """Their standard deviation. A spike or a jolt is left out, or it would blind the guards for the run."""
    steps = [abs(b - a) for a, b in pairwise(readings) if not math.isnan(b - a)]
    if not any(steps):
        return 0.0
    # A coarse converter mostly repeats itself, so its finest step is usual too.
    usual = max(statistics.median(steps), min(step for step in steps if step))
    return math.sqrt(statistics.fmean(step**2 for step in steps if step <= _JOLT * usual) / 2)


@dataclass(frozen=True)
class ConnectionOptions:
    """How a rig is connected."""

    sim: bool = False
    seed: int = 0
    faults: Sequence[str] = ()
    speed: float = 1.0
    #: A specimen file's figures, from which the simulator builds its specimen.
    predicted: Mapping[str, float] | None = None
    keep_plant_log: bool = False
    #: A file to which every byte on the wire is logged.
    transcript: Path | None = None
    #: In place of the usual clock: virtual under `sim`, and real otherwise.
    clock: Clock | None = None


def _lock_path(address: str) -> Path:
    """One lock for an instrument, however its address is spelled."""
    plain = re.sub(r"^(asrl|tcpip\d*::)|::(instr|socket)$", "", address.strip().lower())
    plain = re.sub(r"^(?=\d+$)", "com", plain.replace("localhost", "127.0.0.1").replace("::", ":"))
    name = hashlib.sha256(plain.removesuffix(":502").encode()).hexdigest()[:24]
    return Path(tempfile.gettempdir()) / f"labctl-{name}.lock"


class ConnectedRig:
    """Owns the links to the instruments, the zeros, and what is known of each channel's noise."""

    def __init__(
        self,
        rig: Rig,
        options: ConnectionOptions,
        commanding: bool,
        start: float = 0.0,
        snapshot: Mapping[str, Any] | None = None,
    ) -> None:
        """Without `commanding`, the only outputs are a monitor's answer and the cameras' triggers.

        `snapshot` restores a simulated plant.
        """
        self.rig, self.options, self.commanding = rig, options, commanding
        self.clock = options.clock or (VirtualClock(start) if options.sim else RealClock(start))
        self.sim: Simulation | None = None
        self._resources = ExitStack()
        self._transcript: WireLog | None = None
        self.log = RunLog()
        if options.sim:
            self.sim = create_simulation(
                rig if commanding else replace(rig, sim={"cycling": True, **rig.sim}),
                self.clock,
                seed=options.seed,
                faults=options.faults,
                predicted=options.predicted,
                keep_log=options.keep_plant_log,
            )
            if snapshot is not None:
                self.sim.restore(snapshot)
        stand_in = self.sim.stand_in if self.sim else lambda _: None
        self.acquisition = Acquisition(rig, self.clock, self._connect, stand_in, commanding)
        self.values = self.acquisition.values
        self.filtered = self.acquisition.filtered
        self.wiring = RigWiring(self.acquisition)
        self.guard = Guard(rig, self.wiring, self.sim.turn_knob if self.sim else None)
        #: One standard deviation of each channel at rest.
        self.noise: dict[str, float] = {}
        #: How far mains hum may move each channel. Half a second at rest does not always show it.
        self.hum: dict[str, float] = {}
        #: The channels whose readings at rest mostly differ from one to the next. A digital sensor's do not.
        self.flickering: set[str] = set()
        #: What zeroing took off each actuator's displacement. Adding it gives its own coordinates.
        self.shifts: dict[str, float] = {}
        self.acquisition.need(c for a in rig.actuators.values() for c in (a.displacement, a.force) if c)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def _connect(self, instrument: str, spec: LinkSpec, clock: Clock) -> Link:
        connect = partial(self.sim.connect, instrument, clock=clock) if self.sim else open_link
        return (self._transcript.wrap(instrument, connect, clock) if self._transcript else connect)(spec)

    def open(self) -> None:
        """Connect to every instrument and read each a few times. Failures are left in `acquisition`."""
        self.log.start()
        self._resources.callback(self.log.stop)
        specs = [] if self.sim else [feed.worker.spec for feed in self.acquisition.feeds.values()]
        # Two instruments of one rig may share an address, and so a lock.
        for path, spec in {_lock_path(spec.address): spec for spec in specs}.items():
            name, address, lock = spec.name, spec.address, FileLock(path)
            if address and not lock.acquire():
                raise InputError(
                    f"{self.rig.file}: instruments.{name}: {address} is in use by another labctl; "
                    "close that one first"
                )
            self._resources.callback(lock.release)
        if self.options.transcript:
            self._transcript = WireLog(self.options.transcript)
            self._resources.callback(self._transcript.close)
            for feed in self.acquisition.feeds.values():
                feed.worker.trace(self._transcript)
        self._resources.callback(self.acquisition.close)
        self.acquisition.start()
        self.read_all()

    def idle(self) -> None:
        """One tick of reading, with nothing recorded or commanded."""
        if self.sim:
            self.sim.tick(0)
        start = self.clock.now()
        self.acquisition.poll(start)
        self.clock.sleep(max(start + 1 / self.rig.control_rate - self.clock.now(), 1e-4))

    def meanwhile(self, busy: Callable[[], bool]) -> None:
        """Keep the links drained while the operator works, or makes up their mind."""
        while busy():
            if self.sim:
                time.sleep(0.02)  # virtual time stands still, so that a seed gives the same readings
            else:
                self.idle()

    def read_all(self) -> None:
        """Take fresh readings of every channel, and measure their noise."""
        feeds = list(self.acquisition.feeds.values())
        tickets = {feed.name: feed.worker.ask_for_scan() for feed in feeds if feed.worker.spec.period is None}
        failures = {feed.name: feed.failures for feed in feeds}
        for feed in feeds:
            feed.recent.clear()
            feed.worker.hurried = 2 if (feed.worker.spec.period or math.inf) <= 1 else 0

        def done(feed: Feed) -> bool:
            period = feed.worker.spec.period
            if feed.failures > failures[feed.name] + 1:  # one failure may be a stray byte
                return True
            if feed.stream is None or feed.worker.spec.record_only:
                return feed.online
            if period is None:
                return feed.scanned >= tickets[feed.name]
            least = 3 if period <= 1 else 1  # three, so that a spike cannot become a zero
            return len(feed.recent) >= min(max(0.5 / period, least), RECENT)

        deadline = self.clock.now() + FIRST_READING_LIMIT
        while not all(map(done, feeds)) and self.clock.now() < deadline:
            self.idle()
        # A rig may still be moving as its pressure returns. That must not be taken for noise.
        deadline = self.clock.now() + _SETTLING_LIMIT
        while self.commanding and self._is_moving() and self.clock.now() < deadline:
            self.idle()
        self._measure_noise()

    def _is_moving(self) -> bool:
        """Whether an actuator's recent readings go one way, by more than hum could."""
        for actuator in self.rig.actuators.values():
            for name in self.rig.sources(actuator.feedback):
                readings = self.acquisition.recent(name)
                if len(readings) < 8:
                    continue
                way = sum(abs(b - a) for a, b in pairwise(readings))
                least = _HUM * _NOISE_FLOOR[self.rig.channels[name].signal]
                if abs(readings[-1] - readings[0]) > max(0.8 * way, least):
                    return True
        return False

    def mean_raw(self, name: str) -> float:
        readings = self.acquisition.recent(name)
        return statistics.fmean(readings) if readings else math.nan

    def raw_noise(self, name: str) -> float:
        """From the differences of neighbouring readings, which a slow movement barely affects."""
        return noise_of(self.acquisition.recent(name))

    def readings_late(self, name: str) -> int:
        """By how many readings a filtered one may lag the specimen."""
        period = max(self.rig.period(name) or 1.0, 1 / self.rig.control_rate)
        return max(math.ceil(self.rig.delay(name) / period - 1e-6), 3)

    def _flickers(self, name: str) -> bool:
        readings = self.acquisition.recent(name)
        return len(set(readings)) > 2 and sum(a != b for a, b in pairwise(readings)) >= len(readings) / 2

    def readings(self) -> dict[str, float]:
        """The recent mean of every channel, derived ones too, calibrated and zeroed."""
        zeros = self.acquisition.zeros
        means = {
            n: c.calibration.converter(zeros.get(n))(self.mean_raw(n)) for n, c in self.rig.channels.items()
        }
        for name, derived in self.rig.derived.items():
            means[name] = derived.expression(means)
        return means

    def _measure_noise(self) -> None:
        noise, means = self.noise, self.readings()
        self.flickering = set(filter(self._flickers, self.rig.channels))
        for name, channel in self.rig.channels.items():
            floor = _NOISE_FLOOR[channel.signal] * (0.001 if "excitation" in channel.typed else 1)
            convert, raw = channel.calibration.converter(), self.mean_raw(name)
            noise[name] = abs(convert(raw + max(self.raw_noise(name), floor)) - convert(raw))
            hum = abs(convert(raw + _HUM * floor) - convert(raw))
            self.hum[name] = hum if math.isfinite(hum) else 0.0
        for name, derived in self.rig.derived.items():
            nudged = (derived.expression(means | {n: means[n] + noise[n]}) for n in derived.expression.names)
            noise[name] = math.hypot(*(value - means[name] for value in nudged))
            hummed = (
                derived.expression(means | {n: means[n] + self.hum[n]}) for n in derived.expression.names
            )
            hum = sum(abs(value - means[name]) for value in hummed)
            self.hum[name] = hum if math.isfinite(hum) else 0.0
        noise.update({name: 0.0 for name, value in noise.items() if not math.isfinite(value)})

    def _wants_zero(self, channel: Channel, on_request: bool) -> bool:
        # Other software has its own zero, and may be moving already.
        asked = on_request or "zero" in channel.typed or "bridge" in channel.typed
        return channel.zero is True and (self.commanding or asked)

    def take_zeros(self, given: Mapping[str, float], on_request: bool = False) -> dict[str, float]:
        """Zero the channels that want it, as they read now; `given` holds raw zeros taken earlier."""
        zeros = {
            name: self.mean_raw(name)
            for name, channel in self.rig.channels.items()
            if self._wants_zero(channel, on_request)
        }
        zeros |= {name: c.zero for name, c in self.rig.channels.items() if not isinstance(c.zero, bool)}
        zeros = {name: raw for name, raw in (zeros | dict(given)).items() if math.isfinite(raw)}
        self.set_zeros(zeros)
        return zeros

    def set_zeros(self, zeros: Mapping[str, float]) -> None:
        self.acquisition.set_zeros(zeros)
        for spec in self.rig.actuators.values():
            if spec.displacement and spec.displacement in zeros:
                convert = self.rig.channels[spec.displacement].calibration.converter()
                self.shifts[spec.displacement] = convert(zeros[spec.displacement])

    def anchor(self, cursor: Cursor) -> None:
        """Tie the test's zero to the commands: a zeroed displacement of 0 is the actuator's origin."""
        readings, actuators = self.readings(), self.rig.actuators
        for name, spec in actuators.items():
            at_zero = self.guard.commands[name] - readings[spec.feedback]
            cursor.origin[name] = at_zero if spec.control == "displacement" else 0.0
        cursor.estimated_origins = sorted(n for n in self.guard.estimated if actuators[n].control != "force")
        for name, axis in self.rig.axes.items():
            at = readings[actuators[next(iter(axis.weights))].feedback]
            cursor.point[name] = at if abs(at) > 1e-9 else 0.0

    def clear_load(self, force: str) -> float:
        """A reading of a load cell that is more than its noise and an ordinary error of its zero."""
        return 100 * self.noise[force] + 25 * self.hum[force]

    def zero_for(self, name: str, value: float) -> float:
        """The raw zero with which a channel would now read `value`."""
        calibration = self.rig.channels[name].calibration
        raw = zero = self.mean_raw(name)
        nudge = 1e-6 * max(abs(raw), 1.0)
        for _ in range(20):  # Newton's method; one step is exact for a straight line
            error = calibration.converter(zero)(raw) - value
            slope = (calibration.converter(zero + nudge)(raw) - value - error) / nudge
            zero -= error / slope if slope else math.nan
        if not math.isfinite(zero):
            raise InputError(
                f"{name} has no good reading, or is outside its calibrated range; put the sensor back"
            )
        return zero

    def view(self, cursor: Cursor) -> RigView:
        """The rig as the sequencer sees it. Its positions are yet to be filled in."""
        read_at = self.acquisition.read_at
        return RigView(
            self.rig,
            cursor.origin,
            {},
            self.filtered,
            self.noise,
            self.hum,
            self.values,
            read_at,
            self.guard.commands,
        )

    def own(self, actuator: str) -> float:
        """An actuator's filtered feedback, in its own coordinates."""
        channel = self.rig.actuators[actuator].feedback
        return self.filtered[channel] + self.shifts.get(channel, 0.0)

    def show(self, value: float, channel: str) -> str:
        return units.show(value, self.rig.quantity(channel).unit)

    def read_commands(self, known_errors: Mapping[str, float] | None = None) -> None:
        """Learn the command that each controller has now, where that is in doubt. Never guesses.

        `known_errors` are those of the read-backs, from the run that is being resumed.
        """
        guard = self.guard
        for name, spec in self.rig.actuators.items():
            if spec.driver_class.manual:
                guard.adopt(name, self.own(name))
            elif (present := guard.present(name)) is not None:
                # To take a read-back's own error for a change of the command would make the next step a jump.
                error = guard.read_back_error(name, present)
                expected = guard.commands[name]
                if known_errors and name in known_errors and error:
                    expected = present - known_errors[name]
                if abs(present - expected) <= spec.tolerance + error:
                    guard.adopt(name, expected)
                else:
                    guard.adopt(name, present)
                    if error > spec.tolerance:
                        guard.estimated.add(name)
            elif name in guard.unsure and guard.ports(name)[0]:
                raise InputError(f"the command to {name} has no steady reading on {guard.ports(name)[0][0]}")
            elif name in guard.unsure:
                here = self.show(self.own(name), spec.feedback)
                raise InputError(
                    f"the command that {name} has now cannot be read back, and labctl never guesses it; "
                    f'wire a readback, or read it off the controller and set "{name}.command=VALUE" '
                    f"({name} is at {here})"
                )

    def state_command(self, name: str, text: str) -> None:
        """Take the operator's word for a command, if the feedback bears it out."""
        spec = self.rig.actuators[name]
        value = units.parse(text, self.rig.channels[spec.feedback].dimension)
        if not abs(value - self.own(name)) <= spec.agreement(value):
            here = self.show(self.own(name), spec.feedback)
            raise InputError(f"{name}.command: {text} cannot be right, since {name} is at {here}")
        self.guard.adopt(name, value)
