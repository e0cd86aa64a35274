"""Makes our expression types known to those of Pyomo's interfaces that do not accept subclasses."""

from pyomo.contrib.observer.component_collector import collector_handlers
from pyomo.contrib.solver.solvers.scip import base as scip
from pyomo.core.base.expression import ExpressionData
from pyomo.core.expr.numeric_expr import AbsExpression

from ..modeling.expressions import MatrixRow, Softplus

# The persistent solvers find a model's variables through this dispatcher, whose clients register their own types.
collector_handlers.setdefault(MatrixRow, collector_handlers[ExpressionData])

# The SCIP interface looks types up exactly, and has no public way to add one. Softplus holds an abs, which it lacks.
_scip_handlers = getattr(scip, "_operator_map", {})
for _type in (MatrixRow, Softplus, AbsExpression):
    if _type.__base__ in _scip_handlers:
        _scip_handlers.setdefault(_type, _scip_handlers[_type.__base__])
