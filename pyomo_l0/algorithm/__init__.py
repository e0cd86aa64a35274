"""The penalty loop, the refit and the support search, on arrays."""
