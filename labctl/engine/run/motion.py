"""The one owner of motion. Whatever would move an actuator is a `Move`, and passes through here."""

import math
from typing import NamedTuple

from labctl.engine.guard import MAX_TICKS, Refused
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.hardware.feed import Outage
from labctl.engine.hardware.wiring import InstrumentDown
from labctl.engine.run.moves import DONE, Jog, Move, OperatorMove, ProtocolMove, Unload
from labctl.engine.run.program_hold import ProgramHold
from labctl.engine.safety.trips import Trips
from labctl.engine.safety.violation import BLOCKED, Violation
from labctl.errors import InputError, InstrumentError
from labctl.sequence.envelope import AtEdge, Envelope
from labctl.sequence.rig_view import Stuck
from labctl.sequence.sequencer import Sequencer
from labctl.sequence.travel import EngineRequest

#: Seconds for which a first command is read back.
SETTLING = 0.25


class Fault(NamedTuple):
    """Why the present move was given up."""

    text: str
    advice: str
    outage: Outage | None = None


class Motion:
    """Alone calls the guard during a run, and alone holds the present move."""

    def __init__(self, hardware: ConnectedRig, sequencer: Sequencer, trips: Trips) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._sequencer = sequencer
        self._view = sequencer.view
        self._view.dropped = trips.dropped
        self._trips = trips
        self._longest_tick = MAX_TICKS / hardware.rig.control_rate
        self._program_hold = ProgramHold(hardware)
        #: None while the commands are frozen.
        self.move: Move | None = None
        #: Whether that move is a jog or an unload.
        self.by_operator = False
        self._envelope: Envelope | None = None
        self._travel_at_start = 0.0
        self._estimates_sent = -math.inf
        self._take_position()

    def why_not(self, move: Move) -> str:
        """Why this move may not start now; empty if it may."""
        violations = self._trips.standing()
        if isinstance(move, Unload):
            violations += self._trips.doubts()
        reason = self.blocked() or move.why_not(violations)
        if reason or isinstance(move, Jog):  # a jog is how the command is brought back to the actuator
            return reason
        return self._program_hold.would_jump()

    def blocked(self) -> str:
        """Why nothing at all may move; empty if something may."""
        for violation in self._trips.standing():
            if violation.excess == BLOCKED:
                return violation.refusal()
        return ""

    def start(self, move: Move) -> None:
        """Make this the present move, or refuse it with `InputError`."""
        if reason := self.why_not(move):
            raise InputError(reason)
        if not self._program_hold.would_jump():
            self._program_hold.release()
        if isinstance(move, ProtocolMove):
            self._trips.reset()
            self._trips.start(self._sequencer.plan.steering)
        else:
            self._trips.allow_leaving()
            self._sequencer.restart()
        self._sequencer.legs.note_positions()
        move.begin(self._trips.standing())
        self._travel_at_start = sum(self._guard.odometers.values())
        self.move = move
        self.by_operator = isinstance(move, OperatorMove)

    def halt(self) -> None:
        """Freeze every command where it is."""
        self.move = None
        self.by_operator = False
        self._envelope = None

    @property
    def settling(self) -> bool:
        """Whether the present move is yet to change any command."""
        return sum(self._guard.odometers.values()) == self._travel_at_start

    def tick(self, elapsed: float) -> EngineRequest | Fault | None:
        """Advance the present move, and send its commands. It may ask for something, or be given up."""
        if self._program_hold.wired:
            if cause := self._program_hold.keep_released():
                self.halt()
                text = f"{cause}, so the controller may be in program hold"
                return Fault(text, "The order continue releases the controller.", self._program_hold.outage())
            if self._program_hold.letting_go():
                return None
        if self.move is None or self._trips.suspect:
            return None
        move = self.move
        self._view.doubted = self._trips.jumping
        origin = self._view.origin
        try:
            if self._sequencer.cursor.estimated_origins:
                self._settle_origins()
                return None
            request = move.advance(elapsed if elapsed < self._longest_tick else self._longest_tick)
            if (envelope := move.envelope()) is not self._envelope:
                self._envelope = envelope
                self._guard.enclose(envelope, origin, self._view.values)
            wanted = {}
            for name, position in self._view.position.items():
                wanted[name] = origin[name] + position
            self._guard.send(wanted, elapsed)
            if request is DONE and isinstance(move, Jog) and not self._program_hold.would_jump():
                # Otherwise the controller would keep its old command, and go there when the pressure returns.
                self._program_hold.release()
        except AtEdge as error:
            self._take_position()
            fault = Fault(str(error), move.stop_at(error))
        except Stuck as error:
            fault = Fault(str(error), "Fix the cause and continue, or skip this leg, or amend the steps.")
        except Refused as error:
            fault = Fault(str(error), "Check the protocol against the rig; skip or amend what does not fit.")
        except InstrumentError as error:
            outage = error.outage if isinstance(error, InstrumentDown) else None
            advice = "labctl reconnects by itself. Then continue."
            fault = Fault(f"a command could not be sent: {error}", advice, outage)
        else:
            return request
        self.halt()
        self.start_afresh()
        return fault

    def _settle_origins(self) -> None:
        """Once a command has been sent, its read-back shows by how much the test's zero was misjudged."""
        guard = self._guard
        view = self._view
        cursor = self._sequencer.cursor
        if guard.estimated:
            guard.send_estimates()
            self._estimates_sent = view.now
        if view.now - self._estimates_sent < SETTLING:
            return
        for name in list(cursor.estimated_origins):
            present = guard.present(name)
            if present is None:
                return
            error = present - guard.commands[name]
            if abs(error) <= guard.read_back_error(name, present):
                view.origin[name] -= error
            cursor.estimated_origins.remove(name)
        self._take_position()

    def doubt(self, violation: Violation, now: float) -> None:
        """These commands must be read back before anything moves again."""
        for name in violation.doubts:
            if name not in self._guard.unsure:
                self._guard.doubt(name)
                self._hardware.wiring.changed_at = now

    def read_commands(self) -> bool:
        """Before any move from rest: is each command still what labctl last sent? True if one has changed."""
        if reason := self.blocked():
            raise InputError(reason)
        before = dict(self._guard.commands)
        self._hardware.read_commands()
        if before == self._guard.commands:
            return False
        self.start_afresh()
        return True

    def state_command(self, actuator: str, text: str) -> None:
        """Take the operator's word for a command that cannot be read back."""
        if actuator not in self._guard.unsure:
            raise InputError(f"the command to {actuator} is known; use jog to change it")
        self._hardware.state_command(actuator, text)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Let the present leg begin again, from the commands that the controllers really have."""
        self._take_position()
        self._sequencer.restart()

    def _take_position(self) -> None:
        for name, command in self._guard.commands.items():
            self._view.position[name] = command - self._view.origin[name]
