"""The reformulations as Pyomo transformations. Each adds one Block, `l0_reformulation`, and can be undone.

The transformations are registered when the package is imported, so modules that need SciPy are imported late.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from pyomo.core import ReverseTransformationToken, Transformation, TransformationFactory
from pyomo.core.base.block import BlockData

from ..errors import ModelError
from ..modeling.penalties import penalty_from
from ..options import GivenPenalty, parse_term

if TYPE_CHECKING:
    from ..modeling.view import ModelView


class _Reformulation(Transformation):
    settings: tuple[str, ...] = ()

    def _attach(self, view: ModelView, **settings: Any) -> BlockData:
        raise NotImplementedError

    def _apply_to(self, model: BlockData, reverse: Any = None, **arguments: Any) -> ReverseTransformationToken | None:
        from ..modeling.view import NOTHING_IS_COUNTED, view_of
        from ..pipeline.environment import numeric_environment

        if reverse is not None:
            reverse.check_token_valid(type(self), model, None)
            block, replaced = reverse.reverse_dict["block"], reverse.reverse_dict["replaced"]
            if block.parent_block() is not model:
                raise ModelError("this transformation has been undone already")
            model.del_component(block)
            for component in replaced:
                component.activate()
            return None
        settings = {name: arguments.pop(name) for name in self.settings if name in arguments}
        with numeric_environment():
            view = view_of(model, parse_term(arguments, [*self.settings, "reverse"]))
            if not view.counted.entries:
                raise ModelError(NOTHING_IS_COUNTED)
            block = self._attach(view, **settings)
        return ReverseTransformationToken(type(self), model, None, {"block": block, "replaced": view.replaced})

    def _create_using(self, model: BlockData, **arguments: Any) -> Any:
        """Returns a transformed copy of the model. Components in the arguments are copied along with it."""
        from copy import deepcopy

        memo: dict[Any, Any] = {}
        counted = {name: arguments.pop(name) for name in list(arguments) if name not in self.settings}
        term = parse_term(counted, list(self.settings))
        clone = model.clone(memo)
        self._apply_to(clone, **deepcopy(term, memo).given(), **arguments)
        return clone


@TransformationFactory.register("l0.exact_penalty", doc="Replace l0 terms by p(y) + alpha * sum(x * y).")
class ExactPenalty(_Reformulation):
    settings = ("penalty", "alpha")

    def _attach(self, view: ModelView, penalty: GivenPenalty = "quadratic", alpha: Any = None, **_: Any) -> BlockData:
        from ..frontend.compiler.model import compile_model
        from ..frontend.compiler.penalised import compile_penalised
        from ..modeling.reformulation import attach_penalised
        from ..solver.penalty.first_alpha import first_alpha

        chosen = penalty_from(penalty)
        if alpha is None:
            compiled = compile_model(view)
            alpha = first_alpha(compile_penalised(compiled, chosen, lift=False), compiled.problem.start)
        elif not isinstance(alpha, Real) or not 0 <= float(alpha) < math.inf:
            raise ModelError(f"alpha must be a number of at least 0, not {alpha!r}")
        return attach_penalised(view, chosen, float(alpha))


@TransformationFactory.register("l0.complementarity", doc="Replace l0 terms by p(y), with x * y = 0.")
class Complementarity(_Reformulation):
    settings = ("penalty", "form")

    def _attach(self, view: ModelView, penalty: GivenPenalty = "quadratic", form: str = "cp", **_: Any) -> BlockData:
        from ..modeling.reformulation import attach_complementarity

        if form not in ("cp", "ref"):
            raise ModelError(f'form must be "cp" (SPOcp) or "ref" (SPOref), not {form!r}')
        return attach_complementarity(view, penalty_from(penalty), signed=form == "cp")


@TransformationFactory.register("l0.mixed_integer", doc="Replace l0 terms by binaries, with M from the bounds.")
class MixedInteger(_Reformulation):
    def _attach(self, view: ModelView, **_: Any) -> BlockData:
        from ..modeling.big_m import attach_mixed_integer

        return attach_mixed_integer(view)
