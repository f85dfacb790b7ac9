"""Admittances that are affine in their parameters: Y(γ, s) = Y0(s) + Σ γ_k·Y_k(s)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Complexes, Floats, Ints
from srgopt.system.errors import InputError

CURRENTS = ("i_d", "i_q")


@dataclass(frozen=True, eq=False)
class AffineLpv:
    """Each parameter γ_k is a product of powers of variables, such as i_d, i_d·i_q or a gain."""

    variables: tuple[str, ...]
    powers: Ints
    """[parameter, variable]."""
    terms: Complexes
    """Y0, Y1, ... as [term, frequency, 2, 2]."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The name of each γ_k."""
        return tuple(
            "*".join(
                name if power == 1 else f"{name}^{power}"
                for name, power in zip(self.variables, row, strict=True)
                if power
            )
            for row in self.powers
        )

    def gamma(self, values: ArrayLike) -> Floats:
        """The parameters for these values of the variables. Both lie along the last axis."""
        return np.prod(np.asarray(values, dtype=float)[..., None, :] ** self.powers, axis=-1)

    def at(self, values: ArrayLike) -> Complexes:
        """The admittance [..., frequency, 2, 2] for these values of the variables."""
        return self.terms[0] + np.tensordot(self.gamma(values), self.terms[1:], axes=1)

    def error(self, values: ArrayLike, exact: Complexes) -> Floats:
        """For each frequency, max ‖Y − exact‖ / max ‖exact‖, both over the rows of `values`."""
        miss = np.linalg.norm(self.at(values) - exact, 2, axis=(-2, -1)).max(axis=0)
        size = np.linalg.norm(exact, 2, axis=(-2, -1)).max(axis=0)
        return miss / np.where(size > 0, size, 1)


def fit_lpv(
    admittance: Callable[[Floats], Complexes], samples: Mapping[str, ArrayLike], degree: int = 1
) -> AffineLpv:
    """The least-squares model in every product of up to `degree` variables.

    `samples` gives each variable's value at each sample. `admittance` takes rows of values and
    returns [row, frequency, 2, 2]. A model that is affine in these products is recovered exactly.
    """
    values = np.column_stack([np.asarray(column, dtype=float) for column in samples.values()])
    rows = (row[::-1] for row in product(range(degree + 1), repeat=len(samples)))
    powers = np.array(sorted((row for row in rows if 0 < sum(row) <= degree), key=sum))
    model = AffineLpv(tuple(samples), powers, np.zeros(0, dtype=complex))
    design = np.column_stack([np.ones(len(values)), model.gamma(values)])
    scale = np.maximum(np.abs(design).max(axis=0), np.finfo(float).tiny)
    if np.linalg.matrix_rank(design / scale) < len(scale):
        cause = f"they are too few or too alike to fix {len(scale)} terms"
        raise InputError.at("", "samples", cause)
    solver = np.linalg.pinv(design / scale) / scale[:, None]
    return replace(model, terms=np.tensordot(solver, admittance(values), axes=1))
