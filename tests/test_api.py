import inspect
import pydoc
from dataclasses import fields

import pytest
from problems import nearest

import pyomo_l0 as l0
from pyomo_l0.options import Options


@pytest.mark.parametrize("function", [l0.solve, l0.path])
def test_help_shows_every_option_with_its_default(function):
    page = pydoc.render_doc(function)
    assert "max_nonzeros=None: the most" in page and "delta=1e-06: " in page
    assert all(f"{option.name}={option.default!r}: " in page for option in fields(Options))


@pytest.mark.parametrize("function", [l0.solve, l0.certify])
def test_the_defaults_that_are_shown_are_those_that_apply(function):
    call = inspect.signature(function).bind(nearest([3, 0.5], initialize={0: 3, 1: 0}))
    call.apply_defaults()
    given = call.arguments | {"sparse": call.arguments["model"].x, "rho": 1}
    assert function(**given).objective == pytest.approx(1.25)
