"""The solver, on arrays only: its driver, its state, and the tables of heuristics, bound methods and smooth solvers."""
