"""A move toward a sensor that is read only every second or two."""

import numpy as np
import pytest
from benches import SCANNER, plant, protocol, rig

SLOW = (
    'cell = { input = "scanner.101", scale = "20 kN/V" }\ntip = { input = "scanner.102", scale = "10 mm/V" }'
)
MEASURES = '[sim.channels]\ncell = { measures = "force" }'


@pytest.mark.parametrize("scan", ["0.5 s", "2 s"])
@pytest.mark.parametrize(("channel", "target", "end"), [("cell", "85 kN", 8.5), ("tip", "20 mm", 20)])
def test_it_neither_overshoots_nor_runs_on_when_the_sensor_sticks(rehearse, scan, channel, target, end):
    bench = rig(MEASURES, instruments=f'{SCANNER}scan = "{scan}"', channels=SLOW)
    steps = protocol(f'to = "{target}"', top=f'rate = "5 mm/s"\nmeasure = "{channel}"')
    time, _, position, _ = plant(rehearse(bench, steps))
    assert position.max() == pytest.approx(end, rel=0.02)
    for share in (0.3, 0.7, 0.9):
        run = rehearse(
            bench, steps, faults=[f"stuck:{channel}@{time[np.argmax(position > share * end)]:.2f}s"]
        )
        assert run.state == "stopped" and plant(run)[2].max() < 1.2 * end + 1
