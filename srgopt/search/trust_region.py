"""Steering a dispatch to where the guide expects a certificate, by cuts in a trust region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.certification.capability import bounds as usable_currents
from srgopt.certification.capability import voltage_limits
from srgopt.dispatch.problem import Cuts, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.sensitivities import ModeCut, risks
from srgopt.system.arrays import Floats
from srgopt.system.point import I_D, VM
from srgopt.system.progress import Progress

REACH = np.array([1.0, 1.0, 0.25, np.inf])
"""The trust region's half-widths in (i_d, i_q, vm_pu, va_degree), for a radius of 1."""
FIRST_RADIUS, LEAST_RADIUS = 0.3, 0.002
MOST_STEPS = 45
STALL = 0.85
"""A search gives up if four steps leave this share of the damping that it lacks."""
KEPT_STEPS = 8
"""The cuts of this many steps stay in the model."""
GAIN = 1.5e-3
"""The search stops when it expects to gain less than this share of the objective."""
AIM_INSIDE = 0.04
"""Cuts aim this many units of caution further in than is needed, to allow for curvature."""


@dataclass(frozen=True, eq=False)
class Step:
    """A dispatch, and what the guide makes of it."""

    dispatch: PeriodDispatch
    value: float
    states: Floats
    risks: list[ModeCut]


class TrustRegionSearch:
    """Searches one problem, of one period and one configuration."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[SmallSignalModel],
        objective: Callable[[PeriodDispatch], float],
        expired: Callable[[], bool],
        progress: Progress,
    ) -> None:
        self.problem, self.models = problem, models
        self._objective, self._expired, self._progress = objective, expired, progress
        scenario = models[0].scenario
        self.windows = scenario.stability.angles == "auto"
        self.exact = False
        self._shape = len(models), len(scenario.converters), 4
        self._fences = fences(models[0], len(models))
        self._recent: list[list[ModeCut]] = []
        self.closest: ModeCut | None = None
        """The worst risk of the safest dispatch seen."""

    def states(self, dispatch: PeriodDispatch) -> Floats:
        """The connected converters' coordinates, as [state, converter, 4]."""
        points = dispatch.point, *dispatch.after_outages
        return np.array([self.models[0].coordinates(point) for point in points])

    def assess(self, dispatch: PeriodDispatch) -> Step:
        states = self.states(dispatch)
        found = risks(self.models, states, windows=self.windows, exact=self.exact)
        self._recent = [*self._recent[1 - KEPT_STEPS :], found]
        worst = max(found, key=lambda risk: risk.excess)
        if self.closest is None or worst.excess < self.closest.excess:
            self.closest = worst
        return Step(dispatch, self._objective(dispatch), states, found)

    def fenced(self, start: PeriodDispatch) -> PeriodDispatch:
        """The start, or the best dispatch in the range of the models if it lies beyond that."""
        weights, bounds = self._fences
        if np.all(np.sum(weights * self.states(start), axis=(1, 2, 3)) <= bounds + 1e-3):
            return start
        return self._solve(start, [], [], np.inf) or start

    def restart(self, here: Step, i_d_pu: float) -> Step | None:
        """A fresh start, with every converter's active current as near as can be within this."""
        self._recent = []
        count = here.states.shape[1]
        units = np.zeros((count, *here.states.shape))
        units[range(count), 0, range(count), I_D] = 1
        origin = np.zeros_like(here.states)
        caps = [ModeCut(0, 0.0, -i_d_pu, 0.0, slopes, origin) for slopes in (*units, *-units)]
        dispatch = self._solve(here.dispatch, caps, [0.0] * len(caps), np.inf)
        return None if dispatch is None else self.assess(dispatch)

    def search(self, here: Step, caution: Callable[[ModeCut], float], radius: float) -> Step | None:
        """The best step found whose risks all keep `caution` inside the line, if any does."""
        best = self._descend(here, caution, radius)
        # A mode's real part is not convex, so old cuts can hide better ground. Look again without.
        while best is not None and best is not here:
            self._recent, here = [], best
            best = self._descend(here, caution, radius)
            if best is not None and here.value - best.value < 3 * GAIN * abs(here.value):
                break
        return best

    def _descend(
        self, here: Step, caution: Callable[[ModeCut], float], radius: float
    ) -> Step | None:
        def lack(step: Step) -> float:
            return max((risk.excess + caution(risk) for risk in step.risks), default=-1.0)

        best, weight, first = here if lack(here) <= 0 else None, 0.0, here.value
        push, lacks = 0.0, list[float]()
        for count in range(MOST_STEPS):
            lacks.append(lack(here))
            stalled = best is None and not push and len(lacks) > 4 and lacks[-1] > STALL * lacks[-5]
            if radius < LEAST_RADIUS or stalled or self._expired():
                break
            self._progress(f"Steering, step {count + 1}: {here.value:,.1f}, {lack(here):+.2f} 1/s")
            cuts = self._cuts(here)
            margins = [caution(risk) + AIM_INSIDE * risk.unit + push for risk in cuts]
            dispatch = self._solve(here.dispatch, cuts, margins, radius)
            if dispatch is None:
                radius /= 2
                continue
            states, value = self.states(dispatch), self._objective(dispatch)
            moved = float(np.max(np.abs(states[0] - here.states[0]) / REACH))
            tolerance = GAIN * max(abs(value), abs(value - first), 1e-6)
            if best is not None and value > best.value - tolerance:
                break
            there = self.assess(dispatch)
            if lack(there) <= 0 and (best is None or there.value < best.value):
                best = there

            # An exact penalty, weighed by the cuts' own prices, judges the step.
            weight = max(1.5 * float(dispatch.cut_prices[: len(cuts)].sum()), weight / 4, 1e-6)
            promised = max(risk.at(states) + caution(risk) for risk in cuts)
            now = here.value + weight * max(lack(here), 0)
            expected = now - value - weight * max(promised, 0)
            gained = now - value - weight * max(lack(there), 0)
            if expected < 1e-3 * weight * lack(here) and promised > 0:
                break
            if gained > 0 or expected <= 0:
                here = there
            if best is None and promised <= 0 and expected < 10 * tolerance:
                # Short steps that keep falling short: aim further in by what they miss.
                push = 2 * push + lack(there)
            elif expected < 2 * tolerance:
                radius = min(radius, moved) / 2
            elif gained < 0.3 * expected:
                radius = 0.55 * min(radius, max(moved, radius / 2))
            elif gained > 0.75 * expected:
                radius = min(1.6 * radius, FIRST_RADIUS)
        return best

    def _cuts(self, here: Step) -> list[ModeCut]:
        """Recent cuts. One that overstates the worst risk here is lowered until it does not."""
        worst = max(risk.excess for risk in here.risks)
        cuts = list(here.risks)
        for found in self._recent:
            if found is not here.risks:
                for risk in sorted(found, key=lambda risk: -risk.excess)[: 3 * len(self.models)]:
                    over = max(risk.at(here.states) - worst, 0.0)
                    cuts.append(replace(risk, excess=risk.excess - 2 * over))
        return cuts

    def _solve(
        self, near: PeriodDispatch, cuts: list[ModeCut], margins: list[float], radius: float
    ) -> PeriodDispatch | None:
        model, (walls, wall_bounds) = self.models[0], self._fences
        weights = np.zeros((len(cuts) + len(walls), *self._shape))
        weights[:, :, model.connected] = [*(risk.slopes for risk in cuts), *walls]
        bounds = [
            np.sum(r.slopes * r.origin) - r.excess - m for r, m in zip(cuts, margins, strict=True)
        ]
        centre = near.point.coordinates(model.scenario)
        box = centre - radius * REACH, centre + radius * REACH
        steering = Cuts(weights, np.append(bounds, wall_bounds), self._penalty(near), box)
        period = replace(self.problem.periods[0], cuts=steering, start=near.point)
        result = solve(replace(self.problem, periods=(period,)))
        return result.periods[0] if result.status == "solved" else None

    def _penalty(self, near: PeriodDispatch) -> float:
        """For each 1/s: several times what replacing all the converters' power would cost."""
        prices = [abs(plant.cost_per_mwh) for plant in self.models[0].scenario.converters]
        if correction := self.problem.correction:
            worst = correction.per_mw * max([1.0, *correction.weights.values()])
            price = correction.per_shed_mw if correction.allow_shedding else 2 * worst
            return 5 * price * float(self.models[0].scenario.ratings_mva.sum())
        price = max(*prices, float(np.nanmax(np.abs(near.price_per_mwh))), 1.0)
        return 5 * price * float(self.models[0].scenario.ratings_mva.sum())


def fences(model: SmallSignalModel, states: int) -> tuple[Floats, Floats]:
    """Cuts that keep setpoints, with their clearance, where their models may be used."""
    wanted, rows = model.scenario.stability, []
    for k, device in enumerate(model.devices):
        band = voltage_limits(model, k)
        if device.domain is not None:
            polygon = usable_currents(model, k, band)
            for normal, offset, edge in zip(*polygon.halfplanes, polygon.edges, strict=True):
                if edge.kind != "limit":
                    rows.append((k, [*normal, 0, 0], offset - 1.1 * wanted.clearance_current_pu))
        buses, row = model.scenario.network.buses, model.scenario.converter_rows[model.connected[k]]
        own = buses.vm_min_pu[row], buses.vm_max_pu[row]
        for sign, end, limit in zip((-1, 1), band, own, strict=True):
            if end != limit:
                rows.append(
                    (k, sign * np.eye(4)[VM], sign * end - 1.1 * wanted.clearance_voltage_pu)
                )
    weights = np.zeros((states, len(rows), states, len(model.devices), 4))
    for state in range(states):
        for j, (k, slope, _) in enumerate(rows):
            weights[state, j, state, k] = slope
    # They are scaled up so that breaking one costs more than breaking any cut on a mode.
    shape = states * len(rows), *weights.shape[2:]
    return 1e3 * weights.reshape(shape), 1e3 * np.tile([row[2] for row in rows], states)
