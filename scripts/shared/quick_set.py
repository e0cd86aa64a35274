"""The quick set: a few cases of every benchmark family. None has a time limit, so the answers are reproducible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import commitment
import pyomo.environ as pyo

import basis_pursuit
import dictionary
import logistic
import portfolio
import reactor
import rebalancing
import redispatch
import regression
import svm
from . import integer_cases, linear_cases, ridge_cases, risk_cases, sized_families, small_families
from .gene_data import genes
from readers.samples import generated

PROOF: dict[str, Any] = {"prove": True, "rel_gap": 1e-4}
SMALL_SEEDS = (1000, 1001, 1002)
RISK = ("tight-40-matrix", "turnover-60-factors", "bands-85-port2", "130/30-30", "fees-49")
REPLANNED = ("bell5", "egout", "p0201", "vpm1")
LINEAR = (
    "fluxes-core-90",
    "fluxes-core-limit44",
    "media-core",
    "media-core-limit3",
    "changes-core-PGI",
    "cvar-industries120-return-k3",
    "cvar-industries240-priced",
    "cvar-stocks250-k5",
    "tracking-spy120-k3",
    "transport-5x8",
    "transport-8x12",
    "repair-30x5",
    "repair-60x6",
)


@dataclass
class Problem:
    """A model with the arguments of `solve`, or of `path` if `is_path`."""

    model: pyo.ConcreteModel
    arguments: dict[str, Any] = field(default_factory=dict)
    is_path: bool = False


Cases = dict[str, Callable[[], Problem]]


def case_of(build: Callable[[], pyo.ConcreteModel], is_path: bool = False, **arguments: Any) -> Callable[[], Problem]:
    """Returns the case that builds the model and solves it with these arguments."""
    return lambda: Problem(build(), arguments, is_path)


def portfolio_builder(data: Path, name: str, **arguments: Any) -> Callable[[], pyo.ConcreteModel]:
    return lambda: portfolio.build_model(str(next(data.glob(f"**/{name}.txt"))), **arguments)


def _subset(data: Path, name: str, max_nonzeros: int | None) -> Callable[[], pyo.ConcreteModel]:
    return lambda: regression.regression(genes(data, name), max_nonzeros=max_nonzeros)


def _portfolios(data: Path) -> Cases:
    on = partial(portfolio_builder, data)
    return {
        "or-library/port2-rho": case_of(on("port2", rho=1e-5)),
        "or-library/port4-rho": case_of(on("port4", rho=1e-6)),
        "or-library/port3-k5": case_of(on("port3", max_nonzeros=5)),
        "or-library/port5-k10": case_of(on("port5", max_nonzeros=10)),
        "or-library/port2-k5-proof": case_of(on("port2", max_nonzeros=5), **PROOF),
        "frangioni-gentile/pard200_a-rho": case_of(on("pard200_a", rho=1.0)),
        "frangioni-gentile/orl300_05_a-rho": case_of(on("orl300_05_a", rho=1.0)),
        "frangioni-gentile/pard200_b-buy-in": case_of(on("pard200_b", buy_in=True)),
        "frangioni-gentile/orl200-005-a-buy-in": case_of(on("orl200-005-a", buy_in=True)),
        "frangioni-gentile/orl200-05-a-proof": case_of(on("orl200-05-a", rho=1.0), **PROOF),
        "frangioni-gentile/orl400_05_i-rho": case_of(on("orl400_05_i", rho=1.0)),
        "frangioni-gentile/pard300_f-buy-in-proof": case_of(on("pard300_f", buy_in=True), **PROOF),
        "factor-portfolio/500": case_of(partial(sized_families.factor_portfolio_model, 500)),
        "rebalancing/generated": case_of(rebalancing.build_model),
        "path/port2": case_of(on("port2", rho=0.0), is_path=True, max_nonzeros=12),
    }


def _risk(data: Path) -> Cases:
    every: list[Any] = [*risk_cases.tracking_cases(), *risk_cases.measured_cases(data), *risk_cases.book_cases()]
    return {f"risk/{case.name.replace('/', '-')}": case_of(case.model) for case in every if case.name in RISK}


def _ridge(**counted: Any) -> Problem:
    features, target = map(ridge_cases.normalised, ridge_cases.diabetes())
    return Problem(ridge_cases.Case("diabetes", features, target, 0.05, **counted).model(), PROOF)


def _learning(data: Path) -> Cases:
    signals = partial(dictionary.instance, 6, 8, 12, 0)
    return {
        **{f"subset/riboflavin-k{k}": case_of(_subset(data, "riboflavin", k)) for k in (3, 5, 10)},
        "subset/duke-breast-cancer-k5": case_of(_subset(data, "duke-breast-cancer", 5)),
        "subset/colon-cancer-k5": case_of(_subset(data, "colon-cancer", 5)),
        "subset/generated-rho": case_of(regression.build_model),
        "subset/generated-k40": case_of(partial(sized_families.best_subset, 40)),
        "subset/within-rows": case_of(partial(sized_families.constrained_least_squares, 200)),
        "path/riboflavin": case_of(_subset(data, "riboflavin", None), is_path=True, max_nonzeros=10),
        "ridge/diabetes-rho-proof": partial(_ridge, share=0.01),
        "ridge/diabetes-k6-proof": partial(_ridge, max_nonzeros=6),
        "logistic/colon-cancer": case_of(lambda: logistic.logistic(genes(data, "colon-cancer"), 0.02)),
        "logistic/free-features": case_of(partial(sized_families.logistic_with_free_features, 250)),
        "basis-pursuit/seed0": case_of(basis_pursuit.build_model),
        "dictionary/small": case_of(
            lambda: dictionary.dictionary(signals(), *dictionary.random_start(signals(), 8, 0), rho=0.1)
        ),
        "svm/heart_scale": case_of(lambda: svm.build_model(str(data / "heart_scale/heart_scale"))),
        "svm/dense-2000": case_of(lambda: svm.svm(generated(2000, 48, 10, 0, classes=True))),
        "svm/documents-3000": case_of(lambda: svm.svm(sized_families.documents(3000, 0))),
    }


def _engineering(data: Path) -> Cases:
    def grid(buses: int, rho: float | None) -> Callable[[], Problem]:
        return case_of(partial(redispatch.build_model, str(data / f"pglib/pglib_opf_case{buses}_ieee.m"), rho=rho))

    return {
        "redispatch/case57": grid(57, 37.5893),  # 0.1% of the cost, as in the benchmark
        "redispatch/case118": grid(118, 97.2136),
        "redispatch/case57-no-costs": grid(57, None),
        "control/reactor": case_of(reactor.build_model),
        "control/plant-200": case_of(partial(sized_families.controlled_plant, 200)),
        "rippled-chain/60": case_of(partial(sized_families.rippled_chain, 60)),
        "rippled-chain/170": case_of(partial(sized_families.rippled_chain, 170)),
    }


def _integers(data: Path) -> Cases:
    def case(build: Callable[..., pyo.ConcreteModel], *given: Any, **arguments: Any) -> Callable[[], Problem]:
        return case_of(partial(build, *given), **arguments)

    def with_binaries(name: str, least: float, most_names: int | None, **arguments: Any) -> Callable[[], Problem]:
        file = data / "orlib_portfolio" / f"{name}.txt"
        return case(integer_cases.portfolio_with_binaries, file, least, most_names, **arguments)

    def program(name: str) -> Path:
        return data / "miplib3" / f"{name}.mps.gz"

    return {
        "switches/port2-k5": with_binaries("port2", 0.0, 5),
        "switches/port4-k10-buy-in": with_binaries("port4", 0.05, 10),
        "switches/port2-k5-proof": with_binaries("port2", 0.05, 5, **PROOF),
        **{f"switches/side-constraints-{seed}": case(integer_cases.side_constraints, seed) for seed in (0, 1, 2)},
        **{f"switches/overlapping-groups-{seed}": case(integer_cases.overlapping_groups, seed) for seed in (0, 1)},
        "switches/facilities-10x25": case(integer_cases.facility_location, 10, 25),
        "switches/facilities-20x40": case(integer_cases.facility_location, 20, 40),
        "minlp/round-lots-10": case(integer_cases.round_lots, 10),
        "minlp/convex-units-10": case(integer_cases.parallel_units, 10, False),
        "minlp/nonconvex-units-6": case(integer_cases.parallel_units, 6, True),
        "minlp/nonconvex-units-12": case(integer_cases.parallel_units, 12, True),
        "milp/commitment": case(commitment.build_model),
        **{f"milp/{name}": case(integer_cases.miplib, program(name)) for name in ("egout", "fixnet6", "khb05250")},
        **{f"milp/replan-{name}": case(integer_cases.replanning, program(name)) for name in REPLANNED},
        "integer-path/port1": with_binaries("port1", 0.05, None, is_path=True, max_nonzeros=8),
        "integer-path/side-constraints": case(integer_cases.side_constraints, 0, is_path=True, max_nonzeros=8),
        "integer-path/commitment": case(commitment.build_model, is_path=True, max_nonzeros=8),
    }


def small_problem(family: Callable[[int], small_families.Instance], seed: int) -> Problem:
    instance = family(seed)
    return Problem(instance.model, {"sparse": instance.counted, **instance.term})


def cases(data: Path) -> Cases:
    """Returns the function that builds each case, by its name `family/case`. No data is read until one is called."""
    linear = {case.name: case.build for case in linear_cases.cases(data)}
    return {
        **_portfolios(data),
        **_learning(data),
        **_engineering(data),
        **_risk(data),
        **_integers(data),
        **{f"linear/{name}": case_of(linear[name]) for name in LINEAR},
        **{
            f"small/{name}-{seed}": partial(small_problem, family, seed)
            for name, family in small_families.families().items()
            for seed in SMALL_SEEDS
        },
    }
