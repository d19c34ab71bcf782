import json
import math

import numpy as np
import pytest
from histories import sample_folder
from hybrid import OWN_SPRING, opensees, printed
from scipy.signal import lsim

from labctl.dynamics.integrator import Integrator, Method, StructureState
from labctl.dynamics.shaking import Shaking, linear_model, resampled, scaled_down
from labctl.dynamics.structure import Structure, check_matrix, modal_damping
from labctl.dynamics.tracking import Tracking
from labctl.errors import InputError
from labctl.laws.hysteresis import Backbone, Bilinear
from labctl.laws.spring import Spring

#: In inches and seconds, as Chopra's figures are.
G = 386.09
NEWMARK, ALPHA_OS = Method


@pytest.fixture(scope="module")
def el_centro():
    return G * np.loadtxt(sample_folder() / "elcentro_1940_ns.csv", delimiter=",", skiprows=1)[:, 1:]


def one_mass(period, damping, mass=1.0):
    frequency = 2 * math.pi / period
    return Structure(*(np.array([[mass * value]]) for value in (1, 2 * damping * frequency, frequency**2)))


def yielding(stiffness, strength, hardening=0.0):
    backbone = Backbone(strength / stiffness, strength, hardening)
    spring = Spring(Bilinear(backbone, backbone))

    def model(target):
        spring.move(target[0])
        return [spring.force]

    return model


def respond(structure, ground, method=NEWMARK, model=None, step=0.02, alpha=0.0):
    shaking = Shaking(Integrator(structure, step, method, alpha), np.array(ground, dtype=float))
    rest = [0.0] * len(structure.mass)
    start = shaking.integrator.start(rest, rest, shaking.load(0))
    return list(shaking.rehearse(model or linear_model(structure.stiffness), start))


def displacements(states):
    return np.array([state.displacement for state in states])


def pulse(steps, step=0.02):
    times = step * np.arange(steps + 1)
    return np.where(times <= 0.6, np.sin(2 * np.pi * times / 0.6), 0)[:, None]


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(
    ("period", "damping", "peak"),
    [(0.5, 0.02, 2.67), (1, 0.02, 5.97), (2, 0.02, 7.47), (2, 0, 9.91), (2, 0.05, 5.37)],
)
def test_chopras_linear_peaks(el_centro, method, period, damping, peak):
    found = displacements(respond(one_mass(period, damping), el_centro, method))
    assert np.abs(found).max() == pytest.approx(peak, rel=0.011)


@pytest.mark.parametrize(("strength", "peak"), [(0.4594, 1.62), (0.2297, 1.75), (0.1148, 2.07)])
def test_chopras_elastoplastic_peaks_and_the_energy_balance(el_centro, strength, peak):
    structure = one_mass(0.5, 0.05)
    states = respond(structure, el_centro, model=yielding(structure.stiffness[0, 0], strength * G))
    assert np.abs(displacements(states)).max() == pytest.approx(peak, rel=0.006)
    last = states[-1]
    spent = (
        Integrator(structure, 0.02, NEWMARK).kinetic_energy(last) + last.damping_energy + last.specimen_energy
    )
    assert spent == pytest.approx(last.input_energy, rel=0.002)


def test_alpha_os_is_average_acceleration_on_chopras_half_sine():
    structure = Structure(np.array([[0.2533]]), np.array([[0.1592]]), np.array([[10.0]]))
    ground = [[-10 * math.sin(math.pi * step / 6) * (step <= 6) / 0.2533] for step in range(11)]
    expected = [0.0437, 0.2326, 0.6121, 1.0825, 1.4309, 1.4231, 0.9622, 0.1908, -0.6044, -1.1442]
    found = displacements(respond(structure, ground, ALPHA_OS, step=0.1))
    assert found[:, 0] == pytest.approx(expected, abs=2e-4)


def test_a_yielding_spring_responds_as_in_opensees():
    expected = printed(opensees(OWN_SPRING.format(strength=100.0)))
    structure = one_mass(0.5, 0.05, 10 / (4 * math.pi) ** 2)
    found = displacements(respond(structure, 1500 * pulse(60), model=yielding(10, 100, 0.02)))
    assert np.abs(expected).max() > 20
    assert found[:, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("method", "alpha"), [(NEWMARK, 0), (ALPHA_OS, 0), (ALPHA_OS, -0.2)])
def test_three_storeys_follow_the_exact_solution(method, alpha):
    mass = np.diag([2.0, 1.5, 1.0])
    stiffness = 600 * np.array([[5.0, -2, 0], [-2, 3, -1], [0, -1, 1]])
    structure = Structure(mass, modal_damping(mass, stiffness, [0.05, 0.02, 0.1]), stiffness)
    # Clough and Penzien's frame, whose frequencies are 14.5, 31.1 and 46.1 rad/s.
    assert 2 * np.pi / np.array(structure.periods()) == pytest.approx([14.5, 31.1, 46.1], abs=0.06)
    lower = -np.linalg.solve(mass, np.hstack([stiffness, structure.damping]))
    system = np.vstack([np.eye(3, 6, 3), lower])
    poles = sorted((pole for pole in np.linalg.eigvals(system) if pole.imag > 0), key=abs)
    assert [-pole.real / abs(pole) for pole in poles] == pytest.approx([0.05, 0.02, 0.1])
    ground = pulse(500, 0.002)
    exact = lsim(
        (system, [[0]] * 3 + [[-1]] * 3, np.eye(3, 6), np.zeros((3, 1))), ground, 0.002 * np.arange(501)
    )
    found = displacements(respond(structure, ground * [1, 1, 1], method, step=0.002, alpha=alpha))
    assert found == pytest.approx(exact[1][1:], abs=0.003 * np.abs(found).max())


def test_the_stability_check_lies_where_explicit_newmark_diverges():
    def growth(step, method):
        found = np.abs(
            displacements(respond(one_mass(2 * math.pi, 0), [[1]] + [[0]] * 300, method, step=step))
        )
        return found[-100:].max() / found[:100].max()

    assert growth(1.99, NEWMARK) < 1.1 and growth(2.01, NEWMARK) > 1e6 and growth(10, ALPHA_OS) < 1.1
    Integrator(one_mass(2 * math.pi, 0), 1.99, NEWMARK).check_stability()
    Integrator(one_mass(2 * math.pi, 0), 10, ALPHA_OS).check_stability()
    with pytest.raises(InputError, match=r"unstable.*under 2 s"):
        Integrator(one_mass(2 * math.pi, 0), 2.01, NEWMARK).check_stability()


def test_a_saved_state_goes_on_exactly():
    structure = one_mass(0.5, 0.05)
    states = respond(structure, pulse(50), ALPHA_OS, alpha=-0.1)
    saved = StructureState(**json.loads(json.dumps(vars(states[19]))))
    shaking = Shaking(Integrator(structure, 0.02, ALPHA_OS, -0.1), pulse(50))
    assert list(shaking.rehearse(linear_model(structure.stiffness), saved, 20)) == states[20:]


def test_a_small_specimen_answers_for_its_prototype():
    prototype = one_mass(0.5, 0.05, 8.0)
    stiffness = prototype.stiffness[0, 0]
    full = respond(prototype, 100 * pulse(80), model=yielding(stiffness, 600))
    quarter = scaled_down(Structure(prototype.mass, prototype.damping, prototype.stiffness / 4), 4)
    small = respond(quarter, 100 * pulse(80) / 4, model=yielding(stiffness / 4, 600 / 16))
    assert np.abs(displacements(full)).max() > 2 * 600 / stiffness
    assert 4 * displacements(small) == pytest.approx(displacements(full))


@pytest.mark.parametrize(
    ("short", "corrected", "peak", "error"),
    [
        (0.005, False, 2.746, 0.15),
        (0.02, False, 2.911, 0.82),
        (-0.02, False, 2.543, -0.39),
        (0.02, True, 2.697, 0),
    ],
)
def test_stopping_short_adds_energy_which_i_modification_removes(el_centro, short, corrected, peak, error):
    structure = one_mass(0.5, 0.02)
    tracking = Tracking.at_rest([0.0], [0.0])

    def actuator(target):
        nonlocal tracking
        measured = target[0] - short * np.sign(target[0] - tracking.target[0])
        force = structure.stiffness[0, 0] * measured
        tracking = tracking.after(target, [measured], [force], structure.stiffness * corrected)
        return tracking.force

    states = respond(structure, el_centro, model=actuator)
    assert np.abs(displacements(states)).max() == pytest.approx(peak, abs=0.002)
    assert tracking.error_energy / states[-1].input_energy == pytest.approx(error, abs=0.02)


def test_resampling_keeps_both_ends():
    assert resampled(np.array([1, 1.1, 1.3]), np.array([0, 2, 0]), 0.05) == pytest.approx(
        [0, 1, 2, 1.5, 1, 0.5, 0]
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[0]], "greater than 0"), ([[2, 1], [0, 2]], "symmetric"), ([[1, 2], [2, 1]], "definite")],
)
def test_impossible_matrices_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        check_matrix(np.array(matrix, dtype=float))
