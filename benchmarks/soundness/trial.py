"""One system of one kind: drawn, studied and judged."""

import shutil
import signal
import time
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.soundness.kinds import KINDS
from benchmarks.soundness.studies import Refusal


@dataclass
class Trial:
    kind: str
    seed: int
    study: str
    points: int = 0
    """Judged in certified regions, so 0 if there is no certificate."""
    excess: float | None = None
    """How far right of the demanded boundary the worst of them is, in 1/s."""
    false: list[str] = field(default_factory=list)
    wrong: list[str] = field(default_factory=list)
    crash: str = ""
    message: str = ""
    """Why there is no certificate."""
    cpu_s: float = 0.0

    @property
    def findings(self) -> list[str]:
        crashes = [f"CRASH {self.crash}"] if self.crash else []
        return [*(f"FALSE {x}" for x in self.false), *(f"WRONG {x}" for x in self.wrong), *crashes]


class _TooSlow(BaseException):
    """It is no Exception, so that srgopt does not take it for a fault of a custom model."""


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _TooSlow

    if not hasattr(signal, "setitimer"):
        yield
        return
    earlier = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)


def run_trial(name: str, seed: int, out: Path, points: int, keep: bool = False) -> Trial:
    """Its folder under `out` stays, as a reproducer, if it has a finding or `keep` is set."""
    kind, folder, start = KINDS[name], out / f"{name}-{seed}", time.process_time()
    study = kind.studies[seed % len(kind.studies)]
    trial = Trial(name, seed, study.__name__)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    system, details = None, ""
    try:
        system = kind.draw(rng)
        with _cpu_limit(kind.cpu_limit_s):
            system, result = study(system, folder, rng)
        verdict = kind.judge(system, result, rng, points)
    except Refusal as error:
        trial.message = f"refused: {error}"
    except _TooSlow:
        trial.message = f"stopped after {kind.cpu_limit_s:g} s"
    except Exception as error:  # One of the campaign's own counts too, and must not end the run.
        trial.crash, details = repr(error), traceback.format_exc()
    else:
        trial.points, trial.false, trial.wrong = verdict.points, verdict.false, verdict.wrong
        trial.excess = float(verdict.excess) if verdict.points else None
        reasons = [period.get("not_certified_because") for period in result.get("periods", ())]
        trial.message = next(filter(None, [result.get("message"), *reasons]), "")
    if trial.findings or keep:
        again = f"python -m benchmarks.soundness --kinds {name} --seeds {seed} --points {points}"
        lines = [f"The study is {trial.study}. To repeat it: {again}", *trial.findings]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "finding.txt").write_text("\n".join([*lines, details, repr(system), ""]))
    else:
        shutil.rmtree(folder, ignore_errors=True)
    trial.cpu_s = round(time.process_time() - start, 3)
    return trial
