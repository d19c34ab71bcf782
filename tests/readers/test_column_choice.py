import pytest

from labctl.errors import InputError
from labctl.readers import open_source


@pytest.fixture
def table(save):
    """A file with these headings, in which each column begins with its own number."""

    def write(heading):
        count = heading.count(";") + 1
        return save(
            "\n".join([heading, *(";".join(f"{n + row}" for n in range(1, count + 1)) for row in (0, 0.5))])
        )

    return write


@pytest.mark.parametrize(
    ("heading", "x", "y"),
    [
        ("Time;Load;Displacement", 3, 2),
        ("ZEIT;KRAFT SOLLWERT;KRAFT;KOLBENWEG", 4, 3),
        ("Tiempo;Desplazamiento;Fuerza", 2, 3),
        ("Charge;Déplacement", 2, 1),
        ("荷载;时间;位移", 3, 1),
        ("Load step;LVDT 1 [mm];u [mm];Fv [kN];Fh [kN]", 3, 5),
        ("Axial force [kN];Lateral force [kN];Drift [%];Top displacement [mm]", 4, 2),
        ("Displacement command [mm];Displacement rate [mm/s];Actuator displacement [mm];Load [kN]", 3, 4),
        ("Stress [MPa];Strain;Extension [mm];Load [N]", 3, 4),
        ("sigma;Time[s];e_true", 3, 1),
        ("Moment [kN·m];Rotation [rad]", 2, 1),
        ("a [kip];b [in];c [s]", 2, 1),
        ("LVDT (S);Load", 1, 2),
        ("first;second", 1, 2),
        ("Δύναμη;Μετατόπιση", 2, 1),
        ("Tid;Kraft;Förskjutning", 3, 2),
        ("轴力(kN);水平力(kN);水平位移(mm);竖向位移(mm)", 3, 2),
        ("ステップ;層せん断力(tf);層間変形角(rad)", 3, 2),
        ("N (kN);V (kN);d (mm)", 3, 2),
    ],
)
def test_columns_are_chosen_by_name_and_unit(table, heading, x, y):
    source = open_source(table(heading))
    assert (source.x.values[0], source.y.values[0]) == (x, y)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("LVDT 1 [mm];LVDT 2 [mm];Load [kN]", r'displacement could be 1 "LVDT 1 \[mm\]", 2 .*with --x COL,'),
        ("a;b;c", r'--x COL and --y COL.*1 "a", 2 "b", 3 "c"'),
        ("Time [s];Load [kN]", "no column is clearly displacement"),
        ("Load 1 [kN];Load 2 [kN]", "force could be"),
    ],
)
def test_doubt_lists_the_columns_and_the_flag(table, heading, message):
    with pytest.raises(InputError, match=message):
        open_source(table(heading))


@pytest.mark.parametrize("flag", ["2", "LVDT 2", "lvdt 2", "LVDT 2 [mm]", "LVDT 2 (mm)", "dt 2"])
def test_flag_takes_a_name_or_a_number(table, flag):
    assert open_source(table("LVDT 1 [mm];LVDT 2 [mm];Load [kN]"), x=flag).x.values[0] == 2


@pytest.mark.parametrize(
    ("flag", "message"),
    [("LVDT", "fits columns"), ("0", "no column"), ("9", "no column"), ("3", "both name")],
)
def test_wrong_flag(table, flag, message):
    with pytest.raises(InputError, match=message):
        open_source(table("LVDT 1 [mm];LVDT 2 [mm];Load [kN]"), x=flag, y="Load")


def test_a_label_is_not_taken_for_a_unit(table):
    source = open_source(table("LVDT N;Gauge A;Fv_s;Load (north);Time_s"), x="1", y="4")
    assert [column.unit for column in source.columns] == ["", "", "", "", "s"]


def test_time_is_in_seconds_only_where_its_unit_is_stated(table):
    assert open_source(table("Time [min];u;F")).time.tolist() == [60, 90]
    assert open_source(table("Time;u;F")).time is None


@pytest.mark.parametrize(
    ("heading", "chosen"),
    [
        ("Axial force [kN];H [kN];Disp [mm]", ("Disp", "H")),
        ("Vertical displacement [mm];Drift [%];Force [kN]", ("Drift", "Force")),
        ("Axial force [kN];Torque [Nm];Disp [mm]", ("Disp", "Axial force")),
    ],
)
def test_a_held_axial_channel_gives_way_to_a_lateral_one_that_cycles(save, heading, chosen):
    source = open_source(save(f"{heading}\n500;0;0\n501;20;5\n499;-20;-5\n"))
    assert (source.x.name, source.y.name) == chosen
