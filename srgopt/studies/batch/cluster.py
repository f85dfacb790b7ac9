"""The workers of an existing Dask cluster."""

from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version

from srgopt.studies.batch.job import run_packed
from srgopt.studies.batch.workers import WorkerLostError
from srgopt.system.errors import Fault, InputError, SolverError
from srgopt.system.extras import optional_module

CONNECT_S = 5.0


class Cluster:
    """A connection to a scheduler. Closing it leaves the cluster running."""

    def __init__(self, address: str, width: int | None) -> None:
        dask = optional_module("distributed", "cluster", "a Dask scheduler")
        self._address = address
        if not isinstance(address, str) or not address.strip():
            raise InputError.at("", "scheduler", "must be an address such as tcp://HOST:8786")
        try:
            self._client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = f"no Dask scheduler can be reached at {address}: {error}"
            raise InputError.at("", "scheduler", cause) from None
        try:
            count = self._count_workers()
        except BaseException:
            self.close()
            raise
        self.where = "on the cluster" + ("" if count else ", as soon as it has a worker")
        self.width = width or max(count, 2)

    def _count_workers(self) -> int:
        """How many workers there are. All must have this version of srgopt."""
        found, own = self._client.run(version, "srgopt", on_error="return"), version("srgopt")
        faults = [
            Fault("", "scheduler", f"the worker {worker} needs srgopt {own}, but has {theirs}")
            for worker, answer in found.items()
            if (theirs := answer if isinstance(answer, str) else "none") != own
        ]
        if faults:
            raise InputError(faults[:5])
        return len(found)

    def run(self, job: bytes) -> bytes:
        """Dask itself moves the job of a worker that dies, until it has killed several."""
        from distributed import KilledWorker

        future = None
        try:
            future = self._client.submit(run_packed, job, pure=False)
            return bytes(future.result())
        except KilledWorker:
            raise WorkerLostError("each worker that took it died") from None
        except (Exception, CancelledError) as error:
            # The job's own OSError looks like that of a broken connection, but for the status.
            own = future is not None and future.status == "error"
            broken = isinstance(error, OSError | CancelledError) or self._client.status != "running"
            if own or not broken:
                raise WorkerLostError(f"on its worker, {type(error).__name__}: {error}") from None
            raise SolverError(
                f"the scheduler at {self._address} was lost; run again to resume the batch"
            ) from None

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_S)
