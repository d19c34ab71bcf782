"""The specimen file: what it accepts and refuses, and what a run takes from it."""

import json
import math
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from labctl.errors import InputError
from labctl.specimen import load_specimen, parse_specimen
from labctl.specimen.measures import SYSTEMS
from labctl.specimen.summary import as_json

INCH, KIP = 0.0254, 4448.2216152605
EXAMPLES = ("exterior-joint", "edge-joint", "bidirectional")
QUANTITY = re.compile(r'"([-0-9.e]+) ([a-zA-Z][^"]*)"')

# The fewest keys, and a beam with its top bars only.
BRIEF = """
name = "Specimen 1"
joint = "exterior"
loaded_at = "beam"
concrete = { strength = "4870 psi" }
[steel.no7]
yield_stress = "48 ksi"
modulus = "28400 ksi"
hardening_strain = 0.0112
hardening_modulus = "970 ksi"
ultimate_stress = "80.3 ksi"
[beam]
length = "60 in"
width = "10.2 in"
depth = "18.9 in"
bars = [{ depth = "2.0 in", count = 3, area = "0.60 in^2", steel = "no7" }]
[column]
length = "84 in"
width = "11.8 in"
depth = "11.8 in"
axial_load = "40 kip"
bars = [
    { depth = "2.2 in", count = 4, area = "0.44 in^2", steel = "no7" },
    { depth = "9.6 in", count = 4, area = "0.44 in^2", steel = "no7" },
]
[hoops]
sets = 2
area = "0.68 in^2"
yield_stress = "63.4 ksi"
"""


def example(name):
    return load_specimen(Path(str(files("labctl.examples") / name / "specimen.toml")))


def test_the_fewest_keys_give_the_figures_and_name_what_is_lacking():
    found = as_json(parse_specimen(BRIEF), SYSTEMS["us"])
    assert found["beam_yield_moment"] == approx(1.8 * 48 * 16.9 * 0.9, rel=0.02)
    assert found["hoop_ratio"] == approx(100 * 2 * 0.68 / (11.8 * 14.9))
    assert any("no bottom layer" in note for note in found["notes"])
    lacking = [check["note"] for check in found["checks"] if check["verdict"] == "not checked"]
    keys = {key for note in lacking for key in re.findall(r"needs (\w+\.\w+)", note)}
    assert keys == {"hoops.size", "beam.embedment", "beam.anchorage_length"}
    assert all("needs" in note for note in lacking)
    supplied = (
        BRIEF.replace("[beam]", '[beam]\nembedment = "9 in"\nanchorage_length = "20 in"') + 'size = "#4"'
    )
    assert "not checked" not in {
        c["verdict"] for c in as_json(parse_specimen(supplied), SYSTEMS["us"])["checks"]
    }


@pytest.mark.parametrize(
    "table",
    [
        {
            "in": (25.4, "mm"),
            "in^2": (645.16, "mm²"),
            "kip": (KIP / 1e3, "kN"),
            "ksi": (6.894757293168, "MPa"),
        },
        {
            "in": (2.54, "cm"),
            "in^2": (6.4516, "cm2"),
            "kip": (0.45359237, "tonf"),
            "ksi": (70.306957964, "kgf/cm2"),
        },
    ],
    ids=["si", "kgf"],
)
@pytest.mark.parametrize("number", [4, 10])
def test_any_units_give_the_same_answer(papers, table, number):
    table = table | {"psi": (table["ksi"][0] / 1000, table["ksi"][1])}
    text = papers.text(number)
    converted = parse_specimen(
        QUANTITY.sub(lambda m: f'"{float(m[1]) * table[m[2]][0]!r} {table[m[2]][1]}"', text)
    )
    assert converted.units.length == table["in"][1]
    ours, theirs = (as_json(specimen, SYSTEMS["si"]) for specimen in (converted, parse_specimen(text)))
    for mine, other in zip([ours, *ours["checks"]], [theirs, *theirs["checks"]], strict=True):
        for key, value in mine.items():
            if key != "checks":
                assert value == (approx(other[key], rel=1e-7) if isinstance(value, float) else other[key])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"2.0 in"',
            '"19 in"',
            r"beam.bars\[1\].depth: .* at 19 in lies outside the beam, which is 18.9 in deep",
        ),
        ('"2.0 in"', '"0.3 in"', r"beam.bars\[1\].depth: .* lies outside"),
        ('"2.0 in"', '"-2 in"', r"beam.bars\[1\].depth: .* lies outside"),
        ('"9.6 in"', '"96 in"', r"column.bars\[2\].depth: .* outside the column"),
        ('"2.0 in"', '"9.45 in"', "beam.bars: all lie at mid-depth"),
        ("count = 3", "count = 30", r"beam.bars\[1\]: .* do not fit in 10.2 in"),
        ("count = 3", "count = 0", r"beam.bars\[1\].count"),
        (
            '"40 kip"',
            '"800 kip"',
            "column.axial_load: 800 kip is more than the column's squash load of 730.8 kip",
        ),
        ('"40 kip"', '"-200 kip"', "column.axial_load: .* a tension .* yield at 169 kip"),
        (BRIEF[BRIEF.rindex("bars = [") : BRIEF.index("[hoops]")], "bars = []\n", "column.bars: is empty"),
        ('"4870 psi"', '"4870 ksi"', "concrete.strength: .* check its number and its unit"),
        ('"4870 psi"', "4870", "concrete.strength: .* has no unit"),
        ('"28400 ksi"', '"28.4 ksi"', "steel.no7.modulus: .* outside"),
        ('"80.3 ksi"', '"40 ksi"', "steel.no7.ultimate_stress: is below yield_stress"),
        ("0.0112", "0.001", "hardening_strain: 0.001 is below the yield strain of 0.00169"),
        ("0.0112", "11.2", "steel.no7.hardening_strain"),
        ('steel = "no7"', 'steel = "no77"', r'beam.bars\[1\].steel: .* did you mean "no7"'),
        ('area = "0.60 in^2"', 'size = "D20"', "is not a Japanese bar; choose from"),
        ('area = "0.60 in^2"', "size = 7", "is not a bar size"),
        ('area = "0.60 in^2", ', "", "which bar it is; add a size"),
        ('area = "0.60 in^2"', 'area = "1.8 in^2", size = "#7"', "give the area of one bar"),
        ('"84 in"', '"84 mm"', "column.length: must be more than beam.depth"),
        ('"60 in"', '"5 in"', "beam.length: is less than half"),
        ("[beam]", '[beam]\nembedment = "12 in"', "beam.embedment: .* outside the column"),
        ("[column]", '[column]\ncover = "2.2 in"', "column.cover: puts the hoops inside the bars"),
        ("sets = 2", 'sets = 9\nspacing = "4 in"', "hoops.spacing: 9 sets at 4 in do not fit"),
        ('area = "0.68 in^2"', "", "hoops.area: is missing"),
        ("[hoops]", '[slab]\nwidth = "8 in"\nthickness = "4 in"\n[hoops]', "slab.width"),
        ('joint = "exterior"', 'joint = "corner"', "joint: .*choose from exterior, interior"),
        ('joint = "exterior"', "", "joint: is missing"),
        ("[hoops]", "[hops]", 'hops: unknown key; did you mean "hoops"'),
        ('name = "Specimen 1"', 'strength = "30 kip"', "strength: is calculated for a joint"),
        (BRIEF, "", "describes no specimen"),
        (BRIEF, 'strength = "-3 kN"', "strength: .* is outside"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_cause(old, new, message):
    assert old in BRIEF
    with pytest.raises(InputError, match=f"^mine.toml: .*{message}"):
        parse_specimen(BRIEF.replace(old, new, 1), "mine.toml")


def test_another_kind_of_specimen_gives_its_figures_directly():
    wall = parse_specimen('strength = "50 kN"\nyield_displacement = "12 mm"', "wall.toml")
    forces = ("yield_force", "negative_yield_force", "ultimate_force", "negative_ultimate_force")
    assert wall.figures() == approx(dict.fromkeys(forces, 50e3) | {"yield_displacement": 0.012})
    assert (wall.name, wall.joint_shear(1e3)) == ("wall", None)
    assert parse_specimen('height = "8 ft"').figures() == approx({"height": 96 * INCH})


def test_a_stated_yield_displacement_replaces_the_calculated():
    assert (
        parse_specimen('yield_displacement = "1.1 in"' + BRIEF).figures()["yield_displacement"] == 1.1 * INCH
    )


def test_positive_tension_says_which_way_is_which(papers):
    """Corley and Hanson's beam has twice the steel on top."""
    down, up = (parse_specimen(f'positive_tension = "{side}"{papers.corley}') for side in ("top", "Bottom"))
    assert down.figures()["yield_force"] == approx(1.9 * down.figures()["negative_yield_force"], rel=0.05)
    assert up.figures()["negative_ultimate_force"] == down.figures()["ultimate_force"]
    assert up.joint_shear(-1e5).force == approx(-down.joint_shear(1e5).force)


def test_measured_joint_shear_by_statics(papers):
    shear = parse_specimen(BRIEF).joint_shear(-20 * KIP)
    force = 20 * 60 / (7 / 8 * 16.9) - 20 * 65.9 / 84
    stress = force * 1000 / 11.8**2
    assert shear == approx((-force * KIP, -stress * KIP / 1000 / INCH**2, -stress / math.sqrt(4870)))
    both = 2 * (30 * 120 / (7 / 8 * 23.75) - 30 * 131 / 120)
    assert example("edge-joint").joint_shear(30 * KIP).force == approx(both * KIP)
    assert example("edge-joint").joint_shear(0.0) == (0, 0, 0)


def test_measured_shear_at_the_columns_top_takes_p_delta(papers):
    column = 25 + 80 * 2 / 87
    force = column * 87 * 42 / 48.7 / (7 / 8 * 15.95) - column
    assert papers.michigan(9).joint_shear(25 * KIP, 2 * INCH).force == approx(force * KIP)


def test_two_beams_by_virtual_work():
    """Loaded at its beams or at its column, one elastic frame has one drift for one story shear."""
    text = example("edge-joint").text
    at_beams = parse_specimen(text).figures()
    at_column = parse_specimen(text.replace('loaded_at = "beam"', 'loaded_at = "column"')).figures()
    assert at_column["yield_force"] == approx(2 * at_beams["yield_force"] * 131 / 120)
    # The paper's equations take the beam to the column's face, which is 120 of its 131 in.
    assert at_column["yield_displacement"] == approx(at_beams["yield_displacement"] * 131 / 120)


@pytest.mark.parametrize(
    ("name", "force", "limit"),
    [
        ("exterior-joint", 30 * KIP, 45 * KIP),
        ("edge-joint", 40 * KIP, 70 * KIP),
        ("bidirectional", 196e3, 343e3),
    ],
)
def test_examples_suit_their_rigs(name, force, limit):
    figures = example(name).figures()
    assert (figures["yield_force"], figures["negative_yield_force"]) == approx((force, force), rel=0.04)
    assert force < figures["ultimate_force"] < limit / 1.1


def test_the_first_example_is_specimen_4(papers):
    observed = {"yield_displacement": 1.10 * INCH}
    assert example("exterior-joint").figures() == approx(papers.michigan(4).figures() | observed)


def test_the_manuals_examples_load():
    page = (Path(__file__).parents[2] / "docs" / "specimen.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [parse_specimen(block).joint is None for block in blocks] == [True, False]


def test_loading_imports_nothing_heavy():
    code = "import sys, labctl.specimen, labctl.cli.specimen; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "pint", "pandas", "numpy"} & set(modules.split())


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(EXAMPLES),
    st.dictionaries(st.integers(0, 40), st.sampled_from([-1, 0, 0.01, 0.3, 0.7, 1.2, 2, 10, 40]), max_size=3),
    st.sampled_from(["", "size", "cover", "spacing"]),
    st.booleans(),
)
def test_any_slip_gives_sane_figures_or_a_refusal(name, factors, dropped, hoops):
    text = re.sub(rf"(?m)^(#|{dropped} =).*", "", example(name).text)
    places = iter(range(1000))
    text = QUANTITY.sub(lambda m: f'"{float(m[1]) * factors.get(next(places), 1)} {m[2]}"', text)
    try:
        specimen = parse_specimen(text if hoops else text.partition("[hoops]")[0])
    except InputError as error:
        assert re.match(r"specimen.toml: (\w+\.\w+|yield_displacement)", str(error))
        return
    figures = specimen.figures()
    assert all(0 < value < math.inf for value in figures.values())
    assert figures["ultimate_force"] >= figures["yield_force"]
    found = json.loads(json.dumps(as_json(specimen, specimen.units), allow_nan=False))
    assert all((check["demand"] or 0) >= 0 for check in found["checks"])
