"""A converter whose equations are the user's own Python class. Loading one runs its code."""

import copy
import importlib
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any
from uuid import uuid4

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel
from srgopt.dynamics.devices.device import Device, StateSpace, first_two
from srgopt.dynamics.devices.equations import Equations, NonlinearDevice
from srgopt.dynamics.devices.limiters import bindings, resting
from srgopt.dynamics.devices.pinned import PinnedEquations, TurnedEquations
from srgopt.dynamics.devices.turning import plant_turn
from srgopt.formats.files import beside, read_text
from srgopt.powerflow.holds import Hold
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import InputError
from srgopt.system.point import VA
from srgopt.system.schema import suggestion

METHODS = ("equilibrium", "derivatives", "current")
PROBES = np.array(list(product((0.1, 0.6), (-0.25, 0.2), (0.98, 1.03))))
"""The setpoints at which a model is tried when it is loaded."""
SLIP = 1e-6
"""The change of frequency, in pu, with which a model's droop is measured."""
TURN_DEGREE, TURNED_AT_REST, ALIKE = 40.0, 1e-6, 1e-3
"""The second angle at which a model is tried, the largest rate there, and the share by which its
admittance may differ: central differences blur a steep curve differently at each angle."""
AT_REST = 1e-7
"""How far from rest an equilibrium may be, in units of the states."""


def load_class(model: str, source: str) -> type:
    """The class that "file.py:Class" or "package.module:Class" in a scenario file names."""
    where, _, name = model.rpartition(":")
    if where.lower().endswith(".py"):
        path = beside(source, where).resolve()
        module = _run_file(str(path), read_text(path))
    else:
        with _blamed(source, "model", f'importing "{where}"'):
            module = importlib.import_module(where)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        cause = f'{where} has no class "{name}"; {suggestion(name, classes)}'
        raise InputError.at(source, "model", cause)
    if missing := [x for x in METHODS if not callable(getattr(classes[name], x, None))]:
        raise InputError.at(source, "model", f"{model} lacks the method {' and '.join(missing)}")
    return classes[name]


@lru_cache(maxsize=256)
def _run_file(path: str, text: str) -> ModuleType:
    """The module of a file, which is run again only if its text has changed."""
    module = ModuleType(f"srgopt_model_{uuid4().hex}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # Dataclasses look their module up there.
    with _blamed(path, "", "running the file"):
        exec(compile(text, path, "exec"), vars(module))
    return module


@contextmanager
def _blamed(file: str, place: str, doing: str) -> Iterator[None]:
    """Report an exception in the user's code as bad input, at the last line of theirs it passed."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [
            (frame.filename, frame.lineno)
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename != __file__
            and Path(frame.filename).name != "contextlib.py"
            and "importlib" not in frame.filename
        ]
        if isinstance(error, SyntaxError) and error.filename:
            frames = [(error.filename, error.lineno)]
        if frames:
            file, line = [frame for frame in frames if frame[0] == frames[0][0]][-1]
            place = f"line {line}"
        cause = f"{doing} raised {type(error).__name__}: {error}"
        if "broadcast" in cause or "truth value of an array" in cause or "inhomogeneous" in cause:
            cause += " (its arguments are arrays, with any number of batch axes)"
        raise InputError.at(file, place, cause) from error


class _Checked:
    """The user's equations, with their exceptions and their results' shapes reported as faults."""

    def __init__(self, kind: type, control: Mapping[str, Any], frequency_hz: float) -> None:
        self._name = kind.__name__
        self._file = getattr(sys.modules.get(kind.__module__), "__file__", None) or kind.__module__
        with _blamed(self._file, "", f"{self._name}(control, frequency_hz)"):
            self.own = kind(copy.deepcopy(dict(control)), frequency_hz)

    def fault(self, method: str, cause: str) -> InputError:
        return InputError.at(self._file, f"{self._name}.{method}", cause)

    def _call(self, method: str, *arguments: object) -> Any:
        with _blamed(self._file, "", f"{self._name}.{method}"):
            return getattr(self.own, method)(*copy.deepcopy(arguments))

    def _array(self, method: str, what: str, value: Any, shape: tuple[int, ...], kinds: str) -> Any:
        """The value as an array of this shape. Its NumPy kind must be among `kinds`."""
        try:
            array = np.asarray(value)
        except ValueError:
            cause = f"the rows of {what} differ in shape; pass them through np.broadcast_arrays"
            raise self.fault(method, cause) from None
        if array.dtype.kind not in kinds:
            numbers = "numbers" if "c" in kinds else "real numbers"
            raise self.fault(method, f"{what} must be {numbers}, not {array.dtype}")
        if array.shape != shape:
            raise self.fault(method, f"{what} must have the shape {shape}, not {array.shape}")
        return array

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        method, result = "equilibrium", self._call("equilibrium", v_bus, i_bus)
        paired = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)
        if not paired or not hasattr(result[0], "__len__") or not len(result[0]):
            raise self.fault(method, "it must return the states and a dictionary of references")
        if len(result[1]) < 2:
            raise self.fault(method, "it must return two references or more")
        states = self._array(method, "the states", result[0], (len(result[0]), *v_bus.shape), "fi")
        references = {}
        for key, value in result[1].items():
            value = np.full(v_bus.shape, value) if np.isscalar(value) else value
            references[str(key)] = self._array(method, f'"{key}"', value, v_bus.shape, "fi")
        return states, references

    def derivatives(self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]) -> Floats:
        rates = self._call("derivatives", x, v_bus, references)
        return np.asarray(self._array("derivatives", "the rates", rates, x.shape, "fi"))

    def current(self, x: Floats, v_bus: Complexes) -> Complexes:
        value = self._call("current", x, v_bus)
        return np.asarray(self._array("current", "the current", value, x.shape[1:], "fic") + 0j)


class CustomDevice(NonlinearDevice):
    """A user's equations. Each equilibrium that is linearised is first shown to be one."""

    equations: _Checked

    def __init__(self, kind: type, control: Mapping[str, Any], frequency_hz: float) -> None:
        super().__init__(_Checked(kind, control, frequency_hz))
        together = self.state_space(PROBES).matrix[-1]
        alone = self.state_space(PROBES[-1:]).matrix[0]
        if not np.allclose(together, alone, rtol=1e-5, atol=1e-8 * np.abs(alone).max()):
            cause = "a setpoint's result depends on the others in its batch, or on earlier calls"
            raise self.equations.fault("derivatives", cause)
        if self._depends_on_angle():
            cause = (
                "the plant answers differently when its bus voltage and current are turned "
                "together. It must behave alike at every angle: apply gains that differ between d "
                "and q in the plant's own frame, and take a voltage's size with np.abs"
            )
            raise self.equations.fault("derivatives", cause)
        self.droop = self._droop(frequency_hz)
        self._forming = bool(getattr(kind, "grid_forming", False))
        *others, last = self.references(PROBES)
        self.assumptions = (
            f"It follows the equations of {kind.__name__}. Through an outage it keeps "
            f"{', '.join(others)} and {last}."
            + " Its first reference is no power, so no shortfall applies to it."
            * (not self._forming and not self.follows),
        )

    def _depends_on_angle(self) -> bool:
        """Whether its admittance in its bus's frame differs at another angle, wherever it is tried.

        Code that finds its equilibrium at angle 0 only has no other behaviour to compare with.
        """
        turned = NonlinearDevice(TurnedEquations(self.equations, np.array([TURN_DEGREE])))
        with np.errstate(all="ignore"), suppress(InputError):
            v_bus, x, references = turned._rest(PROBES)
            rates = turned.equations.derivatives(x, v_bus, references)
            missed = turned.equations.current(x, v_bus) - (PROBES[:, 0] + 1j * PROBES[:, 1])
            if max(np.abs(rates).max(), np.abs(missed).max()) < TURNED_AT_REST:
                return bool(np.all(self.admittance_change(turned, PROBES) > ALIKE))
        return False

    def _droop(self, frequency_hz: float) -> float | None:
        """From the linear model's steady response to a bus that turns at a steady rate."""
        point, matrix = PROBES[-1], self.state_space(PROBES[-1:]).matrix[0]
        turn = plant_turn(matrix, point[2] + 0j, complex(*point[:2]))
        if turn is None:
            return None
        behind = np.linalg.lstsq(matrix[:-2, :-2], turn)[0]
        given = np.append(-2 * np.pi * frequency_hz * matrix[-2:, :-2] @ behind, 0.0)
        ahead, back = self.held(point + SLIP * np.array([given, -given]))[0]
        return round(float(back - ahead) / (2 * SLIP), 3)

    @property
    def own_equations(self) -> Equations:
        own: Equations = self.equations.own
        return own

    def covers(self, point: Floats) -> bool:
        """A diagram of blocks holds only within its limiters."""
        own = self.own_equations
        if not isinstance(own, BlockModel):
            return True
        return not any(binding.outside for binding in bindings(resting(own, point[None])))

    def state_space(self, points: Floats) -> StateSpace:
        with np.errstate(all="ignore"):
            model = super().state_space(points)
            v_bus, x, references = self._rest(points)
            rates = self.equations.derivatives(x, v_bus, references).T
            missed = self.equations.current(x, v_bus) - (points[:, 0] + 1j * points[:, 1])
        gains = np.abs(model.matrix[:, :-2]).sum(axis=2)
        moving = ~(np.abs(rates) <= AT_REST * np.maximum(gains, 1))
        finite = np.isfinite(np.abs(model.matrix).sum(axis=(1, 2)))
        for k in np.flatnonzero(~finite | moving.any(axis=1) | ~(np.abs(missed) < 1e-6))[:1]:
            if not finite[k]:
                cause = "the equations are not finite"
            elif moving[k].any():
                state = moving[k].argmax()
                cause = f"this is no equilibrium: x[{state}] changes at {rates[k, state]:.3g} 1/s"
            else:
                cause = f"the current at rest differs from i_bus by {abs(missed[k]):.3g} pu"
            at = "i_bus = {:.4g}{:+.4g}j and v_bus = {:.4g}".format(*points[k])
            raise self.equations.fault("equilibrium", f"{cause}, at {at}")
        return model

    @cached_property
    def hold(self) -> Hold:
        """The user's equations always decide: no number of probes shows that a fit is exact."""
        return replace(super().hold, true=self._references_at_rest)

    def _references_at_rest(self, dispatched: Floats, rows: Floats) -> Floats:
        equations = PinnedEquations(self.equations, dispatched, rows[:, VA])
        return first_two(NonlinearDevice(equations).references(rows)).T

    @property
    def follows(self) -> bool:
        """A plant that is sent a power is taken to follow the grid, unless its class denies it."""
        return not self._forming and next(iter(self.references(PROBES)))[:1] in ("p", "P")

    def pinned(self, dispatched: Floats, coordinates: Floats) -> Device:
        if len(self.references(PROBES)) == 2:
            return self
        return NonlinearDevice(
            PinnedEquations(self.equations, dispatched, np.ravel(coordinates[..., VA]))
        )
