"""The manifest's reversal counts are model-labelled; a bare number there is firm."""

import json

import pytest
from histories import manifest, sample_folder

from labctl.analysis import analyze
from labctl.analysis.cycle_tracker import CycleTracker
from labctl.readers import open_source


def test_every_real_record():
    firm = 0
    for row, path, flags in manifest():
        source = open_source(path, **flags)
        x, y = source.x.values, source.y.values
        found = json.loads(json.dumps(analyze(x, y).to_dict(), allow_nan=False))
        for key in ("x_min", "x_max", "y_min", "y_max", "energy"):
            assert found[key] == pytest.approx(float(row[key]), rel=1e-3), (path.name, key)
        assert sum(cycle["energy"] for cycle in found["cycles"]) == pytest.approx(found["energy"]), path.name
        if (label := row["reversals_model_labelled"]).isdigit():
            tracker = CycleTracker()
            for start in range(0, len(x), 50):
                tracker.add(x[start : start + 50], y[start : start + 50])
            assert found["reversals"] == len(tracker.reversals()) == int(label), path.name
            firm += 1
    assert firm >= 9


def test_the_magenes_wall_beside_its_published_values():
    """Vanin et al. (2017): peaks, and bilinear strength, stiffness and ductility."""
    source = open_source(sample_folder() / "masonry_wall_magenes_CS01.csv", x="1", y="2")
    result = analyze(source.x.values, source.y.values)
    assert [peak.y for peak in result.peak.values()] == pytest.approx([85.6, -94.3], rel=2e-3)
    assert [cycle.level for cycle in result.cycles if cycle.complete] == [1 + n // 3 for n in range(24)]
    for side, published in {"positive": (81.1, 23.4, 2.93), "negative": (89.7, 30.7, 3.29)}.items():
        point = result.yields[side]["masonry"]
        assert (abs(point.y), point.y / point.x, point.ductility) == pytest.approx(published, rel=0.04)
