import pytest

from labctl.dynamics.mass_units import acceleration_factor, parse_acceleration, parse_mass
from labctl.dynamics.motion_files import read_motion
from labctl.errors import InputError

TITLE = "A DATABASE RECORD\nA made-up event, station 1\nACCELERATION TIME SERIES IN UNITS OF G\n"
VALUES = "  .1000000E-02 -.2000000E-01-.3000000E+00  .4000000D-01  .0000000E+00\n -.6000000E-03\n"
AT2 = f"{TITLE}NPTS=      6, DT=   .0100 SEC,\n{VALUES}"
KNET = """Origin Time       2001/01/01 00:00:00
Station Code      XYZ001
Sampling Freq(Hz) 5Hz
Duration Time(s)  2
Dir.              N-S
Scale Factor      2000(gal)/8000
Max. Acc. (gal)   10.000
Memo.
    1000     1040      980      980     1000     1000     1004      996
    1000     1000
"""


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "motion").write_bytes(text.encode(encoding))
        return read_motion(tmp_path / "motion")

    return run


@pytest.mark.parametrize(
    "text",
    [
        AT2,
        AT2.replace("\n", "\r\n"),
        f"{TITLE}6    0.0100    NPTS, DT\n{VALUES}",
        f"More\nlines\n{TITLE}NPTS=  6, DT= .01000 SEC\n{VALUES}\n*** End of the data ***\n",
        AT2.replace("UNITS OF", "UNITS\u00a0OF"),
        AT2.rstrip() + " 0.0 0.0",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_layout_of_at2(read, text, encoding):
    time, acceleration = read(text, encoding)
    assert time.values == [0, 0.01, 0.02, 0.03, 0.04, 0.05]
    assert acceleration[1:] == ("G", [0.001, -0.02, -0.3, 0.04, 0, -0.0006])


def test_knet_counts_lose_their_offset(read):
    time, acceleration = read(KNET)
    assert time.values[-1] == 1.8
    assert acceleration[1:] == ("gal", [0, 10, -5, -5, 0, 0, 1, -1, 0, 0])


def test_plain_columns(read):
    assert read("time [s];ground [m/s²]\n0;0,5\n0,02;-1,5\n")[1][1:] == ("m/s²", [0.5, -1.5])
    assert read("time,ground\ns,g\n0,0.5\n0.02,-1.5\n")[1][1:] == ("g", [0.5, -1.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AT2.replace("=      6", "= 7"), "NPTS = 7, but it has 6"),
        (AT2.replace("=      6", "= 5"), "NPTS = 5, but it has 6"),
        (AT2.replace("-.6000000E-03", "-.6OOE-03"), "line 6"),
        (AT2.replace(".0100", "0"), "the number of values and the time step"),
        (AT2.replace("ACCELERATION", "VELOCITY"), "holds velocity"),
        (KNET.replace("10.000", "20.000"), "its header says 20 gal"),
        (KNET.replace("(s)  2", "(s)  4"), "cut short"),
        (KNET.replace("/8000", "/0"), 'no usable "Scale Factor"'),
        (KNET.replace("Memo.", ""), "Memo"),
        (KNET.replace("996", "9x6"), "line 9"),
    ],
)
def test_a_damaged_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "kilograms"),
    [
        ("74000 kg", 74e3),
        ("74t", 74e3),
        ("1 kip·s^2/in", 175126.8),
        ("9.80665 kN/g", 1e3),
        ("1 slug", 14.5939),
    ],
)
def test_masses(text, kilograms):
    assert parse_mass(text) == pytest.approx(kilograms, rel=1e-6)


@pytest.mark.parametrize("text", ["74000", 74000, "700 kN", "74 ton", "74,5 kg", "heavy"])
def test_what_is_no_mass(text):
    with pytest.raises(InputError):
        parse_mass(text)


def test_accelerations():
    found = [acceleration_factor(unit) for unit in ("G", "Gal", "CM/SEC/SEC", "m/s2", "in/s²", "cm/s^2")]
    assert found == pytest.approx([9.80665, 0.01, 0.01, 1, 0.0254, 0.01])
    assert parse_acceleration("200 gal") == 2
    with pytest.raises(InputError, match="not a unit of acceleration"):
        acceleration_factor("cm/s")
