"""The frequencies above a plant's scans, where no disc can speak for it.

There it is taken to be passive, unless its scans give evidence against that. The user may state a
negative conductance instead, which the network's own losses must then outweigh.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.passivity import multiplier
from srgopt.dynamics.sweep import PoleOnLineError, controls, resolve_grid, with_ghosts
from srgopt.system.arrays import Floats

if TYPE_CHECKING:
    from srgopt.dynamics.devices.scanned.device import ScannedDevice

ROUNDING = 1e-9
"""Two ports on one bus give an eigenvalue of 0, up to this share of the impedance."""
CELLS = 256
"""Tested at once, which bounds the memory."""
NODES = 60
"""Over a band, before any refinement."""


def check_evidence(model: SmallSignalModel, regions: Sequence[Region]) -> None:
    """Refuse regions that rest on a scan which contradicts what is assumed above its band."""
    for k, device in _scanned(model).items():
        if cause := device.doubt_above_band(_corners(device, regions[k])):
            raise NotCertifiedError(f"the scans of {model.names[k]} {cause}")


def check_other_plants(model: SmallSignalModel, regions: Sequence[Region], reach: float) -> None:
    """Passivity alone clears a plant only where the others are passive too.

    `reach` is where the discs end, in rad/s. Above that, the others are known to be.
    """
    tops = {n: d.band_hz[1] for n, d in zip(model.names, model.devices, strict=True) if d.band_hz}
    if not tops or 2 * np.pi * min(tops.values()) >= reach:
        return
    shortest = min(tops, key=tops.__getitem__)
    for name, device, region in zip(model.names, model.devices, regions, strict=True):
        end = min(reach / (2 * np.pi), tops.get(name, np.inf))
        if end > tops[shortest]:
            hz = np.geomspace(tops[shortest], end, NODES)
            y = device.admittance(_corners(device, region), 2j * np.pi * hz)
            loss = np.linalg.eigvalsh(y + y.conj().swapaxes(2, 3))[..., 0].min(axis=0) / 2
            for highest in hz[loss < -device.allowance(2j * np.pi * hz)][-1:]:
                raise NotCertifiedError(
                    f"{name} is not passive at {highest:.4g} Hz, and the scans of {shortest} end "
                    f"at {tops[shortest]:.4g} Hz; scan it beyond that frequency"
                )


def check_stated_bounds(models: Sequence[SmallSignalModel]) -> None:
    """With G the stated shortfalls, the Hermitian part of M Y_grid must be G or more.

    For W = Z/M that is Herm(W) - W^H G W >= 0, which is convex in W. M is as in `passivity`.
    """
    model = models[0]
    shortfalls, ends = np.zeros(len(model.devices)), []
    for k, device in _scanned(model).items():
        if device.shortfall:
            shortfalls[k], last_hz = device.shortfall
            ends += [device.band_hz[1], last_hz]
    if not ends:
        return
    start = 2 * np.pi * np.geomspace(min(ends), max(ends), NODES)
    reason = "the network's losses do not outweigh the conductance stated under above_band"
    for network, each in enumerate(models):
        try:
            omega = with_ghosts(resolve_grid(start, model.boundary, each.grid))
        except PoleOnLineError as error:
            raise NotCertifiedError(reason, error.omega, network) from None
        for first in range(0, len(omega) - 3, CELLS):
            nodes = omega[first : first + CELLS + 3]
            weights = multiplier(nodes, model.boundary, each.grid.circuit.omega0)
            w = each.grid.impedance(model.boundary.at(nodes)) / weights[:, :, None, None]
            w = np.concatenate([[w[1:-2], w[2:-1]], controls(nodes, w)])
            adjoint = w.conj().swapaxes(-1, -2)
            least = np.linalg.eigvalsh((w + adjoint) / 2 - adjoint * shortfalls @ w)[..., 0]
            passes = least >= -ROUNDING * np.abs(w).max(axis=(-1, -2))
            for cell in np.flatnonzero(~passes.all(axis=(0, 2)))[:1]:
                raise NotCertifiedError(reason, float(nodes[cell + 1]), network)


def _scanned(model: SmallSignalModel) -> dict[int, "ScannedDevice"]:
    return {k: cast("ScannedDevice", x) for k, x in enumerate(model.devices) if x.band_hz}


def _corners(device: Device, region: Region) -> Floats:
    extremes = device.extremes(region.polygons, region.vm_pu)
    if extremes is not None:
        return extremes
    return np.array([[*i, vm] for p in region.polygons for i in p.vertices for vm in region.vm_pu])
