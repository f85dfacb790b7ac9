"""What a certificate rests on between the setpoints at which a converter was sampled."""

from dataclasses import dataclass
from typing import Literal

from srgopt.certification.guards import probes
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.enclosure.jacobian import jacobian_of


@dataclass(frozen=True)
class Widths:
    """The width of a feature, along the voltage and along the current."""

    voltage_pu: float
    current_pu: float


@dataclass(frozen=True)
class Basis:
    """How one converter's region is covered between its samples."""

    kind: Literal["bounded", "probed", "scans"]
    """By Taylor models of its equations, by probes, or by the interpolation of its scans."""
    reason: str | None = None
    """Why a probed model could not be bounded."""
    narrowest_feature: Widths | None = None
    """That the probes would have seen, if it depends on the voltage or on the current alone."""
    narrowest_pocket: Widths | None = None
    """That they would have seen, if it is confined in both."""


def basis_of(device: Device) -> Basis:
    if device.band_hz is not None:
        return Basis("scans")
    jacobian = jacobian_of(device)
    if not isinstance(jacobian, str):
        return Basis("bounded")
    lines = Widths(probes.VOLTAGE_STEP_PU, probes.CURRENT_STEP_PU)
    # No point of a triangle is further from a vertex than its longest side over the root of 3.
    lattice = Widths(probes.LATTICE_VOLTAGE_PU, round(1.2 * probes.LATTICE_CURRENT_PU, 6))
    return Basis("probed", jacobian, lines, lattice)
