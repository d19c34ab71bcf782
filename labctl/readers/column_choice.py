"""Which column is displacement, which is force, and which is time."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np

from labctl import units
from labctl.cells import known_unit
from labctl.errors import InputError, quoted
from labctl.readers import column_shapes
from labctl.readers.table import Field

Role = Literal["x", "y"]
#: What a pair of flags says, such as --x and --y.
Flags = dict[Role, str | None]
MEANING = {"x": "displacement", "y": "force"}
_BY_POSITION = "by position"

# A word ending in * may go on, and one starting with * may end a compound, as in Kolbenweg.
_WORDS: dict[Role, dict[int, str]] = {
    "x": {
        60: "disp displ* *weg verschieb* *verschiebung desplaz* deplacement* spostament* desloc* verplaats* "
        "przemieszcz* deplasman posun* forskjutning forskyvning siirtyma elmozdulas deplasare pomak "
        "perpindahan μετατοπιση перемещ* переміщ* جابجایی *位移* *変位* *變位* *변위*",
        50: "deflect* position* posicion* posizione posicao pos stroke crosshead extension elongation travel "
        "*verformung durchbiegung auslenkung carrera fleche course corsa traverse* allongement alargamiento",
        45: "u d x delta δ dx ux uh dh",
        40: "drift* deriva rotation rot rotacion giro theta θ slip curvature deformation def "
        "*変形* *变形* *转角*",
        30: "lvdt* extenso* extenti*",
        10: "strain* *dehnung deformacion deformazione eps epsilon ε e *应变* *ひずみ*",
        8: "gamma γ",
    },
    "y": {
        60: "force* load loadcell *kraft fuerza carga forza carico forca charge effort kracht sila kuvvet "
        "belastung shear cortante taglio yuk voima ero forta beban δυναμη φορτιο сила нагрузк* усилие "
        "نیرو *力* *荷载* *载荷* *荷重* *載重* *하중*",
        50: "last reaction",
        45: "f p v h q y fh fx vb",
        40: "moment* *moment torque m",
        10: "stress* *spannung sigma σ tension esfuerzo contrainte tensione *应力* *応力*",
    },
}
_DIMENSIONS: dict[Role, dict[units.Dimension, int]] = {
    "x": {units.LENGTH: 25, units.NONE: 0, units.VOLTAGE: 0},
    "y": {units.FORCE: 25, units.MOMENT: 15, units.STRESS: 5, units.VOLTAGE: 0},
}
_NOT_MEASURED = "command* cmd *sollwert soll setpoint target demand consigna consigne comando error"
_NO_QUANTITY = "step* point count* cycle* index rate speed velocity number no id stage case"
_MAIN = "lateral* horizontal* horiz orizzontale top tip actuator* aktuator* actuador ram *水平* *수평*"
_ACROSS = "vertical* vertikal* vert axial* assiale normal* fv *軸* *轴* *鉛直* *竖向* *垂直* *수직*"
_TIME = (
    "time* *zeit tiempo temps tempo tijd tid aika cas zaman czas elapsed sec secs seconds время *时间* *時間*"
)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower()
    bare = "".join(sign for sign in unicodedata.normalize("NFD", spaced) if not "\u0300" <= sign <= "\u036f")
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare))


def _has(words: Sequence[str], known: str) -> bool:
    pattern = known.replace(" ", "|").replace("*", r"\w*")
    return any(re.fullmatch(pattern, word) for word in words)


def is_time(item: Field) -> bool:
    unit, words = known_unit(item.unit), _words(item.name)
    return unit.dimension == units.TIME if unit else _has(words, _TIME) or words == ["t"]


def time_columns(fields: Sequence[Field]) -> list[Field]:
    """Those that hold time, the test's own before any that starts again with each cycle or step."""
    return sorted(
        filter(is_time, fields), key=lambda item: _has(_words(item.name), "cycle zyklus* step segment")
    )


def _score(item: Field, role: Role) -> int:
    words, unit = _words(item.name), known_unit(item.unit)
    if is_time(item) or (unit and unit.dimension not in _DIMENSIONS[role]):
        return 0
    by_unit = _DIMENSIONS[role][unit.dimension] if unit else 0
    # A single letter is a symbol only where it leads the name: "u_top", but not "Gauge D".
    named = [word for at, word in enumerate(words) if len(word) > 1 or not at or not word.isascii()]
    ranks = [rank for rank, known in _WORDS[role].items() if _has(named, known)]
    by_name = 10 if 10 in ranks and any(word in ("应力", "応力") for word in words) else max(ranks, default=0)
    if (not by_unit and _has(words, _NO_QUANTITY)) or (
        unit and unit.dimension == units.VOLTAGE and by_name < 50
    ):
        return 0
    score = by_name + by_unit
    if score and _has(words, _NOT_MEASURED):
        return 1
    alone = by_name >= 50 and len(words) == 1 and not re.search("[0-9]", item.name)
    return score and score + 3 * alone + 2 * _has(words, _MAIN) - 2 * _has(words, _ACROSS)


def listing(fields: Sequence[Field]) -> str:
    shown = [
        f"{item.number} {quoted(item)}" if item.name or item.unit else str(item.number) for item in fields
    ]
    return ", ".join(shown[:60]) + (", ..." if len(shown) > 60 else "")


def named_column(fields: Sequence[Field], text: str, role: Role) -> Field:
    """The column that `--x` or `--y` names: by number, by name, or by a part of only one name."""
    wanted, numeric = " ".join(text.split()), [item for item in fields if item.text is None]

    def spellings(item: Field) -> list[str]:
        name, unit = item.label, item.unit
        return [name, str(item), *(f"{name}{gap}{unit}" for gap in ("_", " ", "/", " / ", ", ", " in "))] + [
            f"{name}{gap}{pair[0]}{unit}{pair[1]}" for gap in ("", " ") for pair in ("()", "[]")
        ]

    for found in (
        [item for item in fields if item.number and wanted == str(item.number)],
        [item for item in fields if wanted in spellings(item)],
        [item for item in fields if wanted.lower() in map(str.lower, spellings(item))],
        [item for item in numeric if wanted.lower() in item.name.lower() and re.search(r"[^\W\d]", wanted)],
    ):
        if len(found) > 1:
            raise InputError(
                f"--{role}: {quoted(text)} fits columns {listing(found)}; give the number of one"
            )
        if found and found[0].text is not None:
            raise InputError(f"--{role}: column {listing(found)} holds text; choose from {listing(numeric)}")
        if found:
            return found[0]
    raise InputError(f"--{role}: there is no column {quoted(text)}; choose from {listing(numeric)}")


def likeliest(fields: Sequence[Field], role: Role) -> list[Field]:
    """The columns whose names and units fit the role best: none, one, or several that tie."""
    scores = [_score(item, role) for item in fields]
    best = max(scores, default=0)
    found = [item for item, score in zip(fields, scores, strict=True) if score == best > 0]
    # A column's axial load and shortening are plainly named, but keep one sign while the lateral ones cycle.
    if found and all(_has(_words(item.name), _ACROSS) and not _reverses(item) for item in found):
        rivals = [
            item
            for item, score in zip(fields, scores, strict=True)
            if score > 1 and _may_be_lateral(item, role) and _reverses(item)
        ]
        return likeliest(rivals, role) or found
    return found


def _may_be_lateral(item: Field, role: Role) -> bool:
    words = _words(item.name)
    named = _has(words[:1], "h v q fh fx vb") if role == "y" else _has(words, "drift* deriva")
    return (named or _has(words, _MAIN)) and not _has(words, _ACROSS)


def _reverses(item: Field) -> bool:
    good = item.values[np.isfinite(item.values)]
    return bool(len(good) and min(good.max(), -good.min()) > 0.1 * np.ptp(good))


def could_be(item: Field, role: Role) -> bool:
    """Whether a column that says nothing for the role at least says nothing against it."""
    unit = known_unit(item.unit)
    fits = unit is None or unit.dimension in _DIMENSIONS[role] or unit.dimension == units.NONE
    other = _score(item, "y" if role == "x" else "x")
    return fits and not is_time(item) and not other and not _has(_words(item.name), _NO_QUANTITY)


def undecided(fields: Sequence[Field], ties: dict[Role, list[Field]]) -> InputError:
    doubts = [
        f"{MEANING[role]} could be {listing(tied)}" if tied else f"no column is clearly {MEANING[role]}"
        for role, tied in ties.items()
    ]
    flags = " and ".join(f"--{role} COL" for role in ties)
    rest = "" if all(ties.values()) else f". The columns are {listing(fields)}"
    return InputError(f"{'; '.join(doubts)}; choose with {flags}, by name or number{rest}")


def _by_shape(chosen: dict[Role, tuple[Field, str]]) -> dict[Role, tuple[Field, str]]:
    """Position is only a habit, and OpenSees has the other one. The numbers can overrule it."""
    (x, x_reason), (y, y_reason) = chosen["x"], chosen["y"]
    if len(x.values) != len(y.values):
        return chosen
    if x_reason == _BY_POSITION and column_shapes.is_history(x.values, y.values):
        raise InputError(
            f"is a time history, not a loop: {x.label} only rises, while {y.label} goes back and forth. "
            "If force is in a second file, name that with --y-file; to read it as it is, give --x and --y"
        )
    if x_reason == y_reason and column_shapes.is_force_first(x.values, y.values):
        reason = "by the shape of the curve, which absorbs energy only with the columns in this order"
        return {"x": (y, reason), "y": (x, "the other column")}
    return chosen


def choose_columns(
    fields: Sequence[Field], flags: Flags, stated: tuple[str | None, str | None]
) -> dict[Role, tuple[Field, str]]:
    """The column for each role in `flags`, and the reason for it."""
    numeric = [item for item in fields if item.text is None and item.number]
    chosen = {
        role: (named_column(fields, text, role), f"by --{role}")
        for role, text in flags.items()
        if text is not None
    }

    def free() -> list[Field]:
        return [item for item in numeric if all(item is not taken for taken, _ in chosen.values())]

    ties: dict[Role, list[Field]] = {}
    for role in [role for role in flags if role not in chosen]:
        own = [item for item in free() if item.name == stated[role == "y"]]
        best = own or likeliest(free(), role)
        if len(best) == 1:
            chosen[role] = best[0], "as the record says" if own else "by name and unit"
        else:
            ties[role] = best
    rest = [item for item in free() if not is_time(item)]
    if len(rest) == len(ties) and all(map(could_be, rest, ties)) and not any(ties.values()):
        chosen |= {role: (item, _BY_POSITION) for role, item in zip(ties, rest, strict=True)}
        if len(chosen) == 2:
            chosen = _by_shape(chosen)
    elif len(numeric) < len(flags):
        raise InputError(
            "has only one column of numbers; if force is in a second file, name it with --y-file"
        )
    elif ties:
        raise undecided(numeric, ties)
    if len(chosen) == 2 and chosen["x"][0] is chosen["y"][0]:
        raise InputError(f"--x and --y both name column {listing([chosen['x'][0]])}; choose two columns")
    return chosen
