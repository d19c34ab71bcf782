"""Sections against closed forms, and against a fine mesh written apart from them."""

import math

import numpy as np
import pytest
from pytest import approx

from labctl.specimen.bar_sizes import of_area, read_size
from labctl.specimen.materials import Steel
from labctl.specimen.section import ConcreteBlock, Layer, Section

PLAIN = Steel(400e6, 200e9)
HARDENING = Steel(400e6, 200e9, 0.01, 5e9, 600e6)


def singly(area):
    return Section(0.5, (ConcreteBlock(0, 0.5, 0.3),), (Layer(0.45, 1, of_area(area), PLAIN),), 30e6)


def test_ultimate_moment_agrees_with_the_rectangular_stress_block():
    force = 1e-3 * 400e6
    assert singly(1e-3).ultimate_moment == approx(force * (0.45 - force / (0.85 * 30e6 * 0.3) / 2), rel=0.01)


def test_cracked_inertia_and_first_yield_agree_with_elastic_theory():
    section, n, rho = singly(3e-4), 200 / 30, 3e-4 / (0.3 * 0.45)
    k = math.sqrt(2 * n * rho + (n * rho) ** 2) - n * rho
    inertia = 0.3 * (k * 0.45) ** 3 / 3 + n * 3e-4 * (0.45 * (1 - k)) ** 2
    assert section.cracked_inertia == approx(inertia)
    assert section.yield_moment == approx(3e-4 * 400e6 * 0.45 * (1 - k / 3), rel=0.005)
    assert section.first_yield.curvature == approx(0.002 / (0.45 * (1 - k)), rel=0.01)


def test_an_over_reinforced_beam_crushes_first():
    section = singly(9e-3)
    assert section.first_yield is None
    assert section.yield_moment == section.ultimate_moment > 0


def meshed(section, top_strain, curvature):
    force = moment = 0.0
    for top, bottom, width in section.blocks:
        y = top + (np.arange(4000) + 0.5) * (bottom - top) / 4000
        y = np.append(y, [layer.depth for layer in section.layers] if top == 0 and width == 0.3 else [])
        areas = np.full(len(y), width * (bottom - top) / 4000)
        areas[4000:] = -1e-3
        x = np.clip(top_strain - curvature * y, 0, None) / 0.002
        parts = areas * 30e6 * np.where(x < 1, 1 - (1 - x) ** 2, 1 - (x - 1) / 6)
        force, moment = force + parts.sum(), moment + parts @ (0.25 - y)
    for layer in section.layers:
        part = 1e-3 * np.clip(200e9 * (top_strain - curvature * layer.depth), -400e6, 400e6)
        force, moment = force + part, moment + part * (0.25 - layer.depth)
    return force, moment


@pytest.mark.parametrize("load", [-4e5, 0, 1e6, 4e6])
@pytest.mark.parametrize("flip", [False, True])
def test_every_point_of_a_tee_is_in_equilibrium(load, flip):
    layers = tuple(Layer(y, 1, of_area(1e-3), PLAIN) for y in (0.05, 0.38, 0.45))
    section = Section(0.5, (ConcreteBlock(0, 0.5, 0.3), ConcreteBlock(0, 0.04, 0.6)), layers, 30e6, load)
    section = section.flipped() if flip else section
    curve = section.moment_curvature(12)
    for state in curve:
        assert meshed(section, state.top_strain, state.curvature) == approx((load, state.moment), abs=20)
    assert (curve[0].curvature, curve[-1].top_strain) == (0, 0.003)


def test_interaction_diagram_runs_from_tension_to_squash_and_peaks_at_balance():
    layers = tuple(Layer(y, 1, of_area(1e-3), PLAIN) for y in (0.05, 0.45))
    section = Section(0.5, (ConcreteBlock(0, 0.5, 0.3),), layers, 30e6)
    diagram = section.interaction()
    assert diagram[0] == approx((-8e5, 0), abs=1000)
    assert diagram[-1][0] == approx(0.85 * 30e6 * (0.15 - 2e-3) + 8e5)
    assert max(diagram, key=lambda point: point[1]) == approx(section.balanced())
    assert section.balanced() == approx(meshed(section, 0.003, 0.005 / 0.45), abs=20)


def test_steel_hardens_from_its_slope_toward_its_ultimate():
    assert [HARDENING.stress(x) for x in (0.001, 0.005, -0.01)] == approx([200e6, 400e6, -400e6])
    assert (HARDENING.stress(0.010001) - 400e6) / 1e-6 == approx(5e9, rel=1e-4)
    assert 599e6 < HARDENING.stress(0.3) < 600e6
    assert PLAIN.stress(0.3) == 400e6


@pytest.mark.parametrize(
    ("name", "area", "diameter"),
    [
        ("#7", 387.1, 22.2),
        ("no. 9", 645.2, 28.7),
        ("No.11", 1006.4, 35.8),
        ("D35", 957, 34.9),
        ("20M", 300, 19.5),
        ("φ16", 201.1, 16),
        ("Ø 16 mm", 201.1, 16),
        ("2.5 cm", 490.9, 25),
        ("1/2 in", 126.7, 12.7),
    ],
)
def test_bar_names(name, area, diameter):
    bar = read_size(name)
    assert (bar.area * 1e6, bar.diameter * 1e3) == approx((area, diameter), abs=0.06)
