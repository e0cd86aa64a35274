"""Reads a metabolic network from SBML level 3 with version 2 or 3 of the fbc package."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_l0 import ModelError

from .files import library, read_text
from .flux_network import Network

_EXCHANGE_TERM = 627  # in the Systems Biology Ontology


def _supported_model(document: Any) -> Any:
    if document.getLevel() in (1, 2):
        raise ModelError(f"this is SBML level {document.getLevel()}; convert it to level 3 with the fbc package")
    model = document.getModel()
    # Published networks break many rules of SBML that do not concern their fluxes.
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isXML() or model is None:
            raise ModelError(f"line {error.getLine()}: {' '.join(error.getMessage().split())}")
    if model is None or (fbc := model.getPlugin("fbc")) is None or fbc.getPackageVersion() < 2:
        raise ModelError("this is no model with version 2 or 3 of the fbc package; convert it to version 2")
    # Each of these can change bounds, coefficients or constraints, so skipping it would give another model.
    extras = [*model.getListOfInitialAssignments(), *model.getListOfRules(), *model.getListOfEvents()]
    extras += [*fbc.getListOfUserDefinedConstraints(), *fbc.getListOfFluxBounds()]
    for extra in [*extras, *(comp.getListOfSubmodels() if (comp := model.getPlugin("comp")) else [])]:
        raise ModelError(f"line {extra.getLine()}: <{extra.getElementName()}> is not supported")
    items = [*model.getListOfSpecies(), *model.getListOfReactions(), *model.getListOfParameters()]
    for (kind, name), count in Counter((item.getElementName(), item.getId()) for item in items).items():
        if not name or count > 1:
            raise ModelError(f"the {kind} {name} appears {count} times" if name else f"a {kind} has no id")
    return model


def _bounds(reaction: Any, parameters: dict[str, float], is_strict: bool) -> tuple[float, float]:
    name, fbc = reaction.getId(), reaction.getPlugin("fbc")
    given = {"lowerFluxBound": fbc.getLowerFluxBound(), "upperFluxBound": fbc.getUpperFluxBound()}
    for attribute, parameter in given.items():
        if (parameter or is_strict) and math.isnan(parameters.get(parameter, math.nan)):
            raise ModelError(f"the {attribute} of {name} is {parameter!r}, which is no parameter with a value")
    is_irreversible = reaction.isSetReversible() and not reaction.getReversible()
    lower = parameters.get(given["lowerFluxBound"], 0 if is_irreversible else -math.inf)
    upper = parameters.get(given["upperFluxBound"], math.inf)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ModelError(f"the reaction {name} has no flux between its bounds {lower:g} and {upper:g}")
    return lower, upper


def _stoichiometry(model: Any, balanced: list[str]) -> sparse.csr_array:
    rows, known = {name: row for row, name in enumerate(balanced)}, {item.getId() for item in model.getListOfSpecies()}
    matrix = sparse.dok_array((len(balanced), model.getNumReactions()))
    for column, reaction in enumerate(model.getListOfReactions()):
        for side, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for used, amount in ((item.getSpecies(), item.getStoichiometry()) for item in side):
                if used not in known:
                    raise ModelError(f"the reaction {reaction.getId()} uses {used!r}, which is not among the species")
                if not math.isfinite(amount):
                    raise ModelError(f"the stoichiometry of {used} in {reaction.getId()} is missing")
                if used in rows:
                    matrix[rows[used], column] += sign * amount
    return matrix.tocsr()


def _growth(objective: Any, reactions: list[str]) -> np.ndarray:
    if objective is None or objective.getType() != "maximize" or not objective.getNumFluxObjectives():
        raise ModelError("growth needs an active fbc objective with a reaction, and its type must be maximize")
    growth = np.zeros(len(reactions))
    for term in objective.getListOfFluxObjectives():
        if (name := term.getReaction()) not in reactions:
            raise ModelError(f"the objective uses {name!r}, which is not among the reactions")
        if term.getVariableTypeAsString() == "quadratic" or not math.isfinite(term.getCoefficient()):
            raise ModelError(f"the objective needs a linear term with a coefficient for {name}")
        growth[reactions.index(name)] += term.getCoefficient()
    return growth


def _network(model: Any) -> Network:
    reactions, fbc = list(model.getListOfReactions()), model.getPlugin("fbc")
    names = [reaction.getId() for reaction in reactions]
    balanced = [species.getId() for species in model.getListOfSpecies() if not species.getBoundaryCondition()]
    if not balanced or not reactions:
        raise ModelError(f"the model has no {'species to balance' if reactions else 'reactions'}")
    parameters = {parameter.getId(): parameter.getValue() for parameter in model.getListOfParameters()}
    lower, upper = np.array([_bounds(reaction, parameters, fbc.getStrict()) for reaction in reactions]).T
    stoichiometry = _stoichiometry(model, balanced)
    # Sinks and demands have a single species too, so the file's marks decide on exchanges where it has any.
    is_single = (stoichiometry != 0).sum(axis=0) == 1
    is_marked = [r.getSBOTerm() == _EXCHANGE_TERM or r.getId().startswith(("EX_", "R_EX_")) for r in reactions]
    inward = np.sign(stoichiometry.sum(axis=0)) * (is_single & is_marked if any(is_marked) else is_single)
    return Network(balanced, names, stoichiometry, lower, upper, _growth(fbc.getActiveObjective(), names), inward)


def read_sbml(path: Path) -> Network:
    # The text is decoded already, so the encoding that the file declares no longer holds.
    text = re.sub(r"\A\s*(<\?xml.*?\?>)?", '<?xml version="1.0" encoding="UTF-8"?>', read_text(path))
    document = library("libsbml", "python-libsbml", path).readSBMLFromString(text)
    try:
        return _network(_supported_model(document))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
