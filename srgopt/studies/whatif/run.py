"""A batch of what-ifs, each planned and verified like a plan, beside the unchanged base."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Literal

from srgopt.dispatch.problem import SolverOptions
from srgopt.formats.files import PathLike, safe_name
from srgopt.formats.scenario import load_scenario
from srgopt.studies.batch.job import Job, Outcome, failure
from srgopt.studies.batch.model_files import model_files
from srgopt.studies.batch.runner import Runner, check_jobs
from srgopt.studies.batch.store import key_of
from srgopt.studies.common.methods import Method, check_method
from srgopt.studies.whatif.case import plan_case
from srgopt.studies.whatif.comparison import SUMMARY_FILES, Comparison, WhatIfResult
from srgopt.studies.whatif.reuse import Precedent
from srgopt.studies.whatif.sweeps import variants_of
from srgopt.studies.whatif.variant import Variant, apply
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
    check_jobs(jobs, scheduler)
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

    with closing(Runner(resume, jobs, scheduler, len(variants))) as runner:
        batch = _Batch(loaded, method, options, runner)
        progress(f"Planning the base and {len(variants):,} more {runner.where}")
        for _, base, resumed in batch.solve([first]):
            if base.cause == "input":
                raise InputError(base.faults)
            record(first, base, resumed)
            batch.precedent = Precedent.of(base.plan) if reuse else None
        for each in batch.solve(variants):
            record(*each)
    return Comparison(loaded, done[first.name], tuple(done[each.name] for each in variants))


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
        self, scenario: Scenario, method: Method, options: SolverOptions, runner: Runner
    ) -> None:
        source = str(Path(scenario.source).absolute())
        self._scenario = replace(scenario, source=source, whatifs=())
        self._method, self._options, self._runner = method, options, runner
        self._base_key = ""
        self.precedent: Precedent | None = None

    def solve(self, variants: Sequence[Variant]) -> Iterator[tuple[Variant, Outcome, bool]]:
        """Each variant as it finishes, with its outcome and whether that came from the store."""
        return self._runner.each(self._solve, variants)

    def _solve(self, variant: Variant) -> tuple[Variant, Outcome, bool]:
        scenario = self._scenario
        if variant.family:
            scenario = replace(scenario, name=f"{scenario.name}: {variant.name}")
        try:
            scenario = apply(scenario, variant)
            planner = partial(plan_case, precedent=self.precedent)
            job = Job(scenario, model_files(scenario), self._method, self._options, planner)
            inputs = scenario.source, job.inputs
            key = key_of(inputs, self._base_key if self.precedent else None)
        except Exception as error:
            return variant, failure(scenario, self._method, error), False
        if not variant.family:
            self._base_key = key
        if stored := self._runner.store.get(key):
            return variant, stored, True
        outcome = self._runner.planned(job)
        if outcome.plan.status != "failed":
            self._runner.store.put(key, outcome)
        return variant, outcome, False
