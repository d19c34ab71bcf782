"""The worked examples of Corley and Hanson, Kurose and Ichinose. Expected values are the printed ones."""

import math

import pytest
from pytest import approx

from labctl.specimen import corley_hanson, ichinose, kurose, parse_specimen
from labctl.specimen.bar_sizes import read_size
from labctl.specimen.measures import SYSTEMS
from labctl.specimen.summary import as_json

INCH, KGF_CM2 = 0.0254, 98066.5


def results(specimen, system):
    found = as_json(specimen, SYSTEMS[system])
    return found | {check["name"]: check for check in found["checks"]}


def test_corley_and_hanson_example(papers):
    specimen = parse_specimen(papers.corley)
    found, joint = results(specimen, "us"), specimen.joint
    assert found["corley_hanson_joint_shear"] == approx(204, rel=0.01)
    assert corley_hanson.joint_shear(joint)[1] == approx(36000 * 4.4482, rel=0.01)
    assert found["corley_hanson_concrete_shear"] == approx(104, rel=0.01)
    assert found["corley_hanson.hoop_spacing_shear"]["capacity"] == approx(3.47, rel=0.01)
    assert joint.bar_distance / corley_hanson.shear_spacing(joint) == approx(4.58, rel=0.01)
    assert found["corley_hanson.hoop_spacing_confinement"]["capacity"] == approx(3.27, rel=0.01)
    assert found["corley_hanson.anchorage_top_bars"]["demand"] == approx(31.3, rel=0.01)
    assert found["corley_hanson.anchorage_bottom_bars"]["demand"] == approx(24)
    bottom = corley_hanson.bar_anchorage(joint.beam.layers[1], joint.strength, top_bar=False)
    assert bottom / INCH == approx(22.3, rel=0.01)
    assert {c["verdict"] for c in found["checks"] if c["name"].startswith("corley")} == {"pass"}


@pytest.mark.parametrize(("top_bar", "printed"), [(True, 23.7), (False, 16.6)])
def test_anchorage_has_a_floor_in_very_strong_concrete(papers, top_bar, printed):
    layer = parse_specimen(papers.corley).joint.beam.layers[0]
    assert corley_hanson.bar_anchorage(layer, 150e6, top_bar) / INCH == approx(printed, rel=0.01)


@pytest.mark.parametrize(("load", "equation"), [(0, 3), (100_000, 3), (250_000, 2)])
def test_under_a_light_axial_load_the_lesser_equation_holds(papers, load, equation):
    joint = papers.edited(papers.corley, ("640000 lb", f"{load} lb")).joint
    shear, story = (force / 4.44822 for force in corley_hanson.joint_shear(joint))
    moment = story * 50 - load * (4 * 15 - 12.75) / 8
    psi = {
        2: 3.5 * math.sqrt(5000 * (1 + 0.002 * load / 225)),
        3: 1.9 * math.sqrt(5000) + 2500 * (3 * 1.56 / (15 * 12.75)) * shear * 12.75 / moment,
    }
    assert corley_hanson.concrete_shear(joint) / 4.44822 == approx(
        0.85 * 15 * 12.75 * psi[equation], rel=1e-5
    )


@pytest.mark.parametrize(("count", "width", "factor"), [(2, 12, 2), (1, 12, 1), (2, 11, 1)])
def test_beams_on_four_sides_halve_the_confinement(papers, count, width, factor):
    cross = f'[transverse_beams]\ncount = {count}\nwidth = "{width} in"\ndepth = "20 in"'
    found = results(parse_specimen(papers.corley + cross), "us")
    assert found["corley_hanson.hoop_spacing_confinement"]["capacity"] == approx(3.27 * factor, rel=0.01)


def test_kurose_appendix_a(papers):
    found = results(parse_specimen(papers.kurose), "kgf")
    moments = [found[f"kurose_{name}_moment"] for name in ("sagging", "hogging", "column")]
    assert moments == approx([95.6, 154.4, 160.2], rel=0.01)  # 10⁵ kgf·cm is 1 tonf·m
    assert found["kurose_hoop_ratio"] == approx(0.64, rel=0.01)
    for name, demand, capacity in [
        ("aij_shear_stress", 77.4, 88.8),
        ("kamimura_shear_stress", 77.4, 104.7),
        ("column_depth", 58.6, 80),
        ("column_depth_over_beam_bar", 20, 22.9),
    ]:
        check = found[f"kurose.{name}"]
        assert (check["demand"], check["capacity"]) == approx((demand, capacity), rel=0.01)
        assert check["verdict"] == "pass"


def test_weak_columns_set_the_joint_stress(papers):
    """The appendix's 111.7 kgf/cm², reached by making the beams stronger."""
    strong = papers.kurose.replace('"D35", steel = "sd40"', '"D51", steel = "sd40"')
    assert kurose.shear_stress(parse_specimen(strong).joint) / KGF_CM2 == approx(111.7, rel=0.01)


def test_japanese_strengths_in_their_other_ranges():
    assert kurose.kamimura_strength(200 * KGF_CM2, 0) / KGF_CM2 == approx(92)
    assert kurose.kamimura_strength(244 * KGF_CM2, 0) / KGF_CM2 == approx(95.1, rel=0.001)
    assert kurose.aij_strength(120 * KGF_CM2, 0, interior=False) / KGF_CM2 == approx(2 * 2 * 6)


def test_cracking_is_where_the_principal_tension_reaches_the_strength():
    shear = kurose.cracking_strength(256 * KGF_CM2, 60 * KGF_CM2) / KGF_CM2
    assert math.hypot(60 / 2, shear) - 60 / 2 == approx(1.6 * 16)


@pytest.mark.parametrize(
    ("stress", "bar", "depth", "printed"),
    [(4090, "D13", 30, 86.6), (3260, "D10", 30, 52), (4420, "D13", 27.5, 102), (4460, "D10", 37.5, 57)],
    ids=["J1", "C1", "K1", "K2"],
)
def test_bond_index(stress, bar, depth, printed):
    index = kurose.bond_index(stress * KGF_CM2, read_size(bar).diameter, depth / 100)
    assert index / KGF_CM2 == approx(printed, rel=0.01)


# The paper gives f'c, fy, 1.75 % of steel and a column 25 bars deep. The lever arm is 0.8 of that depth.
ICHINOSE = """
joint = "interior"
loaded_at = "column"
concrete.strength = "41.3 MPa"
steel.s.yield_stress = "315 MPa"
[beam]
length = "2.6 m"
width = "230 mm"
depth = "460 mm"
bars = [
    { depth = "60 mm", count = 8, size = "16 mm", steel = "s" },
    { depth = "400 mm", count = 8, size = "16 mm", steel = "s" },
]
[column]
length = "3.4 m"
width = "300 mm"
depth = "400 mm"
bars = [
    { depth = "40 mm", count = 3, size = "φ24", steel = "s" },
    { depth = "360 mm", count = 3, size = "φ24", steel = "s" },
]
"""


def test_ichinose_border():
    found = results(parse_specimen(ICHINOSE), "si")
    assert found["ichinose_bond_border"] == approx(0.45, abs=0.005)
    assert found["ichinose.bond_stress"]["capacity"] == approx(19.3, abs=0.05)
    tension = 1.1 * 315 * 8 * math.pi * 8**2 / 1000
    assert found["ichinose_bar_tension"] == found["ichinose_bar_compression"] == approx(tension)
    column = 2 * tension * 0.34 / 2.6 * 2.8 / 3.4
    assert found["ichinose_joint_shear"] == approx(2 * tension - column)


@pytest.mark.parametrize(("bond", "compression"), [(300, 100), (200, 100), (150, 50), (0, -100)])
def test_poor_bond_takes_the_compression_out_of_the_bars(bond, compression):
    assert ichinose.bar_compression(100, bond) == compression
