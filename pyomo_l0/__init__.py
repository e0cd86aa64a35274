"""Few nonzeros in any smooth Pyomo model: min f(x) + rho * ||x||_0, by the exact penalty method of Kanzow and Weiss.

Importing the package registers the solver "l0" and the transformations "l0.*" with Pyomo.
"""

import pyomo.environ  # noqa: F401  (loads the writers and solvers that the plugins rely on)

from . import plugin, transformations  # noqa: F401
from .algorithm.pipeline import Status
from .api import certify, load, path, solve
from .certificates.certificate import Certificate
from .errors import ModelError
from .frontier import Frontier
from .modeling.expressions import matvec, quadratic_form, softplus
from .modeling.penalties import Huber
from .modeling.term import L0Penalty
from .result import Result
from .version import __version__

__all__ = [
    "Certificate",
    "Frontier",
    "Huber",
    "L0Penalty",
    "ModelError",
    "Result",
    "Status",
    "__version__",
    "certify",
    "load",
    "matvec",
    "path",
    "quadratic_form",
    "softplus",
    "solve",
]
