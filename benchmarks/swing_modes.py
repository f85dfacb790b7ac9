"""Swing modes against ANDES, on its own cases: `python -m benchmarks.swing_modes FOLDER`.

ANDES is under the GPL, so it gets an environment of its own in FOLDER, which is made if it is
absent. It exits with 1 if a mode differs, if one grows that does not in ANDES, or if `modes` is
the slower on the largest case.
"""

import json
import os
import subprocess
import sys
import time
import venv
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from srgopt.dynamics.devices.machines import device
from srgopt.dynamics.modal.modes import damping_ratios
from srgopt.dynamics.modal.spectrum import Spectrum, are_swings
from srgopt.studies.modes import modes

PEER = "andes==2.0.0"
CASES = {
    "kundur_full": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
    "wecc_full": ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
}
RACED, ROUNDS = "wecc_full", 3
HZ_SHARE, DAMPING_POINTS = 0.01, 0.3
GROWS = 1e-4
"""In 1/s. ANDES's power flow is solved to 1e-6, which moves its free angle by less than this."""


def environment(folder: Path) -> Path:
    """The Python of the peer's environment."""
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", PEER], check=True)
    return python


def peer(python: Path, raw: str, dyr: str) -> dict[str, Any]:
    """ANDES keeps the code that it generates in the home folder, which here is its environment."""
    home = str(python.parents[1].absolute())
    own = os.environ | {"HOME": home, "USERPROFILE": home, "OPENBLAS_NUM_THREADS": "1"}
    command = [python, Path(__file__).with_name("andes_peer.py"), raw, dyr]
    done = subprocess.run(command, capture_output=True, text=True, env=own, check=False)
    if done.returncode:
        raise SystemExit(f"ANDES failed on {dyr}:\n{done.stderr}")
    found: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return found


def ours(found: dict[str, Any]) -> tuple[Spectrum, float]:
    """The modes from the peer's files, and the CPU time, with the reading of both."""
    device._device.cache_clear()
    start = time.process_time()
    result = modes(found["raw"], dynamics=found["dyr"], leave_out=["Toggle"])
    return result.spectrum, time.process_time() - start


def compared(own: Spectrum, found: dict[str, Any]) -> tuple[list[str], bool]:
    """Modes are paired one to one, and a pair counts if either side takes it for a swing mode."""
    theirs = np.array(found["real"]) + 1j * np.array(found["imag"])
    swings = are_swings(theirs, np.array(found["rotors"]))
    ringing = np.flatnonzero(own.values.imag > 0), np.flatnonzero(theirs.imag > 0)
    distances = np.abs(own.values[ringing[0], None] - theirs[ringing[1]])
    i, j = (x[k] for x, k in zip(ringing, linear_sum_assignment(np.sqrt(distances)), strict=True))
    paired = own.swings[i].sum() == own.swings.sum() and swings[j].sum() == swings.sum()
    counted = own.swings[i] | swings[j]
    first, second = own.values[i[counted]], theirs[j[counted]]
    off_hz = np.abs(first.imag / second.imag - 1).max()
    off_points = 100 * np.abs(damping_ratios(first) - damping_ratios(second)).max()
    growing = [np.sort(x.real[x.real > GROWS]) for x in (own.values[own.growing], theirs)]
    words = [", ".join(f"{x:+.4f}" for x in each) or "none" for each in growing]
    agrees = paired and off_hz <= HZ_SHARE and off_points <= DAMPING_POINTS
    cells = [str(counted.sum()), f"{off_hz:.4%}", f"{off_points:.4f}", *words]
    return cells, bool(agrees and own.growing.sum() == len(growing[1]))


def main(folder: str) -> int:
    python, passed = environment(Path(folder)), True
    print(
        "| Case | Swing modes | Frequency off by | Damping off by (points) | Growing | In ANDES |"
    )
    print("|---|---|---|---|---|---|")
    for name, files in CASES.items():
        found = peer(python, *files)
        cells, agrees = compared(ours(found)[0], found)
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
        passed &= agrees
    rounds = [(found := peer(python, *CASES[RACED]), ours(found)[1]) for _ in range(ROUNDS)]
    theirs, own = min(x["seconds"] for x, _ in rounds), min(seconds for _, seconds in rounds)
    print(
        f"\n`{RACED}`, the least CPU time of {ROUNDS}: {own:.2f} s with reading the files. ANDES "
        f"takes {theirs:.2f} s for its power flow and eigenvalues, and "
        f"{min(x['reading'] for x, _ in rounds):.2f} s for reading."
    )
    return 0 if passed and own <= theirs else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
