"""What the heuristics and the tree share, on arrays: the structure, the restricted problem and the incumbent."""
