"""A move toward a sensor that is read only every second or two."""

import numpy as np
import pytest
from benches import JACK, SCANNER, plant, protocol, rig, rig_text

from labctl.rig.load import parse_rig

SLOW = (
    'cell = { input = "scanner.101", scale = "20 kN/V" }\ntip = { input = "scanner.102", scale = "10 mm/V" }'
)
MEASURES = '[sim.channels]\ncell = { measures = "force" }'


@pytest.mark.parametrize("scan", ["0.5 s", "2 s"])
@pytest.mark.parametrize(("channel", "target", "end"), [("cell", "85 kN", 8.5), ("tip", "20 mm", 20)])
def test_it_neither_overshoots_nor_runs_on_when_the_sensor_sticks(rehearse, scan, channel, target, end):
    bench = rig(MEASURES, instruments=f'{SCANNER}scan = "{scan}"', channels=SLOW)
    steps = protocol(f'to = "{target}"', top=f'rate = "5 mm/s"\nmeasure = "{channel}"')
    healthy = rehearse(bench, steps)
    time, _, position, _ = plant(healthy)
    assert healthy.reason == "" and position.max() == pytest.approx(end, rel=0.02)
    for share in (0.3, 0.7, 0.9):
        run = rehearse(
            bench, steps, faults=[f"stuck:{channel}@{time[np.argmax(position > share * end)]:.2f}s"]
        )
        assert run.state == "stopped" and plant(run)[2].max() < 1.2 * end + 1


def slow_load_cell(more="", channels=""):
    text = rig_text(more, instruments=f'{SCANNER}scan = "1 s"', channels=channels)
    return parse_rig(text.replace("io.AIN1", "scanner.101"))


def test_a_peak_is_logged_with_the_force_at_that_peak_or_with_none(rehearse):
    steps = ('amplitude = "4 mm"', 'amplitude = "7 mm"\nload_points = { at = [] }')
    forces = [peak.data["force"] for peak in rehearse(slow_load_cell(), protocol(*steps)).events("peak")]
    assert forces == [pytest.approx(40e3, rel=0.01), pytest.approx(-40e3, rel=0.01), None, None]


def test_a_first_small_force_does_not_send_the_actuator_far(rehearse):
    steps = protocol('to = "40 kN"', top='rate = "5 mm/s"\npatience = "2 mm"')
    bench = slow_load_cell('[sim]\nconditions = "rough"')
    time, _, position, force = plant(rehearse(bench, steps, seed=2))
    for small in (0.5, 1, 2):
        touched = np.argmax(force > small)
        run = rehearse(bench, steps, seed=2, faults=[f"stuck:force@{time[touched]:.2f}s"])
        assert run.state == "stopped" and plant(run)[2].max() < position[touched] + 2 + 2


@pytest.mark.parametrize("share", [0.5, 0.6, 0.7, 0.8])
def test_an_axial_load_does_not_follow_a_slow_load_cell_that_falls_off(rehearse, share):
    bench = slow_load_cell(JACK, 'axial = { input = "io.AIN4", scale = "50 kN/V" }')
    steps = protocol('amplitude = ["4 mm", "7 mm"]', top='rate = "2 mm/s"\n[axial]\nforce = "200 kN - force"')
    healthy = rehearse(bench, steps).plant()
    when = share * healthy["time [s]"].max()
    run = rehearse(bench, steps, faults=[f"fallen:force@{when:.1f}s"])
    assert "force" in run.reason
    assert run.plant()["jack.force [kN]"].max() < 1.05 * healthy["jack.force [kN]"].max()
