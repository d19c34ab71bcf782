"""Real files on disk, in other programs' layouts, written a few bytes at a time."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from benches import start, wait_for

from labctl.cli import main
from labctl.clock import VirtualClock
from labctl.commission.correct import correct
from labctl.drivers import follow_file
from labctl.drivers.follow_file import FollowFile
from labctl.drivers.growing_table import GrowingTable
from labctl.engine.start.resume import stored_rig
from labctl.errors import InputError, InstrumentError
from labctl.readers import read_table
from labctl.record.reader import Record
from labctl.rig.connections.links import open_link
from labctl.rig.connections.transcript import make_setup
from labctl.rig.interfaces import Input
from labctl.rig.load import load_rig

from .driver_bench import number

LOAD, TRAVEL = Input("Load", "value", unit="kN"), Input("Axial Weg", "value", unit="in")
HEAD = "Time (s),Load (kN),Axial Weg (mm)\n"
#: Each holds a load of 1.5 and then -2.25 kN, at 0.5 and then 1.25 mm, half a second apart.
FILES = {
    "csv": HEAD + "10,1.5,0.5\n10.5,-2.25,1.25\n",
    "remarks": "Test 7\n\n" + HEAD + "10,1.5,0.5\npaused, to mark cracks\n10.5,-2.25,1.25\n",
    "semicolons": "Zeit;Axial Weg;Load\r\nms;mm;N\r\n0;0,5;1500\r\n500;1,25;-2250,0\r\n",
    "blanks": "Time    Load    Axial Weg\ns       kN      mm\n 0.0    1.5     0.5\n 0.5   -2.25    1.25\n",
    "old-mac": HEAD.replace("\n", "\r") + "0,1.5,0.5\r0.5,-2.25,1.25\r",
    "mts": (
        "MTS793|MPT|DEU|1|2|,|.|:|49|1|1|A\r\n\r\nBediener\t\t\tZeit:\t3,1\ts\r\nPrüfer\tM\r\n\r\n"
        "Datenerfassung\t\t\tZeit:\t34,3\ts\r\nZeit\tLoad\tAxial Weg\r\ns\tkN\tmm\r\n"
        "34,000\t1,500\t0,5\r\n\r\n"
        "Datenerfassung\t\t\tZeit:\t34,4\ts\r\nDehnung\tZyklus\tDruck\r\nmm/mm\tcycles\tMPa\r\n7\t8\t9\r\n\r\n"
        "Datenerfassung\t\t\tZeit:\t35\ts\r\nAxial Weg\tLoad\tZeit\r\nmm\tN\ts\r\n1,25\t-2250\t34,5\r\n"
    ),
    "toa5": (
        '"TOA5","Lab","CR1000","1","Std.32","CPU:a.CR1","1","T"\n"TIMESTAMP","RECORD","Load","Axial Weg"\n'
        '"TS","RN","kN","mm"\n"","","Smp","Smp"\n"2024-05-17 23:59:59.75",1,1.5,0.5\n'
        '"2024-05-18 00:00:00.25",2,-2.25,1.25\n'
    ),
    "labview": (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nSamples\t1\t1\t\nY_Unit_Label\tkN\tmm\t\nX0\t0.0\t0.0\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tLoad\tAxial Weg\tComment\n0.0\t1.5\t0.5\n\t\nChannels\t2\t\t\nSamples\t1\t1\t\n"
        "Y_Unit_Label\tkN\tmm\t\nX0\t0.5\t0.5\t\nX_Value\tLoad\tAxial Weg\tComment\n0.5\t-2.25\t1.25\tnote\n"
    ),
    "catman": (
        "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 3\nTime  1 - default sample rate\tLoad\tAxial Weg\ns\tkN\tmm\n"
        "17.05.2024-14:00\t17.05.2024-14:00\t17.05.2024-14:00\nCH 0\tCH 1\tCH 2\n"
        "T0 =17.05.24 14:00:00\tT0 =17.05.24\tT0 =17.05.24\nElectrical unit\tmV/V\tmV/V\n\n"
        "0\t1,5\t0,5\n0,5\t-2,25\t1,25\n"
    ),
    "bluehill": '"Results"\n"","Maximum Load"\n"1","9.9"\n\nTime,Axial Weg,Load\n(s),(mm),(kN)\n'
    '"0.0","0.5","1.5"\n"0.5","1.25","-2.25"\n',
}


class Follower:
    def __init__(self, path, inputs=(LOAD, TRAVEL), before=None):
        self.path, self.clock, self.warnings = path / "log.dat", VirtualClock(), []
        if before is not None:
            self.path.write_text(before, encoding="utf-8")
        table = {"address": str(self.path)}
        self.driver = FollowFile(
            make_setup(FollowFile, inputs, open_link, self.clock, table=table, warn=self.warnings.append)
        )
        self.driver.open()
        if before is None:
            assert "does not exist yet" in self.warnings.pop()

    def add(self, data, seconds=1.0):
        with self.path.open("ab") as file:
            file.write(data.encode() if isinstance(data, str) else data)
        self.clock.sleep(seconds)
        return list(self.driver.read())


def values(sweeps):
    return np.array([sweep.values for sweep in sweeps])


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "piece"), [("cp1252", 10_000), ("utf-8-sig", 1), ("utf-16", 7)])
def test_each_format_gives_the_same_rows_however_it_is_cut(tmp_path, name, encoding, piece):
    follower, data = Follower(tmp_path), FILES[name].encode(encoding)
    follower.clock.sleep(5)
    sweeps = [s for at in range(0, len(data), piece) for s in follower.add(data[at : at + piece], 0.2)]
    assert values(sweeps) == pytest.approx(np.array([[1500, 0.0005], [-2250, 0.00125]]))
    assert sweeps[1].time - sweeps[0].time == pytest.approx(0.5, abs=0.002)
    assert not follower.warnings or (name == "bluehill" and "so far" in follower.warnings[-1])


def test_old_rows_and_cut_lines_are_never_taken_and_silence_repeats_nothing(tmp_path):
    follower = Follower(tmp_path, before=HEAD + "0,1,1\n1,2,2\n2,3")
    assert follower.add("") == []
    assert follower.add("4,5") == []
    assert values(follower.add("\n")) == pytest.approx(np.array([[34_000, 0.005]]))
    assert follower.add("") == []
    follower.driver.close()
    with follower.path.open("a") as file:
        file.write("3,4,4\n")
    follower.driver.open()
    assert values(follower.add("4,5,5\n"))[:, 0].tolist() == [4000, 5000]


def test_a_long_file_is_joined_at_its_present_block(tmp_path, monkeypatch):
    monkeypatch.setattr(follow_file, "PIECE", 200)
    monkeypatch.setattr(follow_file, "TAIL", 1000)
    later = "Time (s),Axial Weg (mm),Load (N)\n" + "1,2,3\n" * 100
    follower = Follower(tmp_path, before=HEAD + "0,1,1\n" * 5000 + later)
    assert values(follower.add("2,5,6\n")).tolist() == [[6, 0.005]]


@pytest.mark.parametrize("rows", [1, 50])
def test_a_file_that_is_replaced_is_read_from_its_start(tmp_path, rows):
    follower = Follower(tmp_path, before=HEAD + "100,1,1\n" * 10)
    last = follower.add("101,1,1\n")[0].time
    follower.path.unlink()
    with pytest.raises(InstrumentError, match="is gone"):
        follower.driver.read()
    sweeps = follower.add(HEAD + "".join(f"{n / 100},7,7\n" for n in range(rows)))
    assert values(sweeps)[:, 0].tolist() == [7000] * rows
    assert last <= sweeps[0].time <= sweeps[-1].time <= follower.clock.now()
    assert "replaced" in follower.warnings[0]


def test_a_late_burst_keeps_the_times_at_which_it_was_measured(tmp_path):
    follower = Follower(tmp_path, before=HEAD)
    follower.clock.sleep(1)
    for first in (0, 300):
        rows = "".join(f"{1000 + first + n},{n},0\n" for n in range(1, 301))
        times = [sweep.time for sweep in follower.add(rows, 300)]
        assert times == pytest.approx([1 + first + n for n in range(1, 301)])


def test_bad_cells_and_changed_units_are_bad_readings_with_reasons(tmp_path):
    follower = Follower(tmp_path, before=HEAD)
    sweeps = follower.add("0,NAN,1\n1,-1000000,2\n2,5\n")
    assert np.isnan(values(sweeps)).tolist() == [[True, False], [True, False], [False, True]]
    (sweep,) = follower.add("Time (s),Load (MPa),Axial Weg (in)\n3,5,1\n")
    assert sweep.values == pytest.approx([math.nan, 0.0254], nan_ok=True)
    assert 'is in "MPa"' in sweep.problems[0]


def test_a_file_without_names_or_time_is_read_by_position_and_arrival(tmp_path):
    follower = Follower(tmp_path, [number("2")])
    assert [(s.time, s.values) for s in follower.add("1\t2\n3\t4\n")] == [(0.5, [2]), (1.0, [4])]
    assert "timed by their arrival" in follower.warnings[0]


def test_a_column_that_the_file_lacks_is_named(tmp_path):
    wrong = [Input("Lod", "value", unit="kN")]
    with pytest.raises(InstrumentError, match='no column "Lod"; did you mean "Load"'):
        Follower(tmp_path, wrong, HEAD + "0,1,1\n")
    follower = Follower(tmp_path, wrong, "")
    assert follower.add(HEAD + "0,1,1\n") == []
    assert 'no column "Lod"' in follower.warnings[0]


RIG = """
[instruments.log]
driver = "follow-file"
address = "log.csv"
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1"
[channels]
a = { input = "log.Load" }
travel = { input = "io.AIN0", scale = "1 mm/V" }
"""
JACK = '[actuators.jack]\ndriver = "manual"\ndisplacement = "travel"\nstroke = ["-1 m", "1 m"]\n'


def rig_in(folder, text):
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return load_rig(folder / "rig.toml")


def test_a_channels_unit_comes_from_the_file_or_else_from_its_name(tmp_path):
    assert rig_in(tmp_path, RIG).channels["a"].unit == "kN"
    with pytest.raises(InputError, match=r"channels\.a: .*add a unit"):
        rig_in(tmp_path, RIG.replace("Load", "Ch 3"))
    (tmp_path / "log.csv").write_text("Time\tLoad\tCh 3\ns\tkip\tpsi\n", encoding="utf-8")
    assert rig_in(tmp_path, RIG).channels["a"].unit == "kip"
    assert rig_in(tmp_path, RIG.replace("Load", "Ch 3")).channels["a"].unit == "psi"


@pytest.mark.parametrize(
    "use",
    [
        JACK + 'force = "a"',
        JACK + '[axes.x]\nactuators = { jack = 1 }\nforce = "a"',
        '[derived]\nb = "2 * a"\n[[limits]]\nchannel = "b"\nrange = ["-1 kN", "1 kN"]',
        '[safety]\ninterlock = "a"\ninterlock_level = "1 kN"',
    ],
)
def test_it_may_never_control_or_guard(tmp_path, use):
    with pytest.raises(InputError, match="may not control or guard"):
        rig_in(tmp_path, RIG + use)


@pytest.mark.parametrize(
    "keys", ['bridge = "quarter", gauge_factor = 2', 'scale = "5 kN/(mV/V)"', 'unit = "kN"']
)
def test_a_driver_that_declares_nothing_is_never_taken_to_give_a_ratio_or_a_value(tmp_path, keys):
    with pytest.raises(InputError, match=r"excitation|no calibration"):
        rig_in(tmp_path, RIG + f'b = {{ input = "io.AIN1", {keys} }}')


def test_a_monitor_follows_a_file_with_no_rows_yet_and_counts_the_cycles_of_one_burst(tmp_path):
    text = '[instruments.log]\ndriver = "follow-file"\naddress = "log.csv"\n[channels]\n'
    text += 'force = { input = "log.Load" }\nx = { input = "log.Ch 3" }\n'
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    log, run = tmp_path / "log.csv", tmp_path / "run"
    log.write_text("Time (s),Load (kip),Ch 3 (in)\n", encoding="utf-8")
    with start("monitor", tmp_path / "rig.toml", "--out", run, "--headless") as engine:
        try:
            wait_for(run, "running")
            drift = np.sin(np.arange(500) * np.pi / 50)
            with log.open("a") as file:
                file.writelines(f"{n / 10},{5 * x},{x}\n" for n, x in enumerate(drift))
            wait_for(run, "running", cycle=5)
        finally:
            engine.terminate()
    log.unlink()
    with Record(run) as record:
        assert record.series("force")["force"].value == pytest.approx(5 * 4448.2216 * drift)
        assert stored_rig(record).channels["x"].unit == "in"
    with pytest.raises(InputError, match="correct its gain"):
        correct(run, ["force"], {"scale": "1.02 kip"})  # its raw readings are newtons already
    correct(run, ["force"], {"gain": 1.02})
    with Record(run) as record:
        assert record.series("force")["force"].value.max() == pytest.approx(5.1 * 4448.2216)


def test_the_sample_files_give_what_the_readers_give():
    folder = Path(os.environ.get("LABCTL_SAMPLE_DATA") or pytest.skip("LABCTL_SAMPLE_DATA is not set"))
    for pattern in ("campbell*", "catman*.txt", "instron*", "keysight*", "labview*", "mts*"):
        for path in folder.glob(pattern):
            column = [item for item in read_table(path).numeric if np.isfinite(item.values).any()][1]
            table, lines = GrowingTable([column.name]), follow_file._Lines().feed(path.read_bytes()[:30_000])
            cells = [row.cells[0] for row in map(table.feed, lines) if row][:5]
            assert cells == [(value, column.unit) for value in column.values[:5]], path.name


def test_what_a_driver_warns_of_on_connecting_is_shown_before_the_start(tmp_path, capsys):
    text = '[instruments.log]\ndriver = "follow-file"\naddress = "log.csv"\n'
    text += '[channels]\nforce = { input = "log.Load" }\n'
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    assert main(["check", str(tmp_path / "rig.toml")]) == 0
    assert "log.csv does not exist yet" in " ".join(capsys.readouterr().out.split())
