"""Local worker processes, of which any may die without harm to the others.

They are plain child processes that read jobs from a pipe. Unlike those of `multiprocessing`, they
neither fork a process with threads nor import the caller's script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from queue import LifoQueue, SimpleQueue
from typing import Protocol

MOST_BY_DEFAULT = 8
"""Each worker holds its own copy of the solvers, so many cores alone do not call for more."""
_THREAD_SETTINGS = (
    "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)  # fmt: skip


class WorkerLostError(Exception):
    """The process that had a job died."""


class Workers(Protocol):
    """Somewhere to run jobs, from `width` threads at once."""

    width: int
    where: str
    """In words, such as "on this machine"."""

    def run(self, job: bytes) -> bytes:
        """What `job.run_packed` gives. Raises WorkerLostError."""

    def close(self) -> None:
        """Abandon the jobs that are running, so that each `run` raises."""


def usable_cores() -> int:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return min(len(allowed) if allowed else os.cpu_count() or 1, MOST_BY_DEFAULT)


class LocalWorkers:
    """Up to `width` processes, each started when it is first needed."""

    def __init__(self, width: int) -> None:
        self.width, self.where = width, f"on this machine, {width} at a time"
        self._idle: LifoQueue[_Child | None] = LifoQueue()
        for _ in range(width):
            self._idle.put(None)
        self._children: set[_Child] = set()
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: bytes) -> bytes:
        child = self._idle.get()
        try:
            child = child or self._start()
            return child.run(job)
        except WorkerLostError:
            with self._lock:
                self._children -= {child}
            child = None
            raise
        finally:
            self._idle.put(child)

    def _start(self) -> "_Child":
        with self._lock:
            if self._closed:
                raise WorkerLostError("the batch was stopped")
            child = _Child()
            self._children.add(child)
            return child

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children:
                child.stop()


class _Child:
    def __init__(self) -> None:
        settings = dict.fromkeys(_THREAD_SETTINGS, "1")
        settings["PYTHONPATH"] = os.pathsep.join(path or "." for path in map(str, sys.path))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=os.environ | settings,
            )
        except OSError as error:
            self._log.close()
            raise WorkerLostError(f"no worker process could be started: {error}") from None

    def run(self, job: bytes) -> bytes:
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return bytes(pickle.load(process.stdout))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            reason = self._last_words()
            self.stop()
            raise WorkerLostError(reason) from None

    def _last_words(self) -> str:
        code = self._process.returncode
        if code is not None and code < 0:
            return f"its process died of signal {-code} ({signal.strsignal(-code)})"
        lines = []
        with suppress(OSError, ValueError):
            self._log.seek(max(self._log.seek(0, os.SEEK_END) - 300, 0))
            lines = self._log.read().decode(errors="replace").strip().splitlines()
        return ": ".join([f"its process ended with code {code}", *lines[-1:]])

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout, self._log):
            with suppress(OSError):
                assert stream
                stream.close()


def serve() -> None:
    """A worker's life: answer each job, and end the moment that the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What solvers and users' models print must stay out of the answers.
    jobs: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(source))
        os._exit(0)

    from srgopt.studies.batch.job import run_packed

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(run_packed(jobs.get()), answers)
        answers.flush()
