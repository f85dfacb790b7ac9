"""A certified plan of 9241 buses and 300 converters: `python -m benchmarks.continent`.

Its modes are then checked by the route of `sparse_modes`, at the setpoints and at the corner of the
regions that is worst for the rightmost mode. It exits with 1 unless all that holds, within the
budgets of time and memory.
"""

import resource
import sys
import time

import numpy as np

import srgopt
from benchmarks.sparse_modes import SparseReference
from benchmarks.systems import generated
from srgopt.dynamics.modal.modes import sensitivities
from srgopt.search.sensitivities import worst_corner

BUSES, CONVERTERS = 9241, 300
MOST_MINUTES, MOST_GB = 30, 8
BAND = 2.0
"""The second route covers frequencies up to this multiple of the grid's."""


def main() -> int:
    scenario = generated(BUSES, CONVERTERS)
    start = time.process_time()
    plan = srgopt.plan(scenario, progress=lambda text: print(text, file=sys.stderr))
    minutes = (time.process_time() - start) / 60
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{minutes:.1f} minutes of CPU, {gigabytes:.2f} GB.", flush=True)
    if not plan.certified:
        print(plan.message)
        return 1
    (period,) = plan.periods
    for name, own in (("Plain", period.before), ("Certified", period)):
        print(f"{name}: {own.cost:,.0f} an hour, {own.modes.values[0]:.4f} 1/s.", flush=True)

    model, reference = srgopt.SmallSignalModel(scenario), SparseReference(scenario)
    setpoints, regions = model.coordinates(period.point), plan.certificates[0].regions
    slopes = sensitivities(model, setpoints, period.modes.values[:1])[1][0].real
    corner = worst_corner([regions[name] for name in model.names], setpoints, slopes)
    top, holds = BAND * 2 * np.pi * scenario.settings.frequency_hz, True
    for name, point in (("setpoints", setpoints), ("worst corner", corner)):
        strip = reference.strip(point, model.decay, top)
        verdict = "no mode" if strip.empty else "A MODE"
        print(f"Second route, {name}: {strip.rightmost:.4f} 1/s, {verdict} past the boundary.")
        holds &= strip.empty
    return 0 if holds and minutes < MOST_MINUTES and gigabytes < MOST_GB else 1


if __name__ == "__main__":
    sys.exit(main())
