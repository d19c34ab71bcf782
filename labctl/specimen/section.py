"""A reinforced concrete section by fibres: plane sections, bent one way from rest.

All is in SI. Depths run down from the top face. Compression is positive; a positive curvature or moment
compresses the top, and moments are about mid-depth. For the other way, use `flipped()`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from labctl.specimen.bar_sizes import Bar
from labctl.specimen.materials import CRUSHING_STRAIN, PEAK_STRAIN, Steel, concrete_modulus, concrete_stress

_GAUSS = 1 / math.sqrt(3)


class Layer(NamedTuple):
    depth: float
    number: int
    bar: Bar
    steel: Steel
    in_slab: bool = False

    @property
    def area(self) -> float:
        return self.number * self.bar.area


class ConcreteBlock(NamedTuple):
    """A rectangle of concrete."""

    top: float
    bottom: float
    width: float


class SectionState(NamedTuple):
    top_strain: float
    curvature: float
    moment: float


def solve(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function goes from negative to positive, by bisection, which no yield plateau can mislead."""
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


@dataclass(frozen=True)
class Section:
    depth: float
    blocks: tuple[ConcreteBlock, ...]
    layers: tuple[Layer, ...]
    strength: float
    axial_load: float = 0.0

    def flipped(self) -> "Section":
        return replace(
            self,
            blocks=tuple(
                ConcreteBlock(self.depth - b.bottom, self.depth - b.top, b.width) for b in self.blocks
            ),
            layers=tuple(layer._replace(depth=self.depth - layer.depth) for layer in self.layers),
        )

    @property
    def area(self) -> float:
        return sum((block.bottom - block.top) * block.width for block in self.blocks)

    @property
    def modulus(self) -> float:
        return concrete_modulus(self.strength)

    @property
    def squash_load(self) -> float:
        """0.85 f'c on the net concrete, and the bars' yield force as far as they reach it before crushing."""
        return 0.85 * self.strength * (self.area - sum(layer.area for layer in self.layers)) + sum(
            layer.area * min(layer.steel.yield_stress, layer.steel.modulus * CRUSHING_STRAIN)
            for layer in self.layers
        )

    @property
    def tensile_strength(self) -> float:
        return sum(layer.area * layer.steel.yield_stress for layer in self.layers)

    def forces(self, top_strain: float, curvature: float) -> tuple[float, float]:
        """Axial force and moment.

        Concrete is cut where its law changes, and each piece has two fibres at its Gauss points. That is
        exact for a parabola, so no mesh can be too coarse.
        """
        kinks = [(top_strain - PEAK_STRAIN) / curvature, top_strain / curvature] if curvature > 0 else []
        force = moment = 0.0
        for top, bottom, width in self.blocks:
            for upper, lower in pairwise([top, *(y for y in kinks if top < y < bottom), bottom]):
                half = (lower - upper) / 2
                for y in (upper + half * (1 - _GAUSS), upper + half * (1 + _GAUSS)):
                    part = width * half * concrete_stress(self.strength, top_strain - curvature * y)
                    force, moment = force + part, moment + part * (self.depth / 2 - y)
        for layer in self.layers:
            strain = top_strain - curvature * layer.depth
            part = layer.area * (layer.steel.stress(strain) - concrete_stress(self.strength, strain))
            force, moment = force + part, moment + part * (self.depth / 2 - layer.depth)
        return force, moment

    def _state(self, top_strain: float, curvature: float) -> SectionState:
        return SectionState(top_strain, curvature, self.forces(top_strain, curvature)[1])

    def crushing(self, load: float) -> SectionState:
        """The top at a strain of 0.003, under an axial load."""
        # Sought by its logarithm: from pure compression to pure tension it spans many powers of ten.
        power = solve(lambda x: load - self.forces(CRUSHING_STRAIN, 10**x / self.depth)[0], -9, 3)
        return self._state(CRUSHING_STRAIN, 10**power / self.depth)

    @cached_property
    def ultimate(self) -> SectionState:
        return self.crushing(self.axial_load)

    @cached_property
    def first_yield(self) -> SectionState | None:
        """When the first layer yields in tension. None if the concrete crushes before any does.

        A slab's thin bars may yield early without bending the curve, so the member's own come first.
        """
        yielding = [
            layer
            for layer in self.layers
            if self.ultimate.curvature * layer.depth - CRUSHING_STRAIN > layer.steel.yield_strain
        ]
        own = [layer for layer in yielding if not layer.in_slab and layer.depth > self.depth / 2]
        return min(map(self._yielding, own or yielding), key=lambda state: state.curvature, default=None)

    def _yielding(self, layer: Layer) -> SectionState:
        strain = layer.steel.yield_strain
        top = solve(
            lambda x: self.forces(x, (x + strain) / layer.depth)[0] - self.axial_load,
            -strain,
            CRUSHING_STRAIN,
        )
        return self._state(top, (top + strain) / layer.depth)

    @property
    def yield_moment(self) -> float:
        return (self.first_yield or self.ultimate).moment

    @property
    def ultimate_moment(self) -> float:
        return max(self.ultimate.moment, self.yield_moment)

    def balanced(self) -> tuple[float, float]:
        """The axial load and moment at which the deepest bars yield just as the concrete crushes."""
        layer = max(self.layers, key=lambda layer: (layer.depth, -layer.steel.yield_strain))
        return self.forces(CRUSHING_STRAIN, (CRUSHING_STRAIN + layer.steel.yield_strain) / layer.depth)

    def at_curvature(self, curvature: float) -> SectionState:
        least = -max(layer.steel.yield_strain for layer in self.layers)
        top = solve(lambda x: self.forces(x, curvature)[0] - self.axial_load, least, CRUSHING_STRAIN)
        return self._state(top, curvature)

    def moment_curvature(self, points: int = 60) -> list[SectionState]:
        """From rest to crushing, through first yield, with the points closer near the start."""
        curve = [self.at_curvature(self.ultimate.curvature * (i / points) ** 2) for i in range(points)]
        ends = [state for state in (self.first_yield, self.ultimate) if state]
        return sorted([*curve, *ends], key=lambda state: state.curvature)

    def interaction(self, points: int = 60) -> list[tuple[float, float]]:
        """Axial load and ultimate moment, from the bars' yield in tension to the squash load."""
        low, high = -self.tensile_strength, self.squash_load
        loads = [low + (high - low) * i / points for i in range(points + 1)]
        if low < self.balanced()[0] < high:
            loads.append(self.balanced()[0])
        return [(load, self.crushing(load).moment) for load in sorted(loads)]

    @cached_property
    def cracked_inertia(self) -> float:
        """The transformed section's second moment in m⁴: elastic, cracked, and without axial load."""

        def about(axis: float, power: int) -> float:
            concrete = sum(
                b.width * (max(axis - b.top, 0) ** (power + 1) - max(axis - b.bottom, 0) ** (power + 1))
                for b in self.blocks
            )
            return concrete / (power + 1) + sum(
                x.area * (x.steel.modulus / self.modulus - (x.depth < axis)) * (axis - x.depth) ** power
                for x in self.layers
            )

        return about(solve(lambda axis: about(axis, 1), 0, self.depth), 2)
