"""The targets on 230 published records. Run with `-s` to print the figures of docs/evidence.md."""

import numpy as np
import pandas as pd
import pytest
from histories import sample_folder

from labctl.analysis import Missing, analyze

SIDES = {"positive": 1, "negative": -1}


def evaluated(name):
    table = pd.read_parquet(sample_folder() / "corpus" / f"{name}.parquet")
    records = table.groupby("record", observed=True)
    return {record: analyze(rows["x [mm]"], rows["y [kN]"]) for record, rows in records}


@pytest.fixture(scope="module")
def columns():
    return evaluated("rc_columns")


@pytest.fixture(scope="module")
def walls():
    return evaluated("masonry_walls")


def yields(result, side):
    methods = result.yields[side]
    if isinstance(methods, Missing):
        return {}
    return {name: point for name, point in methods.items() if not isinstance(point, Missing)}


def share(title, hits):
    print(f"\n{title}: {sum(hits)} of {len(hits)}", end="")
    return sum(hits) / len(hits)


def test_no_peak_is_lost(columns, walls):
    for name, result in (columns | walls).items():
        for side, way in SIDES.items():
            largest = (way * result.y)[way * (result.x - result.origin) > 0].max(initial=0)
            if largest > 0.1 * np.abs(result.y).max():
                assert way * result.peak[side].y == pytest.approx(largest, rel=0.03), (name, side)


def test_no_absurd_figure_is_without_a_doubt(columns, walls):
    for name, result in (columns | walls).items():
        for side in SIDES:
            assert all(
                point.doubt or 1 <= point.ductility <= 100 for point in yields(result, side).values()
            ), name
        dampings = [cycle.damping for cycle in result.cycles if not isinstance(cycle.damping, Missing)]
        assert all(0 <= damping <= 0.64 for damping in dampings), name


def test_no_lower_bound_where_the_last_full_cycle_was_weak(columns, walls):
    for name, result in (columns | walls).items():
        ultimate = result.ultimate["positive"]
        if ultimate.lower_bound:
            last = [cycle for cycle in result.cycles if cycle.x_max >= 0.96 * ultimate.x][-1]
            assert last.y_max >= 0.8 * result.peak["positive"].y, name


def test_columns_yield_in_both_directions_and_doubts_are_rare(columns):
    both = [all("eeep" in yields(result, side) for side in SIDES) for result in columns.values()]
    doubted = [
        any(point.doubt for side in SIDES for point in yields(result, side).values())
        for result in columns.values()
    ]
    assert share("columns with a yield both ways", both) >= 0.95
    assert share("columns with any doubt", doubted) <= 0.15


def test_walls_beside_their_published_evaluation(walls):
    """Vanin et al. (2017). Their own envelopes give about 60 % of their ductilities within 10 %."""
    published = pd.read_csv(sample_folder() / "corpus" / "masonry_published.csv")
    found = [yields(walls[row.record], row.direction).get("masonry") for row in published.itertuples()]
    ours = np.array([(abs(p.y), p.y / p.x, p.ductility) if p else (0, 0, 0) for p in found])
    close = np.abs(ours / published[["bilinear_strength", "stiffness", "ductility"]].to_numpy() - 1) <= 0.1
    assert share("bilinear strengths within 10 %", close[:, 0]) >= 0.92
    assert share("stiffnesses within 10 %", close[:, 1]) >= 0.7
    assert share("ductilities within 10 %", close[:, 2]) >= 0.6
