"""Certifies random systems, and searches the regions for a point that is not stable.

It exits with 1 on any false certificate, wrong result or crash, and leaves a reproducer for each.
"""

import argparse
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.soundness.kinds import KINDS
from benchmarks.soundness.trial import Trial, run_trial

NEAR_PER_S = 0.1


def _seeds(text: str) -> range:
    first, _, end = text.partition(":")
    return range(int(first), int(end or int(first) + 1))


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soundness", description=__doc__)
    add = parser.add_argument
    add(
        "--kinds", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND", help="%(choices)s"
    )
    add("--seeds", type=_seeds, help="N or FIRST:END for each kind, in place of its own number")
    add("--scale", type=float, default=1.0, help="a factor on each kind's own number of systems")
    add("--points", type=int, default=850, help="for each certified system (%(default)s)")
    add("--out", type=Path, help="for the log and the reproducers; a run resumes from its log")
    add("--jobs", type=int, default=1, help="processes (%(default)s)")
    add("--cpu-minutes", type=float, default=float("inf"), help="stop once the log has this many")
    add("--keep", action="store_true", help="keep the files of systems with no finding too")
    return parser.parse_args(arguments)


def _jobs(kinds: Sequence[str], seeds: range | None, scale: float) -> list[tuple[str, int]]:
    """Each kind with each of its seeds, in an order that keeps a stopped run in proportion."""
    ranges = {kind: seeds or range(math.ceil(scale * KINDS[kind].systems)) for kind in kinds}
    jobs = [(kind, seed) for kind, own in ranges.items() for seed in own]
    return sorted(jobs, key=lambda job: ranges[job[0]].index(job[1]) / len(ranges[job[0]]))


def _logged(log: Path) -> dict[tuple[str, int], Trial]:
    """The trials of earlier runs. A last line that was cut short is dropped from the file."""
    text = log.read_text() if log.exists() else ""
    whole = text[: text.rfind("\n") + 1]
    if whole != text:
        log.write_text(whole)
    trials = (Trial(**json.loads(line)) for line in whole.splitlines())
    return {(each.kind, each.seed): each for each in trials}


def _run(jobs: list[tuple[str, int]], options: argparse.Namespace) -> Iterator[Trial]:
    one = partial(run_trial, out=options.out, points=options.points, keep=options.keep)
    if options.jobs == 1 or not jobs:
        with threadpool_limits(1):
            yield from (one(*job) for job in jobs)
        return
    pool = ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,))
    try:
        yield from pool.map(one, *zip(*jobs, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def _row(name: str, trials: list[Trial]) -> str:
    excesses = [each.excess for each in trials if each.excess is not None]
    cells = [
        name,
        len(trials),
        len(excesses),
        f"{sum(each.points for each in trials):,}",
        sum(excess > -NEAR_PER_S for excess in excesses),
        f"{max(excesses):+.4f}" if excesses else "",
        *(sum(bool(getattr(each, key)) for each in trials) for key in ("false", "wrong", "crash")),
        f"{sum(each.cpu_s for each in trials):.0f}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def table(trials: list[Trial]) -> str:
    """In Markdown, with a row for each kind."""
    titles = ["Kind", "Drawn", "Certified", "Points", f"Within {NEAR_PER_S} 1/s", "Worst, 1/s"]
    titles += ["False certificates", "Wrong results", "Crashes", "CPU, s"]
    kinds = dict.fromkeys(each.kind for each in trials)
    rows = [_row(kind, [each for each in trials if each.kind == kind]) for kind in kinds]
    header = ["| " + " | ".join(titles) + " |", "|---" * len(titles) + "|"]
    return "\n".join([*header, *rows, _row("**All**", trials)])


def main(arguments: Sequence[str] | None = None) -> int:
    options = _options(arguments)
    options.out = options.out or Path(tempfile.mkdtemp(prefix="soundness-"))
    options.out.mkdir(parents=True, exist_ok=True)
    log = options.out / "trials.jsonl"
    done, wanted = _logged(log), _jobs(options.kinds, options.seeds, options.scale)
    for trial in _run([job for job in wanted if job not in done], options):
        done[trial.kind, trial.seed] = trial
        with log.open("a") as stream:
            stream.write(json.dumps(asdict(trial)) + "\n")
        found = f"{trial.excess:+.4f} 1/s" if trial.points else f"none: {trial.message[:160]}"
        print(f"{trial.kind} {trial.seed}, {trial.study}, {trial.cpu_s:.1f} s: {found}", flush=True)
        if sum(each.cpu_s for each in done.values()) > 60 * options.cpu_minutes:
            break
    trials = [done[job] for job in wanted if job in done]
    print(f"\n{table(trials)}\n")
    for each in trials:
        if each.findings:
            print(f"{options.out / f'{each.kind}-{each.seed}'}: {each.findings[0]}")
    return int(any(each.findings for each in trials))


if __name__ == "__main__":
    raise SystemExit(main())
