"""`solve`, `path` and `certify`, with their options and their progress."""
