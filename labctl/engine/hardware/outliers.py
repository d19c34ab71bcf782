"""Keeps a spike or a knock out of a zero, and out of the measure of a channel's noise."""

import math
import statistics
from itertools import pairwise


def without_outliers(readings: list[float]) -> list[float]:
    """Leave out the one or two readings, if any, that lie much farther from the median than the rest."""
    if len(readings) < 3 or math.isnan(sum(readings)):
        return readings
    middle = statistics.median(readings)
    distances = sorted(abs(reading - middle) for reading in readings)
    for wild in (2, 1) if len(readings) > 6 else (1,):
        if distances[-wild] > 5 * distances[-wild - 1]:
            return [reading for reading in readings if abs(reading - middle) < distances[-wild]]
    return readings


def after_any_step(readings: list[float]) -> list[float]:
    """If a sensor was knocked while these were taken, only those since then tell where it is."""
    steps = [abs(later - earlier) for earlier, later in pairwise(readings)]
    if len(steps) < 5 or math.isnan(sum(steps)):
        return readings
    second, greatest = sorted(steps)[-2:]
    return readings[steps.index(greatest) + 1 :] if greatest > 10 * second else readings
