"""Runs in ANDES's own environment, and prints JSON: `python andes_peer.py CASE.raw FILE.dyr`.

ANDES's eigenvalue routine mishandles time constants of zero. So it is only timed, and the modes
come from the pencil of its Jacobians.
"""

import json
import sys
import time
from typing import Any

import andes
import numpy as np
from kvxopt import matrix
from scipy import linalg

FASTEST = 1e5
"""In 1/s. An eigenvalue beyond this belongs to an algebraic equation."""


def modes(system: Any) -> dict[str, Any]:
    """Each mode, and the share of its participation that the rotors' angles and speeds have."""
    dae = system.dae
    blocks = [[dae.fx, dae.fy], [dae.gx, dae.gy]]
    a = np.block([[np.array(matrix(block)) for block in row] for row in blocks])
    times = np.concatenate([dae.Tf, np.zeros(dae.m)])
    states, shift = np.flatnonzero(times), 50.0
    inverse = np.linalg.solve(a - shift * np.diag(times), np.diag(times)[:, states])[states]
    found, left, right = linalg.eig(inverse, left=True)
    kept = (np.abs(found) > 1 / FASTEST) & (found.imag <= 0)
    values, factors = shift + 1 / found[kept], np.abs(left * right)[:, kept]
    rotors = [dae.x_name[k].startswith(("delta GEN", "omega GEN")) for k in states]
    shares = factors[rotors].sum(axis=0) / factors.sum(axis=0)
    return {"real": values.real.tolist(), "imag": values.imag.tolist(), "rotors": shares.tolist()}


def main(raw: str, dyr: str) -> None:
    andes.config_logger(stream_level=50, file=False)
    start = time.process_time()
    system = andes.load(
        andes.get_case(raw), addfile=andes.get_case(dyr), default_config=True, no_output=True
    )
    loaded = time.process_time()
    system.PFlow.run()
    system.EIG.run()
    seconds = {"reading": loaded - start, "seconds": time.process_time() - loaded}
    paths = {"raw": andes.get_case(raw), "dyr": andes.get_case(dyr)}
    print(json.dumps(modes(system) | seconds | paths))


if __name__ == "__main__":
    main(*sys.argv[1:])
