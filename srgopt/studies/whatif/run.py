"""A batch of what-ifs, each planned and verified like a plan, beside the unchanged base."""

import pickle
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

from srgopt.dispatch.problem import SolverOptions
from srgopt.formats.files import PathLike, safe_name
from srgopt.formats.scenario import load_scenario
from srgopt.studies.common.methods import Method, check_method
from srgopt.studies.whatif.comparison import SUMMARY_FILES, Comparison, Outcome, WhatIfResult
from srgopt.studies.whatif.job import Job, crash, failure, run
from srgopt.studies.whatif.model_files import model_files, model_modules
from srgopt.studies.whatif.reuse import Precedent
from srgopt.studies.whatif.store import Store, key_of
from srgopt.studies.whatif.sweeps import variants_of
from srgopt.studies.whatif.variant import Variant, apply
from srgopt.studies.whatif.workers import LocalWorkers, WorkerLostError, Workers, usable_cores
from srgopt.system.errors import InputError
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario


def whatif(
    scenario: object,
    whatifs: Sequence[Mapping[str, Any]] | None = None,
    *,
    method: Method = "sited",
    reuse: bool = True,
    resume: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit_s: float | None = None,
    mip_solver: Literal["highs", "scip"] = "highs",
    ac_solver: Literal["pounce", "pyomo", "ipopt"] = "pounce",
    finished: Callable[[WhatIfResult], object] | None = None,
    progress: Progress = quiet,
) -> Comparison:
    """Plan the scenario and each of its `[[whatif]]`, or else each of `whatifs`, as dictionaries.

    With `reuse=False` every case searches for its own regions. `resume` is a folder that keeps each
    finished case for later calls. `jobs` is the number of worker processes; with 0, the cases run
    in this one. `scheduler` is the address of a Dask cluster to run them on. `finished` is called
    with each result as it comes. Bad input raises InputError before any case is planned.
    """
    loaded = load_scenario(scenario)
    options = SolverOptions(mip_solver, ac_solver, time_limit_s)
    check_method(method, options)
    if jobs is not None and (not isinstance(jobs, int) or jobs < bool(scheduler)):
        raise InputError.at("", "jobs", f"must be a whole number, {int(bool(scheduler))} or more")
    tables = [whatifs] if isinstance(whatifs, Mapping) else whatifs
    variants = variants_of(loaded, loaded.whatifs if tables is None else list(tables))
    if not variants:
        cause = (
            'there is nothing to compare; add a [[whatif]], with name = "peak" and load_scale = 1.1'
        )
        raise InputError.at(loaded.source, "", cause)
    first = Variant(_free_name(variants))
    folders = folders_for([variant.name for variant in (first, *variants)])
    done: dict[str, WhatIfResult] = {}

    def record(variant: Variant, outcome: Outcome, resumed: bool) -> None:
        done[variant.name] = WhatIfResult(
            **vars(outcome),
            name=variant.name,
            folder=folders[variant.name],
            whatif=variant.family,
            changes=variant.description,
            swept=variant.swept,
            resumed=resumed,
        )
        if finished:
            finished(done[variant.name])
        progress(f"{len(done)} of {len(folders)} done; {variant.name}: {outcome.plan.status}")

    store = Store(None if resume is None else Path(resume))
    workers = _workers(jobs, scheduler, len(variants))
    with closing(_Batch(loaded, method, options, store, workers)) as batch:
        progress(
            f"Planning the base and {len(variants):,} more {workers.where if workers else 'here'}"
        )
        for _, base, resumed in batch.solve([first]):
            if base.cause == "input":
                raise InputError(base.faults)
            record(first, base, resumed)
            batch.precedent = Precedent.of(base.plan) if reuse else None
        for each in batch.solve(variants):
            record(*each)
    return Comparison(loaded, done[first.name], tuple(done[each.name] for each in variants))


def _workers(jobs: int | None, scheduler: str | None, cases: int) -> Workers | None:
    if scheduler is not None:
        from srgopt.studies.whatif.cluster import Cluster

        return Cluster(scheduler, jobs)
    return None if jobs == 0 else LocalWorkers(min(jobs or usable_cores(), cases))


def _free_name(variants: Sequence[Variant]) -> str:
    """What the base is called: "base", unless a what-if is."""
    taken = {variant.name.casefold() for variant in variants}
    names = (f"base-{number}" if number > 1 else "base" for number in count(1))
    return next(name for name in names if name not in taken)


def folders_for(names: Sequence[str]) -> dict[str, str]:
    """A folder for each name: the name itself, where every system keeps it safely apart."""
    uses = Counter(name.casefold() for name in (*names, *SUMMARY_FILES, "plan.json"))
    folders = {}
    for name in names:
        tamed = re.sub(r"(?<=\w) (?=\w)", "_", name).lower()
        if name.isascii() and safe_name(tamed) == tamed and uses[name.casefold()] == 1:
            folders[name] = name
        else:  # The slash, which `safe_name` drops, makes it add a digest even to a plain name.
            folders[name] = safe_name(name + "/")
    return folders


class _Batch:
    """Takes variants from the store, or else has them planned, and stores them."""

    def __init__(
        self,
        scenario: Scenario,
        method: Method,
        options: SolverOptions,
        store: Store,
        workers: Workers | None,
    ) -> None:
        source = str(Path(scenario.source).absolute())
        self._scenario = replace(scenario, source=source, whatifs=())
        self._method, self._options, self._store, self._workers = method, options, store, workers
        self._threads = ThreadPoolExecutor(workers.width if workers else 1)
        self._second_try = threading.Lock()
        self._base_key = ""
        self.precedent: Precedent | None = None

    def solve(self, variants: Sequence[Variant]) -> Iterator[tuple[Variant, Outcome, bool]]:
        """Each variant as it finishes, with its outcome and whether that came from the store."""
        if self._workers is None:
            return map(self._solve, variants)
        futures = [self._threads.submit(self._solve, variant) for variant in variants]
        return (future.result() for future in as_completed(futures))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._workers:
            self._workers.close()
        self._threads.shutdown()

    def _solve(self, variant: Variant) -> tuple[Variant, Outcome, bool]:
        scenario = self._scenario
        if variant.family:
            scenario = replace(scenario, name=f"{scenario.name}: {variant.name}")
        try:
            scenario = apply(scenario, variant)
            job = Job(scenario, model_files(scenario), self._method, self._options, self.precedent)
            inputs = scenario.source, replace(job, precedent=None), model_modules(scenario)
            key = key_of(inputs, self._base_key if self.precedent else None)
        except Exception as error:
            return variant, failure(scenario, self._method, error), False
        if not variant.family:
            self._base_key = key
        if stored := self._store.get(key):
            return variant, stored, True
        outcome = self._planned(job)
        if outcome.plan.status != "failed":
            self._store.put(key, outcome)
        return variant, outcome, False

    def _planned(self, job: Job) -> Outcome:
        if self._workers is None:
            return run(job)
        packed = pickle.dumps(job)
        try:
            answer = self._workers.run(packed)
        except WorkerLostError:
            # It may have been no fault of this case. One at a time, none is blamed for another.
            try:
                with self._second_try:
                    answer = self._workers.run(packed)
            except WorkerLostError as error:
                return crash(job.scenario, job.method, str(error))
        outcome: Outcome = pickle.loads(answer)
        return outcome
