"""Every mode at one point, with who takes part in it and its shape."""

from dataclasses import dataclass

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel
from srgopt.dynamics.devices.converters import Gfm
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.machines.rotors import Gencls
from srgopt.dynamics.devices.machines.synchronous import SynchronousMachine
from srgopt.dynamics.free_angle import AT_ZERO
from srgopt.dynamics.modal.modes import damping_ratios
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Bools, Complexes, Floats
from srgopt.system.limits import check_size
from srgopt.system.point import VA, VM

SWING_HZ = 0.1, 5.0
SWING_SHARE = 0.15
"""A swing mode lies in that band, and has this share of its participation in the angles and speeds
of rotors and of grid-forming converters. A strong stabiliser leaves them about a quarter."""
SWING_DAMPING = 0.5
"""A mode with a higher damping ratio is gone before it has swung once."""
ROUNDING = 1e-8
"""Of an eigenvalue's real part, as a share of its size."""
MOST_STATES = 8_000
"""Each matrix of eigenvectors then takes a gigabyte."""
_SWINGING = ("angle", "theta", "speed")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One of each conjugate pair, rightmost first. Plants are in the model's order."""

    values: Complexes
    participation: Floats
    """[mode, plant]. The rest of each row, to 1, is the network's."""
    leading_states: tuple[str, ...]
    """Of the plant with the largest share in each mode, the state with the largest factor."""
    swings: Bools
    shapes: Complexes
    """[mode, plant]: the speed of a rotor or a grid-forming converter, or else the frequency at
    the plant's bus. The largest in each mode is 1."""

    @property
    def damping_ratios(self) -> Floats:
        """A mode at 0 has 0."""
        return damping_ratios(self.values)

    @property
    def growing(self) -> Bools:
        return self.values.real > AT_ZERO + ROUNDING * np.abs(self.values)


def are_swings(values: Complexes, shares: Floats) -> Bools:
    """Which modes are swing modes, given the share that angles and speeds have in each."""
    hz, ringing = values.imag / (2 * np.pi), damping_ratios(values) < SWING_DAMPING
    return (shares >= SWING_SHARE) & ringing & (SWING_HZ[0] <= hz) & (hz <= SWING_HZ[1])


def state_names(device: Device, count: int) -> list[str]:
    """The name of each row of a device's states."""
    equations = getattr(device, "equations", None)
    if not isinstance(equations, BlockModel):
        return [f"state {k + 1}" for k in range(count)]
    return [name for name, phasor in equations.layout.items() for _ in range(1 + phasor)]


def _swings(device: Device) -> bool:
    return isinstance(getattr(device, "equations", None), SynchronousMachine | Gfm)


def speed_state(device: Device) -> int | None:
    """Where the speed of a rotor or of a grid-forming converter is among its states, if it is."""
    names = state_names(device, 0) if _swings(device) else []
    return names.index("speed") if "speed" in names else None


def spectrum(model: SmallSignalModel, coordinates: Floats) -> Spectrum:
    """All the modes, by a dense method. The free angles are none of them."""
    matrices = model.linearise(coordinates)
    loop = model.loop(matrices)
    pencil = loop.pencil(matrices)
    check_size(len(pencil.dynamic), MOST_STATES, "states", model.scenario.source, "modes")
    values, right, left = pencil.eigenvectors()
    names = np.full(len(right), "", dtype=object)
    swinging = np.zeros(len(right), dtype=bool)
    for device, rows in zip(model.devices, loop.states, strict=True):
        names[rows] = state_names(device, len(rows))
        if _swings(device):
            swinging[rows] = np.isin(names[rows], _SWINGING)
    if loop.free:
        # A left eigenvector does not see the turn, which gives its entry for the state replaced.
        turns, references = loop.free.turns, loop.free.references
        left[references] = -(turns.T @ left) / turns[references].diagonal()[:, None]
    right = loop.restored(values, right)
    factors = left * right
    factors /= factors.sum(axis=0)

    # The constant voltage of a GENCLS is a state only in form.
    kept = np.flatnonzero(np.abs(factors[names == Gencls.STATE].sum(axis=0)) < 0.5)
    kept = kept[np.argsort(-values[kept].real)]
    values, right, factors = values[kept], right[:, kept], factors[:, kept]
    values[np.abs(values) <= AT_ZERO] = 0

    own = np.array([factors[rows].sum(axis=0) for rows in loop.states]).T
    shares = np.abs(own) / (np.abs(own).sum(axis=1) + np.abs(1 - own.sum(axis=1)))[:, None]
    sizes = np.abs(factors)
    leaders = [loop.states[k] for k in shares.argmax(axis=1)]
    speeds = _bus_frequencies(model, coordinates, values, right)
    for k, (device, rows) in enumerate(zip(model.devices, loop.states, strict=True)):
        if (state := speed_state(device)) is not None:
            speeds[k] = right[rows[state]] / np.sqrt(model.ratings_pu[k])
    largest = speeds[np.abs(speeds).argmax(axis=0), np.arange(len(values))]
    return Spectrum(
        values,
        shares,
        tuple(names[rows[sizes[rows, k].argmax()]] for k, rows in enumerate(leaders)),
        are_swings(values, sizes[swinging].sum(axis=0) / sizes.sum(axis=0)),
        (speeds / np.where(largest == 0, 1, largest)).T,
    )


def _bus_frequencies(
    model: SmallSignalModel, coordinates: Floats, values: Complexes, right: Complexes
) -> Complexes:
    """[plant, mode], in pu. The first variables are the nodes' v_d and v_q in turn."""
    nodes, angles = model.grid.circuit.nodes[model.rows], np.radians(coordinates[:, VA, None])
    across = right[2 * nodes + 1] * np.cos(angles) - right[2 * nodes] * np.sin(angles)
    across *= (nodes >= 0)[:, None] / coordinates[:, VM, None]
    return np.asarray(across * values / model.grid.circuit.omega0)
