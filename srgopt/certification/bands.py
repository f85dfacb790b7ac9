"""Anchors for an envelope, and its voltage bands where the buses' whole ranges do not pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from srgopt.certification.capability import UNKNOWN, bounds, nearest_point, voltage_limits
from srgopt.certification.certificate import check_anchor
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.geometry.presolve import trim
from srgopt.system.arrays import Floats
from srgopt.system.point import VM

CURRENTS = np.array(sorted(product((0.0, 0.2, 0.5), (0.0, -0.3, 0.3)), key=np.linalg.norm))
"""Those tried for an anchor, nearest to no current first."""
LEVELS = np.linspace(0.02, 0.98, 13)
"""The voltages tried for an anchor, as shares of the way up each bus's range."""
MOST_ANCHORS = 3
TRIAL_EDGES = 4
NARROWEST = 0.01
"""An anchor's first band reaches this share of the range to either side."""
HALVINGS = 5
"""Each end of a band is found to within 1/32 of its distance from the bus's limit."""

Passes = Callable[[Floats, Floats], bool]
"""Whether small regions round an anchor can be certified over bands [converter, end]."""


def whole_bands(model: SmallSignalModel) -> Floats:
    return np.array([voltage_limits(model, k) for k in range(len(model.names))])


def capabilities(model: SmallSignalModel, bands: Floats) -> list[Region]:
    """Every setpoint that each plant could take in its band."""
    pairs = [(low, high) for low, high in bands.tolist()]
    return [Region((bounds(model, k, band),), band) for k, band in enumerate(pairs)]


def shrunk(limits: Sequence[Region], anchor: Floats, share: float) -> list[Region]:
    """A share of each plant's capability, measured from the anchor."""
    regions = []
    for limit, row in zip(limits, anchor, strict=True):
        polygon = limit.polygons[0]
        vertices = row[:VM] + share * (polygon.vertices - row[:VM])
        regions.append(Region((Polygon.of(vertices, UNKNOWN),), limit.vm_pu))
    return regions


def trial(model: SmallSignalModel, anchor: Floats, bands: Floats, share: float) -> list[Region]:
    """Regions by which to try some bands. Each has few corners, and so needs few samples."""
    regions = shrunk(capabilities(model, bands), anchor, share)
    return [
        replace(region, polygons=(trim(region.polygons[0], TRIAL_EDGES, row[None, :VM]),))
        for region, row in zip(regions, anchor, strict=True)
    ]


def anchor_at(limits: Sequence[Region], current: Floats, level: float = 0.5) -> Floats:
    """Every plant as near to a current as it can be, at a share of the way up its band."""
    currents = [nearest_point(limit.polygons[0], current) for limit in limits]
    voltages = np.array([limit.vm_pu for limit in limits]) @ [1 - level, level]
    return np.column_stack([currents, voltages, np.zeros(len(limits))])


def stable_anchor(models: Sequence[SmallSignalModel], limits: Sequence[Region]) -> Floats:
    """The stable point in the middle of the bands that is nearest to no current, among a few."""
    errors = []
    for current in CURRENTS:
        try:
            check_anchor(models, anchor := anchor_at(limits, current))
        except NotCertifiedError as error:
            errors.append(error)
        else:
            return anchor
    raise errors[0]


def stable_part(models: Sequence[SmallSignalModel], passes: Passes) -> tuple[Floats, Floats] | None:
    """An anchor and the widest bands round it that pass, if any anchor has some.

    All bands are first cut alike. Each plant then gets back its whole range if it can.
    """
    whole = whole_bands(models[0])

    def bands(span: Sequence[float]) -> Floats:
        return whole[:, :1] * (1 - np.array(span)) + whole[:, 1:] * np.array(span)

    found: list[tuple[list[float], Floats]] = []
    for count, (level, anchor) in enumerate(_anchors(models, capabilities(models[0], whole))):
        widest = max((high - low for (low, high), _ in found), default=0.0)
        if count == MOST_ANCHORS or widest > 1 / 2:
            break
        span = [level - NARROWEST, level + NARROWEST]
        if any(low <= level <= high for (low, high), _ in found) or not passes(anchor, bands(span)):
            continue
        for end in (0, 1):
            tried, beyond = list(span), float(end)
            tried[end] = beyond
            for _ in range(1 + HALVINGS):
                if passes(anchor, bands(tried)):
                    span[end] = tried[end]
                else:
                    beyond = tried[end]
                if span[end] == beyond:
                    break
                tried[end] = (span[end] + beyond) / 2
        found.append((span, anchor))
    if not found:
        return None
    span, anchor = max(found, key=lambda pair: pair[0][1] - pair[0][0])
    best = bands(span)
    for k in range(len(best) if len(best) > 1 else 0):
        wider = np.where(np.arange(len(best))[:, None] == k, whole, best)
        best = wider if passes(anchor, wider) else best
    return anchor, best


def _anchors(
    models: Sequence[SmallSignalModel], limits: Sequence[Region]
) -> Iterator[tuple[float, Floats]]:
    """(level, anchor) for stable points, each as far as can be from unstable and earlier ones."""
    for current in CURRENTS:
        taken = [-1 / len(LEVELS), 1 + 1 / len(LEVELS)]
        anchors = {level: anchor_at(limits, current, level) for level in LEVELS.tolist()}
        for level in LEVELS.tolist():
            try:
                check_anchor(models, anchors[level])
            except NotCertifiedError:
                taken.append(level)
                del anchors[level]
        while anchors:
            level = max(anchors, key=lambda each: min(abs(each - other) for other in taken))
            taken.append(level)
            yield level, anchors.pop(level)
