"""Pseudo-dynamic steps, judged by the simulated plant against responses that scipy works out."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from benches import (
    ADAM,
    EXAMPLES,
    GAUGE,
    LVDT,
    SCANNER,
    SECOND_CHANNELS,
    SECOND_RAM,
    plant,
    protocol_text,
    rig,
    rig_text,
    still,
    turning_points,
)
from histories import sample_folder
from scipy.signal import lsim

from labctl import InputError
from labctl.cli import main
from labctl.record.hybrid_responses import read_responses
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import load_protocol
from labctl.testing import simulate

ELASTIC = 'model = "elastic"\nyield_force = "100 kN"\nyield_displacement = "50 mm"'
YIELDING = 'model = "bilinear"\nyield_force = "20 kN"\nyield_displacement = "10 mm"'
TIMES = 0.02 * np.arange(61)
#: One sine of 2 m/s², and then still ground.
GROUND = np.where(TIMES <= 0.6, 2 * np.sin(2 * np.pi * TIMES / 0.6), 0)
KEYS = {
    "earthquake": '"pulse.csv"',
    "mass": '"18 t"',
    "damping": "0.05",
    "stiffness": '"2 kN/mm"',
    "bound": '"80 mm"',
}


def step(**keys):
    return "\n".join(f"{key} = {value}" for key, value in (KEYS | keys).items() if value is not None)


def write_protocol(folder, *steps, top='rate = "20 mm/s"'):
    pd.DataFrame({"time [s]": TIMES, "ground [m/s^2]": GROUND}).to_csv(folder / "pulse.csv", index=False)
    (folder / "protocol.toml").write_text(protocol_text(*steps, top=top), encoding="utf-8")
    return folder / "protocol.toml"


@pytest.fixture
def shake(rehearse, tmp_path):
    def run(*steps, bench=None, top='rate = "20 mm/s"', **options):
        protocol = write_protocol(tmp_path, *(steps or [step()]), top=top)
        return rehearse(bench or rig(specimen=ELASTIC, channels=LVDT), protocol, **options)

    return run


def responses(run):
    with Record(run.folder) as record:
        return read_responses(record)


def targets(run):
    """In mm, on the first axis."""
    return 1e3 * responses(run)[0].column("target")[:, 0]


def exact(mass=((18e3,),), stiffness=((2e6,),), damping=((0.1 * (18e3 * 2e6) ** 0.5,),)):
    """In mm, with a column for each axis."""
    count = len(mass)
    system = np.vstack(
        [np.eye(count, 2 * count, count), -np.linalg.solve(mass, np.hstack([stiffness, damping]))]
    )
    inputs = [[0]] * count + [[-1]] * count
    found = lsim((system, inputs, np.eye(count, 2 * count), np.zeros((count, 1))), GROUND, TIMES)[1]
    return 1e3 * found.reshape(-1, count)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """A yielding specimen, left alone."""
    folder = tmp_path_factory.mktemp("plain")
    return simulate(rig(specimen=YIELDING), write_protocol(folder, step()), folder / "run")


@pytest.mark.parametrize("integrator", ["explicit-newmark", "alpha-os"])
def test_the_plant_follows_the_exact_response_and_turns_only_where_that_does(shake, integrator):
    run, expected = shake(step(integrator=f'"{integrator}"')), exact()[:, 0]
    assert run.state == "finished"
    assert targets(run) == pytest.approx(expected, abs=0.03 * np.abs(expected).max())
    assert turning_points(plant(run)[1], 1e-6) == pytest.approx(turning_points(expected), rel=0.03)


def test_chopras_elastoplastic_peak(shake):
    motion = json.dumps(str(sample_folder() / "elcentro_1940_ns.csv"))
    specimen = 'model = "bilinear"\nyield_force = "28.53 kN"\nyield_displacement = "14.265 mm"\nhardening = 0'
    keys = {"earthquake": f'{{ file = {motion}, end = "2.5 s" }}', "mass": '"12665 kg"'}
    run = shake(step(**keys), bench=rig(specimen=specimen))
    assert np.abs(plant(run)[2]).max() == pytest.approx(1.75 * 25.4, rel=0.01)


def test_an_outside_sensor_sees_through_slack_a_soft_frame_and_a_slow_servo(shake):
    loose = '[sim.actuators.ram]\npin_slack = "2 mm"\nframe_stiffness = "8 kN/mm"\nlag = "0.08 s"'
    bench = rig(loose, specimen=ELASTIC, channels=LVDT)
    run, expected = shake(step(measure='"tip"'), bench=bench), exact()[:, 0]
    assert run.state == "finished"
    assert np.abs(plant(run)[3]).max() / 2 == pytest.approx(np.abs(expected).max(), rel=0.02)
    assert len(turning_points(plant(run)[1], 1e-6)) == len(turning_points(expected))
    assert np.abs(responses(run)[0].tracking_error()).max() < 1e-4


def test_i_modification_makes_up_for_a_coarse_tolerance(shake):
    bench = rig('[sim.actuators.ram]\nframe_stiffness = "8 kN/mm"', specimen=ELASTIC, channels=LVDT)
    run = shake(step(measure='"tip"', tolerance='"3 mm"'), bench=bench)
    assert np.abs(responses(run)[0].tracking_error()).max() > 1e-3
    assert targets(run) == pytest.approx(targets(shake()), abs=0.2)


def test_too_much_error_energy_holds(shake):
    bench = rig('[sim.actuators.ram]\nframe_stiffness = "4 kN/mm"', specimen=YIELDING, channels=LVDT)
    keys = {"measure": '"tip"', "tolerance": '"0.5 mm"', "error_energy": '"0.2 %"'}
    run = shake(step(**keys), bench=bench)
    assert run.state == "stopped" and "tracking errors have removed" in run.reason
    before = len(targets(run))
    assert len(targets(run.resume())) > before


def test_three_axes(shake):
    text = (EXAMPLES / "earthquake" / "rig.toml").read_text(encoding="utf-8").partition("[actuators.ram]")[0]
    channels = "[channels]\n"
    for number, name in enumerate("abc"):
        text += (
            f'[actuators.{name}]\ndriver = "analog-servo"\noutput = "io.TDAC{number}"\nscale = "10 mm/V"\n'
        )
        text += f'readback = "io.AIN{3 * number}"\ndisplacement = "{name}_at"\nforce = "{name}_force"\n'
        text += 'stroke = ["-90 mm", "90 mm"]\nmax_rate = "20 mm/s"\n'
        channels += f'{name}_at = {{ input = "io.AIN{3 * number + 1}", scale = "10 mm/V" }}\n'
        channels += f'{name}_force = {{ input = "io.AIN{3 * number + 2}", scale = "20 kN/V" }}\n'
    mass = np.array([[18, 4, 0], [4, 30, 2], [0, 2, 12]])
    keys = {
        "earthquake": '{ file = "pulse.csv", scale = 0.25 }',
        "mass": json.dumps([[f"{value} t" for value in row] for row in mass]),
        "stiffness": json.dumps(["2 kN/mm"] * 3),
        "damping": '"20 kN*s/m"',
    }
    run = shake(step(**keys), bench=parse_rig(f"{text}{channels}[sim.specimen]\n{ELASTIC}"))
    expected = exact(1e3 * mass, 2e6 * np.eye(3), 2e4 * np.eye(3)) / 4
    assert (run.state, run.reason) == ("finished", "")
    for name, column in zip("abc", expected.T, strict=True):
        assert turning_points(plant(run, name)[2]) == pytest.approx(turning_points(column), abs=0.4)


def test_a_target_beyond_the_bound_holds_unclipped_until_it_is_widened(shake, plain):
    bench = rig(specimen=YIELDING)
    held = shake(step(bound='"15 mm"'), bench=bench)
    assert held.state == "stopped" and "beyond the step's bound of 15 mm" in held.reason
    reached = targets(plain)[: len(targets(held))]
    assert np.abs(plant(held)[2]).max() == pytest.approx(np.abs(reached).max(), abs=0.1)
    assert abs(targets(plain)[len(reached)]) > 15 > np.abs(reached).max()
    assert any("goes beyond the bound" in event.text for event in held.events("warning"))
    widened = shake(step(bound='"15 mm"'), bench=bench, commands=[(20, "widen 60 mm"), (21, "continue")])
    assert widened.state == "finished"
    assert targets(widened) == pytest.approx(targets(plain), abs=0.2)


def test_a_target_beyond_the_stroke_holds(shake):
    run = shake(
        step(earthquake='{ file = "pulse.csv", scale = 8 }', bound='"1 m"'), bench=rig(specimen=YIELDING)
    )
    assert "beyond the stroke of ram" in run.reason and np.abs(plant(run)[1]).max() < 90


@pytest.mark.parametrize("when", [3.0, 7.13, 11.5])
def test_holds_and_resumes_leave_the_response_as_it_was(shake, plain, when):
    orders = [(when, "hold"), (when + 3, "continue"), (when + 5, "set rate=15 mm/s"), (when + 7, "stop")]
    first = shake(bench=rig(specimen=YIELDING), commands=orders)
    assert still(*plant(first)[:2], when + 0.05, when + 3)
    run = first.resume()
    assert run.state == "finished" and responses(run)[0].column("held").sum() >= 2
    assert targets(run) == pytest.approx(targets(plain), abs=0.005 * np.abs(targets(plain)).max())
    commands = np.concatenate([plant(first)[1], plant(run)[1]])
    assert len(turning_points(commands, 0.02)) == len(turning_points(targets(plain)))


def test_after_a_jog_it_goes_back_to_its_path_and_says_so(shake):
    run = shake(commands=[(5, "hold"), (6, "jog -9 mm"), (9, "continue")])
    assert run.state == "finished" and any("was moved" in event.text for event in run.events("warning"))
    assert targets(run) == pytest.approx(exact()[:, 0], abs=1.0)


def test_hold_at_peak_and_skip(shake):
    run = shake(step(), 'to = "3 mm"', commands=[(1, "hold-at-peak"), (30, "skip"), (31, "continue")])
    time, _, position, _ = plant(run)
    assert np.interp(29, time, position) == pytest.approx(turning_points(exact()[:, 0])[0], rel=0.02)
    assert run.state == "finished" and position[-1] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("fault", ["stuck:tip", "fallen:tip", "reversed:tip", "stuck:force", "unplug:io"])
def test_a_failed_sensor_holds_the_test_near_its_path(shake, fault):
    run = shake(step(measure='"tip"'), faults=[f"{fault}@6s"])
    assert run.state == "stopped"
    assert np.abs(plant(run)[2]).max() < np.abs(exact()).max()


def test_a_load_cell_that_never_responds_holds_the_test(shake):
    run = shake(faults=["stuck:force@0.1s"])
    assert "force is stuck" in run.reason and np.abs(plant(run)[2]).max() < 12


def test_motions_in_a_row_and_load_points(shake):
    bench = rig(specimen=ELASTIC, instruments=SCANNER, channels=GAUGE)
    short = '{ file = "pulse.csv", end = "0.3 s", rest = "0.1 s" }'
    run = shake(
        step(earthquake=f"[{short}, {short}]", load_points='{ every = "0.25 s" }'),
        step(load_points='{ at = "peaks" }'),
        bench=bench,
    )
    first, second = responses(run)
    assert [len(first.steps), len(second.steps)] == [42, 61]
    assert second.column("target")[0] == pytest.approx(first.column("target")[-1], abs=1e-4)
    kinds = [event.data["kind"] for event in run.events("load_point")]
    turns = len(turning_points(second.column("target")[:, 0], 1e-9))
    assert turns and kinds == ["start", *["interval"] * 3, "target", *["peak"] * turns, "target"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bound": None}, r"steps\[1\].bound: is missing"),
        ({"mass": '"0.1 t"'}, r"steps\[1\].time_step: .* is unstable"),
        ({"earthquake": '"none.at2"'}, "none.at2: no such file"),
        ({"measure": '"force"'}, "needs a channel that reads a length"),
        ({"measure": '"slow"'}, "not read often enough"),
        ({"axes": '["x", "y"]'}, "no axis|two axes"),
        ({"rate": '"1 m/s"'}, "above the rig's max_rate"),
        ({"load_points": '{ every = "5 mm" }'}, "should be a time"),
    ],
)
def test_refusals(shake, keys, message):
    slow = {
        "instruments": ADAM + 'scan = "load-points"',
        "channels": 'slow = { input = "lvdts.0", scale = "1 mm/V" }',
    }
    with pytest.raises(InputError, match=message):
        shake(step(**keys), bench=rig(**slow))


def test_preflight_foretells_the_peak_the_travel_and_the_duration(plain):
    with Record(plain.folder) as record:
        text = " ".join(finding["text"] for finding in record.preflight())
    time, _, position, _ = plant(plain)
    shown = re.search(r"about (\d+) s on the rig.*peaks at (\S+) mm .* travels (\S+) mm", text)
    assert float(shown[1]) == pytest.approx(time[-1], rel=0.25)
    assert float(shown[2]) == pytest.approx(max(position, key=abs), rel=0.01)
    assert float(shown[3]) == pytest.approx(np.abs(np.diff(position)).sum(), rel=0.01)
    assert "has run only in simulation" in text


def test_the_results_show_the_response(plain, capsys, tmp_path):
    assert main(["analyze", str(plain.folder), "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["earthquakes"]
    assert found["axes"][0]["peak_displacement"] == pytest.approx(max(plant(plain)[2], key=abs), abs=0.05)
    assert main(["export", str(plain.folder), str(tmp_path / "out.csv")]) == 0
    table = pd.read_csv(tmp_path / "out.earthquake_1.csv")
    assert table["ground_x [m/s^2]"].to_numpy() == pytest.approx(GROUND)
    energies = table.filter(like="_energy").iloc[-1].to_numpy()
    assert energies[0] == pytest.approx(energies[1:4].sum(), rel=0.01)
    assert energies[3] == pytest.approx(np.trapezoid(plant(plain)[3], plant(plain)[2]), rel=0.02)
    assert main(["report", str(plain.folder), "--out", str(tmp_path / "out.html")]) == 0
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert all(
        f"The {name}" in page for name in ("ground motion", "response", "energy balance", "tracking error")
    )


def test_the_example_runs_in_a_rough_lab(tmp_path):
    assert main(["init", str(tmp_path), "--example", "earthquake"]) == 0
    text = (tmp_path / "rig.toml").read_text(encoding="utf-8") + '[sim]\nconditions = "rough"'
    protocol = tmp_path / "protocol.toml"
    protocol.write_text(
        protocol.read_text().replace('"6 s", rest = "2 s"', '"1 s"').replace('rest = "2 s"', 'end = "4 s"')
    )
    run = simulate(parse_rig(text), protocol, tmp_path / "run", seed=3)
    assert run.state == "finished" and not run.events("trip")
    assert np.abs(plant(run)[3]).max() > 90 and abs(plant(run)[3][-1]) < 2


def test_the_manuals_steps_load(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "earthquakes.md").read_text(encoding="utf-8")
    (tmp_path / "motion.csv").write_bytes((EXAMPLES / "earthquake" / "motion.csv").read_bytes())
    (tmp_path / "all.toml").write_text(
        "".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)), encoding="utf-8"
    )
    assert [len(own.stiffness) for own in load_protocol(tmp_path / "all.toml").steps] == [1, 2, 1]


def test_a_seed_of_the_fault_campaign():
    from earthquakes import judge_seed

    counts = judge_seed(9, faults=2)
    assert counts["faulted earthquakes"] == 2
    assert not counts["earthquakes past their twin"] + counts["earthquakes past their bound"]


@pytest.mark.parametrize(("fault", "share"), [("reversed", 0.0), ("stuck", 0.3)])
def test_a_load_cell_that_fails_in_the_response_does_not_let_it_run_away(shake, fault, share):
    time, _, position, force = plant(shake(step(measure='"tip"')))
    # The motion first swings the specimen the negative way. The fault strikes on the way back from there.
    later = (time > time[force.argmin()]) & (force > share * np.abs(force).max())
    run = shake(step(measure='"tip"'), faults=[f"{fault}:force@{time[later][0]:.2f}s"])
    assert run.reason.startswith("force ") and np.abs(plant(run)[2]).max() < 1.2 * np.abs(position).max() + 1


def test_a_reversed_load_cell_still_holds_after_a_resume(shake):
    time, _, _, force = plant(shake())
    when = time[(time > time[force.argmin()]) & (force > 0)][0]
    first = shake(faults=[f"reversed:force@{when:.2f}s"])
    second = first.resume(faults=["reversed:force@0s"])
    assert "force runs the wrong way" in second.reason and np.ptp(plant(second)[1]) == 0


def test_a_force_that_is_truly_steady_holds_until_it_is_trusted(shake):
    sliding = rig(specimen=YIELDING + '\nhardening = 0.0\nnegative_yield_force = "5 kN"')
    top = 'rate = "20 mm/s"\n[parameters]\nstrength = "20 kN"'
    held = shake(bench=sliding, top=top)
    when = held.events("trip")[0].time
    assert "trust force" in held.reason
    blind = shake(bench=sliding, top=top, commands=[(when + 1, "continue"), (when + 2, "continue")])
    assert still(*plant(blind)[:2], when + 0.1)
    trusted = shake(bench=sliding, top=top, commands=[(when + 1, "trust force"), (when + 2, "continue")])
    assert trusted.state == "finished"


@pytest.mark.parametrize("seed", [14, 22])
def test_the_first_contact_with_a_stiff_wall_is_no_shift_of_its_load_cell(shake, seed):
    wall = 'yield_force = "200 kN"\nyield_displacement = "3 mm"'
    text = rig_text('[sim]\nconditions = "rough"', specimen=wall, channels=LVDT).replace(
        "20 kN/V", "100 kN/V"
    )
    keys = step(stiffness='"70 kN/mm"', mass='"30 t"', bound='"25 mm"', measure='"tip"')
    bench = parse_rig(f'control_rate = "20 Hz"{text}')
    assert shake(keys, bench=bench, top='rate = "1 mm/s"', seed=seed).state == "finished"


def test_the_bound_holds_the_actuator_too_when_the_sensor_reads_half(shake):
    bench = rig("[sim.channels.tip]\nscale_error = -0.5", specimen=ELASTIC, channels=LVDT)
    run = shake(step(measure='"tip"', bound='"20 mm"', error_energy='"100 %"'), bench=bench)
    assert "edge of this move" in run.reason and np.abs(plant(run)[2]).max() < 30.1


@pytest.mark.parametrize("orders", [("jog 2 mm y", "skip"), ("skip", "jog 2 mm y")])
def test_after_a_skip_the_other_axis_stays_where_the_operator_put_it(shake, orders):
    axes = "[axes.x]\nactuators = { ram = 1 }\n[axes.y]\nactuators = { other = 1 }"
    bench = rig(SECOND_RAM.partition("[derived]")[0] + axes, specimen=ELASTIC, channels=SECOND_CHANNELS)
    commands = [(5, "hold"), (6, orders[0]), (7, orders[1]), (8, "continue")]
    run = shake(step(axes='["x", "y"]'), 'to = "1 mm"', bench=bench, commands=commands)
    time, command, *_ = plant(run, "other")
    assert run.state == "finished" and not still(time, command, 6, 8) and still(time, command, 8)
