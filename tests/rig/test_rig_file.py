"""The rig file, and the calibrations that it describes."""

import numpy as np
import pytest
from benches import EXAMPLES, SCANNER, limit, rig, rig_text

from labctl import InputError, load_rig
from labctl.rig.calibration import Calibration
from labctl.rig.load import parse_rig

NU = 0.3


def channel(keys):
    return rig(channels=f'c = {{ input = "io.AIN5", {keys} }}').channels["c"]


@pytest.mark.parametrize(
    ("keys", "raw", "value", "unit"),
    [
        ('scale = "0.6 in/V"', 2.0, 0.03048, "in"),
        ('scale = "5 KIPS/V", offset = "1 kip"', 1.0, 6 * 4448.2216, "kip"),
        ('scale = "2 tonf/V", gain = -1, unit = "kN"', 1.0, -19613.3, "kN"),
        ('scale = "25 kN/(mV/V)", excitation = "10 V"', 0.02, 50e3, "kN"),
        ('scale = "25 kN/mV/V", excitation = "10 V", amplifier_gain = 100', 2.0, 50e3, "kN"),
        ('polynomial = ["1 mm", "2 mm/V", "0.5 mm/V^2"]', 2.0, 0.007, "mm"),
        ('table = [["0 V", "0 mm"], ["4 V", "10 mm"], ["1 V", "1 mm"]]', 2.5, 0.0055, "mm"),
    ],
)
def test_a_calibration_converts_floats_and_arrays_and_survives_the_record(keys, raw, value, unit):
    found = channel(keys)
    convert = Calibration.from_json(found.calibration.to_json()).converter()
    assert (convert(raw), found.unit) == (pytest.approx(value), unit)
    assert convert(np.array([raw, np.nan])) == pytest.approx([value, np.nan], nan_ok=True)
    assert found.calibration.converter(zero=raw)(raw) == pytest.approx(0, abs=1e-12)


def test_a_table_does_not_invent_values_far_past_its_ends():
    convert = channel('table = [["0 V", "0 mm"], ["10 V", "10 mm"]]').calibration.converter()
    assert (
        convert(-0.1) == pytest.approx(-1e-4)
        and np.isnan(convert(11.0))
        and np.isnan(convert(np.array([11.0])))
    )


@pytest.mark.parametrize(
    ("bridge", "arms", "lead"),
    [
        ("quarter", (0, 0, 0, 1), 0),
        ("quarter", (0, 0, 0, 1), 1.2),
        ("half", (0, 0, -1, 1), 1.2),
        ("half-poisson", (0, 0, -NU, 1), 0),
        ("full", (-1, 1, -1, 1), 0),
        ("full-bending-poisson", (-NU, NU, -1, 1), 0),
        ("full-axial", (-NU, 1, -NU, 1), 0),
    ],
)
@pytest.mark.parametrize("strain", [0.001, -0.02])
def test_each_bridge_undoes_the_exact_circuit(bridge, arms, lead, strain):
    r1, r2, r3, r4 = (120 * (1 + 2.05 * strain * share) for share in arms)
    volts = 2 * ((r3 + lead) / (r3 + r4 + 2 * lead) - r2 / (r1 + r2))
    keys = f'bridge = "{bridge}", gauge_factor = 2.05, excitation = "2 V", lead_resistance = "{lead} ohm"'
    imbalance = 7e-4
    assert channel(keys).calibration.converter(imbalance)(volts + imbalance) == pytest.approx(
        strain, rel=1e-9
    )
    assert channel(keys + ", gain = -1").calibration.converter()(-volts) == pytest.approx(strain, rel=1e-9)


def test_a_four_wire_gauge_is_measured_from_its_own_zero():
    keys = 'bar = { input = "scanner.101", bridge = "four-wire", gauge_factor = 2 }'
    convert = rig(instruments=SCANNER, channels=keys).channels["bar"].calibration.converter(120.4)
    assert convert(120.4 * 1.002) == pytest.approx(0.001)


def test_displacements_and_strains_are_zeroed_by_default_and_forces_are_not():
    example = load_rig(EXAMPLES / "exterior-joint" / "rig.toml").channels
    assert [example[name].zero for name in ("displacement", "beam_bar_1", "force")] == [True, True, False]
    assert channel('scale = "1 mm/V", zero = "12 mV"').zero == pytest.approx(0.012)


def test_derived_channels_may_use_each_other_in_any_order():
    derived = rig('[derived]\nm = "lever * 2 m / (1 m)"\nlever = "force * 1.5 m"').derived
    assert (
        list(derived) == ["lever", "m"] and derived["m"].unit == "kN·m" and derived["m"].sources == {"force"}
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_it_is_read_however_it_was_saved(tmp_path, encoding):
    text = 'name = "Prüfstand"\n' + rig_text().replace('"90 mm"', '"90000 µm"')
    (tmp_path / "rig.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    loaded = load_rig(tmp_path / "rig.toml")
    assert (loaded.name, loaded.actuators["ram"].stroke) == ("Prüfstand", pytest.approx((-0.09, 0.09)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"90 mm"]',
            '"150"]',
            'rig.toml: actuators.ram.stroke: "150" has no unit; write a length, such as "150 mm"',
        ),
        ('"90 mm"]', "150]", '"150" has no unit'),
        ('"90 mm"]', '"1,5 mm"]', "comma"),
        ('["-90 mm", "90 mm"]', '["90 mm", "-90 mm"]', "lower value first"),
        ("max_rate", "max_rte", 'actuators.ram.max_rte: unknown key; did you mean "max_rate"'),
        ('max_rate = "20 mm/s"', "", "actuators.ram.max_rate: is missing"),
        ('"20 mm/s"', '"20 mm"', "is a length; write a speed"),
        ('"20 mm/s"', "20 mm/s", "go in quotes"),
        ('"20 mm/s"', "“20 mm/s”", "straight quotes"),
        ('"labjack-t7"', '"labjack-7"', 'did you mean "labjack-t7"'),
        ("io.AIN1", "oi.AIN1", 'channels.force.input: there is no instrument "oi"'),
        ("io.AIN1", "io.AIN0", "feeds two channels"),
        ("io.AIN2", "io.AIN0", "is its feedback"),
        ('force = "force"', 'force = "displacement"', "name one that is a force"),
        ('"20 kN/V"', '"0 kN/V"', "channels.force.scale: cannot be 0"),
        ('"20 kN/V"', '"20 kN/V", gauge_factor = 2', "applies to a bridge only"),
        ("[channels]", "[chanels]", 'did you mean "channels"'),
        ("[sim.specimen]", '[derived]\na = "b"\nb = "a"\n[sim.specimen]', "break the circle"),
        ("[sim.specimen]", limit("forse", "0 kN", "1 kN") + "[sim.specimen]", "limits[1].channel"),
        ("[sim.specimen]", limit("force", "0 mm", "1 mm") + "[sim.specimen]", "limits[1].range"),
        ("[sim.specimen]", limit("force", "0 kN", "1 kN", "halt") + "[sim.specimen]", "limits[1].action"),
        ("[sim.specimen]", '[safety]\nheartbeat = "io.TDAC1"\n[sim.specimen]', "is not a digital line"),
        ("[instruments.io]", 'control_rate = "5 Hz"\n[instruments.io]', "control_rate"),
        ("[instruments.io]", "a = " + "[" * 5000 + "\n[instruments.io]", "nests deeper"),
        ('address = "127', 'scan = "load-points"\naddress = "127', "not read often enough"),
    ],
)
def test_a_slip_is_refused_with_file_key_and_remedy(old, new, message):
    assert old in rig_text()
    with pytest.raises(InputError) as refusal:
        parse_rig(rig_text().replace(old, new, 1))
    assert message in str(refusal.value) and str(refusal.value).startswith("rig.toml: ")


@pytest.mark.parametrize(("name", "encoding"), [("Béton armé, été", "cp1252"), ("Испытание узла", "cp1251")])
def test_a_name_in_a_code_page_is_recognised(tmp_path, monkeypatch, name, encoding):
    monkeypatch.setattr("locale.getencoding", lambda: "UTF-8")
    (tmp_path / "rig.toml").write_bytes(f'name = "{name}"\n{rig_text()}'.encode(encoding))
    assert load_rig(tmp_path / "rig.toml").name == name


def test_a_missing_huge_or_binary_file_is_refused(tmp_path):
    (tmp_path / "huge.toml").write_text("#" * 2_000_000)
    (tmp_path / "binary.toml").write_bytes(bytes(range(256)))
    for name, cause in (
        ("none", "no such file"),
        ("huge", "larger than the limit"),
        ("binary", "not valid TOML"),
    ):
        with pytest.raises(InputError, match=cause):
            load_rig(tmp_path / f"{name}.toml")
