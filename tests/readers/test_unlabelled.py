"""Files whose headings say little, or say it in an awkward place."""

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles
from made_up import WORKED

from labctl.errors import InputError
from labctl.readers import open_source, read_table

X = path(reversed_cycles([5, 20, 40]), step=2.5)
Y = bilinear(X)


def rows(*columns, gap=" "):
    return "".join(gap.join(f"{value:g}" for value in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("heading", ["", "CH_001 CH_002\n"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("x", "y"), [(X, Y), WORKED], ids=["cycles", "a push"])
def test_force_in_the_first_column_is_told_by_the_energy(save, heading, sign, x, y):
    swapped = open_source(save(heading + rows(sign * np.array(y), x)))
    assert swapped.x.values.tolist() == list(x) and "absorbs energy" in swapped.choice
    usual = open_source(save(heading + rows(x, sign * np.array(y))))
    assert usual.x.values.tolist() == list(x) and "by position" in usual.choice


def test_an_elastic_specimen_with_a_slight_lag_is_not_swapped(save):
    angle = np.linspace(0, 60, 900)
    assert "by position" in open_source(save(rows(np.sin(angle), np.sin(angle - 0.03)))).choice


@pytest.mark.parametrize("history", [X, path([0, 9, 0, 10, 0, 11, 0], step=1)])
def test_a_time_history_is_refused_unless_the_flags_ask_for_it(save, history):
    file = save(rows(np.arange(len(history)) / 2, history))
    with pytest.raises(InputError, match=r"time history.*--y-file"):
        open_source(file)
    assert open_source(file, x="1", y="2").y.values.tolist() == history.tolist()


@pytest.mark.parametrize("heading", ["step,F [kN],u [mm],,,,,,", "step,F,u,,,,,,\n,kN,mm,,,,,,"])
def test_a_heading_over_many_unnamed_columns(save, heading):
    body = rows(np.arange(len(X)), Y, X, *[X] * 6, gap=",")
    source = open_source(save(f"{heading}\n{body}"))
    assert (source.x[:2], source.y[:2]) == (("u", "mm"), ("F", "kN"))


def test_settings_between_the_names_and_the_units(save):
    head = (
        "CH名称,荷重,変位\nCH No,CH1,CH2\nレンジ,5000,10000\n校正係数,0.05,0.01\nオフセット,0,0\n単位,kN,mm\n"
    )
    source = open_source(save(head + rows(np.arange(len(X)), Y, X, gap=","), encoding="cp932"))
    assert (source.x[:2], source.y[:2], len(source.x.values)) == (("変位", "mm"), ("荷重", "kN"), len(X))


def test_whole_numbers_in_brackets_are_negative_but_column_numbers_are_not(save):
    table = read_table(save("disp;load\n(1);(2)\n0;0\n(2);(150)\n(3);(31.2)\n1;7\n"))
    assert [item.values.tolist() for item in table.numeric] == [[0, -2, -3, 1], [0, -150, -31.2, 7]]
    assert [item.name for item in table.numeric] == ["disp", "load"]
