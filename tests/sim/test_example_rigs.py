import numpy as np
import pytest

INCH, KIP, TONF = 0.0254, 4448.2216, 9806.65


def test_the_exterior_joint_fits_specimen_4(bench, example):
    rig, strengths, stiffnesses = bench(example("exterior-joint")), [], []
    ram = rig.sim.plant.rams["ram"]
    for ductility in (1.5, 2, 2.5, 3, 3.5, 4):
        for sign in (1, -1):
            crossing, forces = ram.force(), []
            path = np.linspace(0, ductility * 1.10 * INCH, 101)[1:]
            for value in path.tolist():
                rig.go(sign * value)
                forces.append(sign * ram.force())
            strengths.append(max(forces))
            stiffnesses.append(max((np.array(forces) - sign * crossing) / path))
            rig.go(0.0)
    strength, stiffness = (np.reshape(values, (6, 2)).mean(axis=1) for values in (strengths, stiffnesses))
    # Ehsani and Wight (1982), tables 3.1 and 3.2.
    assert strength / strength[0] == pytest.approx([1.00, 1.01, 1.04, 1.04, 0.93, 0.80], abs=0.05)
    assert stiffness / stiffness[0] == pytest.approx([1.00, 0.48, 0.40, 0.32, 0.24, 0.17], abs=0.05)


def test_its_first_gauge_yields_at_the_yield_point(bench, example):
    rig = bench(example("exterior-joint"))
    assert sum(channel.calibration.kind == "bridge" for channel in rig.rig.channels.values()) == 30
    rig.zero("beam_bar_1")
    rig.go(1.08 * INCH)
    assert rig.read("beam_bar_1") < 0.00169
    rig.go(1.10 * INCH)
    assert rig.read("force") == pytest.approx(30 * KIP, rel=0.005)
    rig.go(1.12 * INCH)
    assert rig.read("beam_bar_1") > 0.00169


def test_the_edge_joint_yields_where_its_comment_says(bench, example):
    rig = bench(example("edge-joint"))
    rig.go(1.32 * INCH, "east")
    rig.go(-1.32 * INCH, "west")
    found = [rig.read(name) for name in ("beam_shear", "tip", "rotation")]
    assert found == pytest.approx([40 * KIP, 1.2 * INCH, 0.005], rel=0.003)


def test_loading_one_way_lowers_the_force_held_the_other_way(bench, example):
    rig = bench(example("bidirectional"))
    rig.go(80 * TONF, "axial")
    rig.go(0.02, "ram_x")
    assert (rig.read("force_x"), rig.read("drift_x")) == pytest.approx((20 * TONF, 1 / 140), rel=0.003)
    rig.go(0.02, "ram_y")
    found = [rig.read(name) for name in ("force_x", "resultant", "axial_load")]
    assert found == pytest.approx([20 * TONF / 2**0.5, 20 * TONF, 80 * TONF], rel=0.003)
