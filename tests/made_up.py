"""Made-up specimens whose envelope is known beforehand, and records of them."""

from itertools import pairwise

import numpy as np

#: Peak (30, 100), ultimate 45, and by ASTM E2126 yield at (6.8506, 91.342).
WORKED = ([0, 2, 5, 10, 20, 30, 40, 50], [0, 30, 60, 85, 97, 100, 90, 70])


def peak_oriented(x, envelope=WORKED, pinch=0.0):
    """Unloads at the first slope, then aims at the furthest point so far, and goes on along the envelope.

    With `pinch`, it carries only that share of its force until it is back at the origin.
    """
    d, f = (np.array(values, dtype=float) for values in envelope)
    stiffness = f[1] / d[1]
    furthest = {1: d[1], -1: d[1]}
    zero_at = {1: 0.0, -1: 0.0}
    force = [0.0]
    for before, now in pairwise(x.tolist()):
        way = 1 if now >= before else -1
        place = way * now
        elastic = way * force[-1] + stiffness * (place - way * before)
        if way * force[-1] <= 0:
            zero_at[way] = way * before - way * force[-1] / stiffness
        target = np.interp(max(furthest[way], place), d, f)
        path = [(min(zero_at[way], 0.99 * furthest[way]), 0.0), (furthest[way], target)]
        if pinch and path[0][0] < 0 and furthest[way] > d[1]:
            path.insert(1, (0.0, pinch * target))
        bound = np.interp(place, *zip(*path, strict=True))
        furthest[way] = max(furthest[way], place)
        force.append(way * min(elastic, bound))
    return np.array(force)


def lines(*points, rows=40):
    """Straight lines through (x, y) points."""
    along = np.linspace(0, len(points) - 1, rows * (len(points) - 1) + 1)
    return [np.interp(along, np.arange(len(points)), values) for values in zip(*points, strict=True)]


def points(backbone):
    return np.array([(point.x, point.y) for point in backbone])
