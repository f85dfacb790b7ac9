"""How far each converter and machine can move from a point: with a certificate, and by estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import half_spaces
from srgopt.dynamics.modal.load_shift import load_slopes
from srgopt.dynamics.modal.modes import sensitivities
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import power_flow
from srgopt.powerflow.units import balancing_in
from srgopt.search.sensitivities import urgency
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
    """The changes of one plant's P or Q that there is room for. All keep to its own limits."""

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
    """Two for each port. `models` are those that `result` was verified with."""
    if not models[0].names:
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
        self.points = self._moved(0, 0, 0.0) or states_of(result)
        self.states = self._coordinates(self.points)
        self.balancing = balancing_in(self.scenario, self.point.configuration)

        after = zip(models[1:], result.outages, strict=False)
        judged = [(self.model, result.modes), *((m, each.modes) for m, each in after if each.point)]
        self.modes, self.by_loads = [], []
        for s, (model, modes) in enumerate(judged):
            if modes and modes.rightmost:
                own = model.at(self.points[s])
                order = np.argsort(-urgency(model, modes.values), kind="stable")
                followed = modes.values[order[:FOLLOWED]]
                self.modes.append((s, *sensitivities(own, self.states[s], followed)))
                if model.follows_point:
                    self.by_loads.append(load_slopes(own, self.states[s], followed))

    def _is_set(self, k: int, axis: int) -> bool:
        """Whether this power is a setpoint, and does not follow from the others."""
        port, (units, plants) = self.model.ports[k], self.balancing
        if port.generator is None:
            return port.place not in plants
        holds = self.scenario.network.generators.holds_voltage[port.generator]
        return port.generator not in units and not (axis and holds)

    def _rises(self, nudged: Sequence[OperatingPoint], step: float) -> Floats:
        """What a unit of this change adds to the excess of each followed mode."""
        rises, rates = [], self._coordinates(nudged) - self.states
        for j, (s, values, slopes) in enumerate(self.modes):
            moves: np.ndarray = np.tensordot(slopes, rates[s])
            if self.by_loads:
                before = self.points[s].vm_pu
                moves += self.by_loads[j] @ (nudged[s].vm_pu / np.where(before, before, 1) - 1)
            rises.append(self.model.boundary.excess_slopes(values, moves / step))
        return np.concatenate(rises)

    def headroom(self, k: int, axis: int) -> Headroom:
        name, rating = self.model.names[k], self.model.ports[k].rating_mva
        own, step = self._own_range(k, axis), NUDGE_PU * rating
        nudged = self._moved(k, axis, step) if self._is_set(k, axis) else None
        rates = None if nudged is None else (self._coordinates(nudged) - self.states) / step
        in_region = alone = estimate = limit_hz = slope = None
        if self.certificate is not None:
            frozen = np.zeros_like(self.states)
            frozen[:, k, axis] = (1, -1)[axis] / (rating * self.states[:, k, VM])
            in_region = self._certified(self.certificate, frozen, own)
            if rates is not None:
                low, high = self._certified(self.certificate, rates, own)
                alone = self._confirmed(k, axis, low), self._confirmed(k, axis, high)
        if nudged is not None and self.modes:
            boundary = self.model.boundary
            slack = np.concatenate([-boundary.excess(v) for _, v, _ in self.modes])
            slopes = self._rises(nudged, step)
            low, high = _span(slack, slopes, own)
            values = np.concatenate([v for _, v, _ in self.modes])
            critical = urgency(self.model, values).argmax()
            estimate, slope = (low, high) if low <= high else None, float(slopes[critical])
            if ends := [end for end in estimate or () if end not in own]:
                ending = np.argmin(slack - slopes * min(ends, key=abs))
                limit_hz = abs(float(values[ending].imag)) / (2 * np.pi)
        return Headroom(name, "Mvar" if axis else "MW", in_region, alone, estimate, limit_hz, slope)

    def _coordinates(self, points: Sequence[OperatingPoint]) -> Floats:
        return np.array([self.model.coordinates(point) for point in points])

    def _moved(self, k: int, axis: int, change: float) -> list[OperatingPoint] | None:
        """Every state after one change, or None if one of them has no power flow."""
        power = np.array([self.point.converter_p_mw, self.point.converter_q_mvar])
        given = np.array([self.point.generator_p_mw, self.point.generator_q_mvar])
        if (port := self.model.ports[k]).generator is None:
            power[axis, port.place] += change
        else:
            given[axis, port.generator] += change
        start = replace(self.point, generator_p_mw=given[0], generator_q_mvar=given[1])
        try:
            point = power_flow(self.scenario, power[0], power[1], start=start)
            after = [settle(case, point, self.holds).point for case in self.cases]
        except SolverError:
            return None
        return [point, *after]

    def _own_range(self, k: int, axis: int) -> Span:
        """What the plant's limits on power and current leave, and never less than no change."""
        port, (i_d, i_q, vm, _) = self.model.ports[k], self.states[0, k]
        power = port.rating_mva * vm * np.array([i_d, -i_q])
        most = port.most_current_pu * port.rating_mva * vm
        reach = np.sqrt(max(most**2 - power[1 - axis] ** 2, 0.0))
        ends = ((port.p_min_mw, port.p_max_mw), (port.q_min_mvar, port.q_max_mvar))[axis]
        limits = [sign * np.inf if x is None else x for sign, x in zip((-1, 1), ends, strict=True)]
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
