"""The standing watch on the sensors that steer a test: all the time, at rest and across a resume."""

from collections.abc import Mapping
from typing import Any

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.agreement import Agreement
from labctl.engine.safety.first_response import FirstResponse
from labctl.engine.safety.hand_jump import HandJump
from labctl.engine.safety.load_cells import ReversedLoadCell, StuckLoadCell
from labctl.engine.safety.movement import Movement
from labctl.engine.safety.response import Response
from labctl.engine.safety.shifts import Shift
from labctl.engine.safety.standby import Looks, StandbyCheck, standby_forces
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import Condition, Violation
from labctl.errors import InputError, quoted
from labctl.rig.load_cells import load_cells
from labctl.sequence.plan import Steered

_EndedByTrust = Response | FirstResponse | Agreement | StuckLoadCell | ReversedLoadCell


class SensorWatch:
    """Makes the conditions for each steering channel, and keeps what they have learnt."""

    def __init__(self, hardware: ConnectedRig, memory: Mapping[str, Any], started: bool = False) -> None:
        """Until the test has `started`, people work on the specimen, and only what steers is watched."""
        self._hardware = hardware
        self.started = started
        self._memory = dict(memory)
        self._planned = False
        self._movement = Movement(hardware, memory.get("movement", {}))
        #: Channels that the operator says are right, though they stand still or disagree.
        self._trusted: list[str] = list(memory.get("trusted", ()))
        #: The load cells that have suddenly lost their load: by a fracture, or by their own fault.
        self._dropped: list[str] = list(memory.get("dropped", ()))
        self._channels: dict[str, SteeringChannel] = {}
        #: Whether any sensor steers.
        self._steering = False
        self._looks = Looks(hardware.guard.odometers, hardware.rig)
        #: For each check of a load cell on standby.
        self._standby: dict[Condition, StandbyCheck] = {}
        self._shifts: dict[str, Shift] = {}
        self._responses: dict[str, Response] = {}
        self._agreements: dict[str, Agreement] = {}
        self._load_cells: dict[str, StuckLoadCell] = {}
        self._signs: dict[str, ReversedLoadCell] = {}
        self._first_responses: dict[str, FirstResponse] = {}
        self._hand_jumps = {
            spec.feedback: HandJump(hardware, spec, self._kept("hand_jumps", spec.feedback))
            for spec in hardware.rig.actuators.values()
            if spec.driver_class.manual and spec.control == "displacement"
        }

    def steer_by(self, steering: Mapping[str, Steered]) -> None:
        """Watch these from now on. One that is watched already keeps what is known of it."""
        hardware = self._hardware
        rig = hardware.rig
        if self._planned and not self._steering:
            self._movement.update(hardware.acquisition.now)  # nothing has followed the actuators meanwhile
        own = {spec.feedback for spec in rig.actuators.values()}
        wanted = {n: s for n, s in steering.items() if s.axis in rig.axes and rig.period(n) is not None}
        self._steering = bool(wanted)
        forces = {source for name in wanted for source in rig.sources(name)}
        self._signs = {name: item for name, item in self._signs.items() if name in forces}
        if self.started:
            wanted |= standby_forces(rig, wanted)
        self._channels = {name: channel for name, channel in self._channels.items() if name in wanted}
        for name, steered in wanted.items():
            if name not in self._channels:
                load = self._movement.axes[steered.axis]
                self._channels[name] = SteeringChannel(
                    hardware, name, steered, load, self._kept("channels", name)
                )
            channel = self._channels[name]
            channel.steered = steered._replace(size=channel.steered.size or steered.size)
        self._drop_watches(wanted)
        for channel in self._channels.values():
            if channel.steered.standby:
                cells = load_cells(rig, channel.name, channel.load.axis)
                self._watch(channel, [cell.name for cell in cells])
            else:
                # An actuator's own sensor is watched by its following error.
                self._watch(channel, [source for source in channel.weights if source not in own])
        self._standby = {
            watch: self._standby.get(watch) or StandbyCheck(watch, self._looks, rig)
            for group in (self._shifts, self._load_cells)
            for watch in group.values()
            if watch.channel.steered.standby
        }
        # What was stored is now in the conditions. For a sensor that joins later, it would be out of date.
        self._memory = {}
        self._planned = True

    def _groups(self) -> dict[str, dict[str, Any]]:
        """The watches that belong to one steering channel each, by their key in the cursor."""
        return {
            "shifts": self._shifts,
            "responses": self._responses,
            "first_responses": self._first_responses,
            "agreements": self._agreements,
            "load_cells": self._load_cells,
        }

    def _drop_watches(self, wanted: Mapping[str, Steered]) -> None:
        """A sensor may go on steering through another channel. What is known of it must not be lost."""
        for key, group in self._groups().items():
            for name in [name for name, watch in group.items() if watch.channel.name not in wanted]:
                self._memory.setdefault(key, {})[name] = group.pop(name).memory()

    def _watch(self, channel: SteeringChannel, sources: list[str]) -> None:
        hardware = self._hardware
        movement = self._movement
        for name in sources:
            if name not in self._shifts:
                self._shifts[name] = Shift(
                    hardware, name, channel, movement, self._kept("shifts", name), self._note_fall
                )
                if "stuck_at" in self._kept("responses", name) | self._kept("load_cells", name):
                    self._shifts[name].stuck_until = hardware.acquisition.now
            if channel.steered.loads and self._shifts[name].take_fall():
                self.note_drop(name)
        if channel.forces:
            self._watch_load_cells(channel)
            return
        # With several axes, or another kind of sensor, nothing tells when a followed one should change.
        follows_travel = len(hardware.rig.axes) == 1 and channel.dimension in (units.LENGTH, units.NONE)
        if not (channel.steered.moves_with_axis or follows_travel):
            return
        each_is_watched = channel.is_averaged and len(sources) == len(channel.weights)
        as_a_whole = [channel.name] if len(channel.weights) > 1 and not each_is_watched else []
        for name in [*sources, *as_a_whole]:
            if name in self._responses:
                self._responses[name].allow_travel()
            else:
                self._responses[name] = Response(hardware, name, channel, self._kept("responses", name))
        if sources and channel.steered.moves_with_axis and channel.name not in self._first_responses:
            kept = self._kept("first_responses", channel.name)
            self._first_responses[channel.name] = FirstResponse(hardware, channel, kept)
        comparable = channel.sources_count_equally or channel.other_means or channel.sources_move_together
        if comparable and channel.steered.moves_with_axis and channel.name not in self._agreements:
            kept = self._kept("agreements", channel.name)
            self._agreements[channel.name] = Agreement(hardware, channel, movement, kept)

    def _watch_load_cells(self, channel: SteeringChannel) -> None:
        hardware = self._hardware
        cells = load_cells(hardware.rig, channel.name, channel.load.axis, channel.steered.moves_with_axis)
        for cell in cells:
            name = cell.name
            load = self._movement.axes[cell.axis.name]
            # A channel that a move must raise says more about its load cells than one that is only watched.
            watched = self._load_cells.get(name)
            if watched is None or (channel.steered.loads and not watched.channel.steered.loads):
                kept = watched.memory() if watched else self._kept("load_cells", name)
                partners = [other.name for other in cells if other.axis is cell.axis and other is not cell]
                self._load_cells[name] = StuckLoadCell(hardware, cell, partners, channel, load, kept)
            if name not in self._signs and channel.steered.loads:
                self._signs[name] = ReversedLoadCell(hardware, cell, load, self._kept("signs", name))

    def _kept(self, group: str, name: str) -> dict[str, Any]:
        kept: dict[str, Any] = self._memory.get(group, {}).get(name, {})
        return kept

    def _ended_by_trust(self) -> list[Mapping[str, _EndedByTrust]]:
        return [self._responses, self._first_responses, self._agreements, self._load_cells, self._signs]

    def conditions(self) -> list[Condition]:
        conditions: list[Condition] = [*self._hand_jumps.values(), *self._shifts.values()]
        for group in self._ended_by_trust():
            conditions += [group[name] for name in group if name not in self._trusted]
        return [self._standby.get(condition, condition) for condition in conditions]

    def doubts(self) -> list[Violation]:
        """What is wrong with the load cells on standby."""
        return [check.doubt for check in self._standby.values() if check.doubt is not None]

    def update(self, now: float) -> None:
        """Call at every tick, before the conditions are checked."""
        if self._standby:
            self._looks.update(now)
        if not (self._steering or (self._standby and self._looks.due)):
            return
        self._movement.update(now)
        for name, shift in self._shifts.items():
            if self._is_stuck(name):
                shift.stuck_until = now
        for channel in self._channels.values():
            if not any(self._shifts[name].doubtful for name in channel.weights if name in self._shifts):
                channel.update()

    def _is_stuck(self, name: str) -> bool:
        watch = self._responses.get(name) or self._load_cells.get(name)
        return watch is not None and watch.stands_still

    def jumping(self) -> bool:
        """Whether a sensor has jumped, and it is not yet known if that is a shift."""
        return self._steering and any(
            shift.jumping and shift not in self._standby for shift in self._shifts.values()
        )

    def _note_fall(self, name: str) -> None:
        # Between two looks at a load cell on standby, a slow fall may seem sudden.
        if self._shifts[name] not in self._standby:
            self.note_drop(name)

    def note_drop(self, force: str) -> None:
        """A force has suddenly fallen. No move may seek a force by its load cells until they are trusted."""
        self._dropped = sorted({*self._dropped, *self._hardware.rig.sources(force)})

    def dropped(self) -> list[str]:
        return self._dropped

    def suspect(self, name: str, offset: float, now: float) -> None:
        if name in self._shifts:
            self._shifts[name].suspect(offset, now)

    def shift_of(self, name: str) -> Shift:
        shift = self._shifts.get(name)
        if shift is None or not shift.shifted:
            raise InputError(
                f"{quoted(name)} has not shifted; give the name of the sensor that the trip message shows"
            )
        if shift.came_free:
            raise InputError(
                f"{name} was stuck before it shifted, so a new zero would keep the error of that time; "
                f"if its reading is correct now, give the order: trust {name}"
            )
        if shift.size_is == "unknown":
            raise InputError(
                f"the actuator moved while {name} could not be read, so labctl cannot tell by how much it "
                f"has shifted; stop, and give it the right zero with labctl correct --from"
            )
        return shift

    def trust(self, name: str) -> str:
        """The operator says that a sensor reads true."""
        if name in self._hand_jumps and self._hand_jumps[name].jumped_from is not None:
            self._hand_jumps[name].jumped_from = None
            return f"the reading of {name} is accepted as correct"
        was_dropped = name in self._dropped
        self._dropped = [other for other in self._dropped if other != name]
        if name in self._shifts and self._shifts[name].shifted:
            self.accept(name)
            return f"the reading of {name} is accepted as correct"
        if was_dropped:
            return f"the loss of load that {name} showed is accepted as correct"
        groups = self._ended_by_trust()
        if not any(group[name].violated for group in groups if name in group) or name in self._trusted:
            raise InputError(
                f"{quoted(name)} has not caused a trip; "
                "give the name of the sensor that the trip message shows"
            )
        self._trusted.append(name)
        self._end_warning(self._load_cells.get(name))
        return f"{name} is trusted: from now on it may stand still, or differ from other sensors"

    def accept(self, name: str, change: float = 0.0) -> None:
        """A shifted reading is right as it is now. `change` is what a new zero has just added to it."""
        shift = self._shifts[name]
        shift.accept(change)
        self._end_warning(shift)
        shift.rezeroed = shift.rezeroed + change if change else 0.0
        for watched in (name, shift.channel.name):
            if watched in self._responses:
                self._responses[watched].begin_again()
        if shift.channel.name in self._first_responses:
            self._first_responses[shift.channel.name].begin_again()

    def _end_warning(self, watch: Condition | None) -> None:
        if watch in self._standby:
            self._standby[watch].note(None)

    def memory(self) -> dict[str, Any]:
        """For the cursor. A sensor that no longer steers is forgotten."""
        always: dict[str, Any] = {"dropped": self._dropped} if self._dropped else {}
        if self._hand_jumps:
            always["hand_jumps"] = {name: item.memory() for name, item in self._hand_jumps.items()}
        if not self._channels:
            return {key: kept for key, kept in self._memory.items() if key != "dropped"} | always
        groups: dict[str, dict[str, Any]] = {
            "channels": self._channels,
            "signs": self._signs,
            **self._groups(),
        }
        kept = {key: {name: item.memory() for name, item in group.items()} for key, group in groups.items()}
        return always | kept | {"movement": self._movement.memory(), "trusted": self._trusted}
