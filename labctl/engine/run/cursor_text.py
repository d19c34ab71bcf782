"""The cursor as JSON, quickly enough for the control loop to write it at every commit.

Until yield is found, the cursor holds hundreds of points of the loading curve. To write all their numbers
again takes a whole tick at 1 kHz, so the text of each point is remembered.
"""

from functools import lru_cache

from labctl.record.store import to_json
from labctl.sequence.cursor import Cursor

_point_text = lru_cache(maxsize=4096)(to_json)


def cursor_text(cursor: Cursor) -> str:
    fields = cursor.to_json()
    if "curves" not in cursor.search:
        return to_json(fields)
    search = dict(fields.pop("search"))
    curves = "{}"
    for direction, points in search.pop("curves").items():
        texts = map(_point_text, map(tuple, points))
        curves = _with_member(curves, direction, f"[{', '.join(texts)}]")
    return _with_member(to_json(fields), "search", _with_member(to_json(search), "curves", curves))


def _with_member(text: str, key: str, value: str) -> str:
    """The text of a JSON object, with one more member, whose `value` is JSON already."""
    comma = "" if text == "{}" else ", "
    return f"{text[:-1]}{comma}{to_json(key)}: {value}}}"
