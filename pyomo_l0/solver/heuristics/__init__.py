"""The primal heuristics, on arrays. Start with table.py."""
