from types import SimpleNamespace

import numpy as np

from labctl.record.samples import Series
from labctl.report import gauges


def test_a_gauge_that_reads_only_noise_is_thinned_and_keeps_its_extremes(monkeypatch):
    monkeypatch.setattr(gauges, "MOST_READINGS", 100)
    monkeypatch.setattr(gauges, "MOST_TURNS", 500)
    time, noise = np.arange(20_000.0), np.random.default_rng(0).normal(size=20_000)
    noise[:7] = np.nan
    loop = SimpleNamespace(clock=time, result=SimpleNamespace(reversal_rows=[1234]))
    kept = gauges.thinned(Series(time, noise), loop, [4321])
    assert len(kept) <= 602 and (np.diff(kept) > 0).all()
    assert {np.nanargmax(noise), np.nanargmin(noise), 1234, 4321} <= set(kept)
