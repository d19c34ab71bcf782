"""Quantities and expressions, as people type them."""

import math

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl import InputError, units
from labctl.expression import parse_expression
from labctl.units import FORCE, LENGTH, NONE

PINT = pint.UnitRegistry()
KNOWN = {"d": LENGTH, "f": FORCE, "s": LENGTH}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *(
            (name, name)
            for name in ("mm", "cm", "um", "in", "ft", "kN", "MN", "lbf", "kip", "kgf", "psi", "ksi")
        ),
        *(
            (name, name)
            for name in ("MPa", "GPa", "ms", "min", "kHz", "deg", "percent", "kJ", "mrad", "yard")
        ),
        ("tonf", "metric_ton_force"),
        ("kgf/cm2", "kgf/cm**2"),
        ("kip·in", "kip*in"),
        ("kip-ft", "kip*ft"),
        ("kN m", "kN*m"),
        ("N/mm²", "MPa"),
        ("in/min", "in/min"),
        ("millimetres", "mm"),
    ],
)
def test_each_unit_agrees_with_pint(ours, theirs):
    assert units.unit(ours).factor == pytest.approx(
        PINT.Quantity(1, theirs).to_base_units().magnitude, rel=1e-12
    )


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("1 1/4 in", LENGTH, 0.03175),
        ("-1-1/4 in", LENGTH, -0.03175),
        ("3/8in", LENGTH, 0.009525),
        ("−5\u00a0MM", LENGTH, -0.005),
        ("2 in.", LENGTH, 0.0508),
        ("1e3 µm", LENGTH, 0.001),
        ("5 KN", FORCE, 5000),
        ("2 kips", FORCE, 8896.443230521),
        ("10 lb", FORCE, 44.482216152605),
        ("1/50", NONE, 0.02),
        ("2%", NONE, 0.02),
    ],
)
def test_it_is_read_as_meant_alone_and_in_an_expression(text, dimension, value):
    assert units.parse(text, dimension) == pytest.approx(value, rel=1e-12)
    assert parse_expression(text, KNOWN, dimension)({}) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "1,5 mm",
            "1,500 mm",
            "1 500 mm",
            "1.5.2 mm",
            "1'500 mm",
            "1_500 mm",
            "150",
            "5 kN",
            "nan mm",
            "inf mm",
        ),
        *(
            "1e999 mm",
            "1/0 in",
            "1 5/4 in",
            "5 ft 3 in",
            "5 mm mm",
            "５ mm",
            "1½ in",
            "5 mn",
            "5 mil",
            "",
            "mm",
            "5 xyzzy",
        ),
    ],
)
def test_a_doubtful_length_is_refused_alone_and_in_an_expression(text):
    with pytest.raises(InputError):
        units.parse(text, LENGTH)
    with pytest.raises(InputError):
        parse_expression(text, KNOWN, LENGTH)


@pytest.mark.parametrize(
    ("text", "remedy"), [("5 ton", "tonf"), ("5 t", "tonf"), ("5 kg", "kgf"), ("5", "50 kN")]
)
def test_a_doubtful_force_names_the_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        units.parse(text, FORCE)


@pytest.mark.parametrize(
    ("text", "value", "dimension"),
    [
        ("d / (60 in)", 0.3 / 1.524, NONE),
        ("d / 60 in", 0.3 / 1.524, NONE),
        ("1.5*d - 1/2 in", 0.45 - 0.0127, LENGTH),
        ("d/2/3", 0.05, LENGTH),
        ("-d^2 / d", -0.3, LENGTH),
        ("600 mm/s", 1.5, NONE),  # s is a name here, so it is no unit
        ("f * d / (2 kN·m)", 0.6, NONE),
        ("sqrt(d^2 + s^2)", 0.5, LENGTH),
        ("hypot(d, s) + max(d, s, 1 mm) - mean(d, s) + abs(-d) - min(d, s)", 0.55, LENGTH),
        ("d * cos(60 deg)", 0.15, LENGTH),
    ],
)
def test_an_expression_gives_the_same_on_floats_and_arrays(text, value, dimension):
    expression, values = parse_expression(text, KNOWN), {"d": 0.3, "s": 0.4, "f": 4000.0}
    assert (expression(values), expression.dimension) == (pytest.approx(value), dimension)
    assert expression({name: np.full(3, v) for name, v in values.items()}) == pytest.approx([value] * 3)


def test_shear_strain_matches_the_exact_geometry():
    a, b, gamma = 0.4, 0.3, 0.005
    d, s = (math.hypot(a + way * b * math.tan(gamma), b) - math.hypot(a, b) for way in (1, -1))
    assert parse_expression("shear_strain(d, s, 400 mm, 300 mm)", KNOWN)({"d": d, "s": s}) == pytest.approx(
        gamma, rel=1e-4
    )


def test_a_bad_reading_stays_bad_through_every_function():
    for text in ("max(d, s)", "min(s, d)", "mean(s, d)", "sqrt(d * s)", "s / (s - s) * s"):
        assert math.isnan(parse_expression(text, KNOWN)({"d": math.nan, "s": 1.0}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "power must be"),
        ("((1e60^6)^6)^6", "value is not finite"),
        ("d + f", "mixes a length with a force"),
        ("(" * 40 + "d" + ")" * 40, "nests deeper"),
        ("d + " * 200 + "d", "longer than the limit"),
        ("__import__('os')", "not a function"),
        ("d.real", "expected an operator"),
        ("1.5 d", 'expected "\\*"'),
        ("dd", 'did you mean "d"'),
        ("sin(d)", "takes a plain number"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, KNOWN)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*"0123456789.,e+-*/^() %", "d", "mm", "kN", "V", "max", "1e308"]), max_size=12)
)
def test_any_text_gives_a_finite_value_or_a_refusal(parts):
    text = "".join(parts)
    for read in (lambda: units.quantity(text).value, lambda: parse_expression(text, {})({})):
        try:
            assert math.isfinite(read())
        except InputError as error:
            assert str(error)
