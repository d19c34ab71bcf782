"""Each library protocol, run on a simulated rig, against tables that are written out here from its source."""

import numpy as np
import pytest
from benches import EXAMPLES, plant, rig_text, turning_points

from labctl import InputError, load_protocol
from labctl.rig.load import parse_rig
from labctl.sequence.preview import preview
from labctl.sequence.protocol import library

#: Cycles and amplitude, as a multiple of the parameter.
TABLES = {
    "aci-374.1": "3x.0025 3x.0035 3x.005 3x.0075 3x.01 3x.014 3x.0175 3x.022 3x.0275 3x.035",
    "aisc-341-beam": "6x.00375 6x.005 6x.0075 4x.01 2x.015 2x.02 2x.03 2x.04 2x.05 2x.06",
    "aisc-341-link": "6x.00375 6x.005 6x.0075 6x.01 4x.015 4x.02 2x.03 1x.04 1x.05 1x.07 1x.09 1x.11",
    "aci-374.2r": "2x.5 2x1 2x2 2x3 2x4 2x5 2x6 2x7 2x8",
    "atc-24": "3x.5 3x.75 3x1 3x2 3x3 2x4 2x5 2x6 2x7 2x8",
    # 128 times yield from the basic cycles, and 20 from each further one, first pass 200 after four.
    "aisc-341-brb": "2x1 2x2 2x4 2x6 2x8 4x6",
    "eccs-45": "1x.25 1x.5 1x.75 1x1 3x2 3x4 3x6 3x8",
    "en-12512": "1x.25 1x.5 3x.75 3x1 3x2 3x4 3x6 3x8",
    "jgj-101": "1x.25 1x.5 1x.75 3x1 3x2 3x3 3x4 3x5 3x6 3x7 3x8",
    "park-1989": "1x.75 2x2 2x4 2x6 2x8",
    "ehsani-wight-1": "1x1.5 1x2 1x2.5 1x3 1x3.5 1x4",
    "ehsani-wight-2": "1x1 1x1.25 1x1.5 1x1.75 1x2 1x2.25",
    "hanson-conner": "1x.75 1x2.5 1x4 3x.75 3x5",
    "spd": "3x.25 3x.5 3x.75 "
    + " ".join(
        f"1x{a} 1x{0.75 * a} 1x{a / 2} 1x{a / 4} 3x{a}" for a in (1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4)
    ),
    "fema-461": "2x.048 2x.068 2x.095 2x.133 2x.186 2x.26 2x.364 2x.51 2x.714 2x1",
    "iso-16670": "1x.0125 1x.025 1x.05 1x.075 1x.1 3x.2 3x.4 3x.6 3x.8 3x1 3x1.2",
    "curee": "6x.03 1x.045 6x.03375 1x.06 6x.045 1x.12 3x.09 1x.18 3x.135 1x.24 2x.18 1x.42 2x.315 "
    "1x.6 2x.45 1x.9 2x.675 1x1.2 2x.9",
}
SCALES = {"height": 400, "delta_y": 4, "delta_m": 40}
SPECIMEN = 'model = "takeda"\nyield_force = "80 kN"\nyield_displacement = "4 mm"'
QUICK = parse_rig('control_rate = "20 Hz"\n' + rig_text(specimen=SPECIMEN).replace("20 mm/s", "30 mm/s"))


def expected(name, scale):
    pairs = [part.split("x") for part in TABLES[name].split()]
    return [
        sign * scale * float(size) for count, size in pairs for _ in range(int(count)) for sign in (1, -1)
    ]


def test_the_library_has_every_promised_name_and_says_how_sure_each_is():
    assert library().keys() == {*TABLES, "us-nz-japan"}
    for name in library():
        protocol = load_protocol(name)
        assert protocol.follows
        assert protocol.verified.split(":")[0] in (
            "Confirmed",
            "Confirmed second hand",
            "Partly confirmed",
            "From memory",
            "Own amplitudes",
        )


@pytest.mark.parametrize("name", TABLES)
def test_its_measured_peaks_match_the_table(rehearse, name):
    parameter = load_protocol(name).declared[0]
    scale = SCALES[parameter]
    run = rehearse(QUICK, name, settings={parameter: f"{scale} mm", "rate": "25 mm/s"})
    assert run.state == "finished"
    assert turning_points(plant(run)[2], 0.2) == pytest.approx(expected(name, scale), abs=0.08)
    assert preview(load_protocol(name)).peaks() == pytest.approx(expected(name, 1), abs=6e-4)


@pytest.mark.parametrize(
    "name", ["aci-374.2r", "eccs-45", "park-1989", "ehsani-wight-2", "hanson-conner", "aisc-341-brb"]
)
@pytest.mark.parametrize("hint", [{}, {"strength": "80 kN"}, {"yield.estimate": "3.5 mm"}])
def test_with_yield_left_open_it_is_found_and_the_last_peak_follows(rehearse, name, hint):
    run = rehearse(QUICK, name, settings={"rate": "25 mm/s", **hint})
    assert run.state == "finished"
    assert turning_points(plant(run)[2], 0.2)[-2] == pytest.approx(expected(name, 4)[-2], rel=0.05)


def test_the_two_way_protocol_goes_one_way_at_a_time_and_then_both(rehearse):
    run = rehearse(
        EXAMPLES / "bidirectional" / "rig.toml",
        "us-nz-japan",
        settings={"delta_y": "4 mm", "rate": "12 mm/s"},
    )
    (time, _, x, _), y = plant(run, "ram_x"), plant(run, "ram_y")[2]
    one_way = time < run.events("cycle")[10].time
    for axis in (x, y):
        assert turning_points(axis[one_way]) == pytest.approx([3, -3, 4, -4, 4, -4, 8, -8, 8, -8], abs=0.11)
    assert np.minimum(np.abs(x), np.abs(y))[one_way].max() < 0.5
    assert {(np.sign(a), np.sign(b)) for a, b in zip(x, y, strict=True) if min(abs(a), abs(b)) > 15.8} == {
        (1, 1),
        (1, -1),
        (-1, 1),
        (-1, -1),
    }


def test_one_that_cannot_run_is_refused_with_the_step_and_the_reason(rehearse):
    with pytest.raises(InputError, match=r'steps\[1\].amplitude: needs height.*--set "height='):
        rehearse(QUICK, "aci-374.1")
    with pytest.raises(InputError, match=r"steps\[2\]: the target of \+120 mm is beyond the stroke"):
        rehearse(QUICK, "park-1989", settings={"delta_y": "20 mm"})
    with pytest.raises(InputError, match='did you mean "curee"'):
        load_protocol("curie")
