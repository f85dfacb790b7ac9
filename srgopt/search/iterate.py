"""Where a search stands: a dispatch of each period, and the cuts that steer its next step."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import cycle

import numpy as np

from srgopt.certification.capability import bounds as usable_currents
from srgopt.certification.capability import voltage_limits
from srgopt.certification.limiters import crossing, pole_test, tangents
from srgopt.certification.region import Margins
from srgopt.dispatch.problem import Cuts, Period, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.devices.machines.device import MachineDevice
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.outages import outages_of
from srgopt.powerflow.spread import Spread, spread_of
from srgopt.search.angles import margins_of
from srgopt.search.periods import limited
from srgopt.search.sensitivities import ModeCut
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM, Configuration, OperatingPoint
from srgopt.system.scenario import Scenario

REACH = np.array([1.0, 1.0, 0.25, np.inf])
"""The trust region's half-widths in (i_d, i_q, vm_pu, va_degree), for a radius of 1."""
FIRST_RADIUS = 0.3
"""A mode's real part is near enough to linear over this share of a rating."""
PENALTY_FACTOR = 5
"""Breaking a cut by 1/s costs this many times what replacing all the converters' power would."""
PRICED = 1e-6
"""A cut binds if its price is this share of the penalty, which is above the solver's noise."""
DOMAIN_CLEARANCE = 1.1
"""Setpoints keep this many clearances inside a model's domain, so that their regions fit in it."""
DOMAIN_SCALE, DOMAIN_TOLERANCE_PU = 1e3, 1e-6
"""The scale makes leaving a model's domain cost more than breaking any cut on a mode."""
LIMITER_STEPS, LIMITER_CLEARANCE = 4, 1.2
"""Limits are curved, so their tangents are taken anew this often, and get this much more room."""
KINK_CLEARANCE = 1.6
"""A machine keeps this many of a limiter's clearances from a kink."""
PAST_DECAY_PER_S = 0.01
"""A certificate's curve crosses the real axis about this far left of the boundary."""
NEAR_LIMITER_PU = 1.0
"""A limiter further from a setpoint than this is left out of the next step."""
IDLE_MW = 1e-3
Rows = tuple[Floats, Floats]
"""Weights [row, state, port, 4] and bounds of linear limits."""


@dataclass(eq=False)
class PeriodIterate:
    """One period, in one configuration."""

    period: Period
    """What it is dispatched with, before any cut."""
    models: Sequence[SmallSignalModel]
    dispatch: PeriodDispatch
    radius: float = FIRST_RADIUS
    cuts: list[ModeCut] = field(default_factory=list)
    """At the latest point that was assessed."""
    earlier: list[list[ModeCut]] = field(default_factory=list)
    price: float = 0.0
    """What 1/s more of decay would cost for each hour."""
    constrained: bool = False
    """Whether stability has kept it from a dispatch that it would have taken."""
    region_limits: Rows | None = None
    """Those of regions that it should stay in. They take the place of the cuts."""
    price_per_mw: float | None = None
    """The most that moving a plant adds to the objective. By default, the dearest price."""
    off_kinks: bool = False
    """Whether machines keep clear of their knees of saturation, and of where a pole of their own
    crosses the boundary. Most regions can do without that."""

    def __post_init__(self) -> None:
        scenario = self.period.scenario
        prices = [plant.cost_per_mwh for plant in scenario.converters]
        dearest = self.price_per_mw or np.nanmax(np.abs([1, *prices, *self.dispatch.price_per_mwh]))
        self.penalty = PENALTY_FACTOR * float(
            dearest * sum(port.rating_mva for port in scenario.ports)
        )

    @property
    def configuration(self) -> Configuration:
        return self.dispatch.point.configuration

    @property
    def points(self) -> list[OperatingPoint]:
        """The intact state, and then that after each outage."""
        return [self.dispatch.point, *self.dispatch.after_outages]

    @property
    def states(self) -> Floats:
        """The ports' coordinates, as [state, port, 4]: what its regions must hold."""
        return np.array([self.models[0].coordinates(point) for point in self.points])

    @property
    def spread(self) -> Spread | None:
        """How far the scenario's forecast errors carry those states, if it has any."""
        scenario, dispatch = self.period.scenario, self.dispatch
        if dispatch.spread or not (scenario.uncertainty and scenario.ports):
            return dispatch.spread
        return _spread_at(scenario, dispatch.point)

    @property
    def margins(self) -> Margins:
        """What its regions must hold round those states."""
        return margins_of(self.models, self.points, self.spread)

    @property
    def violation(self) -> float:
        """The worst excess of its cuts, in 1/s. With no cut there is none."""
        return max((cut.excess for cut in self.cuts), default=-1.0)

    @property
    def nearly_stable(self) -> bool:
        """Whether a step of about the clearance would meet every cut."""
        return all(cut.excess < cut.unit for cut in self.cuts)

    def in_domain(self) -> bool:
        """Whether its setpoints lie where the devices' models may be used, whatever the errors."""
        if self.spread and np.any(self.spread.current_pu > 1 + DOMAIN_TOLERANCE_PU):
            return False
        weights, bounds = self._domain_limits()
        beyond = np.tensordot(weights, self.states, 3) - bounds
        return bool(np.all(beyond <= DOMAIN_SCALE * DOMAIN_TOLERANCE_PU))

    def distance(self, states: Floats) -> float:
        """The least radius at which its trust region holds these states."""
        return float(np.max(np.abs(self.states[0] - states[0]) / REACH))

    def cut_limits(self, cuts: Sequence[ModeCut], margins: Sequence[float]) -> Rows:
        """The limits that keep each cut its margin, in 1/s, inside the stability boundary."""
        ends = [np.sum(cut.slopes * cut.origin) - cut.excess for cut in cuts]
        slopes = np.reshape([cut.slopes for cut in cuts], (len(cuts), *self.states.shape))
        domain, bounds = self._domain_limits()
        return np.concatenate([slopes, domain]), np.append(np.subtract(ends, margins), bounds)

    def next_step(self, limits: Rows, radius: float) -> Period:
        """The period under these limits, in a trust region round its dispatch."""
        point = self.dispatch.point
        centre = point.at_ports(self.period.scenario.ports)
        box = centre - radius * REACH, centre + radius * REACH
        cuts = Cuts(self._of_all_ports(limits[0]), limits[1], self.penalty, box)
        return replace(
            self.period,
            cuts=cuts,
            start=point,
            spread=self.spread,
            modelled=self.dispatch.modelled,
            after_start=self.dispatch.after_outages,
        )

    def _of_all_ports(self, own: Floats) -> Floats:
        weights = np.zeros((*own.shape[:2], len(self.period.scenario.ports), 4))
        weights[:, :, self.models[0].places] = own
        return weights

    def off_limiters(self, asked: Period) -> Period:
        """A step again, with the tangents of any limiters at its end. They are curved."""
        if asked.cuts is None or (limits := self.passed_limiters()) is None:
            return asked
        weights = np.concatenate([asked.cuts.weights, self._of_all_ports(limits[0])])
        cuts = replace(asked.cuts, weights=weights, bounds=np.append(asked.cuts.bounds, limits[1]))
        return replace(asked, cuts=cuts, start=self.dispatch.point)

    def passed_limiters(self) -> Rows | None:
        """The limits of its models here, if its regions would pass one."""
        if not self.models[0].machines:
            return None
        weights, bounds = self._domain_limits(1.0)
        passed = np.tensordot(weights, self.states, 3) - bounds > DOMAIN_SCALE * DOMAIN_TOLERANCE_PU
        return self._domain_limits() if passed.any() else None

    def _domain_limits(self, limiter_clearance: float = LIMITER_CLEARANCE) -> Rows:
        """Limits that keep setpoints, with their clearance, where their models may be used.

        A machine's limiters are taken by their tangents at the present states.
        """
        model, rows = self.models[0], []
        wanted = model.scenario.stability
        current = DOMAIN_CLEARANCE * wanted.clearance_current_pu
        voltage = DOMAIN_CLEARANCE * wanted.clearance_voltage_pu
        for k, device in enumerate(model.devices):
            band = voltage_limits(model, k)
            if device.domain is not None:
                polygon = usable_currents(model, k, band)
                for normal, offset, edge in zip(*polygon.halfplanes, polygon.edges, strict=True):
                    if edge.kind != "limit":
                        rows.append((k, [*normal, 0, 0], offset - current))
            for sign, end, limit in zip((-1, 1), band, model.ports[k].vm_pu, strict=True):
                if end != limit:
                    rows.append((k, sign * np.eye(4)[VM], sign * end - voltage))
        states = self.states
        limits = [(state, *row) for state in range(len(states)) for row in rows]
        for (state, k), device in zip(np.ndindex(states.shape[:2]), cycle(model.devices)):
            setpoint = states[state, k, :VA]
            for normal, distance in zip(*tangents(device, setpoint), strict=True):
                clearance = current * np.hypot(*normal[:VM]) + voltage * abs(normal[VM])
                room = distance - limiter_clearance * clearance
                if room < NEAR_LIMITER_PU:
                    limits.append((state, k, [*normal, 0], normal @ setpoint + room))
        reach = KINK_CLEARANCE * limiter_clearance * np.array([current, current, voltage])
        for k, plane in self._kinks(reach):
            end = plane[-1] - np.abs(plane[:-1]) @ reach
            limits += [(state, k, [*plane[:-1], 0], end) for state in range(len(states))]
        weights = np.zeros((len(limits), *states.shape))
        for j, (state, k, slope, _) in enumerate(limits):
            weights[j, state, k] = slope
        bounds = np.array([limit[3] for limit in limits])
        if limits and self.spread:
            bounds -= np.einsum("jspx,scpx->jc", weights, self.margins.offsets).max(axis=1)
        return DOMAIN_SCALE * weights, DOMAIN_SCALE * bounds

    def _kinks(self, reach: Floats) -> Iterator[tuple[int, Floats]]:
        """Each machine whose region would lie across a plane that it should not, and that plane."""
        model = self.models[0]
        if not (self.off_kinks and model.machines):
            return
        errors = np.abs(self.margins.offsets[..., :VA]).max(axis=(0, 1), initial=0.0)
        for k, (device, own) in enumerate(
            zip(model.devices, self.states.swapaxes(0, 1), strict=True)
        ):
            if isinstance(device, MachineDevice):
                poles = partial(pole_test, device, model.decay + PAST_DECAY_PER_S)
                planes = (
                    crossing(x, own[:, :VA], reach + errors[k]) for x in (poles, device.past_knee)
                )
                yield from ((k, plane) for plane in planes if plane is not None)


@lru_cache(maxsize=256)
def _spread_at(scenario: Scenario, point: OperatingPoint) -> Spread:
    return spread_of(scenario, outages_of(scenario).secured, point, hold_forms(scenario))


@dataclass(eq=False)
class HorizonIterate:
    """A dispatch of some periods that keeps to all that links them. There may be only one."""

    periods: dict[int, PeriodIterate]
    problem: Callable[[Sequence[Period]], Problem]
    """Poses the dispatch of all the periods if they are linked, and else that of any one."""
    linked: bool = False

    @property
    def cost(self) -> float:
        return sum(each.dispatch.cost for each in self.periods.values())

    @property
    def stable_cost(self) -> float:
        """The cost, or infinity if some period is still far from being stable."""
        return self.cost if all(each.nearly_stable for each in self.periods.values()) else np.inf

    def batches(self, moving: Iterable[int]) -> list[list[int]]:
        """The periods that must be dispatched together, for these to move."""
        return [list(self.periods)] if self.linked else [[t] for t in moving]

    def step(
        self,
        moving: Iterable[int],
        limits: Callable[[PeriodIterate], Rows],
        radius: float | None = None,
    ) -> None:
        """Dispatch these periods again under their limits, with all that are linked to them."""
        for batch in self.batches(moving):
            periods = [self.periods[t] for t in batch]
            asked = [each.next_step(limits(each), radius or each.radius) for each in periods]
            asked = self._one_way(asked) if self.linked else asked
            for count in range(LIMITER_STEPS):
                found = solve(self.problem(asked))
                for each, dispatch in zip(periods, found.periods, strict=False):
                    each.dispatch, each.price = dispatch, float(dispatch.cut_prices.sum())
                    each.constrained |= each.price > PRICED * each.penalty
                for each in () if found.periods or count else periods:
                    each.radius /= 2
                last, asked = asked, list(map(PeriodIterate.off_limiters, periods, asked))
                if not found.periods or asked == last:
                    break

    def enter_domain(self) -> None:
        """Move the periods that lie beyond the range of their models to their best within it."""
        curved = any(each.models[0].machines for each in self.periods.values())
        for _ in range(LIMITER_STEPS if curved else 1):
            if outside := [t for t, each in self.periods.items() if not each.in_domain()]:
                self.step(outside, lambda each: each.cut_limits([], []), np.inf)

    def _one_way(self, asked: list[Period]) -> list[Period]:
        """The periods with each lossy store only charging or only discharging, for a quick step.

        It keeps its direction. An idle one may charge in the cheaper half of the prices.
        """
        rows = asked[0].scenario.converter_rows
        prices = np.array([each.dispatch.price_per_mwh[rows] for each in self.periods.values()])
        powers = np.array([each.dispatch.point.converter_p_mw for each in self.periods.values()])
        middle = (prices.min(axis=0) + prices.max(axis=0)) / 2
        charges = np.where(np.abs(powers) > IDLE_MW, powers < 0, prices < middle)
        result = []
        for period, charging in zip(asked, charges, strict=True):
            limits = {
                k: (plant.p_min_mw, 0.0) if charging[k] else (0.0, plant.p_max_mw)
                for k, plant in enumerate(period.scenario.converters)
                if (store := plant.storage)
                and store.charge_efficiency * store.discharge_efficiency < 1
                and plant.p_min_mw < 0 < plant.p_max_mw
            }
            result.append(replace(period, scenario=limited(period.scenario, limits)))
        return result
