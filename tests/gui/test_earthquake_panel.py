from dataclasses import replace

import numpy as np
import pytest
from benches import plant, protocol_text, rig

from labctl.testing import simulate

STEP = """earthquake = { file = "jolt.txt", unit = "g", interval = "0.02 s", rest = "0.4 s" }
mass = "100 t"
damping = 0.05
stiffness = "10 kN/mm"
bound = "50 mm"
"""


def test_it_shows_the_response_up_to_the_moment(open_window, tmp_path):
    (tmp_path / "jolt.txt").write_text("0\n0.4\n0.2\n0\n")
    (tmp_path / "protocol.toml").write_text(protocol_text(STEP))
    run = simulate(rig(), tmp_path / "protocol.toml", tmp_path / "run")
    window = open_window(run)
    panel = window.workspace.panels["Earthquake"]
    shown = {name: graph.lines[0].yData for name, graph in panel.graphs.items()}
    assert (
        "Earthquake" in window.workspace.in_view() and "jolt.txt: 0.46 s of 0.46 s" in panel.progress.text()
    )
    assert shown["ground"][:4] == pytest.approx([0, 0.4, 0.2, 0])
    assert shown["response"].min() == pytest.approx(plant(run)[2].min(), abs=0.05)
    assert 0 < np.abs(shown["tracking"]).max() < 0.1 and shown["energy"][-1] > 100

    panel.show_scene(replace(window.scene, moment=plant(run)[0][-1] / 2))
    assert 5 < len(panel.graphs["response"].lines[0].yData) < 18
