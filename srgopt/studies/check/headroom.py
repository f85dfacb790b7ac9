"""How far each converter can move from a point: with a certificate, and by estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import half_spaces
from srgopt.dynamics.modal.modes import sensitivities
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import power_flow
from srgopt.powerflow.units import balancing_in, converter_limits
from srgopt.studies.check.judge import states_of
from srgopt.studies.common.results import PeriodResult
from srgopt.studies.common.verify import inside
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError
from srgopt.system.point import VM, OperatingPoint

Span = tuple[float, float]
"""The least and the most change of a setpoint."""
NUDGE_PU = 1e-4
FOLLOWED = 12
"""How many of each network's worst modes the estimate follows."""
SHARES = (1.0, 0.98, 0.9, 0.7, 0.4, 0.1)
"""Of a linear guess at the certified room, what is tried with a power flow."""
STILL = 1e-7


@dataclass(frozen=True)
class Headroom:
    """The changes of one converter's P or Q that there is room for. All keep to its own limits."""

    name: str
    unit: Literal["MW", "Mvar"]
    in_region: Span | None
    """To the edges of its certified region, if the bus voltages stayed as they are."""
    alone: Span | None
    """Moving alone, until the power flow takes any converter out of its certified region."""
    estimate: Span | None
    """Where the eigenvalues' slopes predict stability. It proves nothing. From an unstable point
    it leaves out zero, and it is None if this setpoint alone seems unable to help enough."""
    limit_hz: float | None
    """The mode that ends the estimate soonest, unless the plant's own limits end it."""
    slope_per_s: float | None
    """What one more MW or Mvar adds to the critical mode's real part."""


def headrooms(
    models: Sequence[SmallSignalModel], result: PeriodResult, certificate: Certificate | None
) -> tuple[Headroom, ...]:
    """Two for each connected converter. `models` are those that `result` was verified with."""
    # A network that follows the point would have to be built again for each point surveyed.
    if not models[0].names or models[0].follows_point:
        return ()
    survey = _Survey(models, result, certificate)
    return tuple(survey.headroom(k, axis) for k in range(len(models[0].names)) for axis in (0, 1))


class _Survey:
    def __init__(
        self,
        models: Sequence[SmallSignalModel],
        result: PeriodResult,
        certificate: Certificate | None,
    ) -> None:
        self.model, self.scenario = models[0], result.scenario
        self.point, self.certificate = result.point, certificate
        self.cases = [OperatingCase(self.scenario, x.outage) for x in result.outages if x.point]
        self.holds = hold_forms(self.scenario) if self.cases else {}
        self.states = self._coordinates(self._moved(0, 0, 0.0) or states_of(result))
        self.balancing = balancing_in(self.scenario, self.point.configuration)[1]

        after = zip(models[1:], result.outages, strict=False)
        judged = [(self.model, result.modes), *((m, each.modes) for m, each in after if each.point)]
        self.modes = [
            (
                s,
                *sensitivities(
                    model, self.states[s], model.boundary.worst_first(modes.values)[:FOLLOWED]
                ),
            )
            for s, (model, modes) in enumerate(judged)
            if modes and modes.rightmost
        ]

    def headroom(self, k: int, axis: int) -> Headroom:
        name, rating = self.model.names[k], self.model.plants[k].rating_mva
        own, step = self._own_range(k, axis), NUDGE_PU * rating
        nudged = None if self.model.connected[k] in self.balancing else self._moved(k, axis, step)
        rates = None if nudged is None else (self._coordinates(nudged) - self.states) / step
        in_region = alone = estimate = limit_hz = slope = None
        if self.certificate is not None:
            frozen = np.zeros_like(self.states)
            frozen[:, k, axis] = (1, -1)[axis] / (rating * self.states[:, k, VM])
            in_region = self._certified(self.certificate, frozen, own)
            if rates is not None:
                low, high = self._certified(self.certificate, rates, own)
                alone = self._confirmed(k, axis, low), self._confirmed(k, axis, high)
        if rates is not None and self.modes:
            boundary = self.model.boundary
            slack = np.concatenate([-boundary.excess(v) for _, v, _ in self.modes])
            rises = ((boundary.excess_slopes(v, g), rates[s]) for s, v, g in self.modes)
            slopes = np.concatenate([np.tensordot(*pair) for pair in rises])
            low, high = _span(slack, slopes, own)
            estimate, slope = (low, high) if low <= high else None, float(slopes[slack.argmin()])
            if ends := [end for end in estimate or () if end not in own]:
                ending = np.argmin(slack - slopes * min(ends, key=abs))
                omega = np.concatenate([v.imag for _, v, _ in self.modes])[ending]
                limit_hz = abs(float(omega)) / (2 * np.pi)
        return Headroom(name, "Mvar" if axis else "MW", in_region, alone, estimate, limit_hz, slope)

    def _coordinates(self, points: Sequence[OperatingPoint]) -> Floats:
        return np.array([self.model.coordinates(point) for point in points])

    def _moved(self, k: int, axis: int, change: float) -> list[OperatingPoint] | None:
        """Every state after one change, or None if one of them has no power flow."""
        power = np.array([self.point.converter_p_mw, self.point.converter_q_mvar])
        power[axis, self.model.connected[k : k + 1]] += change
        try:
            point = power_flow(self.scenario, power[0], power[1], start=self.point)
            after = [settle(case, point, self.holds).point for case in self.cases]
        except SolverError:
            return None
        return [point, *after]

    def _own_range(self, k: int, axis: int) -> Span:
        """What the plant's limits on power and current leave, and never less than no change."""
        index = self.model.connected[k]
        power = self.point.converter_p_mw[index], self.point.converter_q_mvar[index]
        most = self.model.plants[k].rating_mva * self.states[0, k, VM]
        reach = np.sqrt(max(most**2 - power[1 - axis] ** 2, 0.0))
        limits = converter_limits(self.scenario)[2 * axis : 2 * axis + 2, index]
        low, high = np.clip(limits, -reach, reach) - power[axis]
        return min(float(low), 0.0), max(float(high), 0.0)

    def _certified(self, certificate: Certificate, rates: Floats, own: Span) -> Span:
        """How far the states can go at these rates before one leaves a region."""
        slack, slopes = [], []
        for rows, changes in zip(self.states, rates, strict=True):
            turned = certificate.turned(self.model.names, rows)
            for name, row, change in zip(self.model.names, turned, changes, strict=True):
                region = certificate.regions[name]
                deepest = max(region.polygons, key=lambda piece: piece.slack(row[:VM]).min())
                normals, offsets = half_spaces(region, deepest)
                slack.append(np.maximum(offsets - normals @ row, 0.0))
                slopes.append(normals @ change)
        return _span(np.concatenate(slack), np.concatenate(slopes), own)

    def _confirmed(self, k: int, axis: int, change: float) -> float:
        assert self.certificate is not None
        for share in SHARES if abs(change) > 1e-3 else ():
            points = self._moved(k, axis, share * change)
            if points and all(inside(self.certificate, self.model, point) for point in points):
                return share * change
        return 0.0


def _span(slack: Floats, slopes: Floats, limits: Span) -> Span:
    """The changes t within the limits for which `slopes * t <= slack`. Reversed if none are."""
    rising, falling = slopes > STILL, slopes < -STILL
    if np.any(slack[~rising & ~falling] < 0):
        return np.inf, -np.inf
    low = np.max(slack[falling] / slopes[falling], initial=limits[0])
    high = np.min(slack[rising] / slopes[rising], initial=limits[1])
    return float(low) + 0.0, float(high) + 0.0
