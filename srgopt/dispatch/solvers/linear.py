"""The mixed-integer model: the formulation with open choices, linearised at an AC point.

A linearisation misjudges the sets of a pool that lie far from its point. So a set that the AC model
has visited is corrected to be exact at the point found there, and any other is given leeway.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from srgopt.certification.region import Region
from srgopt.dispatch.algebra import ONE, Cones, Decisions, Program, Tag
from srgopt.dispatch.constraints.status import usable_pools
from srgopt.dispatch.constraints.variables import Guidance, Leeway, States
from srgopt.dispatch.formulation import Formulation
from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solvers.derivatives import Functions
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.point import VA, VM

_TANGENT_ANGLES = np.radians([*np.arange(0, 360, 22.5), -7.5, 7.5])
"""From the point's own direction. The polygon reaches at most 2% outside its cone."""
_TANGENT_STEPS = np.array([-1, -0.5, -0.25, -0.1, -0.03, 0, 0.03, 0.1, 0.25, 0.5, 1])
"""From the point's own output, as shares of the generator's range."""
_PENALTY = 100.0
"""The price of breaking a soft row, over that of the dearest continuous variable."""
_NO_PENALTY = 1e-8
"""Of the highest such price: the solver's rounding."""
_LEEWAY = np.array([[0.005, 0.2], [0.5, 10.0], [0.005, 0.3]])
"""In pu of voltage, degrees and power over the rating: the least, and that for a distance of 1."""
_CURRENT_PER_PU, _CURRENT_PER_RADIAN = 3, 2
"""About how much current it takes to move a port's voltage, and its angle."""


@dataclass(eq=False)
class Knowledge:
    """What the AC model has shown so far."""

    points: list[States]
    """Where to linearise each period."""
    watched: Bools
    visited: dict[tuple[int, int], States] = field(default_factory=dict)
    """By period and place in the pool, a point that the AC model found for that set."""
    excluded: list[Decisions] = field(default_factory=list)
    """Combinations of choices that have been solved exactly, or that the AC model rejects."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Minimise `costs @ x` with `row_lower <= matrix @ x <= row_upper`, and the cones."""

    formulation: Formulation
    costs: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    linking: Bools
    """The rows that may join several periods."""
    binary: Bools
    cones: Cones | None
    nearest: list[int]
    """For each period, the binary of the unvisited set that lies nearest to its point."""
    penalties: Floats
    """The part of the costs that is paid for breaking soft rows."""

    def breaks_rows(self, x: Floats) -> bool:
        """Whether an answer needs more than its leeway, and so is most likely infeasible."""
        return bool(self.penalties @ x > _NO_PENALTY * self.penalties.max())

    def decisions(self, x: Floats) -> Decisions:
        choices = self.formulation.model.choices
        return {key: max(z, key=lambda label: x[z[label]]) for key, z in choices.items()}


def linearise(
    problem: Problem, known: Knowledge, exact_cones: bool = False, elastic: bool = True
) -> Linear:
    """An `elastic` model has the leeway, and can break its soft rows at a high price."""
    leeway = [
        _leeway(period, index, known) if elastic else {}
        for index, period in enumerate(problem.periods)
    ]
    parts = zip(known.watched, known.points, leeway, strict=True)
    guidance = [Guidance(watched, near, leeway=sets) for watched, near, sets in parts]
    formulation = Formulation(problem, None, guidance)
    model, x = formulation.model, formulation.vector(known.points)
    functions = Functions(model)
    jacobian = functions.jacobian(x)
    offset = functions.values(x) - jacobian @ x
    _correct_visited(formulation, known, functions, jacobian, offset)
    plain_costs = model.costs
    if elastic:
        continuous = ~_binary(model) & (model.lower < model.upper)
        weight = _PENALTY * abs(functions.gradient(x))[continuous].max(initial=1.0)
        _forgive(formulation, model.soften(weight), leeway, weight)
    penalties = model.costs
    penalties[: len(plain_costs)] -= plain_costs
    linking = [np.arange(formulation.stages[-1].rows[-1] + 1, len(offset))]
    for decisions in known.excluded:
        taken = [model.choices[key][label] for key, label in decisions.items()]
        row = model.total(-np.inf, len(taken) - 1, (1.0, np.array(taken, dtype=int)))
        linking += [row] if len({key[0] for key in decisions}) > 1 else []
    _add_cost_tangents(model, x)
    if not exact_cones:
        _add_cone_tangents(model, x)

    x = np.pad(x, (0, len(model.lower) - len(x)))
    model.add(np.arange(len(offset)), offset, ONE)
    kept = np.ones(len(model.row_lower), dtype=bool)
    kept[model.cones.row] = False
    matrix = Functions(model).jacobian(x)[kept]
    matrix.data[abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    rows = model.row_lower[kept], model.row_upper[kept]
    links = np.isin(np.flatnonzero(kept), np.concatenate(linking))
    cones = model.cones if exact_cones else None
    nearest = [
        stage.status.sets[min(sets, key=lambda place: sets[place].mismatch_mva)]
        for stage, sets in zip(formulation.stages, leeway, strict=True)
        if sets
    ]
    penalties, binary = np.pad(penalties, (0, len(x) - len(penalties))), _binary(model)
    return Linear(formulation, model.costs, matrix, *rows, links, binary, cones, nearest, penalties)


def _binary(model: Program) -> Bools:
    binary = np.zeros(len(model.lower), dtype=bool)
    binary[[z for switches in model.choices.values() for z in switches.values()]] = True
    return binary


def _leeway(period: Period, index: int, known: Knowledge) -> dict[int, Leeway]:
    """Room for each set not yet visited. Like the error, it grows with the distance squared."""
    scenario, result = period.scenario, {}
    if not period.pool or not scenario.ports:
        return {}
    states = np.array([point.at_ports(scenario.ports) for point in known.points[index]])
    for place, regions in usable_pools(period, len(states))[0].items():
        if (index, place) not in known.visited:
            plants = range(len(scenario.ports))
            squares = np.array([_distance(regions.get(k), states[:, k]) for k in plants]) ** 2
            ratings_mva = np.array([port.rating_mva for port in scenario.ports])
            vm, va, power = (least + growth * squares for least, growth in _LEEWAY)
            result[place] = Leeway(vm.max(), va.max(), len(states) * ratings_mva @ power)
    return result


def _distance(region: Region | None, states: Floats) -> float:
    """About how many pu of current lie between a converter's farthest state and its region."""
    if region is None:
        return float(np.hypot(*states[:, :VM].T).max())
    outside = np.min(
        [-piece.slack(states[:, :VM]).min(axis=1) for piece in region.polygons], axis=0
    )
    rise = np.clip(states[:, VM], *region.vm_pu) - states[:, VM]
    distances = [outside, _CURRENT_PER_PU * abs(rise)]
    if region.va_degree:
        turn = np.clip(states[:, VA], *region.va_degree) - states[:, VA]
        distances.append(_CURRENT_PER_RADIAN * np.radians(abs(turn)))
    return float(np.max(distances))


def _correct_visited(
    formulation: Formulation,
    known: Knowledge,
    functions: Functions,
    jacobian: csr_array,
    offset: Floats,
) -> None:
    """With a visited set's binary, add the error that the linearisation makes at its point."""
    for place in {place for _, place in known.visited}:
        points = [known.visited.get((t, place), states) for t, states in enumerate(known.points)]
        x = formulation.vector(points)
        error = functions.values(x) - jacobian @ x - offset
        for t, stage in enumerate(formulation.stages):
            if (t, place) in known.visited:
                formulation.model.add(stage.rows, error[stage.rows], stage.status.sets[place])


def _forgive(
    formulation: Formulation,
    slacks: list[tuple[Tag, Ints, Ints]],
    leeway: Sequence[Mapping[int, Leeway]],
    weight: float,
) -> None:
    """Refund the penalty on a set's leeway of reactive power, and of losses that were left out."""
    model = formulation.model
    forgiven: list[list[Ints]] = [[] for _ in leeway]
    for tag, up, down in slacks:
        if tag.limit in ("active balance", "reactive balance"):
            forgiven[tag.period] += [up] if tag.limit == "active balance" else [up, down]
    for stage, sets, variables in zip(formulation.stages, leeway, forgiven, strict=True):
        if sets:
            sizes = [room.mismatch_mva * stage.grids[0].per_mw for room in sets.values()]
            refund = model.allowance(sizes, [stage.status.sets[place] for place in sets])
            model.total(-np.inf, 0.0, (1.0, refund), (-1.0, np.concatenate(variables)))
            model.minimise(-weight, refund)


def _add_cost_tangents(model: Program, x: Floats) -> None:
    """Replace each curved cost by its tangents, or by one if it is not convex."""
    for variable, coefficients in model.curves:
        curve = np.polynomial.Polynomial(coefficients)
        low, high, here = model.lower[variable], model.upper[variable], x[variable]
        span = high - low if np.isfinite(high - low) else 2 * abs(here) + 1
        points = np.unique(np.clip(here + span * _TANGENT_STEPS, low, high))
        if curve.deriv(2)(points).min() < 0:
            points = np.array([here])
        slope, height = curve.deriv()(points), model.variables(-np.inf, np.inf)
        model.rows(curve(points) - slope * points, np.inf, (1.0, height), (-slope, variable))
        model.minimise(1.0, height)
    model.curves = []


def _add_cone_tangents(model: Program, x: Floats) -> None:
    cones = model.cones
    angle = np.add.outer(np.arctan2(x[cones.y], x[cones.x]), _TANGENT_ANGLES).ravel()
    _, first, second, scale, z = (np.repeat(column, len(_TANGENT_ANGLES)) for column in cones)
    model.rows(-np.inf, 0.0, (np.cos(angle), first), (np.sin(angle), second), (-scale, z))
