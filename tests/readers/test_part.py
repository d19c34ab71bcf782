import pytest

from labctl.errors import InputError
from labctl.readers import open_source

ROWS = "".join(f"{row / 2},{row},{10 * row},{row + 100}\n" for row in range(20))
TIMED = "time [s],disp [mm],force [kN],other [V]\n" + ROWS


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [("3", "6", 2, 5), ("row 3", None, 2, 19), (None, "2 s", 0, 4), ("1500 ms", "0.1 min", 3, 12)],
)
def test_a_part_is_chosen_by_row_or_time_in_every_column(save, start, end, first, last):
    source = open_source(save(TIMED), start=start, end=end)
    assert source.x.values.tolist() == list(range(first, last + 1))
    assert source.column("other").values[0] == 100 + first
    assert source.time[-1] == last / 2
    assert source.warnings == [f"only rows {first + 1} to {last + 1} of 20 are used"]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (TIMED, {"start": "9", "end": "4"}, "fewer than 2 rows; the record has rows 1 to 20"),
        (TIMED, {"start": "5 mm"}, "--start.*neither a row nor a time"),
        ("0 0\n1 5\n2 9\n", {"end": "1 s"}, "--end.*no time column"),
    ],
)
def test_a_part_that_is_not_there_is_refused(save, text, flags, cause):
    with pytest.raises(InputError, match=cause):
        open_source(save(text), **flags)
