"""Joins the stages for one model: a solve, a path, a proof, and the route through a Pyomo solver."""
