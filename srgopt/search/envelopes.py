"""One envelope of an atlas: regions that reach from no current up to a dispatch, and round it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins
from srgopt.dispatch.problem import PeriodDispatch, Problem
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.aim import LATER_RADIUS
from srgopt.search.angles import HINTED_MODES, certify_states
from srgopt.search.descent import Descent
from srgopt.search.iterate import FIRST_RADIUS, PRICED, PeriodIterate
from srgopt.search.sensitivities import ModeCut, mode_cuts, worst
from srgopt.system.arrays import Floats
from srgopt.system.point import I_D, I_Q, VA, VM
from srgopt.system.progress import Progress

DIRECTIONS = np.vstack([np.eye(4), -np.eye(4)])
"""Those in which a region is widened. The one of less active current starts from no current."""
ABSORBING = 4 + I_D
WIDEST = np.tile([1.0, 0.3, 0.06, 10.0], 2)
"""In each direction: a rating, the usual range of Q, half that of V, and the angles' swing."""
IDLE_I_Q_PU = 0.2
"""A plant with no power keeps this much reactive current either way, to hold its voltage."""
WIDTH_COST, MOST_COST = 0.015, 0.04
"""The share of its cost that the dispatch should pay for width, by the cuts' price, and may pay."""
MOST_UNITS = 8
"""Width takes no more units of backoff than this from a mode, since cuts are linear."""
SPENT = 0.6
"""Of a mode's distance from the boundary, what width may use up at no cost."""
CURVATURE = 0.2
"""Width is charged this share of its largest effect on a mode, whatever its direction."""
ATTEMPTS = 6
BACKOFF_FACTOR, NARROWER, MUCH_NARROWER = 2, 0.7, 0.3
"""A refusal scales the backoff and the width. A dispatch that is too dear scales the width."""


class EnvelopeDescent(Descent):
    """Steers by the modes at the worst corner of a whole envelope round the dispatch."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[SmallSignalModel],
        depth: float,
        level: float,
        progress: Progress,
    ) -> None:
        """The regions reach down by `depth` of each active current. `level` is the backoff."""
        super().__init__(problem, models, progress=progress)
        self.depth, self.level = depth, level
        self._widths = np.zeros((len(models[0].names), len(DIRECTIONS)))
        self._idle_i_q_pu = depth * IDLE_I_Q_PU
        self._held: list[tuple[Floats, Margins]] = []

    def hold(self, others: Sequence[PeriodIterate], origin: PeriodIterate) -> None:
        """Let the envelope hold these dispatches too, each moved as its own moves from `origin`."""
        self._held = [(shifts_between(x.states, origin.states), x.margins) for x in others]

    def cuts_at(self, point: PeriodIterate) -> list[ModeCut]:
        copies, gains, margins = self._reach(point)
        states = point.states
        cuts = mode_cuts(
            self.models, np.concatenate(copies), margins, exact=self.exact, near=states
        )
        return [
            replace(
                cut, slopes=(cut.slopes.reshape(copies.shape) * gains).sum(axis=0), origin=states
            )
            for cut in cuts
        ]

    def settled(self, here: PeriodIterate, radius: float = FIRST_RADIUS) -> PeriodIterate | None:
        """The best dispatch near an assessed one whose envelope keeps the backoff."""
        free = not price_of(here) and all(
            cut.excess < -cut.backoff(self.level) for cut in here.cuts
        )
        return here if free else self.search(here, lambda cut: cut.backoff(self.level), radius)

    def envelope(
        self, narrow: PeriodIterate, *, widen: bool = True
    ) -> tuple[Certificate, PeriodDispatch]:
        """Widen the envelope of a `settled` dispatch, and certify it. Raises NotCertifiedError."""
        widths, share = self._affordable(narrow), float(widen)
        bar = narrow.dispatch.cost + MOST_COST * abs(narrow.dispatch.cost)
        failure = NotCertifiedError("no stable dispatch leaves the plants any width")
        for attempt in range(1, ATTEMPTS + 1):
            self._widths, self._recent = share * widths * (attempt < ATTEMPTS), []
            point = self.settled(self.assessed(narrow), LATER_RADIUS)
            if point is None or (point.dispatch.cost > bar and share > MUCH_NARROWER**2):
                share *= MUCH_NARROWER
                continue
            self.progress(f"Certifying an envelope up to a dispatch at {point.dispatch.cost:,.1f}")
            copies, _, margins = self._reach(point)
            hints = [(cut.network, cut.omega) for cut in worst(point.cuts, HINTED_MODES)]
            try:
                states = np.concatenate(copies)
                found = certify_states(
                    self.models, states, hints, all_angles=False, margins=margins
                )
                return found, point.dispatch
            except NotCertifiedError as error:
                failure, self.level, share = error, BACKOFF_FACTOR * self.level, NARROWER * share
                self._idle_i_q_pu *= NARROWER
        raise failure

    def _reach(self, point: PeriodIterate) -> tuple[Floats, Floats, Margins]:
        """Copies [copy, state, port, 4] of its states whose hull is the envelope, the slope of
        each copy by the states, and the margins of all."""
        idle, reactive = 1 - self.depth * np.array([1, 0.5, 0, 0]), np.eye(4)[I_Q]
        shifts = self._widths.T[:, :, None] * DIRECTIONS[:, None]
        moves = [(idle if j == ABSORBING else np.ones(4), shift) for j, shift in enumerate(shifts)]
        moves += [(idle, sign * self._idle_i_q_pu * reactive) for sign in (1, -1)]
        margins = [point.margins] * len(moves) + [own for _, own in self._held]
        moves += [(np.ones(4), shift) for shift, _ in self._held]
        copies = np.array([point.states * gain + shift for gain, shift in moves])
        gains = np.array([gain for gain, _ in moves])[:, None, None]
        return copies, gains, Margins.joined(margins)

    def _affordable(self, point: PeriodIterate) -> Floats:
        """[port, direction]: the widths at which all ports take equal shares of each mode's margin.

        A plant that hardly moves any mode so gets its whole range, which serves other prices.
        """
        ports, price = self.models[0].ports, price_of(point)
        bought = WIDTH_COST * abs(point.dispatch.cost) / price if price else 0.0
        widths = np.tile(WIDEST, (len(ports), 1))
        widths[:, I_D] = np.maximum(1 - point.states[0, :, I_D], 0.0)
        widths[:, ABSORBING] = [np.clip(-port.p_min_mw / port.rating_mva, 0, 1) for port in ports]
        for cut in point.cuts:
            slopes = cut.slopes.sum(axis=0)
            sizes = np.abs(slopes)
            sizes[:, :VM] = np.hypot(*slopes[:, :VM].T)[:, None]
            rates = slopes @ DIRECTIONS.T + CURVATURE * np.tile(sizes, 2)
            margin = max(-SPENT * cut.excess, 0.0) + min(bought, MOST_UNITS * cut.unit)
            # A port's current and its voltage can be at their worst together.
            each = margin / (2 * len(ports))
            widths = np.minimum(widths, np.divide(each, rates, out=widths.copy(), where=rates > 0))
        return widths


def shifts_between(states: Floats, origin: Floats) -> Floats:
    """From `origin` [state, port, 4] to states of that shape, less the common turn of each."""
    shifts = states - origin
    shifts[..., VA] -= shifts[..., VA].mean(axis=-1, keepdims=True)
    return shifts


def price_of(point: PeriodIterate) -> float:
    """That of its cuts, or 0 where none binds."""
    return point.price if point.price > PRICED * point.penalty else 0.0
