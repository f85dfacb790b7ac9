"""Takes each job's outcome from the store, or else has it planned, and stores it."""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import TypeVar

from srgopt.formats.files import PathLike
from srgopt.studies.batch.job import Job, Outcome, crash, run
from srgopt.studies.batch.store import Store
from srgopt.studies.batch.workers import LocalWorkers, WorkerLostError, Workers, usable_cores
from srgopt.system.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_jobs(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and (not isinstance(jobs, int) or jobs < bool(scheduler)):
        raise InputError.at("", "jobs", f"must be a whole number, {int(bool(scheduler))} or more")


class Runner:
    """A store, and workers for at most `count` jobs at once. With `jobs=0` there are none."""

    def __init__(
        self, resume: PathLike | None, jobs: int | None, scheduler: str | None, count: int
    ) -> None:
        self.store = Store(None if resume is None else Path(resume))
        self._workers = workers = _workers(jobs, scheduler, count)
        self.where = workers.where if workers else "here"
        self._threads = ThreadPoolExecutor(workers.width if workers else 1)
        self._second_try = threading.Lock()

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The results as they come. As much work is under way as keeps the workers busy."""
        if self._workers is None:
            return map(work, items)
        futures = [self._threads.submit(work, item) for item in items]
        return (future.result() for future in as_completed(futures))

    def planned(self, job: Job) -> Outcome:
        if self._workers is None:
            return run(job)
        packed = pickle.dumps(job)
        try:
            answer = self._workers.run(packed)
        except WorkerLostError:
            # It may have been no fault of this job. One at a time, none is blamed for another.
            try:
                with self._second_try:
                    answer = self._workers.run(packed)
            except WorkerLostError as error:
                return crash(job.scenario, job.method, str(error))
        outcome: Outcome = pickle.loads(answer)
        return outcome

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._workers:
            self._workers.close()
        self._threads.shutdown()


def _workers(jobs: int | None, scheduler: str | None, count: int) -> Workers | None:
    if scheduler is not None:
        from srgopt.studies.batch.cluster import Cluster

        return Cluster(scheduler, jobs)
    return None if jobs == 0 else LocalWorkers(min(jobs or usable_cores(), count))
