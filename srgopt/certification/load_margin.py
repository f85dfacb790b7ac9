"""How large an error of the loads a certificate's grid side allows, beyond what it was made for.

With the loads' effect scaled by t, the grid's test is that [[D − λ·t·G, √t·Nᴴ], [√t·N, λ·I + t·H]]
is positive for some λ. D is the test with no error. With a = tr(D⁻¹·G), b = tr(D⁻¹·Nᴴ·N) and
h = ‖H‖, that is so if t²·a·h + 2·t·√(a·b) < 1. So no search is needed, and no new discs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.certificate import Certificate, recheck
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import Separation, runs
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.discs import PASS
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.loads import LoadVariation
from srgopt.dynamics.sweep import PoleOnLineError, controls, resolve, straight_pieces
from srgopt.system.arrays import Complexes, Floats

CHUNK_ENTRIES = 200_000
TRIED_SHARES = (1.0, 0.5, 0.25)
"""Of the error that is wanted, where only a full check can say."""


def load_margin(
    certificate: Certificate, models: Sequence[SmallSignalModel], wanted: float
) -> float:
    """The largest error of load, up to `wanted`, that is shown to keep the regions certified.

    The certificate must have been established or rechecked for these models.
    """
    separation, known = certificate.separation, certificate.load_error
    varying = [(j, own) for j, x in enumerate(models) if (own := x.grid.load_variation(1.0))]
    if separation is None or not varying or wanted <= known:
        return wanted
    if separation.method != "sited":
        return known
    in_closed_form = has_closed_form(certificate, models)
    if in_closed_form:
        diagonal = any(region.va_degree is None for region in certificate.regions.values())
        centre, most = Centre(models[0].devices, certificate.anchor, diagonal=diagonal), wanted
        for j, variation in varying:
            most = _closed_form(separation, j, models[j], centre, variation, most)
        known = max(known, most)
    if not in_closed_form or any(discs.load_weight for discs in separation.discs):
        for error in (share * wanted for share in TRIED_SHARES if share * wanted > known):
            try:
                recheck(certificate, [each.with_load_error(error) for each in models], repair=True)
            except NotCertifiedError:
                continue
            return error
    return known


def has_closed_form(certificate: Certificate, models: Sequence[SmallSignalModel]) -> bool:
    """Whether the loads enter by the cells' test alone, so that `load_margin` needs no search."""
    separation, scanned = certificate.separation, any(x.band_hz for x in models[0].devices)
    if separation is None or separation.method != "sited":
        return False
    return separation.passive and not (scanned or any(x.follows_point for x in models))


def margin_left(margin: float, checked: float, scale: float) -> float:
    """Of a margin round one scale of all loads, what is left round another. Negative beyond it."""
    if min(checked, scale) <= 0:
        return -1.0
    return min((1 + margin) * checked / scale - 1, 1 - (1 - margin) * checked / scale)


def _closed_form(
    separation: Separation,
    network: int,
    model: SmallSignalModel,
    centre: Centre,
    variation: LoadVariation,
    wanted: float,
) -> float:
    boundary, omega = separation.boundary or model.boundary, separation.omega
    try:
        omega = resolve(omega, boundary, variation.poles) if len(variation.poles) else omega
    except PoleOnLineError:
        return 0.0
    cells = np.searchsorted(separation.omega, omega[1:]) - 1
    scales = separation.scale[network, cells] / PASS
    legs = straight_pieces(omega, boundary, 0, len(cells), len(cells))
    everywhere = np.concatenate([s for _, s in legs])
    while not np.isfinite(variation.at(everywhere, wanted).gram).all():
        wanted /= 2
    share, step = 1.0, max(8, CHUNK_ENTRIES // (4 * len(model.names)) ** 2)
    for index, start, stop in runs(separation.owner[network, cells]):
        discs = replace(separation.discs[index], load_weight=0.0)
        last = start
        for nodes, s in straight_pieces(omega, boundary, start, stop, step):
            first, last = last, last + len(nodes) - 3
            loads = variation.at(s, wanted)
            forms = discs.grid_forms(model.grid.sequence_impedance(s), centre.at(s), loads)
            forms, grams = _hulls(nodes, forms), _hulls(nodes, loads.gram)
            squares = scales[first:last, None, None] ** 2
            share = min(share, _largest(forms[:, :, 0] - squares * forms[:, :, 1], grams))
    # A smaller error has less than its share of the effect, as the loads feed back less.
    return share * wanted


def _hulls(omega: Floats, values: Complexes) -> Complexes:
    """[point, cell, ...]: each cell's two ends and two control points."""
    return np.concatenate([[values[1:-2], values[2:-1]], controls(omega, values)])


def _largest(tests: Complexes, grams: Complexes) -> float:
    """The largest t that passes in all these cells, each with one λ for all its points."""
    size = grams.shape[-1]
    nominal, coupling, own = (
        tests[..., :size, :size],
        tests[..., size:, :size],
        tests[..., size:, size:],
    )
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(nominal))
    except np.linalg.LinAlgError:
        return 0.0
    back = whiten.conj().swapaxes(2, 3)
    # The Frobenius norm stands for the trace, since a control point's G need not be positive.
    a, b, h = (
        np.linalg.norm(part, axis=(2, 3)).max(axis=0)
        for part in (whiten @ grams @ back, coupling @ back, own)
    )
    return float(PASS / np.maximum(np.sqrt(a) * b + np.sqrt(a * (b**2 + h)), PASS).max())
