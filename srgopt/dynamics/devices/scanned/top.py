"""What the last rows of a plant's scans say about its passivity above their band."""

from collections.abc import Sequence

import numpy as np

from srgopt.dynamics.devices.scanned.noise import scatter
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.scans import Scan, sizes

SIGNIFICANT = 4.5
"""Standard deviations. Noise alone then gives no evidence, even among thousands of scans."""
ROUNDING = 1e-5
"""Of an admittance that is written with six digits."""
AVERAGED_RATIO = 1.5
"""Rows up to this far below the last frequency are averaged, where one alone is too noisy."""
STRAIGHT = 0.95
"""A fall is not levelling off if its second half is at least this share of its first."""
FORESIGHT = 10.0
"""A fall counts if it would end below this multiple of the last frequency."""


def against_passivity(scans: Sequence[Scan], conductance: float | None) -> list[str | None]:
    """For each scan, in words, the evidence against its being passive above its band, if any.

    With a `conductance` that the user vouches for, only rows below that are evidence.
    """
    found = [_active([scan], conductance or 0.0) for scan in scans]
    if conductance is None:
        found = [cause or _falling([scan]) for cause, scan in zip(found, scans, strict=True)]
    if len(scans) > 1 and not any(found):
        # What noise hides in each scan may still show in all of them together.
        cause = _active(scans, conductance or 0.0)
        return [cause or (_falling(scans) if conductance is None else None)] * len(scans)
    return found


def least_real_part(matrices: Complexes) -> Floats:
    """The lowest eigenvalue of the Hermitian part: a conductance, or a resistance."""
    return np.asarray(np.linalg.eigvalsh(matrices + matrices.conj().swapaxes(-1, -2))[..., 0] / 2)


def _deviation(scan: Scan) -> float:
    """Of the real part of the last rows, as a share of their size."""
    shares = scan.admittance / sizes(scan.admittance)[:, None, None]
    return max(float(np.linalg.norm(scatter(scan.hz, shares)[-1])) / 2, ROUNDING)


def _active(scans: Sequence[Scan], floor: float) -> str | None:
    """Ever more of the last rows are averaged, until they are clearly above or below the floor."""
    deviation = np.sqrt(np.mean([_deviation(scan) ** 2 for scan in scans]))
    most = max(int(np.sum(scan.hz * AVERAGED_RATIO >= scan.hz[-1])) for scan in scans)
    for count in np.unique(np.geomspace(1, most, 5).round().astype(int)):
        rows = np.concatenate([scan.admittance[-count:] for scan in scans])
        conductance = float(least_real_part(rows.mean(axis=0)))
        doubt = SIGNIFICANT * deviation * np.sqrt(np.sum(sizes(rows) ** 2)) / len(rows)
        if conductance > floor + doubt:
            break
        if conductance < floor - doubt:
            top = min(scan.hz[-1] for scan in scans)
            return f"end at {top:.4g} Hz with a conductance of {conductance:.2g} pu"
    return None


def _falling(scans: Sequence[Scan]) -> str | None:
    """A delay makes the resistance fall ever faster, as a cosine. A filter's fall levels off."""
    top = min(scan.hz[-1] for scan in scans)
    if max(scan.hz[0] for scan in scans) > top / 2:
        return None
    hz, impedances, variances = [], [], []
    for scan in scans:
        rows = (scan.hz >= top / 2) & (scan.hz <= top)
        impedance = np.linalg.pinv(scan.admittance[rows])
        hz.append(scan.hz[rows] / top)
        impedances.append(impedance)
        variances.append((_deviation(scan) * sizes(impedance)) ** 2)
    x = np.concatenate(hz)
    if len(np.unique(x)) < 3:
        return None
    # The weights that give a fitted parabola at a half, three quarters and all of the top.
    weights = np.vander([0.5, 0.75, 1.0], 3) @ np.linalg.pinv(np.vander(x, 3))
    resistances = least_real_part(np.tensordot(weights, np.concatenate(impedances), 1))
    falls = -np.diff(resistances)
    doubts = SIGNIFICANT * np.sqrt(np.diff(weights, axis=0) ** 2 @ np.concatenate(variances))
    if np.any(falls <= doubts) or falls[1] < STRAIGHT * falls[0]:
        return None
    # Where a - b f^2 through the first and the last reaches 0.
    ends = np.sqrt(1 + 0.75 * max(resistances[-1], 0) / falls.sum())
    if ends > FORESIGHT:
        return None
    return (
        f"end at {top:.4g} Hz with a resistance that falls ever faster, and would be negative "
        f"from about {float(f'{ends * top:.2g}'):.0f} Hz"
    )
