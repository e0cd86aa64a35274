"""What the benchmarks share: cases, peers, reference solutions, and the measuring of a run."""
