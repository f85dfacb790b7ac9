"""Makes the discrete choices: the mixed-integer model proposes, and the exact AC model judges."""

import math
from dataclasses import replace

from srgopt.dispatch.algebra import Decisions
from srgopt.dispatch.constraints.variables import States
from srgopt.dispatch.diagnosis import explain
from srgopt.dispatch.problem import Dispatch, Period, Problem
from srgopt.dispatch.results import read_periods
from srgopt.dispatch.solvers.exact import Attempt, Clock, heavily_loaded, solve_exact, with_outages
from srgopt.dispatch.solvers.linear import Knowledge, Linear, linearise
from srgopt.dispatch.solvers.mip import solve_mip
from srgopt.dispatch.solvers.relaxation import dive, with_floors
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError

_PATIENCE = 4
"""Rounds in a row that neither lower the cost nor visit a new set, after which the search ends."""
_PATIENCE_WITHOUT_ANSWER = 12
_GAP, _HORIZON_GAP = 1e-6, 1e-4
_SLOW = 1e-3
"""Once branching has been cut short, a round that saves less than this share is the last."""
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

    @property
    def target(self) -> float:
        """The objective that a choice must beat to count as cheaper."""
        if self.best is None:
            return math.inf
        objective = self.best.solution.objective
        return objective - self.gap * max(abs(objective), 1.0)

    def run(self) -> Dispatch:
        idle = 0
        while idle < (_PATIENCE if self.best else _PATIENCE_WITHOUT_ANSWER):
            if self.clock.left_s <= 0:
                return self._interrupted("the time limit was reached")
            try:
                linear, proposals = self._propose()
            except SolverError as error:
                return self._interrupted(str(error))
            before, idle = self.target, idle + 1
            for x in proposals:
                if linear.costs @ x < self.target:
                    decisions, near = linear.decisions(x), linear.formulation.points(x)
                    attempt = solve_exact(self.problem, decisions, near, self.clock)
                    idle = 0 if self._learn(decisions, attempt) else idle
            if self.clock.left_s <= 0:
                return self._interrupted("the time limit was reached")
            if self.cut_short and self.best and self.target > before - _SLOW * abs(self.target):
                return self._interrupted("the mixed-integer solver reached its time or node limit")
            promising = any(linear.costs @ x < before for x in proposals)
            if not promising or not linear.binary.any():
                break
        if self.best:
            return Dispatch("solved", read_periods(self.best))
        return explain(self.misses)

    def _propose(self) -> tuple[Linear, list[Floats]]:
        """The best choice that is left. Where branching cannot finish, dives look for it too."""
        solver = self.problem.options.mip_solver
        linear = linearise(self.problem, self.known, exact_cones=solver == "scip")
        if len(self.problem.periods) > 1:
            linear = with_floors(linear)
        answers: list[Floats | None] = []
        if not self.cut_short:
            choice = solve_mip(linear, solver, self.gap, _MIP_SHARE * self.clock.left_s)
            if choice is None:
                return linear, []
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
        return linear, proposals

    def _learn(self, decisions: Decisions, attempt: Attempt) -> bool:
        """Take in the AC model's verdict on a choice. True if the search has moved on."""
        known, count = self.known, len(self.known.visited)
        known.excluded.append(decisions)
        better = attempt.solved and attempt.solution.objective < self.target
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
        return Dispatch("solved", read_periods(self.best), message, gap if gap < math.inf else None)
