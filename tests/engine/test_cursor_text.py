import json
import math

import pytest

from labctl.engine.run.cursor_text import cursor_text
from labctl.sequence.cursor import Cursor


@pytest.mark.parametrize(
    "search",
    [
        {},
        {"curves": {}},
        {"curves": {"1": [], "-1": []}},
        {
            "on": ["x", 'a "}" b'],
            "curves": {"1": [[0.1, 2.0, 0.0], [1 / 3, 4e20]], "-1": [[1e-9, -5.5, 0.25]]},
        },
    ],
)
def test_the_text_reads_back_as_the_cursor(search):
    cursor = Cursor(cycle=3, search=search)
    assert json.loads(cursor_text(cursor)) == json.loads(json.dumps(cursor.to_json()))


def test_a_point_that_changes_is_written_anew():
    cursor = Cursor(search={"curves": {"1": [[1.0, 2.0]]}})
    cursor_text(cursor)
    cursor.search["curves"]["1"][0][1] = math.nan
    assert json.loads(cursor_text(cursor))["search"] == {"curves": {"1": [[1.0, None]]}}
