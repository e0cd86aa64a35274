"""The parts of an AC power grid that are in service. Powers and impedances are per unit, and angles in radians."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class Bus:
    load: complex
    voltage: tuple[float, float]
    shunt: complex = 0j
    is_reference: bool = False
    angle: float = 0.0  # at which a reference bus is fixed


@dataclass
class Generator:
    bus: int
    real: tuple[float, float]
    reactive: tuple[float, float]
    cost: list[float]  # of the powers 0, 1, 2, ... of the real power


@dataclass
class Branch:
    """A pi model, with an ideal transformer at its start."""

    start: int
    end: int
    impedance: complex
    charging: float = 0.0
    rating: float = math.inf
    tap: float = 1.0
    shift: float = 0.0
    angle: tuple[float, float] = (-math.inf, math.inf)


@dataclass
class Grid:
    """Buses by their number; generators and branches by their row in the file, from 1."""

    buses: dict[int, Bus]
    generators: dict[int, Generator]
    branches: dict[int, Branch]


def generated(buses: int, seed: int) -> Grid:
    """Returns a random grid: a ring with a few chords, and a generator at every other bus."""
    random, numbers = np.random.default_rng(seed), range(1, buses + 1)
    loads = random.uniform(0.2, 0.6, buses).tolist()
    sites = numbers[::2]
    capacities = (1.5 * sum(loads) * random.dirichlet(np.full(len(sites), 20))).tolist()
    ends = [(i, i % buses + 1) for i in numbers] + [(i, i + buses // 2) for i in range(1, buses // 2, 3)]
    return Grid(
        {i: Bus(loads[i - 1] * (1 + 0.3j), (0.95, 1.05), is_reference=i == 1) for i in numbers},
        {
            row: Generator(bus, (0, most), (-most, most), [0, random.uniform(1500, 3000), random.uniform(500, 1500)])
            for row, (bus, most) in enumerate(zip(sites, capacities, strict=True), start=1)
        },
        {
            row: Branch(start, end, random.uniform(0.05, 0.15) * (0.2 + 1j), charging=0.02, rating=0.8)
            for row, (start, end) in enumerate(ends, start=1)
        },
    )
