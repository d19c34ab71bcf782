import numpy as np
import pytest
from histories import path, reversed_cycles
from written_runs import Run

from labctl.analysis import analyze
from labctl.errors import InputError
from labctl.readers import open_source
from labctl.record.store import Batch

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


@pytest.fixture
def long_run(tmp_path):
    x = path(reversed_cycles([5, 20, 40]), step=0.01)
    x = x + np.random.default_rng(0).normal(0, 0.02, len(x))
    run = Run(tmp_path)
    run.write(
        x, 3 * x, batch=Batch({0: np.column_stack([0.02 * np.arange(1, len(x) + 1), x / 1000]).ravel()})
    )
    run.store.close()
    return tmp_path, x


def test_a_part_of_a_run(long_run):
    folder, x = long_run
    source = open_source(folder, start="10 s", end="900")
    assert source.x.values == pytest.approx(x[499:900])
    assert source.column("drift").values[0] == pytest.approx(x[499] / 2000, rel=1e-6)
    assert source.warnings == [f"only rows 500 to 900 of {len(x)} are used"]


def test_a_long_run_is_thinned_to_its_extremes_but_a_short_part_of_it_is_not(long_run):
    folder, x = long_run
    source = open_source(folder, most_rows=3000)
    assert len(source.x.values) <= 3000 and len(source.x.values) + source.thinned_out == len(x)
    assert "extremes of every" in source.warnings[0]
    thinned, whole = analyze(source.x.values, source.y.values), analyze(x, 3 * x)
    assert [cycle.x_max for cycle in thinned.cycles] == pytest.approx([cycle.x_max for cycle in whole.cycles])
    assert open_source(folder, most_rows=3000, end="3000").x.values == pytest.approx(x[:3000])
