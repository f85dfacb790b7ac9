"""Checking a certificate once for all the periods whose loads are nearly the same.

Periods differ in their dynamics by the scale of the loads alone. A check at one scale bounds the
error of load that the grid's side allows, and a scale within that bound is one such error.
"""

from dataclasses import replace

from srgopt.certification.certificate import Certificate
from srgopt.certification.load_margin import has_closed_form, load_margin, margin_left
from srgopt.certification.refusal import NotCertifiedError
from srgopt.search.periods import Periods, Rechecked

WIDEST = 0.1
"""The largest error of load that is looked for. The bound is looser for a wider one."""
KEPT = 0.5
"""A period is checked by itself unless this share of the bound is left for its own errors."""


class LoadLevels:
    """One set of regions, with the periods in which it has been checked."""

    def __init__(self, periods: Periods) -> None:
        self.periods = periods
        self._discs: dict[int, Certificate] = {}
        self._bounded: dict[int, Rechecked[Certificate]] = {}
        self._refused: list[float] = []

    def learn(self, t: int, certificate: Certificate) -> None:
        """These discs have passed in period t."""
        self._discs[t] = certificate

    def held(self, t: int) -> Rechecked[Certificate]:
        """The regions as they hold in period t, or a NotCertifiedError."""
        try:
            return self._carried(t) or self._checked(t)
        except NotCertifiedError:
            self._refused.append(float(self.periods.horizon.load_scale[t]))
            raise

    def may_hold(self, t: int) -> bool:
        """False if they have failed at a load between this period's and all where they passed."""
        loads = self.periods.horizon.load_scale
        here, passed = loads[t], loads[list(self._discs)]
        least, most = passed.min(), passed.max()
        return not any(here <= x < least or most < x <= here for x in self._refused)

    def _carried(self, t: int) -> Rechecked[Certificate] | None:
        loads, best, most = self.periods.horizon.load_scale, None, 0.0
        for u, level in self._bounded.items():
            margin = level.load_margin or 0.0
            left = margin_left(margin, float(loads[u]), float(loads[t]))
            if left > max(most, KEPT * margin) and self._devices(t, level) == self._devices(
                u, level
            ):
                best, most = level, left
        if best is None:
            return None
        return Rechecked(self.periods.studies[t].labelled(best.own), best.stored, most)

    def _checked(self, t: int) -> Rechecked[Certificate]:
        """With the discs of the nearest load, or new ones where those fail."""
        loads, study = self.periods.horizon.load_scale, self.periods.studies[t]
        nearest = min(self._discs, key=lambda u: abs(loads[u] - loads[t]))
        held = self.periods.recheck(t, self._discs[nearest], repair=True)
        self._discs[t], models = held.stored, study.models(held.own.configuration)
        if has_closed_form(held.own, models) and not study.scenario.uncertainty:
            held = replace(held, load_margin=load_margin(held.own, models, WIDEST))
            self._bounded[t] = held
        return held

    def _devices(self, t: int, level: Rechecked[Certificate]) -> list[object]:
        model = self.periods.studies[t].models(level.own.configuration)[0]
        return [device.identity for device in model.devices]
