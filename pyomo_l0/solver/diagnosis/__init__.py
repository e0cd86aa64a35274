"""Whether a problem is infeasible or unbounded."""
