"""A place in a protocol, as plain data that a record can keep; and the walk from leg to leg."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from labctl.errors import InputError
from labctl.rig.model import Rig
from labctl.sequence.cycles import Cycles
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Leg, Scope, YieldRule
from labctl.sequence.steps import Pass, Step
from labctl.units import LENGTH, NONE, has_force

TRAVELLING, ARRIVED, SCANNED, RESTED = range(4)
_PLACE = (
    "step",
    "level",
    "index",
    "leg",
    "stage",
    "heading",
    "waited",
    "begun",
    "repeats",
    "jump",
    "move",
    "hybrid",
)


@dataclass
class Cursor:
    """Its fields are stored in records by name, so none may be renamed, and a new one needs a default."""

    step: int = 0
    level: int = 0
    #: The pass within the level: for cycles, which cycle.
    index: int = 0
    leg: int = 0
    #: How far the leg has come, and which way it set out (0 until it has).
    stage: int = TRAVELLING
    heading: int = 0
    #: Seconds of a dwell that are over.
    waited: float = 0.0
    #: Whether the pass has begun, and so been given its cycle number.
    begun: bool = False
    cycle: int = 0
    #: The last load point taken. The first, before anything moves, is 0.
    load_point: int = -1
    repeats: int = 0
    #: The step with which to go on after this pass, when an amendment waits.
    jump: int | None = None
    #: Each actuator's command, in its own coordinates, at the test's zero.
    origin: dict[str, float] = field(default_factory=dict)
    #: The actuators whose origin comes from a read-back alone, since no command has yet been sent.
    estimated_origins: list[str] = field(default_factory=list)
    #: By how much each actuator's read-back was last above its command.
    read_back_errors: dict[str, float] = field(default_factory=dict)
    #: Where each axis was last sent.
    point: dict[str, float] = field(default_factory=dict)
    #: The axes that a skip has left with no place of their own. They stay wherever the operator puts them.
    left_alone: list[str] = field(default_factory=list)
    #: For each axis: the channel and the target of the last leg between two peaks, and where it ended.
    centres: dict[str, list[Any]] = field(default_factory=dict)
    axial: bool = True
    #: Yield as used, under "1" and "-1"; and all that the search has seen.
    found: dict[str, float] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)
    #: By axis and direction ("x+"): force and displacement at the greatest force, and at this level's peaks.
    strength: dict[str, list[float]] = field(default_factory=dict)
    recent: dict[str, list[float]] = field(default_factory=dict)
    #: When the strongest of those peaks was made.
    recent_times: dict[str, float] = field(default_factory=dict)
    plan_time: float = 0.0
    #: The actuators whose force has been seen to have the right sign; and such forces of external load cells.
    proven: list[str] = field(default_factory=list)
    #: The present leg's envelope; see `Legs`.
    move: dict[str, Any] = field(default_factory=dict)
    #: The least and greatest position of each actuator so far.
    covered: dict[str, list[float]] = field(default_factory=dict)
    #: By axis and channel: [reading, position] at the start ("0"), and at the farthest each way ("1", "-1").
    needs: dict[str, dict[str, dict[str, list[float]]]] = field(default_factory=dict)
    #: Which way each axis last moved; see `Turns`.
    turns: dict[str, list[Any]] = field(default_factory=dict)
    #: The axial loads that the protocol is holding, and the share by which each one's command is trimmed.
    axial_held: list[str] = field(default_factory=list)
    axial_trim: dict[str, float] = field(default_factory=dict)
    #: Whether the operator has jogged before the start, and has not yet been told what that means.
    jogged_before_start: bool = False
    #: Set by the operator: hold once, at the next peak.
    hold_at_peak: bool = False
    #: What the watch on the steering sensors has learnt.
    sensors: dict[str, Any] = field(default_factory=dict)
    #: How many hybrid steps have begun, and all that the present one must remember; see `Runner`.
    responses: int = 0
    hybrid: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))

    def copy(self) -> "Cursor":
        return Cursor(**asdict(self))

    def set_point(self, axis: str, at: float) -> None:
        """The protocol has moved this axis, so it has a place of its own again."""
        self.point[axis] = at
        if axis in self.left_alone:
            self.left_alone.remove(axis)

    def take_place(self, other: "Cursor") -> None:
        """Go to the same place in the protocol, keeping all that has been learnt."""
        for key in _PLACE:
            setattr(self, key, getattr(other, key))


class Walk:
    """Moves a cursor through a protocol. The sequencer and the planner share it, so they cannot differ."""

    def __init__(
        self, protocol: Protocol, rig: Rig | None, cursor: Cursor, assumed: dict[str, float] | None = None
    ):
        self.protocol, self.rig, self.cursor = protocol, rig, cursor
        self._assumed = assumed or {}
        #: Why steps ended before their last level, since this list was last emptied.
        self.endings: list[str] = []
        self.refresh()

    def refresh(self) -> None:
        """Take account of a newly found yield."""
        found = {int(direction): value for direction, value in self.cursor.found.items()}
        protocol = self.protocol
        self.scope = Scope(
            protocol.parameters, protocol.rule, self.rig, found, self._assumed, self._yield_factor()
        )
        self._pass: Pass | None = None

    def first_on_yield(self) -> Pass | None:
        """The first pass, from the present step on, that moves to a displacement which rests on yield."""
        protocol = self.protocol
        # With no rule, the order `yield` sets the parameter of the usual name.
        rule = protocol.rule or YieldRule("delta_y", "operator", (), "first", None, None)
        if rule.parameter not in protocol.parameters.all:
            return None
        scope = Scope(protocol.parameters, rule, self.rig, {}, self._assumed, as_if_searching=True)
        end = next((end for end in protocol.ends if end > self.cursor.step), 0)
        for step in protocol.steps[self.cursor.step : end]:
            with suppress(InputError):  # the planner says what is wrong with it
                found = step.first_on_yield(scope)
                if found and not any(has_force(leg.dimension) for leg in found.legs if leg.multiple):
                    return found
        return None

    def _yield_factor(self) -> float:
        """See `Scope.yield_factor`."""
        parameters = self.protocol.parameters
        rule = self.protocol.rule
        if rule is None or parameters.all[rule.parameter].dimension != NONE:
            return 1.0
        if self.rig is not None and "on" in self.cursor.search:
            channel = self.cursor.search["on"][1]
            on_length = not channel or self.rig.quantity(channel).dimension == LENGTH
        else:
            first = self.first_on_yield()
            on_length = first is not None and any(
                leg.multiple and leg.dimension == LENGTH for leg in first.legs
            )
        return (parameters.values(self._assumed).get("height") or 1.0) if on_length else 1.0

    @property
    def step(self) -> Step:
        return self.protocol.steps[min(self.cursor.step, len(self.protocol.steps) - 1)]

    @property
    def last_leg(self) -> bool:
        return self._pass is None or self.cursor.leg >= len(self._pass.legs) - 1

    def current(self) -> Pass | None:
        """The present pass, passing over any step with nothing left. None at the end."""
        cursor = self.cursor
        while self._pass is None and cursor.step < len(self.protocol.steps):
            step = self.step
            if cursor.begun or cursor.index or step.has_level(cursor.level, self.scope):
                self._pass = step.make(cursor.level, cursor.index, self.scope)
                if not cursor.begun and not cursor.index and self._ends_at_stroke(step):
                    self.endings.append(
                        f"{step.place}: ends here, since its next level would not fit the stroke"
                    )
                    self.end_step()
            else:
                self.end_step()
        return self._pass

    def _ends_at_stroke(self, step: Step) -> bool:
        # Growth that waits for the specimen to fail must end at the stroke, whether it says so or not.
        until = step.until
        if until is None or not (until.stroke or (isinstance(step, Cycles) and step.open_ended)):
            return False
        count = step.passes(self.scope)
        passes = {0, count // 2, count - 1}
        legs = (leg for index in passes for leg in step.make(self.cursor.level, index, self.scope).legs)
        return any(leg.multiple is None and self.overtravel(leg) for leg in legs)

    def overtravel(self, leg: Leg) -> str:
        """Why a leg's end is outside the stroke; empty if it is inside, or cannot be known."""
        if self.rig is None or any(leg.dimension[1:]) or leg.dimension[0] != 1:
            return ""
        for axis, target in leg.point.items():
            for name, weight in self.scope.axes[axis].weights.items():
                actuator = self.rig.actuators[name]
                command = self.cursor.origin.get(name, 0.0) + weight * target
                low, high = actuator.bounds
                # The zero has noise, which must not put a target at the stroke's very end outside it.
                if not low - actuator.tolerance / 2 <= command <= high + actuator.tolerance / 2:
                    wanted, needs, end = (
                        self.scope.show(value, axis, signed=True)
                        for value in (target, command, high if command > high else low)
                    )
                    shift = f"({needs} on the actuator) " if needs != wanted else ""
                    bound = actuator.bound_name(command)
                    return (
                        f"the target of {wanted} {shift}is beyond the {bound} of {name}, which ends at {end}"
                    )
        return ""

    def check_change(self, protocol: Protocol) -> None:
        """Refuse a change that gives the level under way other cycles, or puts it beyond the last."""
        cursor = self.cursor
        step = self.step
        if not (cursor.begun or cursor.index) or not isinstance(step, Cycles):
            return
        changed = Walk(protocol, self.rig, cursor.copy())
        if step.patterned and changed.step.passes(changed.scope) != step.passes(self.scope):
            raise InputError("that would shift the cycles of the level under way; use repeat or skip")
        if step.has_level(cursor.level, self.scope) and not changed.step.has_level(
            cursor.level, changed.scope
        ):
            raise InputError(
                "the level under way would then be beyond the end of its step; "
                "first wait for the step to end, or give skip step"
            )

    def end_if_too_large(self) -> bool:
        """A new yield may put the level under way beyond its step's end. Then only its way back is left."""
        cursor = self.cursor
        current = self.current()
        step = self.step
        if current is None or not isinstance(step, Cycles) or step.has_level(cursor.level, self.scope):
            return False
        if cursor.jump is not None and not cursor.repeats and self.last_leg:
            return False
        self.endings.append(f"{step.place}: ends here, since its present level is beyond its last amplitude")
        if cursor.begun and not step.orbits:
            cursor.jump = self._following_step() if cursor.jump is None else cursor.jump
            cursor.repeats = 0
            self._go_to_leg(len(current.legs) - 1)
        else:
            self.end_step()
        return True

    def _following_step(self) -> int:
        step = self.cursor.step + 1
        return len(self.protocol.steps) if step in self.protocol.ends else step

    def leg(self) -> Leg | None:
        current = self.current()
        return current and current.legs[min(self.cursor.leg, len(current.legs) - 1)]

    def begin(self) -> bool:
        """Begin the present pass if it has not begun. True if that starts a cycle."""
        current, cursor = self.current(), self.cursor
        counts = current is not None and current.counts and not cursor.begun
        cursor.begun = True
        cursor.cycle += counts
        return counts

    def end_leg(self) -> None:
        cursor = self.cursor
        if self.current() is None or self.last_leg:
            self.end_pass()
        else:
            self._go_to_leg(cursor.leg + 1)

    def end_pass(self) -> None:
        cursor = self.cursor
        if cursor.jump is not None and not cursor.repeats:
            self.end_step()
            return
        self._rewind()
        if cursor.repeats:
            cursor.repeats -= 1
        elif cursor.index + 1 < self.step.passes(self.scope):
            cursor.index += 1
        else:
            self.end_level()

    def end_level(self) -> None:
        cursor = self.cursor
        if cursor.jump is not None:
            self.end_step()
        else:
            self._rewind()
            cursor.level, cursor.index, cursor.repeats = cursor.level + 1, 0, 0

    def end_step(self) -> None:
        cursor = self.cursor
        if (cursor.begun or cursor.index) and isinstance(self.step, Cycles) and self.step.orbits:
            # Only a level's last cycle goes back to the origin by itself.
            cursor.point |= dict.fromkeys(list(self.scope.axes)[:2], 0.0)
        self._rewind()
        cursor.step = self._following_step() if cursor.jump is None else cursor.jump
        cursor.level, cursor.index, cursor.repeats, cursor.jump = 0, 0, 0, None

    def _rewind(self) -> None:
        self._pass = None
        self.cursor.begun = False
        self._go_to_leg(0)

    def _go_to_leg(self, leg: int) -> None:
        cursor = self.cursor
        cursor.leg = leg
        cursor.stage = TRAVELLING
        cursor.heading = 0
        cursor.waited = 0.0
        cursor.move = {}
        cursor.hybrid = {}
