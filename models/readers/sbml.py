"""Reads a metabolic network from SBML level 3 with version 2 or 3 of the fbc package."""

from __future__ import annotations

import math
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy import sparse

from pyomo_l0 import ModelError

from .files import read_text
from .flux_network import Network

_EXCHANGE_TERM = "SBO:0000627"
# Each of these can change bounds, coefficients or rows, so skipping it would give another model.
_UNSUPPORTED = (
    "listOfInitialAssignments",
    "listOfRules",
    "listOfEvents",
    "listOfUserDefinedConstraints",
    "listOfSubmodels",
)


def _parsed(text: str) -> Element:
    """Returns the root of the XML text without namespaces, since their addresses differ between versions."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ModelError(f"this is no complete XML file: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {name.rpartition("}")[2]: given.strip() for name, given in element.attrib.items()}
    return root


def _supported_model(root: Element) -> Element:
    model = root.find("model")
    if root.tag != "sbml" or model is None:
        raise ModelError(f"this is no SBML model: it has <{root.tag}> at the top, not <sbml> with a <model>")
    if root.get("level") != "3":
        raise ModelError(f"this is SBML level {root.get('level')}; convert it to level 3 with the fbc package")
    if model.find("listOfFluxBounds") is not None:
        raise ModelError("this uses version 1 of the fbc package; convert it to version 2")
    for name in _UNSUPPORTED:
        if model.find(f"{name}/*") is not None:
            raise ModelError(f"<{name}> is not supported")
    return model


def _by_id(model: Element, path: str) -> dict[str, Element]:
    elements, kind = model.findall(path), path.rpartition("/")[2]
    for name, count in Counter(element.get("id") for element in elements).items():
        if not name or count > 1:
            raise ModelError(f"the {kind} {name} appears {count} times" if name else f"a {kind} has no id")
    return {element.attrib["id"]: element for element in elements}


def _number(text: str | None, what: str, finite: bool = True) -> float:
    try:
        number = float(text or "nan")
    except ValueError:
        number = math.nan
    if math.isnan(number) or (finite and math.isinf(number)):
        raise ModelError(f"{what} is {text!r}, not a number" if text else f"{what} is missing")
    return number


def _bounds(name: str, reaction: Element, parameters: dict[str, Element], strict: bool) -> tuple[float, float]:
    def bound(attribute: str, default: float) -> float:
        parameter = reaction.get(attribute)
        if parameter is None:
            if strict:
                raise ModelError(f"the reaction {name} has no fbc:{attribute}")
            return default
        if parameter not in parameters:
            raise ModelError(f"the reaction {name} has the bound {parameter!r}, which is not among the parameters")
        return _number(parameters[parameter].get("value"), f"the value of the parameter {parameter}", finite=False)

    lower = bound("lowerFluxBound", 0 if reaction.get("reversible") in ("false", "0") else -math.inf)
    upper = bound("upperFluxBound", math.inf)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ModelError(f"the reaction {name} has no flux between its bounds {lower:g} and {upper:g}")
    return lower, upper


def _stoichiometry(reactions: dict[str, Element], species: dict[str, Element], balanced: list[str]) -> sparse.csr_array:
    rows, matrix = {name: row for row, name in enumerate(balanced)}, sparse.dok_array((len(balanced), len(reactions)))
    for column, (name, reaction) in enumerate(reactions.items()):
        for side, sign in (("listOfReactants", -1), ("listOfProducts", 1)):
            for reference in reaction.findall(f"{side}/speciesReference"):
                used = reference.get("species")
                if used not in species:
                    raise ModelError(f"the reaction {name} uses {used!r}, which is not among the species")
                amount = _number(reference.get("stoichiometry"), f"the stoichiometry of {used} in {name}")
                if used in rows:
                    matrix[rows[used], column] += sign * amount
    return matrix.tocsr()


def _growth(model: Element, reactions: list[str]) -> np.ndarray:
    objectives, listed = _by_id(model, "listOfObjectives/objective"), model.find("listOfObjectives")
    if listed is None or not objectives:
        raise ModelError("there is no fbc objective to say what growth is")
    active = listed.get("activeObjective")
    if active not in objectives:
        raise ModelError(f"the active objective {active!r} is not among the objectives {', '.join(objectives)}")
    if objectives[active].get("type") != "maximize":
        raise ModelError(f"the objective {active} stands for growth, so its type must be maximize")
    growth = np.zeros(len(reactions))
    for term in objectives[active].findall("listOfFluxObjectives/fluxObjective"):
        name = term.get("reaction")
        if name is None or name not in reactions:
            raise ModelError(f"the objective uses {name!r}, which is not among the reactions")
        if term.get("variableType", "linear") != "linear":
            raise ModelError(f"the objective is not linear in {name}")
        growth[reactions.index(name)] += _number(term.get("coefficient"), f"the objective's coefficient of {name}")
    if not growth.any():
        raise ModelError(f"the objective {active} uses no reaction")
    return growth


def _inward(reactions: dict[str, Element], stoichiometry: sparse.csr_array) -> np.ndarray:
    """Returns, for each reaction, the sign of a flux that is an uptake, or 0 if it is no exchange.

    Sinks and demands have a single species too, so the file's marks decide where it has any.
    """
    single = (stoichiometry != 0).sum(axis=0) == 1
    marked = np.array(
        [r.get("sboTerm") == _EXCHANGE_TERM or name.startswith(("EX_", "R_EX_")) for name, r in reactions.items()]
    )
    return np.sign(stoichiometry.sum(axis=0)) * (single & marked if marked.any() else single)


def _network(model: Element) -> Network:
    species, reactions = _by_id(model, "listOfSpecies/species"), _by_id(model, "listOfReactions/reaction")
    balanced = [name for name, item in species.items() if item.get("boundaryCondition") not in ("true", "1")]
    if not balanced or not reactions:
        raise ModelError(f"the model has no {'species to balance' if reactions else 'reactions'}")
    parameters, strict = _by_id(model, "listOfParameters/parameter"), model.get("strict") in ("true", "1")
    lower, upper = np.array([_bounds(name, reaction, parameters, strict) for name, reaction in reactions.items()]).T
    stoichiometry, growth = _stoichiometry(reactions, species, balanced), _growth(model, list(reactions))
    return Network(balanced, list(reactions), stoichiometry, lower, upper, growth, _inward(reactions, stoichiometry))


def read_sbml(path: Path) -> Network:
    text = read_text(path)
    try:
        return _network(_supported_model(_parsed(text)))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
