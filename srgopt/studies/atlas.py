"""Several envelopes, each another way to share the grid's margin, for a plan to choose among."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.stored import Fleet, fleet_of
from srgopt.formats.scenario import load_scenario
from srgopt.search.atlas import AtlasSearch, Coverage
from srgopt.search.study import Study
from srgopt.studies.certify import corner_rows
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.errors import InputError
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

LARGEST = 128
"""A dispatch solves a linear model for each envelope, so more would lose to a fresh plan."""


@dataclass(frozen=True, eq=False)
class Atlas(Displayed):
    """The envelopes that `certify_atlas` found, or the reason why it found none.

    Each is a certificate. All plants must keep to the same one: regions of two do not mix.
    """

    scenario: Scenario
    certificates: tuple[Certificate, ...] = ()
    coverage: Coverage | None = None
    message: str = ""
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        return bool(self.certificates)

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 0 if self.certified else 3

    @property
    def fleet(self) -> Fleet:
        """The bus, rating, model and control of each converter that it was made for."""
        return fleet_of(self.scenario.converters)

    @property
    def sheets(self) -> "dict[str, DataFrame]":
        """For each plant, the corners of its envelopes in MW and Mvar, at both ends of their bands.

        An envelope in which the plant is off has one row, with no power.
        """
        from pandas import DataFrame

        rows: dict[str, list[dict[str, object]]] = {}
        for k, each in enumerate(self.certificates):
            for name in (plant.name for plant in self.scenario.converters):
                if name not in each.regions:
                    off = {"choice": each.configuration.choice(name), "p_mw": 0.0, "q_mvar": 0.0}
                    rows.setdefault(name, []).append({"envelope": k, **off})
        for corner in corner_rows(self.scenario, list(self.certificates)):
            k, name = corner["certificate"], corner["name"]
            region, choice = self.certificates[k].regions[name], self.certificates[k].configuration
            limits = *region.vm_pu, *(region.va_degree or (None, None))
            own = {
                "envelope": k,
                "choice": choice.choice(name),
                **dict(zip(_LIMITS, limits, strict=True)),
            }
            rows.setdefault(name, []).append(corner | own)
        columns = ["envelope", "choice", *_LIMITS, "polygon", "vm_pu", "p_mw", "q_mvar", "edge"]
        return {
            name: DataFrame(own, columns=columns).sort_values(
                "envelope", kind="stable", ignore_index=True
            )
            for name, own in rows.items()
        }


_LIMITS = "vm_min_pu", "vm_max_pu", "va_min_degree", "va_max_degree"


@one_blas_thread
def certify_atlas(scenario: object, size: int = 16, *, progress: Progress = quiet) -> Atlas:
    """Up to `size` envelopes, aimed at the scenario's optima for other prices and winds.

    Pass the result, or its atlas.json, to `plan` as `certificate`, or to `add_to_pyomo` or
    `cvxpy_constraints`. They hold in the intact network and after each of the scenario's outages.
    """
    loaded = load_scenario(scenario)
    if isinstance(size, bool) or not isinstance(size, Integral) or not 1 <= size <= LARGEST:
        cause = f"the number of envelopes must be a whole number from 1 to {LARGEST}, not {size}"
        raise InputError.at("", "atlas", cause)
    if not loaded.converters:
        raise InputError.at(loaded.source, "", "there are no converters to find regions for")
    study = Study(loaded, progress=progress)
    try:
        search = AtlasSearch(study, int(size))
        coverage = search.run()
    except NotCertifiedError as error:
        message = f"No envelope was found: {study.explain(error).rstrip('.')}."
        return Atlas(loaded, message=message, notes=study.notes())
    found = search.envelopes
    assumptions = study.assumptions(each.configuration for each in found)
    return Atlas(loaded, found, coverage, "", study.notes(), assumptions)
