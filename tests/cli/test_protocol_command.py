import json
from pathlib import Path

import pytest

import labctl
from labctl.cli import main

STEPS = 'measure = "top"\n[[steps]]\namplitude = "75 kN"\n[[steps]]\namplitude = ["0.25 %", "2 %"]\n'


@pytest.mark.parametrize(
    ("flags", "note"), [([], "needs the height"), (["--set", "height=2400 mm"], "the largest is 48 mm")]
)
def test_drifts_on_a_measured_channel_are_shown_in_percent(tmp_path, capsys, flags, note):
    file = tmp_path / "protocol.toml"
    file.write_text(STEPS)
    assert main(["protocol", str(file), *flags]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Peaks [%]: 1 x +0.25 -0.25 1 x +2 -2 This list leaves out moves" in text
    assert note in text
    assert main(["protocol", str(file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["peaks"] == [0.0025, -0.0025, 0.02, -0.02]


def test_a_library_protocol_without_its_height_is_in_percent(capsys):
    assert main(["protocol", "aci-374.1"]) == 0
    assert "Peaks [% of height]: 3 x +0.25 -0.25" in " ".join(capsys.readouterr().out.split())


def test_peaks_that_rest_on_an_estimate_of_yield_say_so(capsys):
    assert main(["protocol", "atc-24", "--set", "yield.estimate=1 in"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "the peaks below use its estimate" in text and "Peaks [in]:" in text
    assert main(["protocol", "atc-24"]) == 0
    assert "use its estimate" not in capsys.readouterr().out


def test_a_specimen_file_does_not_change_the_unit_that_the_protocol_is_written_in(tmp_path, capsys):
    file = tmp_path / "protocol.toml"
    file.write_text('[[steps]]\namplitude = "1.5 in"\n')
    specimen = Path(labctl.__file__).parent / "examples" / "exterior-joint" / "specimen.toml"
    assert main(["protocol", str(file), "--specimen", str(specimen)]) == 0
    assert "Peaks [in]: 1 x +1.5 -1.5" in " ".join(capsys.readouterr().out.split())
