"""An operating envelope for each plant, with no dispatch."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from srgopt.certification.bands import whole_bands
from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError, require_certifiable
from srgopt.certification.region import RegionSet
from srgopt.certification.sited.envelope import envelope
from srgopt.dispatch.problem import Period, SolverOptions
from srgopt.dispatch.solve import solve
from srgopt.formats.scenario import load_scenario
from srgopt.search.aim import aim
from srgopt.search.descent import Descent
from srgopt.search.study import Study
from srgopt.studies.common.display import Displayed
from srgopt.studies.common.methods import Method, check_method, fixed_regions
from srgopt.studies.common.scanned_area import scanned_notes, scanned_share
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

ROUND_CHEAPEST = (
    "With machines or a free angle, regions hold for ranges of the loads' voltages only. These lie "
    "round the cheapest dispatch that could be certified."
)


@dataclass(frozen=True, eq=False)
class Envelope(Displayed):
    """The regions that `certify` found, or the reason why it found none."""

    scenario: Scenario
    method: str
    certificate: RegionSet | None
    """With the method "paper", regions that certify nothing."""
    share: float | None = None
    """The common share of every plant's capability that the regions hold."""
    message: str = ""
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        return isinstance(self.certificate, Certificate)

    @property
    def exit_code(self) -> int:
        """What the command line returns for this result."""
        return 0 if self.certified else 3 if self.certificate is None else 4

    @property
    def vertices(self) -> "DataFrame":
        """Each region's vertices: as currents, and in MW and Mvar at both ends of its band."""
        from pandas import DataFrame

        return DataFrame(corner_rows(self.scenario, [self.certificate] if self.certificate else []))


def corner_rows(scenario: Scenario, sets: list[RegionSet]) -> list[dict[str, Any]]:
    """The vertices of these regions. `edge` and `edge_hz` are of the edge that starts there."""
    ratings = {plant.name: plant.rating_mva for plant in scenario.ports}
    return [
        {
            "certificate": index,
            "name": name,
            "polygon": piece,
            "vm_pu": vm,
            "i_d_pu": i_d,
            "i_q_pu": i_q,
            "p_mw": i_d * vm * ratings[name],
            "q_mvar": -i_q * vm * ratings[name],
            "edge": edge.kind,
            "edge_hz": edge.hz,
        }
        for index, regions in enumerate(sets)
        for name, region in regions.regions.items()
        for piece, polygon in enumerate(region.polygons)
        for vm in region.vm_pu
        for (i_d, i_q), edge in zip(polygon.vertices.tolist(), polygon.edges, strict=True)
    ]


@one_blas_thread
def certify(scenario: object, method: Method = "sited", *, progress: Progress = quiet) -> Envelope:
    """Regions for all angles and the buses' whole voltage ranges, with every plant as listed.

    They hold in the intact network and after each of the scenario's outages. Where the whole
    ranges cannot be certified, they hold for a part, and the notes say so. With machines or a free
    angle, they lie round the cheapest certified dispatch.
    """
    loaded = load_scenario(scenario)
    check_method(method, SolverOptions())
    if method == "none":
        raise InputError.at("", "method", '"none" has no regions')
    if not loaded.has_modes:
        raise InputError.at(loaded.source, "", "there are no converters to find regions for")
    study, configuration = Study(loaded, progress=progress), Configuration()
    notes, assumptions = study.notes(), study.assumptions([configuration])
    try:
        require_certifiable(study.models(configuration), method)
        if any(model.follows_point for model in study.models(configuration)):
            certificate = _round_cheapest(study, configuration)
            return Envelope(
                loaded, method, certificate, None, "", (*notes, ROUND_CHEAPEST), assumptions
            )
        if method == "sited":
            certificate, share = envelope(study.models(configuration), progress)
            model = study.models(configuration)[0]
            notes += (*_narrowed(study, certificate), *scanned_notes(model, certificate))
            share *= scanned_share(model, certificate)
            return Envelope(loaded, method, certificate, share, "", notes, assumptions)
        found, own = fixed_regions(study, method, configuration)
    except NotCertifiedError as error:
        message = f"No regions were found: {study.explain(error).rstrip('.')}."
        return Envelope(loaded, method, None, None, message, notes, assumptions)
    notes += (*own, *_narrowed(study, found[0]))
    return Envelope(loaded, method, found[0], None, "", notes, assumptions)


def _round_cheapest(study: Study, configuration: Configuration) -> Certificate:
    problem = study.problem(
        Period(replace(study.scenario, horizon=None), configuration=configuration)
    )
    plain = solve(problem)
    if not plain.periods:
        raise NotCertifiedError(f"they lie round a dispatch, and {plain.message}")
    descent = Descent(problem, study.models(configuration), progress=study.progress)
    return aim(descent, plain.periods[0])[0].certificate


def _narrowed(study: Study, regions: RegionSet) -> tuple[str, ...]:
    """A note on each certified band that is less than its bus's range."""
    if not isinstance(regions, Certificate):
        return ()
    model = study.models(regions.configuration)[0]
    return tuple(
        f"The region of {name} holds for only a part of its bus's range of {low:g} to {high:g} pu. "
        "No certificate was found for the rest, which may hold unstable points."
        for name, (low, high) in zip(model.names, whole_bands(model).tolist(), strict=True)
        if regions.regions[name].vm_pu != (low, high)
    )
