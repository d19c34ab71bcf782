"""The Japanese evaluation of a shear wall, and the cyclic ductility of a timber joint."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import mean, stdev

import numpy as np

from labctl.analysis import repeats
from labctl.analysis.arrays import Figure, Missing
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.evaluate import Analysis, Ultimate, Yield
from labctl.analysis.findings import FigureKind, Grade, JudgedFigure, StandardCheck, least
from labctl.analysis.yielding import EnvelopeCurve, yasumura_kawai

LAST_ANGLE, SPECIFIED_ANGLE = 1 / 15, 1 / 120
#: The strength of a wall of magnification 1, in N/m.
UNIT_STRENGTH = 1960.0
#: The four forces of which P0 is the least.
FOUR_FORCES = ("py", "ductility_force", "two_thirds_peak", "specified_force")
MEDIUM_DUCTILITY, MOST_IMPAIRMENT = 4.0, 0.2
_JAPANESE = "Japanese wall evaluation"


def japanese_wall(
    result: Analysis,
    height: Figure,
    unit_strength: Figure,
    reduction: float = 1.0,
    angle: float = SPECIFIED_ANGLE,
) -> StandardCheck:
    """The perfect elasto-plastic model, on the side that was pushed furthest.

    `unit_strength` is 1.96 kN/m times the wall's length, in the unit of force. `reduction` is α.
    """
    if isinstance(height, Missing) or not result.envelopes:
        lack = height if isinstance(height, Missing) else Missing("the record has no envelope")
        return StandardCheck(_JAPANESE, {}, [f"Not evaluated: {lack.reason}."])
    # Of two sides that went as far, the positive one is taken.
    side = max(
        result.envelopes, key=lambda name: abs(result.envelopes[name][0][-1]) * (1 + 0.02 * DIRECTIONS[name])
    )
    way = DIRECTIONS[side]
    d, f = result.envelopes[side]
    curve = _cut(EnvelopeCurve(way * d, way * result.sense * f), LAST_ANGLE * height)
    point = yasumura_kawai(curve)
    if isinstance(point, Missing):
        return StandardCheck(_JAPANESE, {}, [f"Not evaluated: {point.reason}."])
    figures = _elasto_plastic_model(curve, *point, angle * height)
    if isinstance(figures, Missing):
        return StandardCheck(_JAPANESE, {}, [f"Not evaluated: {figures.reason}."])
    p0 = least([figures[key].value for key in FOUR_FORCES], Missing(""))
    figures |= _rating(p0, unit_strength, reduction, Grade.QUOTED)
    end = result.ultimate[side]
    if isinstance(end, Ultimate) and end.lower_bound and abs(end.x) < LAST_ANGLE * height:
        figures |= {key: replace(figures[key], lower_bound=True) for key in ("delta_u", "ductility")}
    methods = result.yields[side]
    own = methods.get("yasumura_kawai") if isinstance(methods, dict) else None
    if isinstance(own, Yield) and own.doubt:
        sure = ("pmax", "two_thirds_peak", "delta_u")
        figures |= {key: replace(item, doubt=own.doubt) for key, item in figures.items() if key not in sure}
    notes = [
        f"The {side} side is evaluated, up to an angle of 1/15. The specified angle is 1/{1 / angle:.0f}.",
        f"The reduction factor α is {reduction:g}. For one specimen, no factor for scatter is applied.",
    ]
    return StandardCheck(_JAPANESE, figures, notes)


def _cut(curve: EnvelopeCurve, end: float) -> EnvelopeCurve:
    if curve.d[-1] <= end:
        return curve
    inside = curve.d < end
    return EnvelopeCurve(np.append(curve.d[inside], end), np.append(curve.f[inside], curve.point(end)[1]))


def _elasto_plastic_model(
    curve: EnvelopeCurve, delta_y: float, py: float, specified: float
) -> dict[str, JudgedFigure] | Missing:
    """Pu = K (δu − √(δu² − 2S/K)), where K = Py/δy and S is the area to δu; and Ds = 1/√(2μ − 1)."""
    delta_u = curve.ultimate[0]
    if min(delta_y, py) <= 0 or (root := delta_u**2 - 2 * curve.area(delta_u) * delta_y / py) < 0:
        return Missing("no elasto-plastic curve has the envelope's area")
    stiffness = py / delta_y
    delta_v = delta_u - math.sqrt(root)
    ds = 1 / math.sqrt(2 * delta_u / delta_v - 1)
    at_angle: Figure = Missing("the test ends before the specified angle")
    if specified <= curve.d[-1]:
        at_angle = curve.point(specified)[1]
    rows: dict[str, tuple[str, Figure, FigureKind]] = {
        "pmax": ("Peak force, Pmax", curve.peak[1], FigureKind.FORCE),
        "delta_y": ("Yield displacement, δy", delta_y, FigureKind.DISPLACEMENT),
        "stiffness": ("Stiffness, K", stiffness, FigureKind.STIFFNESS),
        "pu": ("Ultimate strength, Pu", stiffness * delta_v, FigureKind.FORCE),
        "delta_v": ("Yield displacement of the model, δv", delta_v, FigureKind.DISPLACEMENT),
        "delta_u": ("Ultimate displacement, δu", delta_u, FigureKind.DISPLACEMENT),
        "ductility": ("Ductility, μ = δu/δv", delta_u / delta_v, FigureKind.NUMBER),
        "ds": ("Structural factor, Ds", ds, FigureKind.NUMBER),
        "py": ("(a) Yield force, Py", py, FigureKind.FORCE),
        "ductility_force": ("(b) 0.2 Pu/Ds", 0.2 * stiffness * delta_v / ds, FigureKind.FORCE),
        "two_thirds_peak": ("(c) 2/3 Pmax", 2 / 3 * curve.peak[1], FigureKind.FORCE),
        "specified_force": ("(d) Force at the specified angle", at_angle, FigureKind.FORCE),
    }
    return {key: JudgedFigure(*row, Grade.QUOTED) for key, row in rows.items()}


def _rating(p0: Figure, unit_strength: Figure, reduction: float, grade: Grade) -> dict[str, JudgedFigure]:
    """The magnification is α P0/(1.96 L), rounded down to 0.1."""
    rating: Figure = p0 if isinstance(p0, Missing) else unit_strength
    if not isinstance(p0, Missing) and not isinstance(unit_strength, Missing):
        rating = math.floor(10 * reduction * p0 / unit_strength + 1e-9) / 10
    return {
        "p0": JudgedFigure("Short-term strength, P0: the least of (a) to (d)", p0, FigureKind.FORCE, grade),
        "magnification": JudgedFigure("Wall magnification", rating, FigureKind.NUMBER, grade),
    }


def japanese_walls(
    forces: Sequence[dict[str, JudgedFigure]], unit_strength: Figure, reduction: float
) -> StandardCheck:
    """Several specimens of one wall. Each of the four mean forces is multiplied by 1 − k·CV.

    k is 0.471 for three specimens (from memory). For any number it is t/√n, with Student's t at 75 %.
    """
    from scipy.special import stdtrit

    k = float(stdtrit(len(forces) - 1, 0.75)) / math.sqrt(len(forces))
    figures = {}
    for key in FOUR_FORCES:
        own = [specimen[key] for specimen in forces]
        values = [item.value for item in own if not isinstance(item.value, Missing)]
        value: Figure = Missing("a specimen lacks this force")
        if len(values) == len(own):
            value = mean(values) - k * stdev(values)
        doubt = next((item.doubt for item in own if item.doubt), None)
        figures[key] = JudgedFigure(own[0].title, value, FigureKind.FORCE, Grade.MEMORY, doubt=doubt)
    p0 = least([item.value for item in figures.values()], Missing(""))
    doubt = next((item.doubt for item in figures.values() if item.doubt), None)
    for key, item in _rating(p0, unit_strength, reduction, Grade.MEMORY).items():
        figures[key] = replace(item, doubt=doubt)
    return StandardCheck(
        _JAPANESE,
        figures,
        [
            f"Each force is the mean of {len(forces)} specimens, multiplied by 1 − {k:.3f} CV. CV is the "
            "coefficient of variation."
        ],
    )


def timber_joint(result: Analysis) -> StandardCheck:
    """EN 1998-1 asks for three cycles at a ductility of 4 or 6, with at most 20 % impairment of strength."""
    figures = {}
    for side, losses in repeats.strength_losses(result).items():
        methods = result.yields[side]
        point = methods if isinstance(methods, Missing) else methods["en_12512"]
        thirds = [loss for loss in losses if loss.repeat == 3]
        value: Figure = Missing("no level has three cycles")
        if isinstance(point, Missing):
            value = point
        elif thirds:
            value = 0.0
            for third in thirds:
                if isinstance(third.loss, Missing) or third.loss > MOST_IMPAIRMENT:
                    break
                value = max(value, abs(third.x / point.x))
        title = f"Ductility up to which three cycles lose at most 20 %, {side}"
        doubt = point.doubt if isinstance(point, Yield) else None
        finding = JudgedFigure(title, value, FigureKind.NUMBER, Grade.MEMORY, doubt=doubt)
        figures[f"ductility_{side}"] = finding.at_least(MEDIUM_DUCTILITY, 0.02)
    notes = [
        "Yield is by EN 12512. EN 1998-1 asks for a ductility of 4 in its medium ductility class, and 6 in "
        "its high class."
    ]
    return StandardCheck("EN 12512: impairment of strength", figures, notes)
