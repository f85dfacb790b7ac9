"""A certified plan of the 179-bus WECC case: `python -m benchmarks.wecc_plan FOLDER`.

The case comes with ANDES, which is under the GPL and is installed in FOLDER as for `swing_modes`.
A FOLDER that holds wecc.raw and wecc_full.dyr is used as it is. The case has no prices and no
limits of P, so those here are ours. It exits with 1 unless the plan is certified within the
budgets of time and memory.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import srgopt
from benchmarks.swing_modes import CASES, environment, peer

DAMPING = 0.01
"""What the case's own dispatch has."""
PRICES_PER_MWH = 20, 60
"""Each machine's price is drawn between these, with a fixed seed."""
OUTPUTS = 0.35, 0.65
"""Of MBASE. The case runs every machine at about half of it."""
MOST_SECONDS, MOST_GB = 300, 4


def scenario_text(raw: Path, dyr: Path) -> str:
    units = srgopt.load_scenario(raw).case.generators
    prices = np.random.default_rng(0).uniform(*PRICES_PER_MWH, len(units)).round()
    text = (
        f"[network]\ncase = '{raw}'\ndynamics = '{dyr}'\nfrequency_hz = 60\n"
        "[dynamics]\nnetwork_model = 'phasor'\nleave_out = ['Toggle']\n"
        f"[stability]\nmin_damping_ratio = {DAMPING}\nmin_decay_per_s = 0.01\n"
    )
    for bus, mva, price in zip(units.bus, units.base_mva, prices, strict=True):
        text += f"[[generator]]\nbus = {bus}\ncost_per_mwh = {price}\n"
        text += f"p_min_mw = {OUTPUTS[0] * mva:g}\np_max_mw = {OUTPUTS[1] * mva:g}\n"
    return text


def files_in(folder: Path) -> tuple[Path, Path]:
    raw, dyr = (folder.absolute() / Path(name).name for name in CASES["wecc_full"])
    if raw.exists() and dyr.exists():
        return raw, dyr
    found = peer(environment(folder), *CASES["wecc_full"])
    return Path(found["raw"]), Path(found["dyr"])


def main(folder: str) -> int:
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary) / "wecc.toml"
        path.write_text(scenario_text(*files_in(Path(folder))), encoding="utf-8")
        start = time.process_time()
        plan = srgopt.plan(path, progress=lambda text: print(text, file=sys.stderr))
        seconds = time.process_time() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(plan.scenario.machines)} machines: {seconds:.0f} s of CPU, {gigabytes:.2f} GB.")
    if not plan.certified:
        print(plan.message)
        return 1
    (period,) = plan.periods
    assert period.before is not None
    for name, own in (("Plain", period.before), ("Certified", period)):
        mode = own.modes and own.modes.least_damped
        damped = f"{mode.damping_ratio:.2%} at {mode.hz:.2f} Hz" if mode else "past a limiter"
        print(f"{name}: {own.cost:,.0f} an hour, {damped}.")
    return 0 if seconds < MOST_SECONDS and gigabytes < MOST_GB else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
