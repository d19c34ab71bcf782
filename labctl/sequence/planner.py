"""A dry run of a protocol, which makes its `Plan`, or finds what would stop it."""

import math
from collections.abc import Iterator

from labctl.errors import InputError
from labctl.files import blaming
from labctl.rig.driver_sources import require_live
from labctl.rig.model import Rig
from labctl.sequence.axial import bind_axial
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.cycles import Cycles
from labctl.sequence.earthquake_rehearsal import EarthquakeRehearsal, rehearse_earthquake
from labctl.sequence.hybrid_steps import EarthquakeStep, HybridStep
from labctl.sequence.plan import SLOWEST_TARGET, Plan, Steered, StepPlan
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Leg
from labctl.sequence.steps import Step, Still
from labctl.sequence.tables import MAX_CYCLES, MAX_LEGS
from labctl.sequence.yielding import SHARE
from labctl.units import FORCE, LENGTH, NONE, describe, has_force

#: How many levels are shown of a step whose end cannot be known beforehand.
OPEN_LEVELS = 10
#: What a leg of unknown length counts for in the progress bar, in seconds.
GUESSED_LEG = 10.0
LEGS_PER_SLICE = 100


def _too_long(step: Step) -> InputError:
    return InputError(f"{step.place}: passes the limit of {MAX_CYCLES} cycles or {MAX_LEGS} legs")


class Planner:
    """Walks a copy of the cursor to the end, a slice at a time, so that a long protocol stalls no tick."""

    def __init__(
        self, protocol: Protocol, rig: Rig | None, cursor: Cursor, assumed: dict[str, float] | None = None
    ):
        self._walk = walk = Walk(protocol, rig, cursor.copy(), assumed)
        self._at = {name: cursor.point.get(name, 0.0) for name in walk.scope.axes}
        self._legs: list[Leg] = []
        self._checked: set[int] = set()
        #: Whether yield is found on a sensor outside the actuator; None until a leg rests on it.
        self._yield_by_sensor: bool | None = None
        self.plan = Plan([cursor.plan_time], {name: [value] for name, value in self._at.items()})
        self._work = self._run()

    def advance(self) -> bool:
        """Do one slice. True once `plan` is whole."""
        try:
            return next(self._work, True)
        except InputError as error:
            self.plan.refusals.append(str(error))
            return True

    def finish(self) -> Plan:
        while not self.advance():
            pass
        return self.plan

    def _run(self) -> Iterator[bool]:
        walk, plan = self._walk, self.plan
        cursor, protocol = walk.cursor, walk.protocol
        for step in protocol.steps:
            if not isinstance(step, Still):
                step.speed(walk.scope)  # a jog may use it, though the step is over
        if walk.rig is not None:
            for load in bind_axial(protocol, walk.rig, walk.scope):
                for channel in load.channels:
                    axis = self._axis_of(walk.rig, channel)
                    plan.steering[channel] = Steered(axis, 0.0, True, moves_with_axis=False)
            self._check_gauges(walk.rig)
            self._keep_watching_yield()
        while (leg := walk.leg()) is not None:
            step = walk.step
            if not cursor.begun and cursor.level >= OPEN_LEVELS and self._endless(step, leg):
                walk.end_step()
                continue
            if cursor.step not in self._checked:
                self._checked.add(cursor.step)
                self._check_step(step, leg)
            walk.begin()
            if cursor.cycle > MAX_CYCLES or len(self._legs) >= MAX_LEGS:
                raise _too_long(step)
            if isinstance(step, HybridStep):
                yield from self._add_hybrid(step)
            self._add(step, leg)
            walk.end_leg()
            if len(self._legs) % LEGS_PER_SLICE == 0:
                yield False
        self._add_what_is_stated()
        plan.cycles = cursor.cycle
        plan.warnings += walk.endings
        yield from self._draw()

    def _add_what_is_stated(self) -> None:
        """For the watch on the steering sensors. The stated strength is that of the first axis."""
        plan = self.plan
        scope = self._walk.scope
        patience = next((part.step.options.patience for part in plan.steps.values()), None) or 0.0
        for channel, steered in plan.steering.items():
            strength = scope.strength() if steered.axis == next(iter(scope.axes)) else 0.0
            plan.steering[channel] = steered._replace(strength=strength, patience=patience)

    def _keep_watching_yield(self) -> None:
        """A stuck load cell bends the curve too. That shows only later, when the actuator moves back."""
        search = self._walk.cursor.search
        if any(seen["used"] and seen["method"] == "curve" for seen in search.get("sightings", ())):
            axis = self._walk.scope.axes[search["on"][0]]
            if axis.force:
                self.plan.steer(axis.force, axis.name, 0.0, False)

    def _axis_of(self, rig: Rig, channel: str) -> str:
        """The axis whose own sensors a channel rests on; or else the first."""
        for axis in rig.axes.values():
            own = {
                name for a in axis.weights for name in (rig.actuators[a].displacement, rig.actuators[a].force)
            }
            if own & rig.sources(channel):
                return axis.name
        return next(iter(rig.axes), "")

    def _endless(self, step: Step, leg: Leg) -> bool:
        """Whether nothing that is known now would end this step."""
        if not isinstance(step, Cycles):
            return False
        scope = self._walk.scope
        if step.open_ended:
            return self._walk.rig is None or leg.multiple is not None or leg.dimension != LENGTH
        return step.outgrows_unknown_yield(scope)

    def _check_gauges(self, rig: Rig) -> None:
        scope, place = self._walk.scope, f"{self._walk.protocol.file}: yield"
        if scope.rule is None:
            return
        for name in scope.rule.gauges:
            if name not in rig.channels or rig.channels[name].yield_strain is None:
                raise InputError(
                    f'{place}.gauge: the rig has no channel "{name}" with a yield_strain; name one'
                )
        if scope.searching and scope.rule.method in ("curve", "three-quarters"):
            scope.force_gauge(scope.axis(None, place), place)

    def _check_step(self, step: Step, leg: Leg) -> None:
        scope = self._walk.scope
        if isinstance(step, Cycles) and not step.open_ended and not self._endless(step, leg):
            cycles, first = step.size(scope), self._walk.current()
            if cycles > MAX_CYCLES or (first and cycles * len(first.legs) > MAX_LEGS):
                raise _too_long(step)
        if isinstance(step, Cycles) and step.needs_estimate(scope):
            self.plan.warnings.append(
                f"{step.place}: mixes fixed lengths with a yield that has no estimate. Its peaks may be "
                "wrong, and if yield is not found, a ladder grows to the stroke; give yield.estimate"
            )
        self.plan.open_ended |= step.until is not None and (
            step.until.strength is not None or (isinstance(step, Cycles) and step.open_ended)
        )
        for amount in (step.every, step.peak_dwell):
            if amount is not None:
                scope.positive(amount)
        if step.until and step.until.strength and self._walk.rig:
            scope.force_gauge(scope.axis(None, step.place), f"{step.place}.until.strength")
            for axis in scope.axes.values():
                if axis.force:
                    self.plan.steer(axis.force, axis.name, 0.0, False)

    def _add(self, step: Step, leg: Leg) -> None:
        plan, scope = self.plan, self._walk.scope
        self._legs.append(leg)
        seconds = leg.seconds
        if len(leg.point) > 1 and scope.rig is not None:
            movers = (scope.rig.actuators[name] for axis in leg.point for name in scope.axes[axis].weights)
            if len({actuator.driver_class.manual for actuator in movers}) > 1:
                raise InputError(
                    f"{step.place}: moves a manual and a driven actuator at once; move them in turn"
                )
        if leg.kind in ("move", "seek"):
            known = leg.multiple is None or not scope.has_no_yield()
            if leg.multiple is not None and not (plan.awaits_yield or scope.found):
                self._check_kind_of_yield(step, leg)
            if leg.multiple is not None and leg.dimension == LENGTH:
                self._check_measure_of_yield(step, leg)
            plan.awaits_yield |= leg.multiple is not None
            if known:
                self._check_reach(step, leg)
            self._describe(step, leg, known)
            seconds = self._travel(step, leg, known and leg.dimension == LENGTH)
            plan.load_points += step.scans_at(leg.mark)
            if step.every and step.every.dimension != FORCE:
                along = seconds * (step.speed(scope) if step.every.dimension == LENGTH else 1.0)
                plan.load_points += int(along / scope.value(step.every) * 0.999)
            if leg.mark == "peak" and step.peak_dwell:
                seconds += scope.value(step.peak_dwell)
        plan.times.append(plan.times[-1] + seconds)

    def _check_kind_of_yield(self, step: Step, leg: Leg) -> None:
        """For the first leg that rests on yield, which is found in that leg's measure."""
        scope = self._walk.scope
        assert scope.rule is not None
        name = scope.rule.parameter
        declared = scope.parameters.all[name].dimension
        fits = declared == leg.dimension or (declared, leg.dimension) == (NONE, LENGTH)
        if has_force(declared) or not (fits or has_force(leg.dimension)):
            found = "a displacement" if has_force(declared) else describe(leg.dimension)
            raise InputError(
                f"{step.place}: the test finds {name} as {found}, but it is declared as "
                f"{describe(declared)}; change its unit under [parameters], or give its value"
            )

    def _check_measure_of_yield(self, step: Step, leg: Leg) -> None:
        """The actuator's own displacement includes the frame and the pins, and a sensor's does not."""
        by_sensor = bool(leg.channel)
        if self._yield_by_sensor is None:
            self._yield_by_sensor = by_sensor
        elif by_sensor and not self._yield_by_sensor:
            self._yield_by_sensor = True
            self.plan.warnings.append(
                f"{step.place}: its targets are on {leg.channel}, but yield is found on the actuator's own "
                "displacement, in an earlier step. That includes the frame and the pins, so these targets "
                "will be too large; give every step that uses yield the same measure"
            )

    def _add_hybrid(self, step: HybridStep) -> Iterator[bool]:
        plan = self.plan
        scope = self._walk.scope
        bound = step.farthest(scope)
        rehearsal = (
            (yield from rehearse_earthquake(step, scope)) if isinstance(step, EarthquakeStep) else None
        )
        for index, freedom in enumerate(step.freedoms(scope)):
            axis = freedom.axis.name
            self._check_rate(step, axis, step.speed(scope), False)
            plan.rates[axis] = max(plan.rates.get(axis, 0.0), step.speed(scope))
            plan.steps[self._walk.cursor.step, axis] = StepPlan(step, axis, hybrid=(freedom.channel, bound))
            plan.steer(freedom.force, axis, rehearsal.peak_forces[index] if rehearsal else 0.0, True)
            if freedom.outside:
                size = min(abs(rehearsal.peak(index)), bound) if rehearsal else 0.0
                plan.steer(freedom.channel, axis, size, True)
            if rehearsal:
                ends = [min(max(end, -bound), bound) for end in rehearsal.extremes(index)]
                ends += plan.extremes.get(axis, ())
                plan.extremes[axis] = (min(ends), max(ends))
        plan.load_points += 1
        if rehearsal:
            self._add_rehearsal(rehearsal)
        else:
            plan.timed = False

    def _add_rehearsal(self, rehearsal: EarthquakeRehearsal) -> None:
        """A point for each time step that is still to come."""
        plan = self.plan
        plan.rehearsals.append(rehearsal)
        axes = [freedom.axis.name for freedom in rehearsal.freedoms]
        for number in range(self._walk.cursor.hybrid.get("done", 0), rehearsal.step.shaking.steps):
            known = min(number, len(rehearsal.targets) - 1)  # one that diverged is cut short
            self._legs.append(Leg("move", dict(zip(axes, rehearsal.targets[known], strict=True))))
            plan.rehearsed.add(len(plan.times))
            plan.times.append(plan.times[-1] + rehearsal.seconds[known])
            self._at |= self._legs[-1].point
        plan.rehearsed.add(len(plan.times))

    def _describe(self, step: Step, leg: Leg, known: bool) -> None:
        plan = self.plan
        scope = self._walk.scope
        for axis, target in leg.point.items():
            key = (self._walk.cursor.step, axis)
            part = plan.steps.get(key) or plan.steps.setdefault(key, StepPlan(step, axis))
            part.awaits_yield |= leg.multiple is not None
            if leg.channel:
                if leg.channel not in part.seeks:
                    self._check_one_axis(step, leg.channel, axis)
                plan.steer(leg.channel, axis, abs(target) if known else 0.0, bool(target))
                if not part.seeks.get(leg.channel, leg).point[axis] or leg.channel not in part.seeks:
                    part.seeks[leg.channel] = leg
                if known and target:
                    part.levels.setdefault(leg.channel, {})[target] = None
            elif known:
                low, high = part.travel or (target, target)
                part.travel = (min(low, target), max(high, target))
            force = scope.axes[axis].force
            method = scope.rule.method if scope.rule and leg.multiple is not None else ""
            if force and method == "three-quarters":
                plan.steer(force, axis, SHARE * abs(scope.parameter("strength") or 0.0), True)
            elif force and method in ("curve", "gauge"):
                plan.steer(force, axis, 0.0, False)

    def _check_one_axis(self, step: Step, channel: str, axis: str) -> None:
        """One `measure` for all axes steers the second by the first one's sensor."""
        others = [part for part in self.plan.steps.values() if part.axis != axis and channel in part.seeks]
        if not others or self._walk.rig is None:
            return
        text = f"{step.place}: steers {axis} by {channel}, which also steers {others[0].axis}; "
        text += 'give each axis its own, as in measure = { x = "a", y = "b" }'
        if any(part.step is step for part in others):
            raise InputError(text)
        self.plan.warnings.append(text)

    def _check_reach(self, step: Step, leg: Leg) -> None:
        plan, walk = self.plan, self._walk
        if problem := walk.overtravel(leg):
            if leg.multiple is None or walk.scope.found:
                remedy = "lower the amplitude, or re-centre the actuator"
                if not plan.refusals:
                    plan.refusals.append(f"{step.place}: {problem}; {remedy}")
            elif not (step.until and step.until.stroke) and not any("estimated" in w for w in plan.warnings):
                plan.warnings.append(f"{step.place}: at the estimated yield, {problem}")
        for axis, target in leg.point.items():
            table, key = (plan.targets, leg.channel) if leg.channel else (plan.extremes, axis)
            low, high = table.get(key, (target, target))
            table[key] = min(low, target), max(high, target)
            if leg.channel and leg.dimension == LENGTH and abs(target) > (step.reach(walk.scope) or math.inf):
                raise InputError(f"{step.place}: a target lies beyond the step's bound; raise the bound")
        if leg.mark == "peak" and leg.dimension == LENGTH:
            plan.smallest_peak = min(plan.smallest_peak, math.hypot(*leg.point.values()) or math.inf)

    def _travel(self, step: Step, leg: Leg, known: bool) -> float:
        """The leg's time, once its rate is known to be within the limit."""
        plan, scope, rate = self.plan, self._walk.scope, step.speed(self._walk.scope)
        moves = {axis: abs(target - self._at[axis]) for axis, target in leg.point.items()}
        distance = math.hypot(*moves.values()) if known else math.nan
        self._at |= leg.point if known else dict.fromkeys(leg.point, math.nan)
        if leg.channel:
            step.reach(scope)
            plan.targets.setdefault(leg.channel, (0.0, 0.0))
            if scope.rig is not None:
                with blaming(step.place):
                    require_live(scope.rig, leg.channel)
            if scope.rig is not None and (scope.rig.period(leg.channel) or math.inf) > SLOWEST_TARGET:
                raise InputError(
                    f"{step.place}: {leg.channel} is not read often enough to be the target of a move; "
                    f'give its instrument a scan of "{SLOWEST_TARGET:g} s" or less'
                )
        for axis, move in moves.items():
            speed = rate * move / distance if distance > 0 else rate if math.isnan(distance) else 0.0
            if leg.seconds and distance >= 0:
                speed = move / leg.seconds
            if speed > plan.rates.get(axis, -1.0):
                plan.rates[axis] = speed
                self._check_rate(step, axis, speed, bool(leg.seconds))
        if math.isnan(distance):
            plan.timed = False
            return GUESSED_LEG
        return leg.seconds or distance / rate * (1 if leg.curve == "line" else math.pi / 2)

    def _check_rate(self, step: Step, axis: str, speed: float, history: bool) -> None:
        scope = self._walk.scope
        if scope.rig is not None and speed > (limit := scope.rig.max_rate(scope.axes[axis])) * (1 + 1e-9):
            place = f"{step.place}.history" if history or not step.rate else step.rate.place
            remedy = "stretch its time" if history else "lower it"
            raise InputError(
                f"{place}: {scope.show(speed, axis)}/s is above the rig's max_rate of "
                f"{scope.show(limit, axis)}/s; {remedy}"
            )

    def _draw(self) -> Iterator[bool]:
        """Fill in the positions, in the kind of quantity that the peaks are."""
        plan, scope = self.plan, self._walk.scope
        kinds = [leg.dimension for leg in self._legs if any(leg.point.values())]
        plan.dimension = next((kind for kind in kinds if kind != FORCE), FORCE if kinds else LENGTH)
        if plan.awaits_yield and scope.rule and scope.has_no_yield():
            plan.relative = scope.rule.parameter
        for count, leg in enumerate(self._legs, 1):
            drawn = leg.dimension == plan.dimension and (leg.multiple is not None or not plan.relative)
            for axis, values in plan.positions.items():
                target = leg.point.get(axis)
                values.append(values[-1] if target is None else target if drawn or not target else math.nan)
            if count % (10 * LEGS_PER_SLICE) == 0:
                yield False
        first = next(iter(plan.positions), None)
        plan.positions = {axis: v for axis, v in plan.positions.items() if axis == first or any(v)}
