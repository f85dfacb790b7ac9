"""The `sited` method with no dispatch: the widest regions that all plants can share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from srgopt.certification.bands import (
    capabilities,
    shrunk,
    stable_anchor,
    stable_part,
    trial,
    whole_bands,
)
from srgopt.certification.certificate import NO_LOAD_RANGES, Certificate, establish
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import Separation
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.regions import SHARES, grown, hint_of, separate
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Floats
from srgopt.system.point import VM
from srgopt.system.progress import Progress, quiet

SHARE_TOLERANCE, LEAST_SHARE = 0.02, 0.004
TRIAL_SHARE = 0.02
"""Of the plants' capability: what a narrowed voltage band must hold to count."""
BAND_PARTS = (0.95, 0.8, 0.65, 0.5)
"""Of the way from the anchor to a narrowed band's end. Less of it leaves room for more current."""
BACKOFF = 0.99
"""Of the largest share: what is kept where that share leaves no slack to grow in."""


@dataclass(frozen=True, eq=False)
class _Seed:
    bands: Floats
    share: float
    separation: Separation

    @property
    def size(self) -> float:
        return self.share * float(np.diff(self.bands).sum())


class _Shares:
    """Separations for shares of the plants' capability, round one anchor."""

    def __init__(self, models: Sequence[SmallSignalModel], anchor: Floats) -> None:
        self.models, self.anchor = models, anchor
        self.centre = Centre(models[0].devices, anchor, diagonal=True)
        self._hints: list[tuple[int, float]] = []

    def separate(self, bands: Floats, share: float, start: Separation | None = None) -> Separation:
        return self.separated(
            shrunk(capabilities(self.models[0], bands), self.anchor, share), start
        )

    def separated(self, regions: Sequence[Region], start: Separation | None = None) -> Separation:
        try:
            return separate(
                self.models, self.centre, regions, self.anchor, start, self._hints, True
            )
        except NotCertifiedError as error:
            self._hints = [*hint_of(error), *self._hints[:2]]
            raise

    def largest(self, bands: Floats, progress: Progress) -> _Seed:
        best: Separation | None = None
        low, high, share = 0.0, 1.0, 1.0
        while high - low > max(SHARE_TOLERANCE * high, LEAST_SHARE):
            progress(f"Trying {share:.0%} of every plant's capability")
            try:
                best, low = self.separate(bands, share, best), share
            except NotCertifiedError as error:
                high, reason = share, error
                if share == 1:
                    # This raises at once, and at little cost, if no share can pass.
                    self.separated(trial(self.models[0], self.anchor, bands, LEAST_SHARE))
            share = (low + high) / 2
        if best is None:
            raise reason
        return _Seed(bands, low, best)

    def grown(self, seed: _Seed) -> tuple[Certificate, float]:
        limits, keep = capabilities(self.models[0], seed.bands), self.anchor[:, None, :VM]

        def attempt(share: float, separation: Separation) -> tuple[Certificate, bool]:
            regions, shares = shrunk(limits, self.anchor, share), SHARES if share < 1 else ()
            return grown(self.models, self.centre, regions, keep, self.anchor, separation, shares)

        certificate, larger = attempt(seed.share, seed.separation)
        if not larger and seed.share < 1:
            share = BACKOFF * seed.share
            try:
                other, larger = attempt(share, self.separate(seed.bands, share, seed.separation))
            except NotCertifiedError:
                return certificate, seed.share
            if larger:
                return other, share
        return certificate, seed.share


def envelope(
    models: Sequence[SmallSignalModel], progress: Progress = quiet
) -> tuple[Certificate, float]:
    """All-angles regions over the buses' voltage ranges, and the share that they hold.

    That is the largest common share of every plant's capability, measured from the anchor. Each
    region is then grown. Where no share holds over the whole ranges, the bands are narrowed.
    """
    model = models[0]
    if any(each.follows_point for each in models):
        raise NotCertifiedError(NO_LOAD_RANGES)
    if not model.names:
        return establish(models, {}, np.zeros((0, 4))), 1.0
    bands = whole_bands(model)
    limits = capabilities(model, bands)
    try:
        shares = _Shares(models, stable_anchor(models, limits))
        seed = shares.largest(bands, progress)
    except NotCertifiedError as error:
        progress("Looking for the part of the voltage ranges that can be certified")
        if (part := _narrowed(models, progress)) is None:
            reason = f"even for small currents and narrow voltage bands, {error.reason}"
            raise NotCertifiedError(reason, error.omega, error.network) from None
        shares, seed = part
    progress("Growing the regions")
    return shares.grown(seed)


def _narrowed(
    models: Sequence[SmallSignalModel], progress: Progress
) -> tuple[_Shares, _Seed] | None:
    """The seed with the largest product of share and band, over a part of the voltage ranges."""
    known: dict[bytes, _Shares] = {}

    def passes(anchor: Floats, bands: Floats) -> bool:
        if anchor.tobytes() not in known:
            known[anchor.tobytes()] = _Shares(models, anchor)
        try:
            known[anchor.tobytes()].separated(trial(models[0], anchor, bands, TRIAL_SHARE))
        except NotCertifiedError:
            return False
        return True

    if (part := stable_part(models, passes)) is None:
        return None
    anchor, widest = part
    shares, middle, cut = known[anchor.tobytes()], anchor[:, [VM]], widest != whole_bands(models[0])
    best: _Seed | None = None
    for kept in BAND_PARTS:
        bands = np.where(cut, middle + kept * (widest - middle), widest)
        if best is not None and np.diff(bands).sum() <= best.size:
            break
        try:
            seed = shares.largest(bands, progress)
        except NotCertifiedError:
            continue
        if best is not None and seed.size <= best.size:
            break
        best = seed
    return None if best is None else (shares, best)
