"""The smooth problem on one support, and the table of its solvers."""
