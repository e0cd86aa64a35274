from types import SimpleNamespace

import numpy as np

from pyomo_l0.search.memory import Memory

STATE = np.array([1, 0], dtype=np.int8)


def solves_made(values, is_convex):
    """When one support is asked for as often as there are values."""
    memory, left = Memory(2, is_convex), list(values)
    for _ in values:
        memory.solution_on(STATE, lambda: SimpleNamespace(value=left.pop(0)))
    return len(values) - len(left)


def test_a_convex_support_is_solved_once():
    assert solves_made([1.0] * 20, is_convex=True) == 1


def test_without_convexity_a_solution_is_trusted_after_it_has_repeated():
    assert 1 < solves_made([1.0] * 20, is_convex=False) < 20


def test_a_second_minimum_ends_the_trust_for_good():
    assert solves_made([1.0, 2.0] + [2.0] * 18, is_convex=False) == 20


def test_a_better_solution_from_far_away_ends_the_trust():
    memory = Memory(2, is_convex=True)
    memory.solution_on(STATE, lambda: SimpleNamespace(value=2.0))
    memory.compare(STATE, SimpleNamespace(value=3.0))
    assert memory.solution_on(STATE, lambda: SimpleNamespace(value=0.0)).value == 2
    memory.compare(STATE, SimpleNamespace(value=1.0))
    assert memory.solution_on(STATE, lambda: SimpleNamespace(value=0.0)).value == 0
