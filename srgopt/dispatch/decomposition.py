"""Makes the discrete choices: the mixed-integer model proposes, and the exact AC model judges."""

import math
from dataclasses import replace

from srgopt.dispatch.algebra import Decisions
from srgopt.dispatch.constraints.variables import States
from srgopt.dispatch.diagnosis import explain
from srgopt.dispatch.problem import Dispatch, Period, PeriodDispatch, Problem
from srgopt.dispatch.results import read_periods
from srgopt.dispatch.solvers.exact import Attempt, Clock, heavily_loaded, solve_exact, with_outages
from srgopt.dispatch.solvers.linear import Knowledge, Linear, linearise
from srgopt.dispatch.solvers.mip import solve_mip
from srgopt.dispatch.solvers.relaxation import dive, ranked_sets, with_floors
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError

_PATIENCE = 4
"""Rounds in a row that neither lower the cost nor visit a new set, after which the search ends."""
_PATIENCE_WITHOUT_ANSWER = 12
_GAP, _HORIZON_GAP = 1e-6, 1e-4
_SLOW = 1e-3
"""Once branching has been cut short, a round that saves less than this share is the last."""
_SETTLED_BY_SET = ("set", "choice", "stopped")
"""The kinds of choice that follow from a set's configuration."""
_LONG, _LINEAR_ERROR = 12, 3e-3
"""Over so many periods, a linearisation makes countless schedules look cheaper by such a share."""
_MIP_SHARE = 0.7
"""Of the time that is left. The rest is for the AC model."""


def first_points(problem: Problem, clock: Clock) -> list[States]:
    """Each period's start, or else its plain optimum, with a guess of the state in each outage."""
    points = []
    near = None
    for period in problem.periods:
        point = period.start or (problem.correction.origin if problem.correction else None)
        if point is None:
            plain = snapshot(problem, Period(period.scenario, configuration=period.configuration))
            attempt = solve_exact(replace(plain, outages=()), {}, near, clock)
            point, near = attempt.points[0][0], attempt.points if attempt.solved else None
        points.append(with_outages(problem, period.scenario, point))
    return points


def snapshot(problem: Problem, period: Period) -> Problem:
    """One period by itself, with nothing that links it to others."""
    if period.scenario.horizon is not None:
        period = replace(period, scenario=replace(period.scenario, horizon=None))
    return replace(problem, periods=(period,))


class Search:
    """Alternates the two models until no choice that is left promises to be cheaper."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        points = first_points(problem, clock)
        self.known = Knowledge(points, heavily_loaded(problem, points))
        self.best: Attempt | None = None
        self.misses: list[Attempt] = []
        self.bound, self.cut_short = -math.inf, False
        self.gap = _GAP if len(problem.periods) == 1 else _HORIZON_GAP
        self.by_set: dict[int, Attempt] = {}
        """With one period, the best answer in each set of its pool that has been tried."""

    @property
    def target(self) -> float:
        """The objective that a choice must beat to count as cheaper, or as the runner-up."""
        if not (
            self.problem.runner_up and self.by_set and len(self.problem.periods[0].pool or ()) > 1
        ):
            return self._beating(self.best)
        return self._beating(next(iter(self._ranking()[1:]), None))

    def _beating(self, attempt: Attempt | None) -> float:
        if attempt is None:
            return math.inf
        objective = attempt.solution.objective
        return objective - self.gap * max(abs(objective), 1.0)

    def _ranking(self) -> list[Attempt]:
        return sorted(self.by_set.values(), key=lambda each: each.solution.objective)

    def _answer(self, best: Attempt) -> tuple[PeriodDispatch, ...]:
        first, *others = read_periods(best)
        costs = {
            each.formulation.stages[0].status.chosen or 0: first.cost
            + each.solution.objective
            - best.solution.objective
            for each in self._ranking()
        }
        return replace(first, set_costs=costs), *others

    def run(self) -> Dispatch:
        idle = 0
        while idle < (_PATIENCE if self.best else _PATIENCE_WITHOUT_ANSWER):
            if self.clock.left_s <= 0:
                return self._interrupted("the time limit was reached")
            try:
                linear, proposals, complete = self._propose()
            except SolverError as error:
                return self._interrupted(str(error))
            before, idle = self.target, idle + 1
            if self.problem.hasty or (self.best and self.problem.runner_up):
                proposals = [x for x in proposals if not linear.breaks_rows(x)]
            for x in proposals:
                if linear.costs @ x < self.target and self.clock.left_s > 0:
                    decisions, near = linear.decisions(x), linear.formulation.points(x)
                    attempt = solve_exact(self.problem, decisions, near, self.clock)
                    idle = 0 if self._learn(decisions, attempt) else idle
            if self.clock.left_s <= 0:
                return self._interrupted("the time limit was reached")
            if self.cut_short and self.best and self.target > before - _SLOW * abs(self.target):
                return self._interrupted("the mixed-integer solver reached its time or node limit")
            promising = any(linear.costs @ x < before for x in proposals)
            if complete or not promising or not linear.binary.any() or self._near_bound():
                break
        if self.best:
            return Dispatch("solved", self._answer(self.best))
        return explain(self.misses)

    def _near_bound(self) -> bool:
        """Whether a long schedule is too near the bound for another round to pay."""
        periods = self.problem.periods
        if self.best is None or len(periods) < _LONG or any(len(x.pool or ()) > 1 for x in periods):
            return False
        return self.target - self.bound < _LINEAR_ERROR * abs(self.target)

    def _propose(self) -> tuple[Linear, list[Floats], bool]:
        """The best choices that are left, and whether those are all that promise to be cheaper.

        Where branching cannot finish, dives look for them too.
        """
        solver = self.problem.options.mip_solver
        linear = linearise(self.problem, self.known, exact_cones=solver == "scip")
        if len(self.problem.periods) > 1:
            linear = with_floors(linear)
        elif solver == "highs" and (branched := self._branch_on_sets(linear)):
            return linear, *branched
        answers: list[Floats | None] = []
        if not self.cut_short:
            choice = solve_mip(linear, solver, self.gap, _MIP_SHARE * self.clock.left_s)
            if choice is None:
                return linear, [], True
            self.bound, self.cut_short, answers = choice.bound, choice.cut_short, [choice.x]
        safe = None
        if self.cut_short:
            allowed = Clock.allowing(_MIP_SHARE * self.clock.left_s)
            if linear.nearest and not self.known.excluded:
                safe = dive(linear, linear.nearest, allowed)
            answers.append(dive(linear, [], allowed))
        found = sorted((x for x in answers if x is not None), key=lambda x: linear.costs @ x)
        proposals = found[:1] + ([] if safe is None else [safe])
        if not proposals:
            raise SolverError(f"the mixed-integer solver {solver} reached its time or node limit")
        return linear, proposals, False

    def _branch_on_sets(self, linear: Linear) -> tuple[list[Floats], bool] | None:
        """Where one period's set settles all other choices, each set is one linear model.

        Their costs are only trusted once the model is linearised at an answer inside some set.
        """
        choices = linear.formulation.model.choices
        if (0, "set") not in choices or any(key[1] not in _SETTLED_BY_SET for key in choices):
            return None
        sets = linear.formulation.stages[0].status.sets
        left = [place for place in sets if (0, place) not in self.known.visited]
        left.sort(key=lambda place: sets[place] not in linear.nearest)
        if (ranked := ranked_sets(linear, left, self.target, only_best=not self.best)) is None:
            return None
        self.bound = float(linear.costs @ ranked[0]) if ranked else self.bound
        return ranked, self.best is not None

    def _learn(self, decisions: Decisions, attempt: Attempt) -> bool:
        """Take in the AC model's verdict on a choice. True if the search has moved on."""
        known, count = self.known, len(self.known.visited)
        known.excluded.append(decisions)
        better = attempt.solved and attempt.solution.objective < self._beating(self.best)
        chosen = attempt.formulation.stages[0].status.chosen
        ranked = attempt.solved and chosen is not None and len(self.problem.periods) == 1
        if ranked and attempt.solution.objective < self._beating(self.by_set.get(chosen or 0)):
            self.by_set[chosen or 0] = attempt
        if better:
            self.best = attempt
        if not attempt.solved:
            self.misses.append(attempt)
        if attempt.infeasible and len(self.problem.periods) > 1:
            self._exclude_periods(decisions, attempt)
        usable = not attempt.solution.failure
        if usable:
            known.watched = known.watched | heavily_loaded(self.problem, attempt.points)
            known.points = (self.best or attempt).points
        for source in filter(None, (attempt, self.best)):
            for t, stage in enumerate(source.formulation.stages):
                if stage.status.chosen is not None:
                    points = attempt.points if usable and source is attempt else known.points
                    known.visited[t, stage.status.chosen] = points[t]
        return better or len(known.visited) > count

    def _exclude_periods(self, decisions: Decisions, attempt: Attempt) -> None:
        """Where a period's choice fails even by itself, exclude it whatever the others choose."""
        for t in attempt.broken_periods:
            own = {key: z for key, z in decisions.items() if key[0] == t and key[1] != "storage"}
            alone = snapshot(self.problem, self.problem.periods[t])
            moved = {(0, *key[1:]): label for key, label in own.items()}
            if solve_exact(alone, moved, [attempt.points[t]], self.clock).infeasible:
                self.known.excluded.append(own)

    def _interrupted(self, reason: str) -> Dispatch:
        if self.best is None:
            return Dispatch("failed", message=f"{reason}, and no dispatch had been found")
        objective = self.best.solution.objective
        gap = max(objective - self.bound, 0.0) / max(abs(objective), 1.0)
        message = f"{reason}: this is the best dispatch that had been found"
        return Dispatch("solved", self._answer(self.best), message, gap if gap < math.inf else None)
