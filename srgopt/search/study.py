"""What the steps of one study of one period share: its models, its problem and its clock."""

import time
from collections.abc import Iterable
from dataclasses import replace
from math import inf

from srgopt.certification.capability import labelled
from srgopt.certification.certificate import Certificate, recheck, require_regions
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.stored import Claims, Stored, claims_of
from srgopt.dispatch.problem import Period, Problem, SolverOptions
from srgopt.dynamics.model import SmallSignalModel, hold_forms, models_for
from srgopt.powerflow.outages import outages_of
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario
from srgopt.system.sources import strength_caveat

EXACT_LOADS = "it was made with no error of load, so certify again with [uncertainty]; "
LAST_SOLVE_S = 10.0
"""A solver always gets this long, so that a search stopped by its limit can still be finished."""


def _for_exact_loads(certificate: Certificate) -> bool:
    discs = certificate.separation.discs if certificate.separation else ()
    return not any(getattr(each, "load_weight", 0.0) for each in discs)


class Study:
    """One period's scenario, with the outages that it is secured against."""

    def __init__(
        self, scenario: Scenario, options: SolverOptions | None = None, progress: Progress = quiet
    ) -> None:
        self.scenario, self.progress = scenario, progress
        self.options = options or SolverOptions()
        self.outages = outages_of(scenario)
        self._deadline = time.monotonic() + (self.options.time_limit_s or inf)
        self._models: dict[Configuration, list[SmallSignalModel]] = {}

    def changed(self, scenario: Scenario) -> "Study":
        """The study of another scenario, in the time that this one has left."""
        other = Study(scenario, self.options, self.progress)
        other._deadline = self._deadline
        return other

    def expired(self) -> bool:
        return time.monotonic() > self._deadline

    def overdue(self) -> bool:
        """Whether even the time for finishing a search that was cut short has run out."""
        return time.monotonic() > self._deadline + LAST_SOLVE_S

    def models(self, configuration: Configuration) -> list[SmallSignalModel]:
        """Those of the intact network and after each secured outage."""
        if configuration not in self._models:
            self._models[configuration] = models_for(
                self.scenario, configuration, self.outages.secured
            )
        return self._models[configuration]

    def problem(self, *periods: Period) -> Problem:
        """The dispatch of these periods, secured against the outages, in the time that is left."""
        options, secured = self.options, self.outages.secured
        if options.time_limit_s is not None:
            left = self._deadline - time.monotonic()
            options = replace(options, time_limit_s=max(left, LAST_SOLVE_S))
        holds = hold_forms(self.scenario) if secured or self.scenario.uncertainty else {}
        return Problem(periods, outages=secured, holds=holds, options=options)

    def _models_of(self, certificate: Certificate) -> list[SmallSignalModel]:
        plants = {plant.name: plant for plant in self.scenario.converters}
        for name, choice in certificate.configuration.choices:
            if name not in plants or choice not in plants[name].choices:
                raise NotCertifiedError(f'it needs "{name}" to offer the choice "{choice}"')
        rows = range(1, len(self.scenario.network.generators) + 1)
        if not set(certificate.configuration.stopped) <= set(rows):
            raise NotCertifiedError("it stops a generator that the case does not have")
        return self.models(certificate.configuration)

    def recheck(self, certificate: Certificate, *, repair: bool = False) -> Certificate:
        """The certificate as it holds here, or a NotCertifiedError."""
        # Discs made for exact loads do not pass with the loads' bound, though the regions may.
        repair |= certificate.load_error < self.scenario.uncertainty.load
        try:
            return recheck(certificate, self._models_of(certificate), repair=repair)
        except NotCertifiedError as error:
            if certificate.fingerprint is None and error.omega is not None:
                error.reason = strength_caveat(self.scenario) + error.reason
            if self.scenario.uncertainty.load and _for_exact_loads(certificate):
                error.reason = EXACT_LOADS + error.reason
            raise

    def labelled(self, certificate: Certificate) -> Certificate:
        """With its edges marked for this scenario's limits, and unchecked but for its plants."""
        model, regions = self._models_of(certificate)[0], dict(certificate.regions)
        require_regions(certificate.regions, model)
        for port, device in zip(model.ports, model.devices, strict=True):
            old = certificate.regions[port.name]
            new = labelled(old, port, device.domain)
            # What the dispatch derives from a polygon is kept by its identity.
            same = [each.edges for each in new.polygons] == [each.edges for each in old.polygons]
            regions[port.name] = old if same else new
        return replace(certificate, regions=regions)

    def accept(self, stored: Stored | Claims) -> list[Certificate]:
        """The user's certificates, checked again. One that does not hold is bad input."""
        claims = (
            stored if isinstance(stored, Claims) else claims_of(stored, self.scenario.converters)
        )
        source, accepted = claims.source, []
        for certificate in claims.certificates:
            self.progress("Checking the stored certificate")
            try:
                # One that says nothing of it was made before the bound between samples, which
                # takes a little of the margin that its discs used.
                accepted.append(self.recheck(certificate, repair=not certificate.between_samples))
            except NotCertifiedError as error:
                cause = f"it does not hold for {self.scenario.name}: {self.explain(error)}"
                raise InputError.at(source, "", cause) from None
        return accepted

    def explain(self, error: NotCertifiedError) -> str:
        """A refusal in words, with the outage that it is about."""
        if not error.network:
            return str(error)
        return f'{error}, after the outage "{self.outages.secured[error.network - 1].name}"'

    def notes(self) -> tuple[str, ...]:
        """What every result on this scenario must say."""
        split = (
            f'The outage "{outage.name}" {obstacle}, so nothing here covers it.'
            for outage, obstacle in self.outages.uncovered.items()
        )
        return *self.scenario.case.notes, *split

    def assumptions(self, configurations: Iterable[Configuration]) -> tuple[str, ...]:
        """Those of the dynamic models in these configurations."""
        if not self.scenario.has_modes:
            return ()
        texts = (text for each in configurations for text in self.models(each)[0].assumptions)
        return tuple(dict.fromkeys(texts))
