"""Where a hybrid step's targets come from: the integrator, or an OpenSees model."""

from collections.abc import Generator
from typing import Any, Protocol

from labctl.dynamics.generic_client import Conversation, Unexpected
from labctl.dynamics.integrator import StructureState
from labctl.dynamics.tracking import Tracking
from labctl.sequence.hybrid_steps import EarthquakeStep, OpenSeesStep
from labctl.sequence.rig_view import Stuck

#: It yields once a tick until it has the next targets, in m. None is the end.
Targets = Generator[None, None, list[float] | None]


class TargetSource(Protocol):
    """Whatever it must remember is in the cursor's `hybrid`, which it is given."""

    #: The length of the motion, if that is known.
    duration: float | None

    def start(self, at_rest: Tracking) -> dict[str, Any]:
        """Gives its part of the response's first row."""

    def activity(self) -> str: ...

    def next_targets(self) -> Targets:
        """The same again, until `finish` is called."""

    def watch(self) -> None:
        """Called in each tick of a time step. It may raise `Stuck`."""

    def finish(self, tracking: Tracking) -> dict[str, Any]:
        """End the time step with the force at its target. Gives its part of the step's row."""


class Earthquake:
    def __init__(self, step: EarthquakeStep, kept: dict[str, Any]) -> None:
        self._name = step.name
        self._shaking = step.shaking
        self._integrator = step.shaking.integrator
        self._kept = kept
        self.duration: float | None = self._shaking.steps * self._integrator.step

    def start(self, at_rest: Tracking) -> dict[str, Any]:
        return self._keep(self._integrator.start(at_rest.measured, at_rest.force, self._shaking.load(0)), 0)

    def activity(self) -> str:
        return f"{self._name}, at {self._kept['done'] * self._integrator.step:.2f} s of {self.duration:.4g} s"

    def next_targets(self) -> Targets:
        yield from ()
        if self._kept["done"] >= self._shaking.steps:
            return None
        return self._integrator.target(StructureState(**self._kept["state"]))

    def watch(self) -> None:
        return

    def finish(self, tracking: Tracking) -> dict[str, Any]:
        number = self._kept["done"] + 1
        state = StructureState(**self._kept["state"])
        return self._keep(self._integrator.advance(state, tracking.force, self._shaking.load(number)), number)

    def _keep(self, state: StructureState, number: int) -> dict[str, Any]:
        self._kept["state"] = vars(state)
        return {
            "time": round(number * self._integrator.step, 9),
            "ground": self._shaking.ground[number].tolist(),
            "input": state.input_energy,
            "kinetic": self._integrator.kinetic_energy(state),
            "damping": state.damping_energy,
            "specimen": state.specimen_energy,
        }


class OpenSeesSocket(Protocol):
    """The socket of an OpenSees step. The engine owns it, since the sequencer does no I/O."""

    def conversation(self, step: OpenSeesStep, test: int, is_new: bool) -> Conversation | None:
        """The one of this test; None if it has been lost. With `is_new`, one is begun if need be."""

    def exchange(self, idle: bool) -> None:
        """Send replies, and take in what has come. `idle` says that the rig waits. Raises `Unexpected`."""


class OpenSees:
    """The model's zero is where the specimen stood when the step began."""

    duration: float | None = None

    def __init__(self, step: OpenSeesStep, kept: dict[str, Any], server: OpenSeesSocket, test: int) -> None:
        self._address = "{}:{}".format(*step.address)
        self._kept = kept
        self._server = server
        conversation = server.conversation(step, test, is_new=not kept.get("done"))
        if conversation is None:
            raise Stuck("the link to OpenSees was lost, and its analysis cannot be continued; skip this step")
        self._conversation = conversation

    def start(self, at_rest: Tracking) -> dict[str, Any]:
        self._kept["zero"] = at_rest.measured
        return {"time": 0.0, "specimen": 0.0}

    def activity(self) -> str:
        if not self._kept["done"]:
            return f"waiting for OpenSees on {self._address}"
        return f"following OpenSees, at {self._conversation.time:.4g} s"

    def next_targets(self) -> Targets:
        conversation = self._conversation
        while conversation.target is None:
            if conversation.ended:
                return None
            yield
            self._exchange(idle=True)
        return [zero + target for zero, target in zip(self._kept["zero"], conversation.target, strict=True)]

    def watch(self) -> None:
        self._exchange(idle=False)

    def finish(self, tracking: Tracking) -> dict[str, Any]:
        self._conversation.answer(tracking.force)
        return {"time": self._conversation.time, "specimen": tracking.counted_work}

    def _exchange(self, idle: bool) -> None:
        try:
            self._server.exchange(idle)
        except Unexpected as error:
            raise Stuck(f"OpenSees on {self._address}: {error}") from None
