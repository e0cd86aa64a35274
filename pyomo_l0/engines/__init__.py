"""Solvers for one smooth problem, on arrays."""
