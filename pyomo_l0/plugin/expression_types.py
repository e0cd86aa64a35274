"""Makes our expression types known to those of Pyomo's interfaces that do not accept subclasses."""

from pyomo.contrib.observer.component_collector import collector_handlers
from pyomo.contrib.solver.solvers.scip import base as scip
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.units_container import PintUnitExtractionVisitor
from pyomo.core.expr.numeric_expr import AbsExpression, ProductExpression

from ..modeling.expressions import MatrixRow, Softplus
from ..modeling.term import Guard

# The persistent solvers find a model's variables through this dispatcher, whose clients register their own types.
collector_handlers.setdefault(MatrixRow, collector_handlers[ExpressionData])

# The SCIP interface looks types up exactly, and has no public way to add one. Softplus holds an abs, which it lacks.
_scip_handlers = getattr(scip, "_operator_map", {})
for _type in (MatrixRow, Softplus, AbsExpression):
    if _type.__base__ in _scip_handlers:
        _scip_handlers.setdefault(_type, _scip_handlers[_type.__base__])

# The checker of units looks types up exactly too. A guard is 0 whatever the units of its entries.
_unit_handlers = PintUnitExtractionVisitor.node_type_method_map
_unit_handlers.setdefault(Softplus, _unit_handlers[ProductExpression])
_unit_handlers.setdefault(Guard, lambda visitor, *_: visitor.beforeChild(None, 0, 0)[1])
