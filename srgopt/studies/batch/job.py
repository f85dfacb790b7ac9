"""The work of one plan, complete in itself, so that any process on any machine can do it."""

import pickle
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from srgopt.dispatch.problem import SolverOptions
from srgopt.search.study import Study
from srgopt.studies.batch.model_files import model_modules, provided, renamed
from srgopt.studies.common.methods import Method
from srgopt.studies.common.results import Cause, Plan
from srgopt.studies.common.threads import one_blas_thread
from srgopt.system.errors import Fault, InputError, SolverError
from srgopt.system.scenario import Scenario

_ONE_AT_A_TIME = threading.Lock()
"""A cluster's worker may have several threads, but the solvers and their caches are not shared."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of planning one scenario."""

    plan: Plan
    cause: Cause | Literal["input", "crash"] | None = None
    """Why there is no dispatch."""
    regions: Literal["reused", "searched"] | None = None
    """Whether it keeps to the base's regions or searched for its own. None if it needed none."""
    reason: str = ""
    """Why it did the one or the other."""
    seconds: float = 0.0
    faults: tuple[Fault, ...] = ()

    @property
    def answered(self) -> bool:
        """False where nothing was learnt, so that another try could end differently."""
        return self.cause not in ("solver", "crash")


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    files: Mapping[str, bytes]
    """What the converters' models read."""
    method: Method
    options: SolverOptions
    planner: Callable[[Study, Method], Outcome]
    """A module's function or a `partial` of one, which another process can find."""

    @property
    def inputs(self) -> tuple[object, ...]:
        """All that its outcome depends on, but for the planner."""
        return self.scenario, self.files, self.method, self.options, model_modules(self.scenario)


def run_packed(job: bytes) -> bytes:
    """A pickled Job to a pickled Outcome. It is all that a worker needs to know."""
    with _ONE_AT_A_TIME:
        return pickle.dumps(run(pickle.loads(job)))


def run(job: Job) -> Outcome:
    """Plan the job's scenario. Whatever goes wrong is in the outcome."""
    started = time.perf_counter()
    try:
        with provided(job.scenario, job.files) as copies:
            outcome = _planned(replace(job, scenario=_with_paths(job.scenario, copies)))
        if copies:
            originals = {copy: path for path, copy in copies.items()}
            outcome = replace(outcome, plan=_plan_with_paths(outcome.plan, originals))
    except Exception as error:
        outcome = failure(job.scenario, job.method, error)
    return replace(outcome, seconds=time.perf_counter() - started)


def failure(scenario: Scenario, method: str, error: Exception) -> Outcome:
    """The outcome of a case that raised an error."""
    failed = Plan(scenario, method, "failed")
    if isinstance(error, InputError):
        faults = (replace(x, file="") if x.file == scenario.source else x for x in error.faults)
        message = "Invalid: " + "; ".join(map(Fault.__str__, faults))
        return Outcome(replace(failed, message=message), "input", faults=error.faults)
    if isinstance(error, SolverError):
        message = f"The solver failed: {error}"
        return Outcome(replace(failed, cause="solver", message=message), "solver")
    last = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(last.filename).name}, line {last.lineno}"
    return crash(scenario, method, f"{type(error).__name__}: {error} ({where})")


def crash(scenario: Scenario, method: str, reason: str) -> Outcome:
    return Outcome(Plan(scenario, method, "failed", message=f"Crashed: {reason}"), "crash")


@one_blas_thread
def _planned(job: Job) -> Outcome:
    return job.planner(Study(job.scenario, job.options), job.method)


def _with_paths(scenario: Scenario, paths: Mapping[str, str]) -> Scenario:
    return renamed(scenario, lambda path: paths.get(path, path)) if paths else scenario


def _plan_with_paths(result: Plan, paths: Mapping[str, str]) -> Plan:
    periods = tuple(replace(x, scenario=_with_paths(x.scenario, paths)) for x in result.periods)
    return replace(result, scenario=_with_paths(result.scenario, paths), periods=periods)
