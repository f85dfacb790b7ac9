"""What certificates rest on between their samples, in words."""

from collections.abc import Sequence

from srgopt.certification.certificate import Certificate
from srgopt.certification.guards.basis import Basis
from srgopt.certification.region import RegionSet
from srgopt.report.document import Fact, Tone
from srgopt.system.errors import listed

LISTED_NAMES = 4


def facts(sets: Sequence[RegionSet]) -> list[Fact]:
    """One headline, or none if there is no certificate."""
    groups = _groups(sets)
    if not groups:
        return []
    kinds = list(dict.fromkeys(basis.kind for basis in groups))
    details = [
        (f"{listed(names, LISTED_NAMES)}: " if len(groups) > 1 else "") + _short(basis)
        for basis, names in groups.items()
    ]
    tone: Tone = "warn" if "probed" in kinds else "plain"
    return [Fact("Between samples", " and ".join(kinds), "; ".join(details), tone)]


def assumptions(sets: Sequence[RegionSet]) -> list[str]:
    """Why each probed model is not bounded, and what its probes could miss."""
    return [
        f"{listed(names, LISTED_NAMES)}: The model is probed and not bounded between samples, "
        f"because {basis.reason}. The probes would have seen a feature {line.voltage_pu:g} pu wide "
        f"in the voltage or {line.current_pu:g} pu wide in the current, and one that is confined "
        f"in both if it spans {pocket.voltage_pu:g} pu of voltage and {pocket.current_pu:g} pu of "
        "current."
        for basis, names in _groups(sets).items()
        if (line := basis.narrowest_feature) and (pocket := basis.narrowest_pocket)
    ]


def _groups(sets: Sequence[RegionSet]) -> dict[Basis, list[str]]:
    groups: dict[Basis, list[str]] = {}
    certificates = (each for each in sets if isinstance(each, Certificate))
    for name, basis in dict.fromkeys(
        x for each in certificates for x in each.between_samples.items()
    ):
        groups.setdefault(basis, []).append(name)
    return groups


def _short(basis: Basis) -> str:
    if width := basis.narrowest_feature:
        return (
            f"a feature narrower than {width.voltage_pu:g} pu of voltage or "
            f"{width.current_pu:g} pu of current may be missed"
        )
    if basis.kind == "scans":
        return "interpolated, with the leave-one-out error"
    return "Taylor models of the equations cover every setpoint"
