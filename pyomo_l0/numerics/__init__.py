"""Array-level building blocks. Nothing here knows Pyomo."""
