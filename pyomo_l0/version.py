"""The package's version, and those of the libraries that a result depends on."""

import platform
from functools import cache

__version__ = "0.1.0"


@cache
def _installed(name: str) -> str:
    from importlib.metadata import version

    return version(name)


def versions() -> dict[str, str]:
    libraries = {name: _installed(name) for name in ("pyomo", "casadi", "daqp", "highspy", "numpy", "scipy")}
    return {"pyomo_l0": __version__, "python": platform.python_version(), **libraries}
