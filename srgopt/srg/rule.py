"""The paper's inequality on the parameters of an affine model. It is no guarantee of stability."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srgopt.srg.graph import Disc, projection
from srgopt.srg.margins import Tau, margin
from srgopt.srg.matrices import Operator
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import InputError

Form = Literal["theorem", "signs"]


class Polytope(NamedTuple):
    """`normals @ γ <= offsets`. The last row is the rule, and the others fix its signs."""

    normals: Floats
    offsets: Floats


@dataclass(frozen=True, eq=False)
class PaperRule:
    """At each frequency ρ0 > 0, and

    - "theorem": ρ0 > |Σ c_k·γ_k| − Σ r_k·|γ_k|, as Theorem 2 has it;
    - "signs": ρ0 > Σ r_k·|γ_k| − |Σ c_k·γ_k|, as the paper's sign patterns have it.

    `rho0` has one entry for each frequency. The c_k and r_k have one row for each.
    """

    rho0: Floats
    centres: Floats
    half_widths: Floats
    form: Form

    def __post_init__(self) -> None:
        if self.form not in ("theorem", "signs"):
            raise InputError.at("", "form", f'expected "theorem" or "signs", got {self.form!r}')

    @classmethod
    def of(
        cls,
        terms: Sequence[Operator] | np.ndarray,
        grid: Operator | Disc,
        hz: ArrayLike | None = None,
        *,
        form: Form = "signs",
        tau: Tau = (0, 1),
    ) -> "PaperRule":
        """The rule for Y0 + Σ γ_k·Y_k on a grid, where `terms` is (Y0, Y1, ...)."""
        if len(terms) < 2:
            raise InputError.at("", "terms", "expected Y0 and at least one more term")
        shadows = [projection(term, hz) for term in terms[1:]]
        rho0 = np.atleast_1d(margin(terms[0], grid, hz, tau=tau))
        rho0, *parts = np.broadcast_arrays(rho0, *(part for pair in shadows for part in pair))
        return cls(rho0, np.column_stack(parts[::2]), np.column_stack(parts[1::2]), form)

    @property
    def _side(self) -> float:
        return 1.0 if self.form == "theorem" else -1.0

    def slack(self, gamma: ArrayLike, spread: ArrayLike | None = None) -> Floats:
        """ρ0 less the right-hand side, along a new last axis of frequencies. Positive passes.

        With `spread`, it is a lower bound over all parameters within that much of `gamma`.
        """
        values = np.asarray(gamma, dtype=float)
        excess = self._side * (abs(values @ self.centres.T) - abs(values) @ self.half_widths.T)
        if spread is not None:
            excess = excess + np.asarray(spread) @ (abs(self.centres) + self.half_widths).T
        return self.rho0 - np.maximum(excess, 0)

    def accepts(self, gamma: ArrayLike) -> Bools:
        """Whether the parameters, along the last axis, pass at every frequency."""
        return np.all(self.slack(gamma) > 0, axis=-1)

    def polytopes(self, index: int) -> tuple[Polytope, ...]:
        """The closure of one frequency's set: a polytope for each sign of every γ_k and of Σ cγ.

        There are 2^(n_p + 1) of them, of which some may be empty, and none where ρ0 = 0.
        """
        if self.rho0[index] <= 0:
            return ()
        c, r = self.centres[index], self.half_widths[index]
        offsets = np.append(np.zeros(len(c) + 1), self.rho0[index])
        return tuple(
            Polytope(np.vstack([-np.diag(s), -t * c, self._side * (t * c - r * s)]), offsets)
            for t, *s in product((1.0, -1.0), repeat=len(c) + 1)
        )
