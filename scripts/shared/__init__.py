"""What the benchmarks share: cases, peers, reference solutions, and the measuring of a run.

The example models and the tests' problem generators are not installed, so this package puts their folders on the path.
"""

import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(_ROOT / "models"))
sys.path.append(str(_ROOT / "tests"))
