"""Lets pickles of the first release, such as a model that keeps its result, find the classes that have moved."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "pyomo_l0.algorithm": "pyomo_l0.results.status",
    "pyomo_l0.algorithm.pipeline": "pyomo_l0.results.status",
    "pyomo_l0.certificates.certificate": "pyomo_l0.results.certificate",
    "pyomo_l0.frontier": "pyomo_l0.results.frontier",
    "pyomo_l0.result": "pyomo_l0.results.result",
}


class _MovedModule(ModuleType):
    """Imports the new module only when a class is asked for, which keeps the package's import light."""

    def __getattr__(self, name: str) -> type:
        if not name[0].isupper():
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), name)


sys.modules.update({name: _MovedModule(name) for name in _MOVED})
