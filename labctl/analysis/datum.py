"""What a record does not state: the sign of its force, and where the specimen is at rest."""

import numpy as np

from labctl.analysis.arrays import Array, Rows, at, crossing, distinct, work_done

#: Shares of the largest force. Under the first, a specimen is slack; over the second, it is under load.
SLACK, LOADED = 0.03, 0.1
#: An offset under this share of the travel to half the largest force is too small to matter.
NEGLIGIBLE = 0.1
ENOUGH_ROWS = 20_000


def force_sign(x: Array, y: Array, turns: Rows) -> int:
    """1 if force rises with displacement, and -1 if it is recorded with the opposite sign.

    Three laws vote: an undamaged specimen resists its first loading; force follows displacement after each
    turn; and a specimen absorbs energy. Collapse can break the second, and a lag the third.
    """
    # The vote needs the shape of each leg, not each of its rows.
    if len(x) > 4 * ENOUGH_ROWS:
        rows = distinct(turns, np.arange(0, len(x), len(x) // ENOUGH_ROWS))
        x, y, turns = x[rows], y[rows], np.searchsorted(rows, turns)
    work = work_done(x, y)

    def resistance(rows: Rows) -> float:
        """The work in the legs between the rows, each counted from the force at which it starts."""
        return float(work[rows[-1]] - work[rows[0]] - y[rows[:-1]] @ np.diff(x[rows]))

    # A record that starts under load shows its first branch only once it has passed through no force.
    unloaded = int((np.sign(y[0]) * y <= LOADED * max(y.max(), -y.min())).argmax())
    loaded = unloaded + first_row_beyond(y[unloaded:], 0.2)
    first_loading = np.array([unloaded, *turns[(turns > unloaded) & (turns < loaded)], loaded])
    votes = np.sign([resistance(first_loading), resistance(turns), work[-1]])
    return -1 if votes.sum() < 0 else 1


def first_row_beyond(y: Array, share: float) -> int:
    """Where force has first changed by this share of its greatest change."""
    change = share * max(y.max() - y[0], y[0] - y.min())
    return int(((y >= y[0] + change) | (y <= y[0] - change)).argmax())


def find_origin(x: Array, y: Array, reversals: Rows, band: float) -> float:
    """Zero, if the record allows that the specimen rests there. Otherwise, where it does rest.

    `y` rises with `x`.
    """
    start = float(x[0])
    if abs(start) <= band / 2 or _may_rest_at_zero(x, y, band):
        return 0.0
    unloaded = _first_unloaded(x, y, reversals)
    origin = start if unloaded is None else unloaded
    # Reversed cycles are centred on the lab's own zero, even if it was taken under load.
    peaks = x[reversals[: len(reversals) // 2 * 2]].reshape(-1, 2)
    centres = peaks[(peaks.min(axis=1) < origin) & (peaks.max(axis=1) > origin)].mean(axis=1)
    if len(centres):
        first, usual = float(centres[0]), float(np.median(centres))
        if min(abs(first), abs(usual)) < 0.5 * abs(origin):
            return 0.0
        if max(abs(first - start), abs(usual - start)) < 0.25 * abs(origin - start):
            origin = start
    return origin if abs(origin) > _tolerance(x, y, band) else 0.0


def _tolerance(x: Array, y: Array, band: float) -> float:
    travel = abs(float(x[first_row_beyond(y, 0.5)] - x[0]))
    return max(NEGLIGIBLE * travel, band / 2)


def _may_rest_at_zero(x: Array, y: Array, band: float) -> bool:
    """Whether zero lies in the slack at the start, or on the first branch drawn back to no force."""
    slack = x[: max(first_row_beyond(y, SLACK), 1)]
    places = [float(slack.min()), float(slack.max())]
    row = first_row_beyond(y, 0.25)
    if (x[row] - x[0]) * (y[row] - y[0]) > 0:
        places.append(float(x[0] - y[0] * (x[row] - x[0]) / (y[row] - y[0])))
    tolerance = _tolerance(x, y, band)
    return min(places) - tolerance <= 0 <= max(places) + tolerance


def _first_unloaded(x: Array, y: Array, reversals: Rows) -> float | None:
    """Where a record that starts under load first carries none, unless it may have yielded by then."""
    largest = max(y.max(), -y.min())
    if abs(y[0]) <= LOADED * largest:
        return None
    place = crossing(-np.sign(y[0]) * y, 0.0)
    if place is None:
        return None
    on_first_leg = not len(reversals) or place <= reversals[0]
    still_elastic = np.abs(y[: int(place) + 1]).max() <= 0.5 * largest
    return at(x, place) if on_first_leg or still_elastic else None
