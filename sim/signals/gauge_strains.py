"""What gauges on the specimen feel. Plausible shapes, not a mechanical model.

Each is a function of the present force and displacement and of the largest excursions so far, so it
costs nothing until it is read, and is the same however seldom that is.
"""

import math

from ..mechanics.hydraulics import Ram

#: A bar in compression shares its load with the concrete.
COMPRESSION = 0.35
#: A bar whose strain at the specimen's yield is below this share of its yield strain stays elastic.
HINGE = 0.7
#: Yield strains of plastic strain that the most strained bar gains for each step of ductility.
PLASTIC_GROWTH = 2.5
#: The joint's shear strain at yield, in rad, and its swelling strain for each step of ductility.
JOINT_SHEAR, JOINT_SWELLING = 0.004, 0.0004


def usage(ram: Ram) -> float:
    """The force over the yield force of its direction."""
    force = ram.force()
    return force / ram.specimen.side(force).yield_force


def _excess(ram: Ram) -> tuple[float, float]:
    """The ductility beyond yield that has been reached in the negative and the positive direction."""
    least, greatest = ram.spring.extremes()
    return (
        max(-least / ram.specimen.negative.yield_displacement - 1, 0.0),
        max(greatest / ram.specimen.positive.yield_displacement - 1, 0.0),
    )


def bar_strain(ram: Ram, ratio: float) -> float:
    """In yield strains. `ratio` is its strain at the specimen's yield; negative if pulling stretches it."""
    elastic = ratio * usage(ram)
    if elastic < 0:
        elastic *= COMPRESSION
    excess = _excess(ram)[ratio > 0]
    if not excess or abs(ratio) <= HINGE:
        return elastic
    least, greatest = ram.spring.extremes()
    opening = (ram.spring.displacement - least) / (greatest - least)
    opening = min(max(opening if ratio > 0 else 1 - opening, 0.0), 1.0)
    plastic = PLASTIC_GROWTH * excess * min((abs(ratio) - HINGE) / (1 - HINGE), 1.0)
    return elastic + plastic * (0.3 + 0.7 * opening)  # cracks never quite close


def hoop_strain(ram: Ram, ratio: float) -> float:
    """In yield strains: tension under load either way, and more as the joint cracks."""
    return ratio * (0.5 * abs(usage(ram)) + 0.15 * sum(_excess(ram)))


def diagonal(ram: Ram, ratio: float, width: float, height: float) -> float:
    """The lengthening of a diagonal of a sheared, swelling panel. Pushing lengthens it if `ratio` > 0."""
    ductility = ram.spring.displacement / ram.specimen.positive.yield_displacement
    shear = ratio * JOINT_SHEAR * (0.5 * usage(ram) + 0.5 * ductility)
    length = math.hypot(width, height)
    swelling = abs(ratio) * JOINT_SWELLING * sum(_excess(ram)) * length
    return math.hypot(width + shear * height, height) - length + swelling
