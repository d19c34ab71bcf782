"""Changes to a test in progress: zeroing, settings, amendments, and planning the rest again."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator

from labctl import units
from labctl.engine.hardware.scans import Scans
from labctl.engine.remote.actions import Order, Reply
from labctl.engine.run.motion import Motion
from labctl.engine.run.tick_loop import TickLoop
from labctl.engine.safety.movement import SWAY
from labctl.engine.safety.trips import Trips
from labctl.errors import InputError, quoted
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.cycles import Cycles
from labctl.sequence.hybrid.checks import trust_force
from labctl.sequence.next_peak import growth, next_peak
from labctl.sequence.parameters import split_setting
from labctl.sequence.plan import Plan
from labctl.sequence.planner import Planner
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Leg
from labctl.sequence.sequencer import Sequencer
from labctl.sequence.steps import Ramp

MAX_REPEATS = 1000
#: A displacement that begins to steer is in doubt if it is this share of the test's size from the actuator.
FAR_OFF = 0.2

#: Work that takes several ticks. It yields once a tick, and returns its answer or raises `InputError`.
Job = Generator[None, None, str]


class Changes:
    """Runs the one pending change, and always answers its order. The protocol stands still meanwhile."""

    def __init__(
        self,
        loop: TickLoop,
        sequencer: Sequencer,
        motion: Motion,
        trips: Trips,
        scans: Scans,
        adopt: Callable[[Plan], None],
    ) -> None:
        """`adopt` is given each new plan."""
        self._loop = loop
        self._hardware = loop.hardware
        self._sequencer = sequencer
        self._cursor = sequencer.cursor
        self._motion = motion
        self._trips = trips
        self._scans = scans
        self._adopt = adopt
        self._job: Job | None = None
        self._order: Order | None = None
        self._replan_wanted = False

    @property
    def busy(self) -> bool:
        return self._job is not None or self._replan_wanted

    @property
    def zeroing(self) -> bool:
        return self._order is not None and self._order.action == "zero"

    def submit(self, job: Job, order: Order) -> None:
        self._refuse_if_busy()
        self._job = job
        self._order = order

    def replan(self) -> None:
        """Plan the rest again, as soon as the pending change is over."""
        self._replan_wanted = True

    def tick(self) -> None:
        if self._job is None and self._replan_wanted:
            self._replan_wanted = False
            self._job = self._replan()
        if self._job is None:
            return
        try:
            next(self._job)
        except StopIteration as end:
            self._finish(Reply(True, end.value))
        except InputError as error:
            self._finish(Reply(False, str(error)))

    def cancel(self, why: str) -> None:
        self._finish(Reply(False, why))

    def _finish(self, reply: Reply) -> None:
        order = self._order
        self._job = self._order = None
        if order is not None:
            self._loop.answer(order, reply)

    def _refuse_if_busy(self) -> None:
        if self.zeroing:
            raise InputError("the channels are being zeroed; try again in a moment")
        if self.busy:
            raise InputError("another change is being checked; try again in a moment")

    def _refuse_if_it_could_be_lost(self) -> None:
        """A resume would go on with the old plan, if the new one had not reached the disk."""
        self._refuse_if_busy()
        if error := self._loop.recorder.error:
            raise InputError(f"the record cannot be written ({error}), so the plan cannot be changed now")

    def _plan(self, protocol: Protocol, cursor: Cursor) -> Generator[None, None, Plan]:
        planner = Planner(protocol, self._hardware.rig, cursor)
        while not planner.advance():
            yield
        return planner.plan

    def _replan(self) -> Job:
        self._adopt((yield from self._plan(self._sequencer.protocol, self._cursor)))
        return ""

    def zero(self, order: Order) -> None:
        self.submit(self._zero(), order)
        self._scans.begin("zeroing", self._loop.now, numbered=False)

    def _zero(self) -> Job:
        while self._scans.kind:
            yield
        count = self._loop.take_zeros()
        self._hardware.anchor(self._cursor)
        self._cursor.covered.clear()
        self._cursor.turns.clear()
        self._motion.start_afresh()
        self._trips.steer_by(self._sequencer.plan.steering, afresh=True)
        self.replan()
        return f"zeroed {count} channels"

    def widen(self, order: Order) -> str:
        self._refuse_if_busy()
        answer = self._sequencer.legs.widen(order.argument)
        self._sequencer.restart()
        return f"{answer}; continue when you are ready"

    def trust(self, order: Order) -> str:
        name = order.argument.strip()
        if trust_force(self._cursor.hybrid.get("checks", {}), name):
            answer = f"{name} is trusted: it may stand still until this step ends"
        else:
            answer = self._trips.trust(name)
        self._sequencer.restart()
        return answer

    def rezero(self, order: Order) -> str:
        """Take a sensor's shift off its readings, from when it happened. The raw readings stay."""
        assert self._trips.sensors is not None
        name = order.argument.strip()
        shift = self._trips.sensors.shift_of(name)
        hardware = self._hardware
        offset = shift.offset
        zero = hardware.zero_for(name, hardware.readings()[name] - offset)
        hardware.set_zeros({name: zero})
        self._loop.recorder.batch.zero(name, shift.since, zero)
        text = f"{name} has a new zero, which takes {hardware.show(offset, name)} off its readings"
        self._loop.note("zero", f"{text} from {shift.since:.2f} s on", {"channels": [name]})
        self._trips.sensors.accept(name, -offset)
        self._trips.forget_violations()
        self._sequencer.restart()
        return text

    def skip(self, order: Order) -> str:
        self._refuse_if_it_could_be_lost()
        what = order.argument.strip() or "leg"
        self._sequencer.skip(what)
        self.replan()
        return f"skipped the {what}"

    def repeat(self, order: Order) -> str:
        self._refuse_if_it_could_be_lost()
        cursor = self._cursor
        text = order.argument.strip() or "1"
        if not re.fullmatch(r"[0-9]{1,4}", text) or not 1 <= int(text) <= MAX_REPEATS - cursor.repeats:
            raise InputError(f"{quoted(text)} is not a count from 1 to {MAX_REPEATS}")
        if not cursor.begun or not isinstance(self._sequencer.walk.step, Cycles):
            raise InputError("no cycle is under way; use amend to add one")
        cursor.repeats += int(text)
        self.replan()
        return f"cycle {cursor.cycle} will run {cursor.repeats} more time(s)"

    def declare_yield(self, order: Order) -> str | None:
        self._refuse_if_it_could_be_lost()
        sequencer = self._sequencer
        search = sequencer.search
        channel = self._hardware.rig.quantity(search.channel)
        text = order.argument.strip()
        for violation in self._trips.standing() if not text else ():
            if violation.spoils and violation.channel in {
                search.channel,
                *self._hardware.rig.sources(search.channel),
            }:
                raise InputError(
                    f"yield cannot be read here: {violation.text}. "
                    "Fix that first, or give the yield displacement"
                )
        point = search.declared(units.parse(text, channel.dimension) if text else None)
        value = units.show(point.displacement, channel.unit, 6)
        before = next_peak(sequencer.walk)
        if search.report(point):
            sequencer.restart()
            self.replan()
            used = units.show(sequencer.walk.scope.yield_value(point.direction), channel.unit, 6)
            averaged = [] if used == value else [f"with the other side, it averages {used}"]
            return "; ".join([f"yield is {value}", *averaged, *growth(sequencer.walk, before)])
        rule = sequencer.protocol.rule
        name = rule.parameter if rule else "delta_y"
        if name not in sequencer.protocol.parameters.all:
            return f"yield at {value} is noted; no amplitude depends on it"
        if sequencer.walk.scope.yield_factor != 1:
            value = units.show(point.displacement / sequencer.walk.scope.yield_factor, "%", 6)
        self._change(order, sequencer.protocol.with_setting(name, value), f"set {name} = {value}")
        return None

    def set(self, order: Order) -> str | None:
        self._refuse_if_busy()
        sequencer = self._sequencer
        name, value = split_setting(order.argument)
        actuator = name.removesuffix(".command")
        if actuator != name and actuator in self._hardware.rig.actuators:
            self._motion.state_command(actuator, value)
            return f"{name} is taken to be {value}"
        self._refuse_if_it_could_be_lost()
        protocol = sequencer.protocol.with_setting(name, value)
        if protocol.rule and name == protocol.rule.parameter and sequencer.walk.scope.searching:
            # Yield is a fact, so it is taken even if the later steps then do not fit. The test holds instead.
            amount = protocol.parameters.amount(name, f"set {name}")
            size = Walk(protocol, self._hardware.rig, Cursor()).scope.positive(amount)
            point = sequencer.search.declared(size * sequencer.walk.scope.yield_factor)
            before = next_peak(sequencer.walk)
            self._cursor.found.clear()
            sequencer.search.report(point)
            self._install(protocol, f"set {name} = {value}", before)
            self.replan()
            return "; ".join([f"{name} is now {value}", *growth(sequencer.walk, before)])
        self._change(order, protocol, f"set {name} = {value}")
        return None

    def amend(self, order: Order) -> None:
        self._refuse_if_it_could_be_lost()
        first = len(self._sequencer.protocol.steps)
        protocol = self._sequencer.protocol.with_amendment(order.argument)
        at_once = self._cursor.copy()
        at_once.jump = first
        Walk(protocol, self._hardware.rig, at_once).end_step()
        places = [at_once]
        if self._cursor.begun and not isinstance(self._sequencer.walk.step, Ramp):
            # The cycle under way is finished first, unless it is what does not fit.
            after_cycle = self._cursor.copy()
            after_cycle.jump = first
            after_cycle.repeats = 0
            places.insert(0, after_cycle)
        self._change(order, protocol, "replaced the remaining steps", *places)

    def _change(self, order: Order, protocol: Protocol, text: str, *places: Cursor) -> None:
        self._sequencer.walk.check_change(protocol)
        self.submit(self._take_up(protocol, text, places or (self._cursor,)), order)

    def _take_up(self, protocol: Protocol, text: str, places: tuple[Cursor, ...]) -> Job:
        """Check a changed protocol like a new one, and go on from the first of `places` that works."""
        for place in places:
            plan = yield from self._plan(protocol, place)
            if not plan.refusals:
                if place is not self._cursor and not place.begun:
                    self._sequencer.abandon("step")
                joining = plan.steering.keys() - self._sequencer.plan.steering.keys()
                before = next_peak(self._sequencer.walk) if place is self._cursor else None
                self._cursor.take_place(place)
                text = self._install(protocol, text, before)
                self._adopt(plan)
                if place.jump is not None and place is not self._cursor:
                    text += ", after the present cycle; to leave that now, give skip cycle"
                return "; ".join([text, *plan.warnings, *self._unwatched(plan, joining)])
            if place is not places[-1]:
                yield
        raise InputError(plan.refusals[0])

    def _unwatched(self, plan: Plan, joining: Iterable[str]) -> Iterator[str]:
        """A sensor that steers from now on may have slipped while nothing watched it."""
        hardware = self._hardware
        rig = hardware.rig
        for name in sorted(joining):
            dimension = rig.quantity(name).dimension
            axis = rig.axes[plan.steering[name].axis]
            own = rig.actuators[next(iter(axis.weights))].feedback
            reading = hardware.filtered[name]
            travel = hardware.filtered[own]
            covered = max(self._sequencer.legs.reach.covered(axis, way) for way in (1, -1))
            # A sensor that is lower on the specimen reads anything between zero and the actuator's travel.
            beyond = reading - min(max(reading, min(travel, 0.0)), max(travel, 0.0))
            if (
                dimension == units.LENGTH
                and abs(beyond) > max(FAR_OFF * covered, SWAY)
                and self._trips.sensors
            ):
                self._trips.sensors.suspect(name, reading - travel, self._loop.now)
            text = f"{name} now steers the test, so check it: it reads {hardware.show(reading, name)}"
            text += f", where {own} reads {hardware.show(travel, own)}"
            self._loop.note("warning", text, {})
            yield text

    def _install(self, protocol: Protocol, text: str, peak: Leg | None) -> str:
        """`peak` is the next one, as it was before. Gives the text that is logged."""
        batch = self._loop.recorder.batch
        amendments = protocol.origin.amendments
        if len(amendments) > len(self._sequencer.protocol.origin.amendments):
            batch.file(self._loop.now, "amendment", f"amendment {len(amendments)}", amendments[-1])
        self._sequencer.load(protocol)
        batch.state("changes", protocol.origin.changes())
        text = "; ".join([text, *growth(self._sequencer.walk, peak)])
        self._loop.note("amendment", text, {})
        return text
