"""Which way each axis last moved, so that a peak is logged only where the specimen was loaded up to it."""

from collections.abc import Mapping

from labctl.sequence.cursor import Cursor
from labctl.sequence.rig_view import RigView
from labctl.sequence.travel import TRIM


class Turns:
    """For each axis the cursor keeps [heading, farthest position that way, whether a peak was logged]."""

    def __init__(self, view: RigView, cursor: Cursor) -> None:
        self._view = view
        self._cursor = cursor

    def note(self, meant: Mapping[str, int]) -> None:
        """`meant` is the way that an axis was meant to go. A small move the other way is only a trim."""
        view = self._view
        for name, axis in view.rig.axes.items():
            lead = view.rig.actuators[view.lead(axis)]
            at = sum(view.position[a] / weight for a, weight in axis.weights.items()) / len(axis.weights)
            if lead.driver_class.manual:
                at = view.values[lead.feedback]
            heading, farthest, logged = self._cursor.turns.get(name, (0, at, False))
            way = 1 if at > farthest else -1
            least = 1e-9 if meant.get(name) == way else TRIM * abs(farthest) + 3 * lead.tolerance
            if way == heading:
                farthest = at
            elif abs(at - farthest) > least:
                heading, farthest, logged = way, at, False
            self._cursor.turns[name] = [heading, farthest, logged]

    def peak_is_logged(self, axis: str, heading: int) -> bool:
        """Whether a peak was logged that way, and the axis has not turned back since."""
        last, _, logged = self._cursor.turns.get(axis, (0, 0.0, False))
        return bool(logged and last == heading)

    def claim_peak(self, axis: str, heading: int) -> bool:
        """True, once, if the axis has come here from the other side."""
        last, farthest, logged = self._cursor.turns[axis]
        # A record from before turns were kept may resume at the very peak.
        if last == -heading or logged:
            return False
        self._cursor.turns[axis] = [heading, farthest, True]
        return True
