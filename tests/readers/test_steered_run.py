import pytest
from benches import LVDT, cycles, protocol_text, rig_text

from labctl.cli import main
from labctl.readers import open_source
from labctl.record.reader import Record

FLEXIBLE = '[sim.actuators.ram]\nframe_stiffness = "20 kN/mm"\n'
ON_THE_TIP = 'rate = "10 mm/s"\nmeasure = "tip"'


@pytest.mark.parametrize(
    ("protocol", "x"),
    [
        (protocol_text(cycles(8)), "displacement"),
        (protocol_text(cycles(8), top=ON_THE_TIP), "tip"),
        (protocol_text(cycles(8) + '\nmeasure = { x = "tip" }'), "tip"),
        # Force steers the opening cycles, so no peak has been met on the sensor yet.
        (protocol_text('amplitude = "30 kN"', top=ON_THE_TIP), "tip"),
    ],
)
def test_a_run_is_read_on_the_sensor_that_steered_it(rehearse, tmp_path, protocol, x):
    (tmp_path / "rig.toml").write_text(rig_text(FLEXIBLE, channels=LVDT), encoding="utf-8")
    (tmp_path / "protocol.toml").write_text(protocol, encoding="utf-8")
    folder = rehearse(tmp_path / "rig.toml", tmp_path / "protocol.toml").folder
    assert open_source(folder).x.name == x
    assert open_source(folder, x="displacement").x.name == "displacement"
    with Record(folder) as record:
        assert record.axis_loops() == {"x": (x, "force")}


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_its_export_is_read_on_that_sensor_too(rehearse, tmp_path, ending):
    (tmp_path / "rig.toml").write_text(rig_text(FLEXIBLE, channels=LVDT), encoding="utf-8")
    (tmp_path / "protocol.toml").write_text(protocol_text(cycles(8), top=ON_THE_TIP), encoding="utf-8")
    folder = rehearse(tmp_path / "rig.toml", tmp_path / "protocol.toml").folder
    assert main(["export", str(folder), str(tmp_path / f"out.{ending}")]) == 0
    assert open_source(tmp_path / f"out.{ending}").x.name == "tip"
