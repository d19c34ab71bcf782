"""A rig's channel sheet, and the small tables under it."""

import json

import openpyxl
import pytest

from labctl.errors import InputError
from labctl.rig.channel_sheet import read_channel_sheet
from labctl.rig.load import load_rig
from labctl.sheets import read_cells, read_numbers

SHEET = [
    ["Gauges of specimen 2"],
    [" Name", "INPUT", "Bridge", "Gauge factor", "excitation [V]", "zero", "scale", "range (mm)", "Notes"],
    ["bar_1", "scanner.101", "Quarter", 2.05, 2.5, True, None, None, "top, left"],
    [],
    ["slip", "scanner.102", None, None, None, False, "0.5 mm/V", "-5; 5"],
]
CHANNELS = [
    {
        "name": "bar_1",
        "input": "scanner.101",
        "bridge": "quarter",
        "gauge_factor": 2.05,
        "excitation": "2.5 V",
        "zero": True,
    },
    {"name": "slip", "input": "scanner.102", "zero": False, "scale": "0.5 mm/V", "range": ["-5 mm", "5 mm"]},
]


def text_file(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    return tmp_path / "sheet.csv"


def workbook(tmp_path, rows, number_format="General"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active["A2"].number_format = number_format
    book.save(tmp_path / "sheet.xlsx")
    return tmp_path / "sheet.xlsx"


@pytest.mark.parametrize(
    ("gap", "mark", "encoding"), [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")]
)
def test_channel_sheet_as_text(tmp_path, gap, mark, encoding):
    lines = [gap.join("" if cell is None else f'"{cell}"' for cell in row) for row in SHEET]
    text = "\r\n".join(lines).replace("2.", f"2{mark}").replace("0.5", f"0{mark}5")
    assert read_channel_sheet(text_file(tmp_path, text, encoding)) == CHANNELS


def test_rig_loads_its_channels_from_a_workbook(tmp_path):
    assert json.loads(json.dumps(read_channel_sheet(workbook(tmp_path, SHEET)))) == CHANNELS
    rig = tmp_path / "rig.toml"
    rig.write_text(
        'channel_sheet = "sheet.xlsx"\n[instruments.scanner]\ndriver = "keysight-34970a"\naddress = '
        '"ASRL3::INSTR"\n'
    )
    channels = load_rig(rig).channels
    assert (channels["bar_1"].calibration.excitation, channels["slip"].range) == (2.5, (-0.005, 0.005))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "no row of headings"),
        ("name,input,gauge_facter\na,io.1,2\n", 'line 1: .*did you mean "gauge_factor"'),
        ("name,input,gain,Gain\na,io.1,2,3\n", "two columns are headed gain"),
        ("name,input\n,io.1\n", "line 2: has no name"),
        ("name,input\nbar 1,io.1\n", "line 2: name: .*cannot be a name"),
        ("name,input,gauge_factor\na,io.1,2,05\n", 'line 2: "05" is under no heading'),
        ("name;input;amplifier_gain\na;io.1;1,000\n", "line 2: .*decimals or thousands"),
        ("name,input,zero\na,io.1,1\n", "line 2: zero: .*true, false"),
        ('name,input,note\na,io.1,"open\nb,io.2,\n', "line 2: a quotation mark"),
    ],
)
def test_channel_sheet_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"sheet.csv: .*{cause}"):
        read_channel_sheet(text_file(tmp_path, text))


def test_cells_keep_their_lines(tmp_path):
    assert read_cells(text_file(tmp_path, 'a;"b\nc"\n\n d ;e\n\n')) == [["a", "b\nc"], [], [], ["d", "e"]]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("1.5\n-2.25\n30\n", ""),
        ("1.5, -2.25, 30,", ""),
        ("1.5\n\n-2.25\n\n30\n", ""),
        ("peak [mm]\n\n1.5\n-2.25\n \n30\n", "mm"),
        ("Protocol B, day 2\n\npeak [mm]\n1.5\n-2.25\n30\n\n", "mm"),
        ("peak (in)\n1,5\n-2,25\n30\n", "in"),
        ("peak\nmm\n1.5\n-2.25\n30\n", "mm"),
        ("t [s];u [mm]\n0;1,5\n\n1;-2,25\n2;30\n", "mm"),
        ("0  1.5\n1  -2.25\n2  30\n", ""),
        ("peak [mm],note\n1.5,first crack\n-2.25,\n30,stop\n", "mm"),
    ],
)
def test_numbers(tmp_path, text, unit):
    assert read_numbers(text_file(tmp_path, text))[-1][1:] == (unit, [1.5, -2.25, 30])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5\n2..5\n3\n", "line 2"),
        ("1O\n2\n3\n", "line 1"),
        ("peak [mm]\nn/a\n2\n", "line 2"),
        ("peak [mm]\nabout 5\n2\n", "line 2"),
        ("peak [mm],note\n1.5,crack\n,photo\n3,\n", "line 3"),
        ("t,u\n0,0.5\n1,\n2,3\n", "line 3, column 2: is empty"),
        ("t [s],u [mm]\n0,\n1,\n", "line 1: names a column"),
        ("1.5\ninf\n", "line 2"),
        ("1.5\n1e999\n", "line 2"),
        ("1.5 mm\n2 in\n", "line 1"),
        ("1,5\n2,5\n", "could be two numbers"),
        ("peak\n1,250\n2,500\n", "line 2: .*decimals or thousands"),
        ("t;u\n0,5;1.250\n", "line 2, column 2"),
        ("peak [mm]\n0.5\n1,5\n", "line"),
        ("peak\n", "no numbers"),
    ],
)
def test_numbers_in_doubt_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"sheet.csv: .*{cause}"):
        read_numbers(text_file(tmp_path, text))


def test_numbers_from_a_workbook(tmp_path):
    rows = [["drift [%]"], [0.25], [-1]]
    assert read_numbers(workbook(tmp_path, rows)) == [("drift", "%", [0.25, -1])]
    with pytest.raises(InputError, match="formatted as percentages"):  # the cell shows 25 %
        read_numbers(workbook(tmp_path, rows, "0%"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2"])
def test_a_workbooks_lost_number_is_no_blank_line(tmp_path, cell):
    with pytest.raises(InputError, match=r"(row|line) 3"):
        read_numbers(workbook(tmp_path, [["peak [mm]"], [1], [cell], [3]]))
