import random

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.readers import detect, open_source, read_frame, read_table
from labctl.readers.formats import delimited

X, Y = [0, 1.5, -2.25, 3], [0, 1200.5, -20.75, 30]
PLAIN = "Displacement [mm],Force [kN]\n0,0\n1.5,1200.5\n-2.25,-20.75\n3,30\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
BODY = PLAIN.partition("\n")[2]
SAVED = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": f"Prüfkörper 3\n{GERMAN}".encode("cp1252"),
    "semicolons": GERMAN,
    "excel hint": f"sep=;\n{GERMAN}",
    "tabs and commas": GERMAN.replace(";", "\t"),
    "blanks": PLAIN.replace(",", "   "),
    "blanks and commas": GERMAN.replace(";", " "),
    "padded": PLAIN.replace(",", " , "),
    "pipes": PLAIN.replace(",", "|"),
    "quoted commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": PLAIN.replace("1200.5", '"1,200.5"'),
    "german thousands": GERMAN.replace("1200,5", "1.200,5"),
    "trailing separators": GERMAN.replace("\n", ";\n"),
    "leading separators": "," + PLAIN.replace("\n", "\n,"),
    "titles": f"Wall 3, second day\nHeight,2500,mm\n\n{PLAIN}",
    "comment": f"# {PLAIN}",
    "empty rows": PLAIN.replace("\n", "\n\n,\n"),
    "row of units": f"Displacement,Force\n(mm),(kN)\n{BODY}",
    "units alone": f"mm,kN\n{BODY}",
    "dash under a unit": f"Displacement [mm],Force [kN]\nmm,-\n{BODY}",
    "suffixes": f"disp_mm,force_kN\n{BODY}",
    "folded heading": f'"Displacement\n(mm)","Force\n(kN)"\n{BODY}',
    "minus sign": PLAIN.replace("-", "−"),
    "accounts": PLAIN.replace("-2.25", "(2.25)").replace("-20.75", "20.75-"),
    "fortran": PLAIN.replace("1200.5", "1.2005D+03"),
    "cut by a crash": PLAIN + "\0" * 9,
    "force first": "Kraft (kN);Weg (mm)\n0;0\n1200,5;1,5\n-20,75;-2,25\n30;3",
    "unit in each cell": "Displacement,Force [kN]\n0mm,0\n1.5mm,1200.5\n-2.25mm,-20.75\n3mm,30\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_one_table_however_it_was_saved(save, way):
    source = open_source(save(SAVED[way]))
    assert (source.x.values.tolist(), source.y.values.tolist()) == (X, Y)
    assert (source.x.unit, source.y.unit, source.warnings) == ("mm", "kN", [])


def test_bare_file_has_no_units_until_they_are_given(save):
    source = open_source(save(BODY))
    assert (source.x.unit, source.y.unit, source.time, source.y.values.tolist()) == ("", "", None, Y)
    assert "column 1" in source.choice
    assert open_source(save(BODY), x_unit="in", y_unit="KIPS").y.unit == "kip"


def test_flag_cannot_contradict_the_files_unit(save):
    assert open_source(save(PLAIN), x_unit="mm").x.unit == "mm"
    with pytest.raises(InputError, match=r"--x-unit.*is in mm, not in"):
        open_source(save(PLAIN), x_unit="in")


def test_chinese_headings_in_their_code_page(save):
    text = "时间(s),水平荷载(kN),顶点位移(mm),竖向位移(mm)\n0,1.5,2.5,0\n1,3.5,4.5,0\n"
    table = read_table(save(text, encoding="gbk"))
    assert [item.unit for item in table.fields] == ["s", "kN", "mm", "mm"]


def test_force_in_a_second_file_on_one_line(save):
    first, second = save("0\r\n0,05\r\n-2,25\r\n3\r\n", "u.txt"), save("0,1200.5,-20.75,30,", "f.csv")
    source = open_source(first, y_file=second)
    assert (source.x.values.tolist(), source.y.values.tolist()) == ([0, 0.05, -2.25, 3], Y)
    with pytest.raises(InputError, match=r"has 4 rows and .* has 2"):
        open_source(first, y_file=save("1.5\n2.5\n"))
    with pytest.raises(InputError, match="--y-file"):
        open_source(first)


def test_what_is_skipped_is_counted(save):
    text = "t [s],u [mm],F [kN]\n0,0,0\n1,NaN,1\npaused,,\n2,2,OVER\n3,3,3\n4,4,1,000.5\n5,5,5\nMax,5,5\n"
    source = open_source(save(text))
    assert source.x.values.tolist() == [0, 3, 5]
    said = "\n".join(source.warnings)
    for part in (
        "2 rows of text",
        "line 4",
        "1 row with too many numbers",
        '"OVER"',
        "2 rows with no number",
    ):
        assert part in said


def test_spoilt_first_row_is_not_lost_in_silence(save):
    assert "line 1" in open_source(save("O.5\t1\n" + BODY.replace(",", "\t"))).warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("u,F\n", "no rows of numbers"),
        ("u,F\n1.5,2\n", "at least 2"),
        (bytes(range(1, 256)) * 4, "not a text table"),
        ("1\t1,250\n2\t2,500\n", r'line 1: "1,250".*decimals or thousands'),
        ("1.5;2,5\n2.5;3,5\n", "a decimal point.*and a decimal comma"),
        ("u,F\n0,5,1,25\n1,5,2,75\n", "another separator"),
        (PLAIN + "Displacement [in],Force [kip]\n1,2\n", "line 6: a second table"),
        (PLAIN + "Force [kN],Displacement [mm]\n1,2\n", "line 6: a second table"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"PAR1 and no more", "Parquet"),
        (b"TDSm" + b"\xff" * 60, "TDMS|no readings"),
    ],
)
def test_refusals_name_the_file_and_the_cause(save, text, cause):
    with pytest.raises(InputError, match=f"(?s)test.txt: .*({cause})"):
        open_source(save(text))


def test_size_limit(save, monkeypatch):
    monkeypatch.setattr(detect, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(save(PLAIN))


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ","), ("  ", ".")])
def test_long_file_is_read_exactly_around_its_odd_lines(save, monkeypatch, separator, mark):
    monkeypatch.setattr(delimited, "PIECE", 50_000)
    values = np.random.default_rng(2).normal(size=(5000, 2))
    values[:1500] = 0  # the decimal mark shows only later
    lines = [
        separator.join(repr(v).removesuffix(".0").replace(".", mark) for v in row) for row in values.tolist()
    ]
    lines[4000:4000] = ["", "restarted"]
    table = read_table(save("\n".join(lines)))
    assert np.array_equal(np.column_stack([item.values for item in table.fields]), values)
    assert table.lines[[0, 3999, 4000]].tolist() == [1, 4000, 4003]
    assert table.warnings == ['skipped 1 row of text among the data; the first is line 4002: "restarted"']


def test_damaged_text_is_read_or_refused(save):
    chance, outcomes = random.Random(3), set()
    for _ in range(300):
        text = list(chance.choice([text for text in SAVED.values() if isinstance(text, str)]))
        for _ in range(chance.randint(1, 12)):
            text[chance.randrange(len(text))] = chance.choice(["", *'\n\t ,;."-e1(]', "nan", "1e999"])
        try:
            source = open_source(save("".join(text)))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert np.isfinite([source.x.values, source.y.values]).all()
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("Перемещение, мм;Нагрузка, кН", ("mm", "kN")),
        ("Перемещение;Нагрузка\nсм;тс", ("cm", "tonf")),
        ("位移(毫米);荷载(千牛)", ("mm", "kN")),
    ],
)
def test_units_in_other_scripts(save, heading, units):
    source = open_source(save(f"{heading}\n{GERMAN.partition(chr(10))[2]}"))
    assert (source.x.unit, source.y.unit, source.y.values.tolist()) == (*units, Y)


def test_decanewtons_are_converted(save):
    frame = read_frame(save(GERMAN.replace("kN", "daN")), units="si")
    assert frame["Force [kN]"].tolist() == pytest.approx([force / 100 for force in Y])


@pytest.mark.parametrize("form", ["{:12.5E}", "{:8.3f}"])
def test_fixed_width_numbers_that_touch(save, form):
    rows = [(1.5, 120.5), (-2.25, -200.75), (3, -300), (-4, 40)]
    source = open_source(save("\n".join((form * 2).format(*row) for row in rows)))
    assert (list(zip(source.x.values, source.y.values, strict=True)), source.warnings) == (rows, [])


def test_totals_under_labelled_rows_are_no_readings(save):
    head = "Step,u [mm],F [kN]\nLS0,0,0\n{},2,20\nLS2,1,10\n\nMax,2,20\nMin,0,0\n"
    source = open_source(save(head.format("LS1")))
    assert source.x.values.tolist() == [0, 2, 1]
    assert source.warnings == ['skipped 2 rows of totals under the data, from line 6: "Max"']
    assert open_source(save(head.format("max"))).x.values.tolist() == [0, 2, 1, 2, 0]
