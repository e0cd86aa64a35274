"""Importing this folder registers the solver "l0" and the transformations "l0.*" with Pyomo."""

from . import expression_types, solvers, transformations  # noqa: F401
