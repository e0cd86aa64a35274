"""Refits on a support, and the search over supports, on arrays."""
