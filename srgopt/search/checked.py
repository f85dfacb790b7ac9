"""What checking stored certificates has shown in this process, for the dispatches that follow.

Prices and available power are no part of the dynamics, so a verdict outlasts them. Everything else
in the scenario, known to matter or not, is in its key.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.study import Study
from srgopt.system.digest import digest
from srgopt.system.point import Configuration

MOST_CERTIFICATES, MOST_SYSTEMS = 128, 48
"""Some atlases, each at the loads of a day's half hours. The oldest entries go first."""
_PRICES = frozenset({"source", "whatifs", "cost", "reactive_cost", "cost_per_mwh"})
Verdict = Rechecked[Certificate] | NotCertifiedError
_verdicts: dict[str, dict[str, Verdict]] = {}
_disc_keys: WeakKeyDictionary[Certificate, str] = WeakKeyDictionary()
_system_keys: WeakKeyDictionary[Study, dict[Configuration, str]] = WeakKeyDictionary()


class Claim:
    """A stored certificate, which is checked for a period when a dispatch wants it."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        key = digest(certificate.outline, certificate.anchor, _discs(certificate))
        self._known = _verdicts[key] = _verdicts.pop(key, {})
        _forget(_verdicts, MOST_CERTIFICATES)

    @property
    def untried(self) -> bool:
        """Whether its converters' side is still to be computed, which takes by far the longest."""
        return not (self._known or self.certificate.fingerprint)

    def check(self, periods: Periods, t: int) -> Rechecked[Certificate]:
        """As it holds in period t, with new discs where it needs them, or a NotCertifiedError."""
        study = periods.studies[t]
        key = self._system(study)
        if (verdict := self._known.get(key)) is None:
            passed = (x.stored for x in reversed(self._known.values()) if isinstance(x, Rechecked))
            try:
                verdict = periods.recheck(t, next(passed, self.certificate), repair=True)
            except NotCertifiedError as error:
                verdict = NotCertifiedError(*error.args)  # Its traceback would keep the models.
            self._known[key] = verdict
            _forget(self._known, MOST_SYSTEMS)
        if isinstance(verdict, NotCertifiedError):
            raise NotCertifiedError(*verdict.args)
        return Rechecked(study.labelled(verdict.own), verdict.stored)

    def _system(self, study: Study) -> str:
        keys, configuration = _system_keys.setdefault(study, {}), self.certificate.configuration
        if configuration not in keys:
            scenario, unlimited = study.scenario, {"p_min_mw": 0.0, "p_max_mw": 0.0}
            plants = tuple(plant.model_copy(update=unlimited) for plant in scenario.converters)
            devices = [device.identity for device in study.models(configuration)[0].devices]
            bare = replace(scenario, name="", converters=plants)
            keys[configuration] = digest(bare, devices, ignore=_PRICES)
        return keys[configuration]


def _discs(certificate: Certificate) -> str:
    """Their digest, which in a large fleet takes a good part of a dispatch's time."""
    if certificate not in _disc_keys:
        _disc_keys[certificate] = digest(certificate.separation)
    return _disc_keys[certificate]


def _forget(entries: dict, most: int) -> None:
    for key in list(entries)[:-most]:
        entries.pop(key, None)
