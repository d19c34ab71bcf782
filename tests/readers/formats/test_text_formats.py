"""A small file in each instrument's layout."""

import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter

from labctl.errors import InputError
from labctl.readers import open_source, read_table
from labctl.readers.parsing import time_stamps

MTS = """MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A

Operator Information\t\t\t\t\t\tTime:\t2.5\tSec\t1/2/2020 9:00:00 AM
Mass:\t120
Operator Information End

Data Acquisition\t\t\t\t\t\tTime:\t9.5\tSec\t1/2/2020 9:00:07 AM
Time\tAxial Force\tAxial Displacement\t4711
Sec\tkip\tin\tin
0\t0\t0\t9
1\t10.5\t0.25\t9

Data Acquisition\t\t\t\t\t\tTime:\t9.6\tSec\t1/2/2020 9:00:07 AM
Axial Force\tAxial Displacement
kip\tin
99\t99

Data Acquisition\t\t\t\t\t\tTime:\t19.5\tSec\t1/2/2020 9:00:17 AM
Points:\t1
Time\tAxial Force\tAxial Displacement\t4711
Sec\tkip\tin\tin
2\t-8\t-0.5\t9
"""
LVM = """LabVIEW Measurement\t
Separator\tTab
***End_of_Header***\t

Channels\t2\t\t
Samples\t2\t2\t
Y_Unit_Label\tin\tkip\t
X_Dimension\tTime\tTime\t
X0\t0.0E+0\t0.0E+0\t
Delta_X\t1.000000\t1.000000\t
***End_of_Header***\t\t\t
X_Value\tA\tB\tComment
\t0\t0\tbegun
\t0.25\t10.5
\t-0.5\t-8
"""
SEGMENT = LVM[LVM.index("Channels") : LVM.index("\t0\t0\tbegun")]
FILES = {
    "MTS 793": MTS,
    "MTS 793 unsigned": MTS[MTS.index("Data Acq") :],
    "MTS 793 with commas": MTS.replace("\t", ","),
    "MTS 793 in German": MTS.replace("Data Acquisition", "Datenerfassung")
    .replace("Time", "Zeit")
    .replace(".", ","),
    "MTS TestSuite": "File Path: C:\\a.txt\nTest: b\nTest Run: Test Run 1\n\n\nCrosshead \tLoad "
    "\tTime \nin\tkip\tsec\n"
    "0\t0\t0\n0.25\t10.5\t1\n-0.5\t-8\t2\n",
    "Instron Bluehill": 'Rate,4.00,mm/min\nWidth,6.5,mm\nDepth,2.5,mm\nNote,""\n\n'
    "Time,Extension,Load\n(sec),(in),(kip)\n"
    "0,0,0\n1,0.25,10.5\n2,-0.5,-8\n",
    "Instron WaveMatrix": '"Total Time (s)";"Cycle Elapsed Time (s)";"Total Cycles";'
    '"Position(Linear:Position) (in)";'
    '"Load(Linear:Load) (kip)";\n0;0;1;0;0;\n1;0;2;0,25;10,5;\n2;0;3;-0,5;-8;\n',
    "HBM catman": "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 3\nMAXLINES: 3\n\nZeit 1\tWA\tKMD\ns\tin\tkip\n"
    "CH 0\tCH 1\tCH 2\ns\tmV/V\tmV/V\n\n0\t0\t0\t\n1\t0,25\t10,5\t\n2\t-0,5\t-8\t\n",
    "LabVIEW": LVM,
    "LabVIEW in segments": LVM.replace("\t0\t0\tb", "0\t0\t0\tb")
    .replace("\t0.25", "1\t0.25")
    .replace("\t-0.5", f"\n{SEGMENT}2\t-0.5"),
    "Campbell TOA5": '"TOA5","Frame","CR6","1"\n"TIMESTAMP","RECORD","A","B"\n'
    '"TS","RN","in","kip"\n"","","Smp","Avg"\n'
    '"2020-01-31 23:59:59",0,0,0\n"2020-02-01 00:00:00",1,0.25,10.5\n"2020-02-01 00:00:01",2,-0.5,-8\n',
    "Keysight BenchLink": "Name:,Data\nTotal Channels:,4\nChannel,Name,Gain,Offset,Low,High\n"
    + "101,A,1,0,0,1\n" * 4
    + "Scan,Time,101 <A> (in),Alarm 101,102 <B> (kip),Alarm 102\n1,4/9/2020 10:00:00:250,0,0,0,0\n"
    "2,4/9/2020 10:00:01:250,0.25,0,10.5,0\n3,4/9/2020 10:00:02:250,-0.5,0,-8,0\n",
}


def check(source):
    assert (source.x.unit, source.x.values.tolist()) == ("in", [0, 0.25, -0.5])
    assert (source.y.unit, source.y.values.tolist()) == ("kip", [0, 10.5, -8])
    assert source.time.tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", FILES)
def test_text_format_is_told_by_content(save, name):
    source = open_source(save(FILES[name]))
    check(source)
    assert name.startswith(source.format)
    other_block = "skipped 1 row in 1 block with other columns"
    assert [text[: len(other_block)] for text in source.warnings] == [other_block] * ("793" in name)


def test_mts_block_without_headings_continues_the_one_before(save):
    source = open_source(save(MTS + "\nData Acquisition\t\tTime:\t20\tSec\n3\t4.5\t0.1\t9\n"))
    assert source.y.values.tolist() == [0, 10.5, -8, 4.5]


def test_labview_segment_with_other_units_is_refused(save):
    with pytest.raises(InputError, match="line 16: a segment begins"):
        read_table(save(LVM + SEGMENT.replace("kip", "kN") + "\t1\t2\n"))


def test_catman_sentinel_and_short_file(save):
    table = read_table(save(FILES["HBM catman"].replace("10,5", "-1000000").replace("LINES: 3", "LINES: 9")))
    assert np.isnan(table.fields[2].values).tolist() == [False, True, False]
    assert "1 sentinel" in table.warnings[0] and "there are 9 rows" in table.warnings[1]


def test_axes_on_different_clocks_are_reported(save):
    text = "t1 [s],u [mm],t2 [s],F [kN]\n" + "".join(f"{n},{n}.5,{3 * n},{n}\n" for n in range(5))
    assert "different time columns" in open_source(save(text)).warnings[0]


@pytest.mark.parametrize("gap", ["\t", "  ", ","])
@pytest.mark.parametrize("axial", ["", " 500"])
def test_peer_layout(save, gap, axial):
    body = f"0 0{axial}\n0.25 10.5{axial}\n-0.5 -8{axial}\n".replace(" ", gap)
    source = open_source(save(f"Some Lab 1999, No. 2\n3\n{body}"))
    assert (source.format, source.name, source.x.unit, source.warnings) == (
        "PEER",
        "Some Lab 1999, No. 2",
        "",
        [],
    )
    assert (source.x.values.tolist(), source.y.values.tolist()) == ([0, 0.25, -0.5], [0, 10.5, -8])
    assert "there are 5 points" in open_source(save(f"Title\n5\n{body}")).warnings[0]


def test_workbook_counts_columns_from_a_and_names_the_sheet_it_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Height", 2500])
    sheet = book.create_sheet("Readings")
    for row in [["Wall 3"], [], [None, "t", "P", "d"], [None, "s", "kip", "in"], [None, 0, 0, 0]]:
        sheet.append(row)
    sheet.append([None, 1, "10.5", 0.25])
    sheet.append([None, 2, -8, -0.5])
    book.save(tmp_path / "misnamed.dat")
    check(source := open_source(tmp_path / "misnamed.dat", x="4", y="3"))
    assert 'read the sheet "Readings"' in source.warnings[0]


def test_workbook_with_a_far_stray_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="XFD1048576"):
        read_table(tmp_path / "far.xlsx")


def test_tdms_waveforms_at_two_rates_pair_by_time(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        slow = ChannelObject(
            "slow", "A", np.array([0, 0.25, -0.5]), {"unit_string": "in", "wf_increment": 1.0}
        )
        fast = ChannelObject(
            "fast", "B", np.array([0, 5, 10.5, 1, -8]), {"unit_string": "kip", "wf_increment": 0.5}
        )
        writer.write_segment([slow, fast])
    check(open_source(tmp_path / "a.tdms"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["23:59:59.5", "00:00:01"], [0, 1.5]),
        (["1/2/2020 11:59:00 PM", "2/2/2020 12:01:00 AM"], [0, 120]),
        (["1/2/2020 23:59:00", "1/3/2020 00:01:00"], [0, 120]),
        (["31.12.19 23:00", "01.01.20 01:00"], [0, 7200]),
        (["2020-03-29T01:59:00+01:00", "2020-03-29T03:00:00+02:00"], [0, 60]),
        (["1/2/2020 10:00", "5/7/2020 10:00"], None),
        (["10:00:00", "later"], None),
    ],
)
def test_time_stamps(cells, expected):
    found = time_stamps.elapsed_seconds(cells)
    assert (found if found is None else found.tolist()) == expected


@pytest.mark.parametrize(("gap", "blank"), [("   ", " "), (" ", " "), ("\t", "\xa0")])
def test_mts_blocks_whose_blanks_were_changed(save, gap, blank):
    block = "Data Acquisition|||Time:|1.5|Sec\nTime|Axial Displacement|Axial Force\nSec|in|kip\n{}|{}|{}\n\n"
    first, *rest = (block.format(n, n / 2, 10 * n) for n in range(6))
    source = open_source(save("".join([first.replace("Axial ", f"Axial{blank}"), *rest]).replace("|", gap)))
    assert (source.x.unit, source.y.unit, source.warnings) == ("in", "kip", [])
    assert source.y.values.tolist() == [0, 10, 20, 30, 40, 50]
