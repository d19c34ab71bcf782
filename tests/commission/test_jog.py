"""Each test judges by what the simulated plant did."""

import signal

import numpy as np
import pytest
from benches import limit, rig_text

STEP = 0.0125  # mm: one step of the output
NO_SPECIMEN = '[sim.specimen]\nmodel = "elastic"\nyield_force = "0.001 kN"\nyield_displacement = "50 mm"\n'
INTERLOCK = 'door = { input = "io.FIO5", scale = "1" }\n[safety]\ninterlock = "door"\nheartbeat = "io.FIO6"\n'


@pytest.fixture
def jog(labctl, benches):
    def run(rig, distance, *more):
        result = labctl("jog", rig, distance, "--sim", "--json", "--unattended", *more)
        if benches.last:
            log = benches.last.sim.plant_log()
            result.time, result.command, result.position = (
                np.array(log[key]) for key in ("time [s]", "ram.command [mm]", "ram.position [mm]")
            )
        result.said = {
            f["topic"]: f["text"] for f in (result.json or {}).get("findings", ()) if f["level"] != "ok"
        }
        return result

    return run


def never_came_back(result):
    return 0 < result.command[-1] == result.command.max() and (np.diff(result.command) >= 0).all()


@pytest.mark.parametrize("distance", [4, -4])
def test_out_and_back_slowly_from_the_command_that_is_there(jog, make_rig, distance):
    result = jog(make_rig(more='[sim.actuators.ram]\nstart = "30 mm"'), f"{distance} mm")
    assert result.code == 0 and result.json["ratio"] == pytest.approx(1, abs=0.01)
    travel = (result.command - 30) * np.sign(distance)
    assert (travel.min(), travel.max(), travel[-1]) == pytest.approx((0, 4, 0), abs=2 * STEP)
    assert np.abs(np.diff(result.command)).max() <= 1.0 * 0.02 + 2 * STEP  # 1 mm/s, at 50 Hz


@pytest.mark.parametrize("target", ["ram", "displacement"])
def test_a_reversal_is_found_in_a_short_trial(jog, make_rig, target):
    result = jog(make_rig(more=NO_SPECIMEN), "8 mm", "--fault", f"reversed:{target}@0s")
    assert result.code == 3 and result.json["stopped"] is None
    assert "polarity = -1" in result.said["polarity"] and "gain = -1" in result.said["polarity"]
    assert np.abs(result.position).max() < 0.85 and abs(result.position[-1]) < 2 * STEP


def test_the_advice_mends_a_span(jog, make_rig):
    result = jog(make_rig(), "8 mm", "--fault", "span@0s")
    assert result.code == 3 and result.json["ratio"] == pytest.approx(1.5, abs=0.03)
    assert result.position.max() < 1.25 and abs(result.position[-1]) < 3 * STEP
    advised = float(result.said["scale"].split('scale = "')[1].split(" mm/V")[0])
    assert advised == pytest.approx(15, abs=0.3)


def test_no_pressure_leaves_the_command_where_it_was(jog, rig):
    result = jog(rig, "8 mm", "--fault", "pressure-loss@0s")
    assert result.code == 3 and "does not follow" in result.said["travel"]
    assert abs(result.command[-1]) <= STEP


def test_a_reversed_load_cell_is_named(jog, rig):
    result = jog(rig, "4 mm", "--fault", "reversed:force@0s")
    assert result.code == 3 and "gain = -1" in result.said["force"]


@pytest.mark.parametrize(
    ("more", "fault", "why"),
    [
        (INTERLOCK, "interlock@7s+0.5s", "interlock"),
        ("", "no-reply:io@7s+0.5s", "io"),
        ("", "stuck@6s", "following error"),
        ('[[limits]]\nchannel = "displacement"\nrange = ["-2 mm", "2 mm"]\naction = "unload"', None, "limit"),
    ],
)
def test_after_a_trip_it_stays_though_the_cause_has_gone(jog, make_rig, more, fault, why):
    result = jog(make_rig(more=more), "8 mm", *(("--fault", fault) if fault else ()))
    assert result.code == 3 and why in result.json["stopped"]
    assert never_came_back(result) and result.command[-1] < 5
    assert result.json["command_left"] == pytest.approx(result.command[-1], abs=0.04)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moving", [True, False])
def test_a_signal_holds_it_for_good(jog, rig, benches, number, moving):
    sent = []

    def prepare(bench):
        def watch(volts):
            command = bench.sim.present_command("ram")
            if not sent and command > (0.002 if moving else 0.00398):
                sent.append(1e3 * command)
                signal.raise_signal(number)
            return volts

        bench.sim.harness.sensors["slip"].faults.append(watch)

    benches.prepare = prepare
    result = jog(rig, "4 mm")
    assert result.code == 3 and never_came_back(result)
    assert result.command[-1] == pytest.approx(sent[0], abs=0.04)


def test_ctrl_c_before_the_move_prevents_it(jog, rig, benches):
    def prepare(bench):
        def watch(volts):
            if signal.getsignal(signal.SIGINT) is not usual:
                signal.raise_signal(signal.SIGINT)
            return volts

        usual = signal.getsignal(signal.SIGINT)
        bench.sim.harness.sensors["slip"].faults.append(watch)

    benches.prepare = prepare
    result = jog(rig, "4 mm")
    assert result.code == 3 and set(result.command) == {0.0}


@pytest.mark.parametrize("answer", ["", "n", "yy", None])
def test_it_waits_for_a_yes(labctl, rig, benches, monkeypatch, answer):
    monkeypatch.setattr("labctl.cli.commission_jog.ask", lambda *_: answer)
    assert labctl("jog", rig, "4 mm", "--sim").code == 2
    assert set(benches.last.sim.plant_log()["ram.command [mm]"]) == {0.0}


@pytest.mark.parametrize(
    ("more", "words", "why"),
    [
        ("", ["11 mm"], "10 mm at most"),
        ("", ["0.01 mm"], "too short"),
        ("", ["4"], "has no unit"),
        ("", ["4 mm", "--actuator", "rum"], 'did you mean "ram"'),
        ("", ["4 mm", "--set", "rate=9 mm/s"], "cannot be set"),
        ('[sim.actuators.ram]\nstart = "98 mm"', ["4 mm"], "jog the other way"),
        (INTERLOCK, ["4 mm", "--fault", "interlock@0s"], "interlock"),
    ],
)
def test_refused_with_nothing_moved(jog, make_rig, benches, more, words, why):
    result = jog(make_rig(more=more), *words)
    assert result.code == 2 and why in result.err
    assert benches.last is None or np.ptp(result.command) == 0


def test_one_of_several_actuators_moves_alone(labctl, benches, tmp_path):
    assert labctl("init", tmp_path / "two", "--example", "bidirectional").code == 0
    words = ("jog", tmp_path / "two" / "rig.toml", "2 mm", "--sim", "--unattended")
    assert "--actuator" in labctl(*words).err
    from labctl.rig.load import load_rig

    actuators = load_rig(words[1]).actuators
    name = [name for name, spec in actuators.items() if spec.control == "displacement"][-1]
    assert labctl(*words, "--actuator", name).code == 0
    moved = [key for key, log in benches.last.sim.plant_log().items() if ".command" in key and np.ptp(log)]
    assert moved == [f"{name}.command [mm]"]


TOP = 'top = { input = "io.AIN9", scale = "10 mm/V" }\n'


@pytest.mark.parametrize(
    ("fault", "words"),
    [([], "100% of the travel"), (["reversed:top@0s"], "gain = -1"), (["span:top@0s"], "1.5 times")],
)
def test_an_outside_sensors_direction_and_scale_are_checked(labctl, tmp_path, fault, words):
    (tmp_path / "rig.toml").write_text(rig_text(channels=TOP))
    result = labctl(
        "jog", tmp_path / "rig.toml", "2 mm", "--sim", "--unattended", *(f"--fault={f}" for f in fault)
    )
    assert result.code == (3 if fault else 0) and words in result.out


@pytest.mark.parametrize(
    ("fault", "words"), [("stuck", "did not move, although"), ("reversed", "opposite to ram")]
)
def test_a_protocol_names_the_sensors_that_steer(labctl, tmp_path, fault, words):
    derived = '[derived]\ndrift = "top / (2 m)"'
    (tmp_path / "rig.toml").write_text(rig_text(derived, channels=TOP))
    (tmp_path / "steps.toml").write_text('measure = "drift"\n[[steps]]\namplitude = "1 %"')
    flags = ["--protocol", tmp_path / "steps.toml", "--sim", "--unattended", "--fault", f"{fault}:top@0s"]
    result = labctl("jog", tmp_path / "rig.toml", "2 mm", *flags)
    assert result.code == 3 and "drift" in result.out and words in result.out


def test_a_jog_turns_back_before_it_loads_the_specimen_heavily(labctl, benches, tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text(limit("force", "-150 kN", "150 kN")))
    result = labctl("jog", tmp_path / "rig.toml", "8 mm", "--sim", "--unattended")
    log = benches.last.sim.plant_log()
    # A fifth of the limit is 30 kN, which the specimen takes at 3 mm.
    assert result.code == 3 and "turned back early" in result.out
    assert max(log["ram.force [kN]"]) == pytest.approx(30, abs=2) and abs(log["ram.command [mm]"][-1]) < 0.02
