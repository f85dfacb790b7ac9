"""Every state that a box of forecast errors can lead to, as a set that holds them all.

In the variables w = ln(vm) + j·va, and with each bus's balance divided by vm², a branch is
nonlinear only through exp(w_j − w_i). So the change of state is x = S·e + G·r(x), with the
sensitivities S, and remainders r that are bounded by the changes across each branch and at each
bus. If some bounds on those changes reproduce themselves, then by Brouwer's theorem every error in
the box has a power flow within them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from srgopt.powerflow.cases import OperatingCase, SteadyState, settle
from srgopt.powerflow.holds import Holds
from srgopt.powerflow.machine_currents import MachineCurrents
from srgopt.system.arrays import Floats, Ints
from srgopt.system.errors import SolverError
from srgopt.system.point import VA, VM, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Uncertainty

WIDENING = 1.01
"""Each round tries bounds this much wider than the last one needed, so that the rounds end."""
MOST_ROUNDS = 40
LARGEST_CHANGE = 1.0
"""In radians, or as a logarithm of voltage. Bounds that pass this are growing without end."""
PROBES = (3, 3, 65, 3)
"""Along each coordinate, for references that are not quadratic. Curves follow the voltage."""
CHUNK_ENTRIES, KEPT_ENTRIES = 2_000_000, 100_000_000
"""Of the gains G: how many are computed at once, and the most that stay in memory."""
MOST_BUSES_UNASKED = 3_000
"""The gains of a larger network outlast its plan, so only a box that is asked for gets them."""
SINGLE_PRECISION = 1 + 1e-4
"""Allows for the rounding of gains that are kept in 32 bits."""


@dataclass(frozen=True, eq=False)
class Reach:
    """The ports' coordinates are `centre + generators @ u`, for some u with all |u| <= 1."""

    nominal: Floats
    """[converter, coordinate], with no error."""
    centre: Floats
    generators: Floats
    """[converter, coordinate, term]."""
    bounded: bool = True
    """If not, no power flow is shown to exist, and this is only the first-order estimate."""
    bus_vm_pu: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    """[3, bus]: the voltage with no error, and the least and the most."""

    @classmethod
    def unknown(cls, scenario: Scenario, point: OperatingPoint) -> "Reach":
        here = point.at_ports(scenario.ports)
        return cls(here, here, np.zeros((*here.shape, 1)), False, np.tile(point.vm_pu, (3, 1)))

    def with_load_error(self, share: float) -> "Reach":
        """With the voltages at which exact loads have the admittances of loads that are off."""
        factors = np.array([1.0, 1 + share, 1 - share]) ** -0.5
        return replace(self, bus_vm_pu=self.bus_vm_pu * factors[:, None])

    def of(self, converters: np.ndarray) -> "Reach":
        """The set for some of the converters."""
        parts = self.nominal[converters], self.centre[converters], self.generators[converters]
        return Reach(*parts, self.bounded, self.bus_vm_pu)

    def support(self, k: int, normals: Floats) -> Floats:
        """The most that each row of `normals` can give with converter k's current."""
        return np.asarray(
            normals @ self.centre[k, :VM] + abs(normals @ self.generators[k, :VM]).sum(1)
        )

    @cached_property
    def vm_pu(self) -> Floats:
        """[converter, 2]: the least and the most voltage."""
        return self.centre[:, VM, None] + np.outer(abs(self.generators[:, VM]).sum(axis=1), [-1, 1])

    @cached_property
    def leads_degree(self) -> Floats:
        """[k, l]: the most by which the angle of converter k can lead that of converter l."""
        angles, centre = self.generators[:, VA], self.centre[:, VA]
        spans = np.reshape([abs(own - angles).sum(axis=1) for own in angles], (len(angles),) * 2)
        return np.asarray(centre[:, None] - centre + spans)

    def outline(self, k: int) -> Floats:
        """The corners of converter k's set of currents, counter-clockwise."""
        steps = self.generators[k, :VM].T
        steps = steps * np.where(np.arctan2(steps[:, 1], steps[:, 0]) < 0, -2, 2)[:, None]
        steps = steps[np.argsort(abs(np.arctan2(steps[:, 1], steps[:, 0])))]
        half = np.cumsum(np.vstack([-steps.sum(axis=0) / 2, steps]), axis=0)
        return np.asarray(self.centre[k, :VM] + np.vstack([half, -half]))

    @cached_property
    def current_pu(self) -> Floats:
        """The largest current of each converter."""
        return np.array([np.hypot(*self.outline(k).T).max() for k in range(len(self.centre))])


def reach(
    case: OperatingCase,
    dispatch: OperatingPoint,
    holds: Holds,
    box: Uncertainty,
    nominal: OperatingPoint | None = None,
) -> Reach:
    """A set that holds the case's state for every error in the box, unless it is not `bounded`.

    Raises SolverError if the case has no power flow even with no error. `nominal` is that one, if
    it is known.
    """
    nominal = nominal or settle(case, dispatch, holds).point
    try:
        # The remainders are least if the expansion is about the middle of the box.
        half = replace(case, shortfall=box.shortfall / 2)
        middle = settle(half, dispatch, holds, nominal)
        found = _Expansion(middle).reach(nominal, box)
    except (SolverError, RuntimeError):
        return Reach.unknown(case.scenario, nominal)
    machines = case.scenario.lost_generators[[each.row for each in case.scenario.machines]]
    lost = np.append(case.scenario.lost_converters, machines)
    found.centre[lost], found.generators[lost] = found.nominal[lost], 0.0
    return found


class _Expansion:
    """The equations about the steady state at the middle of a box: their tangent and the rest."""

    def __init__(self, state: SteadyState) -> None:
        equations, self._state = state.equations, state
        scenario, size = equations.scenario, len(state.point.vm_pu)
        self._size, self._rows = size, scenario.converter_rows
        self._vm = np.where(scenario.energised, state.point.vm_pu, 1.0)
        voltage, y = state.point.vm_pu * np.exp(1j * state.x[:size]), equations.admittance.tocoo()
        power = voltage[y.row] * (y.data * voltage[y.col]).conj()
        flows = sparse.csr_array((power, y.coords), shape=y.shape)
        between = (y.row != y.col) & (power != 0)
        ends = np.sort(np.array(y.coords, dtype=int)[:, between], axis=0)
        keys, pair = np.unique(ends[0] * size + ends[1], return_inverse=True)
        (near, far), pairs = np.divmod(keys, size), len(keys)

        # What each pair of buses adds to their balances, for a unit of exp(w_j - w_i).
        bus, mutual = y.row[between], power[between]
        self._mutual = sparse.csr_array((mutual, (bus, pair)), shape=(size, pairs))
        self._ratings = scenario.ratings_mva / scenario.network.base_mva * self._vm[self._rows]
        self._conversion = self._ratings * (state.coordinates[:, 0] - 1j * state.coordinates[:, 1])
        self._demand = -flows.sum(axis=1)
        np.add.at(self._demand, self._rows, self._conversion)

        count, buses, per_vm = 2 * len(self._rows), np.arange(size), 1 / self._vm
        self._splits = np.cumsum([size, pairs, pairs, len(self._rows)])
        _, rises, turns, angles, currents = np.split(
            np.arange(self._splits[-1] + count), self._splits
        )
        converters = _sparse(
            (self._splits[-1] + count, len(state.x)),
            (buses, size + buses, per_vm),
            (rises, size + far, per_vm[far]),
            (rises, size + near, -per_vm[near]),
            (turns, far, 1.0),
            (turns, near, -1.0),
            (angles, self._rows, 1.0),
            (currents, 2 * size + np.arange(count), 1.0),
        )
        self._machines = MachineCurrents(state, flows)
        self._watched = sparse.vstack([converters, self._machines.tangents], format="csr")
        """Takes the variables to: ln(vm) at each bus, its change and the angle's across each pair,
        the converters' angles, i_d and i_q, and the machines' i_d, i_q and angles."""
        kept = np.flatnonzero(equations.kept)
        self._terms = _sparse(
            (len(state.x), 2 * pairs + len(kept)),
            (bus, pair, mutual.real),
            (bus, pairs + pair, mutual.imag),
            (size + bus, pair, mutual.imag),
            (size + bus, pairs + pair, -mutual.real),
            (kept, 2 * pairs + np.arange(len(kept)), 1.0),
        ).tocsc()
        """What a unit of each remainder adds to the equations: two for each pair, and one each."""

        errors = state.error_terms()
        self._loads = (
            errors[:size, :size].diagonal() + 1j * errors[size : 2 * size, :size].diagonal()
        )
        used = np.flatnonzero(errors.any(axis=0))
        self._is_load = used < size
        self._slopes = self._watched @ state.response(errors[:, used])
        self._slopes[converters.shape[0] :] += self._machines.of_errors(errors[:, used])
        count = len(self._rows)
        first = self._splits[-1] + np.arange(count)
        self._outputs = np.column_stack([first, first + count, self._rows, first - count])
        i_d, i_q, va = np.arange(converters.shape[0], len(self._slopes)).reshape(3, -1)
        self._outputs = np.vstack(
            [self._outputs, np.column_stack([i_d, i_q, self._machines.rows, va])]
        )
        """Where the ports' coordinates are among the watched changes."""
        self._kept: list[tuple[slice, Floats, Floats]] = []

    def reach(self, nominal: OperatingPoint, box: Uncertainty) -> Reach:
        radii = np.where(self._is_load, box.load, box.shortfall / (2 - box.shortfall))
        span = abs(self._slopes) @ radii
        low, high = -span, span
        for _ in range(MOST_ROUNDS):
            low, high = WIDENING * np.minimum(low, 0), WIDENING * np.maximum(high, 0)
            if not np.all(np.maximum(-low, high)[: self._splits[2]] < LARGEST_CHANGE):
                break
            centres, widths = self._remainders(low, high, box.load)
            shift = self._watched @ self._state.response((self._terms @ centres)[:, None])[:, 0]
            slack, terms = np.zeros(len(shift)), [self._slopes[self._outputs] * radii]
            for chunk, sizes, outputs in self._gains():
                slack += SINGLE_PRECISION * (sizes @ widths[chunk].astype(np.float32))
                terms.append(outputs * widths[chunk])
            needed = shift - span - slack, shift + span + slack
            if np.all((needed[0] >= low) & (needed[1] <= high)):
                return self._in_coordinates(nominal, shift, terms, needed, self._machines.linear)
            low, high = needed
        terms = [self._slopes[self._outputs] * radii]
        return self._in_coordinates(nominal, 0 * span, terms, (-span, span), False)

    def _gains(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """In chunks of remainders: |G|, and G for the converters' coordinates."""
        if self._kept:
            yield from self._kept
            return
        rows, columns = self._watched.shape[0], self._terms.shape[1]
        step = max(1, CHUNK_ENTRIES // rows)
        for first in range(0, columns, step):
            chunk = slice(first, first + step)
            gains = self._watched @ self._state.response(self._terms[:, chunk].toarray())
            part = chunk, abs(gains).astype(np.float32), gains[self._outputs]
            self._kept += [part] if rows * columns <= KEPT_ENTRIES else []
            yield part

    def _remainders(self, low: Floats, high: Floats, load: float) -> tuple[Floats, Floats]:
        """The middle and the half-width of each remainder, while the changes keep to bounds."""
        level, rise, turn, _, currents = np.split(np.maximum(-low, high), self._splits)
        size, rows = np.hypot(rise, turn), self._rows
        quartic = np.cosh(size) - 1 - size**2 / 2
        of_pairs = (
            np.append((rise**2 - turn**2) / 4, 0 * rise),
            np.append(size**2 / 4 + quartic, rise * turn + quartic),
        )
        # At a bus: the odd terms of its branches, and its load and converters over vm².
        curved = self._demand * (np.expm1(2 * level) - 2 * level) / 2
        widths = _parts(curved) + abs(self._mutual) @ (np.sinh(size) - size)
        widths += load * _parts(self._loads) * np.expm1(2 * level)
        own = -self._conversion * (np.expm1(level) - level)[rows] / 2
        np.add.at(curved, rows, own)
        moved = self._ratings * currents[: 2 * len(rows)].reshape(2, -1) * np.expm1(level)[rows]
        np.add.at(widths.T, rows, (_parts(own) + moved).T)
        held = np.zeros((2, 2, len(rows)))
        for k in self._hold_slopes:
            held[..., k] = self._of_hold(k, low[self._outputs[k]], high[self._outputs[k]])
        if shared := self._state.equations.sharing:
            held[:, 0] = shared.mix @ held[0, 0], abs(shared.mix) @ held[1, 0]
        kept = self._state.equations.kept
        centres = np.concatenate([curved.real, curved.imag, held[0].ravel()])[kept]
        return np.append(of_pairs[0], centres), np.append(
            of_pairs[1], np.append(widths, held[1])[kept]
        )

    def _of_hold(self, k: int, low: Floats, high: Floats) -> Floats:
        """The middle and the half-width of what a converter's references leave of their tangent."""
        equations, here = self._state.equations, self._state.coordinates[k]
        hold, dispatched = equations.holds[k], equations.dispatched[k]
        slopes = self._hold_slopes[k] * [1.0, 1.0, here[VM], np.degrees(1.0)]
        if hold.true is None:
            sizes = np.maximum(-low, high)[:VA]
            bend = slopes[:, VM] * (np.expm1(sizes[VM]) - sizes[VM]) / 2
            sizes[VM] = here[VM] * np.expm1(sizes[VM])
            return np.array([bend, abs(bend) + abs(hold.forms[:, 1:, 1:]) @ sizes @ sizes])
        changes = np.array(list(product(*map(np.linspace, low, high, PROBES))))
        rows = here + changes * [1.0, 1.0, 0.0, np.degrees(1.0)]
        rows[:, VM] *= np.exp(changes[:, VM])
        values = hold.references(dispatched, np.vstack([here, rows]))
        left = (values[1:] - values[0] - changes @ slopes.T).reshape(*PROBES, 2)
        # Between probes it may do what it does from one probe to the next, along each coordinate.
        steps = sum(abs(np.diff(left, axis=axis)).reshape(-1, 2).max(axis=0) for axis in range(4))
        least, most = left.reshape(-1, 2).min(axis=0), left.reshape(-1, 2).max(axis=0)
        return np.array([most + least, most - least + steps]) / 2

    @cached_property
    def _hold_slopes(self) -> dict[int, Floats]:
        equations, rows = self._state.equations, self._state.coordinates
        holding = np.flatnonzero(equations.holding).tolist()
        return {k: equations.holds[k].slopes(equations.dispatched[k], rows[k]) for k in holding}

    def _in_coordinates(
        self,
        point: OperatingPoint,
        shift: Floats,
        terms: list[Floats],
        ends: tuple[Floats, Floats],
        bounded: bool,
    ) -> Reach:
        """`ends` are the least and the most of each watched change."""
        nominal, changes = (
            point.at_ports(self._state.equations.scenario.ports),
            shift[self._outputs],
        )
        here = np.vstack([self._state.coordinates, self._machines.coordinates])
        if len(self._machines.rows):
            level, rise, turn = np.split(np.abs(ends).max(axis=0), self._splits)[:3]
            size, own = np.hypot(rise, turn), np.zeros((*nominal.shape, 2))
            left = self._machines.remainders(abs(self._mutual) @ (np.expm1(size) - size), level)
            own[len(self._rows) :, [0, 1], [0, 1]] = left
            terms = [*terms, own]
        generators = np.concatenate([*terms, np.zeros((*nominal.shape, 1))], axis=2)
        level = abs(changes[:, VM]) + abs(generators[:, VM]).sum(axis=1)
        # vm = vm0·exp(a) lies above its tangent, by this much at most.
        generators[:, VM, -1] = (np.expm1(level) - level) / 2
        changes[:, VM] += generators[:, VM, -1]
        units = np.ones(nominal.shape)
        units[:, VM], units[:, VA] = here[:, VM], np.degrees(1.0)
        voltages = np.vstack(
            [point.vm_pu, self._state.point.vm_pu * np.exp(np.array(ends)[:, : self._size])]
        )
        return Reach(
            nominal, here + units * changes, units[..., None] * generators, bounded, voltages
        )


def _sparse(shape: tuple[int, int], *blocks: tuple[Ints, Ints, Floats | float]) -> sparse.csr_array:
    """From blocks of rows, columns and values."""
    whole = ((rows, columns, values * np.ones(len(rows))) for rows, columns, values in blocks)
    rows, columns, values = map(np.concatenate, zip(*whole, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _parts(power: np.ndarray) -> Floats:
    """The sizes of the active and the reactive parts, as two rows."""
    return abs(np.array([power.real, power.imag]))
