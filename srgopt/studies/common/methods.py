"""The methods by name, and the regions of those that need no dispatch to aim at."""

import math
from collections.abc import Iterable
from typing import Literal, get_args

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import RegionSet
from srgopt.dispatch.problem import SolverOptions
from srgopt.search.study import Study
from srgopt.system.errors import InputError
from srgopt.system.extras import optional_module
from srgopt.system.point import Configuration
from srgopt.system.schema import suggestion

Method = Literal["sited", "uniform", "paper", "none"]


def check_method(method: str, options: SolverOptions, has_certificate: bool = False) -> None:
    """Raise InputError for arguments that no study can use."""
    choices = {
        "method": (method, get_args(Method)),
        "mip_solver": (options.mip_solver, ("highs", "scip")),
        "ac_solver": (options.ac_solver, ("pounce", "pyomo", "ipopt")),
    }
    for key, (value, known) in choices.items():
        if value not in known:
            raise InputError.at("", key, f'"{value}" is unknown; {suggestion(str(value), known)}')
    if options.mip_solver == "scip":
        optional_module("pyscipopt", "scip", "the solver SCIP")
    if options.time_limit_s is not None and not 0 < options.time_limit_s < math.inf:
        raise InputError.at("", "time limit", "it must be a positive number of seconds")
    if has_certificate and method in ("paper", "none"):
        raise InputError.at("", "certificate", f'the method "{method}" uses no certificate')


def method_of(used: Iterable[RegionSet], asked: str) -> str:
    """The method that certified these regions. Stored ones need not be of the one asked for."""
    methods = {
        each.separation.method for each in used if isinstance(each, Certificate) and each.separation
    }
    return "sited" if "sited" in methods else next(iter(methods), asked)


def fixed_regions(
    study: Study, method: Method, configuration: Configuration
) -> tuple[list[RegionSet], tuple[str, ...]]:
    """The regions of "uniform" or "paper", and notes on them. Raises NotCertifiedError if empty."""
    if method == "uniform":
        return [_uniform(study, configuration)], ()
    from srgopt.certification.paper.regions import paper_regions

    found = paper_regions(study.models(configuration)[0], study.progress)
    if found.message:
        raise NotCertifiedError(found.message)
    return [found.regions], found.notes


def _uniform(study: Study, configuration: Configuration) -> RegionSet:
    from srgopt.certification.uniform.regions import uniform_regions

    try:
        return uniform_regions(study.models(configuration), study.progress)
    except NotCertifiedError as error:
        raise NotCertifiedError(
            f"{study.explain(error)}. The uniform test is blind to where each plant is, so its "
            "set is often empty for a stable system. Try --method sited, which gives each plant "
            "discs of its own"
        ) from None
