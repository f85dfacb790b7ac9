"""Switches each guard off, one at a time, and shows that a test fails without it.

    python -m benchmarks.guards [WORD ...]

The switches are in `guard_switches/*.toml`. Each replaces one piece of source text in a copy of
the package, and names the test that must then fail. Words select switches by name or by table.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
COPIED = ("srgopt", "tests", "benchmarks", "scenarios", "examples")
TESTS_FAILED = 1
"""The exit code of pytest when tests ran and one failed."""


@dataclass(frozen=True)
class Switch:
    """A guard, the edit that takes it out, and the test that notices."""

    table: str
    name: str
    file: str
    on: str
    """Source text that occurs exactly once in the file."""
    off: str
    test: str

    def applied(self) -> str:
        """The file's text with the guard off."""
        text = (ROOT / self.file).read_text(encoding="utf-8")
        if (count := text.count(self.on)) != 1:
            raise LookupError(f"{self.name}: {self.file} holds {self.on!r} {count} times, not once")
        return text.replace(self.on, self.off)


def switches() -> list[Switch]:
    return [
        Switch(path.stem, **row)
        for path in sorted((ROOT / "benchmarks" / "guard_switches").glob("*.toml"))
        for row in tomllib.loads(path.read_text(encoding="utf-8"))["guard"]
    ]


def run_tests(tree: Path, tests: Sequence[str]) -> subprocess.CompletedProcess[str]:
    # Without bytecode, an edit of the same length within the same second cannot be missed.
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", "-p", "no:cacheprovider", *tests]
    return subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)


def verdict(tree: Path, switch: Switch) -> tuple[bool, str]:
    """Whether the test fails on an assertion with the guard off, and what pytest said."""
    (tree / switch.file).write_text(switch.applied(), encoding="utf-8")
    try:
        result = run_tests(tree, [switch.test])
    finally:
        shutil.copy(ROOT / switch.file, tree / switch.file)
    if result.returncode == 0:
        return False, "the test still passes"
    said = [line for line in result.stdout.splitlines() if line.startswith("E ")]
    broken = any(kind in result.stdout for kind in ("NameError", "SyntaxError", "TypeError"))
    summary = said[0][1:].strip() if said else result.stdout.strip().rpartition("\n")[2]
    return result.returncode == TESTS_FAILED and not broken, summary


def main(words: Sequence[str]) -> int:
    chosen = [s for s in switches() if not words or any(w in f"{s.table} {s.name}" for w in words)]
    if not chosen:
        print(f"No switch has any of these words: {', '.join(words)}")
        return 2
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        for name in COPIED:
            shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", tree)
        intact = run_tests(tree, list(dict.fromkeys(switch.test for switch in chosen)))
        if intact.returncode:
            print(f"The tests do not pass with every guard on:\n{intact.stdout}{intact.stderr}")
            return 1
        missed = 0
        for switch in chosen:
            noticed, said = verdict(tree, switch)
            missed += not noticed
            word = "fails" if noticed else "MISSED"
            print(f"{word:7}{switch.table}: {switch.name}: {said[:90]}", flush=True)
    print(f"A test fails for {len(chosen) - missed} of {len(chosen)} guards.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
