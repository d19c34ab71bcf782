"""Which turning points are reversals of the loading. Every threshold is a share of the record's own scale."""

from typing import NamedTuple

import numpy as np

from labctl.analysis.arrays import Array, Rows
from labctl.analysis.datum import find_origin, first_row_beyond, force_sign
from labctl.analysis.turning import LARGEST_JITTER, Noise, turning_points

#: Shares of the whole range. Nothing under the first is a reversal; under the second, force must show it.
SMALLEST, SMALL = 0.001, 0.005
#: A retreat is a reversal if it undoes this share of the last two legs' travel,
RETREAT = 0.25
#: or is the first share of that travel, and sheds its load or the second share of the range of force.
SLIGHT, UNLOADING = 0.015, 0.3
#: This many legs of like size in a row are cycles, however large the leg before them.
TRAIN = 5


class Reversals(NamedTuple):
    rows: Rows
    #: The position at rest, from which amplitudes are measured.
    origin: float
    #: 1, or -1 where force is recorded with the sign opposite to displacement.
    sense: int
    #: Swings up to this size were taken for noise.
    band: float


class _Turns(NamedTuple):
    """The turning points of x, and the row at which the specimen is first well loaded."""

    rows: Rows
    x: Array
    y: Array
    loaded: int


def dead_band(noise: Noise, span: float) -> float:
    return max(noise.band(span), SMALLEST * span)


def find_reversals(
    x: Array, y: Array, noise: Noise, origin: float | None = None, sense: int | None = None
) -> Reversals:
    """`x` is without spikes. It may be thinned, provided that its turning points are kept.

    The `origin` and the `sense` of force are found from the record, unless they are given.
    """
    span = float(np.ptp(x))
    band = dead_band(noise, span)
    rows = turning_points(x, band)
    sense = sense or force_sign(x, y, rows)
    y = y if sense > 0 else -y

    turns = _Turns(rows, x[rows], y[rows], first_row_beyond(y, 0.5))

    def reversals_about(centre: float) -> Rows:
        return rows[_choose(turns, centre, band, span, noise.resolution)]

    # A first guess at the origin lets small cycles about it be told from slips.
    guess = float(x[0]) if origin is None else origin
    found = reversals_about(guess)
    if origin is None:
        origin = find_origin(x, y, found, band)
    if abs(origin - guess) > band:
        found = reversals_about(origin)
    return Reversals(found, origin, sense, band)


def _wander(xs: Array, ys: Array, span: float) -> tuple[float, float]:
    """How far noise that is smooth from row to row reaches in x and in y."""
    dx, dy = np.abs(np.diff(xs)), np.abs(np.diff(ys))
    contrary, small = np.diff(xs) * np.diff(ys) < 0, dx < LARGEST_JITTER * span
    count, large = int(small.sum()), int((~small).sum())
    # Hum, or a hunting servo: small swings, far more than the large, all over a test that has large cycles.
    everywhere = count > max(40, 5 * large) and np.ptp(xs[1:][small]) > 0.5 * span
    if everywhere and len(turning_points(xs, RETREAT * span)) > 4:
        return 1.5 * float(np.quantile(dx[small], 0.95)), 3 * float(np.quantile(dy[small], 0.95))
    # Small legs that force opposes are samples of noise, provided that force does follow the large ones.
    samples = contrary & small
    if np.count_nonzero(samples) < 4 or np.count_nonzero(contrary & ~small) > 0.2 * large:
        return 0.0, 0.0
    return 2 * float(dx[samples].max()), 3 * float(dy[samples].max())


def _trains(dx: Array, dy: Array) -> list[bool]:
    """For each turning point, whether the leg that ends there is one of a run of like legs."""
    sizes, followed = np.abs(dx), dx * dy > 0
    alike = np.minimum(sizes[1:], sizes[:-1]) > 0.7 * np.maximum(sizes[1:], sizes[:-1])
    run = np.concatenate([[0], np.cumsum(~(alike & followed[1:] & followed[:-1]))])
    return [False, *(np.bincount(run)[run] >= TRAIN).tolist()]


def _choose(turns: _Turns, origin: float, band: float, span: float, resolution: float) -> list[int]:
    rows, xs, ys, loaded = turns
    if len(xs) < 3:
        return []
    dx, dy = np.diff(xs), np.diff(ys)
    wander_x, wander_y = _wander(xs, ys, span)
    in_train = _trains(dx, dy)
    reach = (np.maximum.accumulate(ys) - np.minimum.accumulate(ys)).tolist()
    x, y = (xs - origin).tolist(), ys.tolist()

    def stands_out(move: float, force: float) -> bool:
        if move <= band or (move < wander_x and force <= wander_y):
            return False
        return move >= SMALL * span or (force > 0.02 * reach[-1] and move > 10 * resolution)

    chosen: list[int] = []
    heading = tip = last = 0
    before = 0.0
    for index in range(1, len(x)):
        if not heading:
            # The first leg of a reversed cycle is half a swing.
            way = 1 if x[index] > x[0] else -1
            move = way * (x[index] - x[0])
            if move > 0.6 * band and stands_out(2 * move, 2 * way * (y[index] - y[0])):
                heading, tip = way, index
            continue
        back, shed = heading * (x[tip] - x[index]), heading * (y[tip] - y[index])
        if back < 0:
            tip = index
            continue
        leg = abs(x[tip] - x[last])
        travel = max(leg, before)
        centred = x[tip] * x[index] < 0 and 0.5 < -x[tip] / x[index] < 2 and shed > 0
        # The last of some small cycles about the origin comes back only as far as the origin.
        homed = x[tip] * x[last] < 0 and abs(x[index]) < RETREAT * abs(x[tip]) and shed > 0
        repeated = in_train[index] and heading * (x[index - 1] - x[index]) > 0
        # Near the origin there is little load to shed, so shedding all of it says nothing.
        let_go = heading * x[tip] > RETREAT * leg and shed > max(0.9 * heading * y[tip], 0.1 * reach[index])
        unloaded = let_go or shed > UNLOADING * reach[index]
        # One step back in a leg of many rows is a row out of order, as in a traced figure.
        stray = rows[index] - rows[tip] == 1 and rows[tip] - rows[last] > 3 and index < len(x) - 1
        if stands_out(back, shed) and (
            back >= RETREAT * travel
            or (back >= SLIGHT * travel and not stray and (centred or homed or repeated or unloaded))
        ):
            # A slight first move the other way is seating, or the sensor's offset.
            seating = not chosen and leg < 0.15 * back and heading * (y[tip] - y[0]) <= UNLOADING * abs(shed)
            if not seating or rows[tip] >= loaded:
                chosen.append(tip)
            heading, before, last, tip = -heading, leg, tip, index
    return chosen
