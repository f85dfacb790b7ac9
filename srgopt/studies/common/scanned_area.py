"""Where a plant is held back by the end of its scans, and by nothing that is known of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.capability import own_limits
from srgopt.certification.certificate import Certificate
from srgopt.dispatch.problem import Binding
from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.model import SmallSignalModel
from srgopt.studies.common.period import PeriodResult
from srgopt.system.point import VM

SCANNED_AREA = "scanned area"
REACH = 1.1
"""The clearance is kept by an octagon round its circle, whose corners are 8% further out."""
ON_EDGE_PU = 1e-4


def named_for_scans(binding: Binding, result: PeriodResult) -> Binding:
    """The binding, as one of the scanned area if that is what ends there."""
    scenario = result.scenario
    k = [port.name for port in scenario.ports].index(binding.converter)
    of_region = binding.limit in ("stability", "voltage band") and binding.hz is None
    if not of_region or k >= len(scenario.converters):
        return binding
    plant = scenario.converters[k]
    device = device_for(scenario, plant, result.point.configuration.choice(plant.name))
    if device.domain is None:
        return binding
    after = (x.point for x in result.outages if x.point and x.outage.name == binding.outage)
    row, rules = next(after, result.point).coordinates(scenario)[k], scenario.stability
    if binding.limit == "stability":
        left = device.domain.slack(row[None, :VM]).min() - REACH * rules.clearance_current_pu
    else:
        left = np.abs(np.subtract(device.vm_range_pu, row[VM])).min() - rules.clearance_voltage_pu
    return replace(binding, limit=SCANNED_AREA) if left < ON_EDGE_PU else binding


def scanned_share(model: SmallSignalModel, certificate: Certificate) -> float:
    """The common share of every plant's capability, from the anchor, that lies among its scans."""
    shares = [1.0]
    for port, device, row in zip(model.ports, model.devices, certificate.anchor, strict=True):
        if device.domain is not None:
            corners = own_limits(port, certificate.regions[port.name].vm_pu).vertices
            normals, _ = device.domain.halfplanes
            room = np.maximum(device.domain.slack(row[None, :VM])[0], 0) + 1e-9
            shares.append(1 / max(float(((corners - row[:VM]) @ normals.T / room).max()), 1))
    return min(shares)


def scanned_notes(model: SmallSignalModel, certificate: Certificate) -> Sequence[str]:
    """A note on each region that ends where its plant's scans do."""
    notes = []
    for k, plant in enumerate(model.plants):
        region, (low, high) = certificate.regions[plant.name], model.devices[k].vm_range_pu
        if any(edge.kind == "scans" for polygon in region.polygons for edge in polygon.edges):
            notes.append(
                f"The region of {plant.name} reaches the edge of its scanned area, which is no "
                "limit of stability. Scans at more P and Q could widen it."
            )
        buses, row = model.scenario.network.buses, model.scenario.case.rows(np.array([plant.bus]))
        ends = buses.vm_min_pu[row[0]], buses.vm_max_pu[row[0]]
        if ends[0] + ON_EDGE_PU < low or high < ends[1] - ON_EDGE_PU:
            notes.append(
                f"The scans of {plant.name} cover {low:.4g} to {high:.4g} pu of its bus's "
                f"{ends[0]:g} to {ends[1]:g} pu. Scans at more voltages could widen its region."
            )
    return notes
